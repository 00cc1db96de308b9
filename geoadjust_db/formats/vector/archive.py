"""Unpack a zip, within limits and only below a folder of our own."""

import lzma
import shutil
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath

from geoadjust_db.errors import GeoAdjustError

LARGEST_UNPACKED = 4 * 2**30
MOST_ENTRIES = 100_000

_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, ValueError)
_ENCRYPTED = 0x1


@dataclass
class Allowance:
    """What is left of the limits. A zip shares it with the zips inside it."""

    size: int
    entries: int

    @staticmethod
    def whole() -> "Allowance":
        return Allowance(LARGEST_UNPACKED, MOST_ENTRIES)


def unpack(
    path: Path,
    shown: str,
    folder: Path,
    choose: Callable[[list[PurePosixPath]], list[PurePosixPath]],
    allowance: Allowance,
) -> list[PurePosixPath]:
    """Write the chosen entries below the folder. Gives the names of all files in the zip."""
    try:
        with zipfile.ZipFile(path) as archive:
            entries = _entries(archive, shown)
            chosen = {name: entries[name] for name in choose(list(entries))}
            # zipfile reads no more than an entry declares, so the declared sizes are a true bound.
            _spend(allowance, shown, sum(one.file_size for one in chosen.values()), len(entries))
            for name, entry in chosen.items():
                if entry.flag_bits & _ENCRYPTED:
                    raise GeoAdjustError(f"{shown} has a password. Unpack it, and name the folder.")
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with archive.open(entry) as packed, (folder / name).open("xb") as file:
                    shutil.copyfileobj(packed, file)
    except NotImplementedError as error:
        raise GeoAdjustError(
            f"Cannot unpack {shown}: {error}. Unpack it yourself, and name the folder."
        ) from None
    except _DAMAGE as error:
        raise GeoAdjustError(f"{shown} is no zip, or is cut short or damaged: {error}.") from None
    except OSError as error:
        raise GeoAdjustError(f"Cannot unpack {shown}: {error.strerror or error}.") from None
    return list(entries)


def _entries(archive: zipfile.ZipFile, shown: str) -> dict[PurePosixPath, zipfile.ZipInfo]:
    entries: dict[PurePosixPath, zipfile.ZipInfo] = {}
    for entry in archive.infolist():
        written = PureWindowsPath(entry.filename)  # knows both kinds of slash, and drives
        if entry.filename.endswith(("/", "\\")):
            continue
        if written.anchor or ".." in written.parts or not written.parts:
            raise GeoAdjustError(
                f"{shown} has the entry {entry.filename!r}, whose path leads out of the zip."
            )
        if entries.setdefault(PurePosixPath(*written.parts), entry) is not entry:
            raise GeoAdjustError(f"{shown} has two entries named {entry.filename!r}.")
    return entries


def _spend(allowance: Allowance, shown: str, size: int, entries: int) -> None:
    allowance.size -= size
    allowance.entries -= entries
    if allowance.size < 0 or allowance.entries < 0:
        limit = (
            f"unpacks to more than {LARGEST_UNPACKED / 2**30:g} GiB"
            if allowance.size < 0
            else f"holds more than {MOST_ENTRIES:,} files"
        )
        raise GeoAdjustError(f"{shown} {limit}. Unpack it yourself, and import it in parts.")
