"""The one way in which a path reaches GDAL, through pyogrio or rasterio.

Both take a path for a URI: to pyogrio, `new!map.gpkg` means `map.gpkg`, and `a;b.gpkg` means `a`.
Neither has a way to quote it. So a name that is not plain is never handed over: GDAL gets a link
with a plain name, in a temporary folder.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

from geoadjust_db.errors import GeoAdjustError

# Signs of a URI, what a URI's parser drops, and bytes that are no UTF-8.
_NOT_PLAIN = re.compile(r"[!;?#%\\\x00-\x1f\udc80-\udcff]")


@dataclass(frozen=True)
class Alias:
    path: Path
    """For GDAL."""
    real: Path

    def restored(self, said: object) -> str:
        """A layer's name or a message from GDAL, with the real names in it."""
        text = str(said).replace(str(self.path.parent), str(self.real.parent))
        return printable(text.replace(self.path.stem, self.real.stem))


def printable(name: str) -> str:
    """A file system allows bytes in a name that are no text."""
    return name.encode(errors="replace").decode()


@contextmanager
def for_reading(path: Path, beside: Callable[[Path], bool] | None = None) -> Iterator[Alias]:
    """With `beside`, GDAL sees only those of the file's neighbours, and writes nothing there."""
    real = path.absolute()
    if beside is None and _is_plain(real.name):
        with _plain_folder(real.parent) as folder:
            yield Alias(folder / real.name, real)
        return
    with _scratch() as folder:
        alias = folder / _plain_name(real)
        _link(alias, real)
        for other in real.parent.iterdir():
            if other == real or (beside and not beside(other)):
                continue
            if other.name.startswith(f"{real.stem}."):
                _link(folder / (alias.stem + other.name.removeprefix(real.stem)), other)
            with suppress(OSError):  # one file may name another
                (folder / other.name).symlink_to(other)
        yield Alias(alias, real)


@contextmanager
def for_writing(path: Path) -> Iterator[Alias]:
    """For a path in a folder of our own. The file may exist, and GDAL may put others beside it."""
    real = path.absolute()
    plain = real.with_name(_plain_name(real))
    if plain != real and real.exists():
        real.rename(plain)
    try:
        with _plain_folder(real.parent) as folder:
            yield Alias(folder / plain.name, real)
    finally:
        for file in list(real.parent.glob(f"{plain.stem}*")) if plain != real else ():
            file.rename(real.with_name(real.stem + file.name.removeprefix(plain.stem)))


def _is_plain(*names: str) -> bool:
    return not any(map(_NOT_PLAIN.search, names))


def _plain_name(path: Path) -> str:
    """The ending stays, because it tells the format."""
    return path.name if _is_plain(path.name) else uuid4().hex + _NOT_PLAIN.sub("_", path.suffix)


@contextmanager
def _plain_folder(folder: Path) -> Iterator[Path]:
    with ExitStack() as stack:
        if not _is_plain(*folder.parts[1:]):
            link = stack.enter_context(_scratch()) / "folder"
            try:
                link.symlink_to(folder, target_is_directory=True)
                folder = link
            except OSError:
                if os.name != "nt":  # there links need a right, and C:\... is taken as it is
                    raise
        yield folder


@contextmanager
def _scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="geoadjust-") as name:
        if os.name != "nt" and not _is_plain(name):
            raise GeoAdjustError(
                f"GDAL cannot work in the temporary folder {Path(name).parent}. "
                "Set TMPDIR to one with none of ! ; ? # % in its path."
            )
        yield Path(name)


def _link(link: Path, target: Path) -> None:
    try:
        link.symlink_to(target)
    except OSError:  # not every system allows links
        (shutil.copytree if target.is_dir() else shutil.copyfile)(target, link)
