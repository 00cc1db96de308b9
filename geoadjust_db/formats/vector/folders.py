"""Find the map files in a folder or a zip. They are known by name, and no other file is opened.

Only where there is none is an .xml file looked into, as German deliveries name their GML so.
"""

import os
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.dkm.layouts import delivered_name
from geoadjust_db.formats.vector.archive import Allowance, unpack
from geoadjust_db.formats.vector.gml import is_gml

DEEPEST_ZIP = 3

_READABLE = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qpj", ".shp.xml"),
    ".gpkg": (),
    ".dxf": (),
    ".geojson": (),
    ".fgb": (),
    ".gml": (".xsd", ".gfs"),
    ".kml": (),
    ".tab": (".dat", ".map", ".id", ".ind"),
    ".mif": (".mid",),
    ".gdb": (),
}
"""Each format that is read, by its ending, with the endings of the files that go with it."""


@dataclass(frozen=True)
class MapFile:
    path: Path
    shown: str
    """How messages name it: the path in its zip, and not where it was unpacked."""


def map_files(path: Path, scratch: Path) -> tuple[list[MapFile], list[str]]:
    """The map files at this path, and the names of the other files. Zips go to `scratch`."""
    if not path.exists():  # also keeps GDAL from taking the name for a URL
        raise GeoAdjustError(f"Cannot read {path}: No such file or directory.")
    if path.is_dir() and path.suffix.lower() != ".gdb":
        return _sorted_out(MapFile(path, str(path)), list(_walk(path)), scratch, None, 0)
    if path.suffix.lower() == ".zip":
        return _in_zip(MapFile(path, str(path)), scratch, Allowance.whole(), 1)
    return [MapFile(path, str(path))], []


def without_companions(paths: Sequence[Path]) -> list[Path]:
    """`folder/*` names a shapefile's .dbf and .prj too."""
    companions = _companions([PurePosixPath(path) for path in paths])
    return [path for path in dict.fromkeys(paths) if str(path).lower() not in companions]


def _walk(folder: Path) -> Iterator[PurePosixPath]:
    def refuse(error: OSError) -> None:
        raise GeoAdjustError(f"Cannot read {error.filename}: {error.strerror}.")

    seen = set()
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:  # a link that leads back
            folders.clear()
            continue
        seen.add(real)
        yield from (PurePosixPath(Path(parent, name).relative_to(folder)) for name in files)


def _in_zip(
    archive: MapFile, scratch: Path, allowance: Allowance, depth: int
) -> tuple[list[MapFile], list[str]]:
    if depth > DEEPEST_ZIP:
        raise GeoAdjustError(f"{archive.shown} lies more than {DEEPEST_ZIP} zips deep. Unpack it.")
    folder = Path(tempfile.mkdtemp(dir=scratch))
    names = unpack(archive.path, archive.shown, folder, _needed, allowance)
    return _sorted_out(MapFile(folder, archive.shown), names, scratch, allowance, depth)


def _sorted_out(
    folder: MapFile,
    names: Sequence[PurePosixPath],
    scratch: Path,
    allowance: Allowance | None,
    depth: int,
) -> tuple[list[MapFile], list[str]]:
    wanted, companions = _maps_among(names), _companions(names)
    maps, others = [], []
    for name in sorted({_dataset(name) for name in names if not _is_litter(name)}):
        file = MapFile(folder.path / name, f"{folder.shown}/{name}")
        if name.suffix.lower() == ".zip":
            inner, rest = _in_zip(file, scratch, allowance or Allowance.whole(), depth + 1)
            maps += inner
            others += rest
        elif name in wanted and (name.suffix.lower() != ".xml" or is_gml(file.path)):
            maps.append(file)
        elif str(name).lower() not in companions:
            if name.suffix.lower() in (".dbf", ".shx") and delivered_name(name.stem):
                lost = PurePosixPath(file.shown).with_suffix(".shp")
                raise GeoAdjustError(f"{lost} is missing, although its {name.suffix} is there.")
            others.append(file.shown)
    return maps, others


def _needed(names: Sequence[PurePosixPath]) -> list[PurePosixPath]:
    maps = _maps_among(names)
    companions = _companions(list(maps))
    return [
        name
        for name in names
        if _dataset(name) in maps
        or name.suffix.lower() == ".zip"
        or str(name).lower() in companions
    ]


def _maps_among(names: Sequence[PurePosixPath]) -> set[PurePosixPath]:
    """An order from BEV may come with lists of owners, in whichever format."""
    datasets = {_dataset(name) for name in names if not _is_litter(name)}
    maps = {name for name in datasets if name.suffix.lower() in _READABLE}
    if delivered := {name for name in maps if delivered_name(name.stem)}:
        return delivered | {name for name in maps if name.suffix.lower() == ".dxf"}
    return maps or {name for name in datasets if name.suffix.lower() == ".xml"}


def _companions(names: Sequence[PurePosixPath]) -> set[str]:
    return {
        f"{name.with_suffix('')}{ending}".lower()
        for name in names
        for ending in _READABLE.get(name.suffix.lower(), ())
    }


def _dataset(name: PurePosixPath) -> PurePosixPath:
    """A file geodatabase is a folder."""
    return next((parent for parent in name.parents if parent.suffix.lower() == ".gdb"), name)


def _is_litter(name: PurePosixPath) -> bool:
    """What macOS puts beside each file, under that file's own ending."""
    return "__MACOSX" in name.parts or name.name.startswith("._") or name.name == ".DS_Store"
