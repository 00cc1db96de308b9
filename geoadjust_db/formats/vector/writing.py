"""Choose the format by a file's name, and write layers in it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.destination import new_file
from geoadjust_db.formats.vector import geojson, geopackage, shapefile
from geoadjust_db.formats.vector.outgoing import OutLayer, Writer, Written


def _write_dxf(path: Path, layers: Sequence[OutLayer]) -> Written:
    from geoadjust_db.formats.vector.dxf_writer import write_dxf

    return write_dxf(path, layers)


_WRITERS: dict[str, Writer] = {
    ".gpkg": geopackage.write_geopackage,
    ".shp": shapefile.write_shapefiles,
    ".zip": shapefile.write_zip,
    ".geojson": geojson.write_geojson,
    ".json": geojson.write_geojson,
    ".dxf": _write_dxf,
}


def holds_curves(path: Path) -> bool:
    """Whether it takes any geometry as it is, also collections of curves and 3D surfaces."""
    return path.suffix.lower() == ".gpkg"


def holds_arcs(path: Path) -> bool:
    """Whether it takes lines and polygons with arcs."""
    return holds_curves(path) or path.suffix.lower() == ".dxf"


@contextmanager
def new_map_file(
    path: Path, overwrite: bool, *, inputs: Sequence[Path] = (), also: Sequence[str] = ()
) -> Iterator[Path]:
    """As `new_file`, for `write_layers`. `also` has the suffixes that the caller writes itself."""
    *suffixes, last = [*_WRITERS, *also]
    if path.suffix.lower() not in (*suffixes, last):
        raise GeoAdjustError(
            f"Cannot write {path}: the name tells the format, and ends in "
            f"{', '.join(suffixes)} or {last}."
        )
    with new_file(path, overwrite, inputs=inputs, companions=shapefile.companions) as temporary:
        yield temporary


def write_layers(temporary_path: Path, layers: Sequence[OutLayer]) -> Written:
    """Each writer reads its files back, and raises `OSError` if they are not whole."""
    return _WRITERS[temporary_path.suffix.lower()](temporary_path, layers)


def paths_of(path: Path, temporary_path: Path, written: Written) -> list[str]:
    """Where the files end up. Those that are named after a link's target lie beside that."""
    beside = path.resolve() if path.is_symlink() else path
    return [
        str(path if name == temporary_path.name else beside.with_name(name))
        for name in written.files
    ]
