"""Read the layers of a vector file through GDAL, and account for all that is in it.

Each feature, geometry and field is taken, or a note says what became of it. GDAL alone cannot be
relied on for that, so each format's content is also counted in another way.
"""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import pyarrow as pa

from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.gdal_names import Alias, for_reading, printable
from geoadjust_db.formats.vector import dxf_reading, geojson_reading, gml, ogr
from geoadjust_db.formats.vector.folders import MapFile, map_files
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.formats.vector.national import how_to_convert
from geoadjust_db.formats.vector.source_table import SourceTable

MOST_FEATURES = 20_000_000

_GDAL_ERRORS = (*ogr.ERRORS, pa.ArrowException, OSError, OverflowError)


def read_layers(path: Path, *, passing_through: bool = False) -> tuple[list[Layer], list[str]]:
    """The layers with geometry, and a note for each thing that was left out or is in doubt.

    For layers that are `passing_through` to another file, a GeoPackage's keys become a field unless
    they count from 1, and a drawing's symbols and dimensions keep their strokes.
    """
    if not path.exists():  # also keeps GDAL from taking the name for a URL
        raise GeoAdjustError(f"Cannot read {path}: No such file or directory.")
    layers, notes = [], []
    with ExitStack() as stack:
        files = [MapFile(path, str(path))]
        if path.suffix.lower() == ".zip":
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="geoadjust-"))
            packed, others = map_files(path, Path(scratch))
            if packed and others:
                notes.append(f"These files were not read: {listing(sorted(others), 20)}.")
            files = packed or files
        for file in files:
            read, said = read_map_file(file, passing_through=passing_through)
            layers += read
            notes += said
    if not any(any(layer.wkb) for layer in layers):
        raise GeoAdjustError(f"{path} holds no polygons, lines or points.")
    return layers, notes


def read_map_file(
    file: MapFile,
    wanted: Callable[[str], bool] = lambda name: True,
    encoding: str | None = None,
    *,
    passing_through: bool = False,
) -> tuple[list[Layer], list[str]]:
    """As `read_layers`, but there may be none. `encoding` is for a shapefile with no .cpg."""
    reader = _Reader(file, encoding, passing_through)
    configuration = {**dxf_reading.configuration(passing_through), "GML_DOWNLOAD_SCHEMA": "NO"}
    layers, notes = [], []
    try:
        _refuse_missing_index(file)
        with warnings.catch_warnings(record=True) as caught, ogr.configured(**configuration):
            warnings.simplefilter("always")
            warnings.filterwarnings("ignore", "Measured")  # the layer says so itself
            for table in reader.tables(wanted):
                read, said = table.layers()
                layers += read
                notes += said
    except UnicodeError:
        remedy = "Convert it to UTF-8."
        if shapefile := _shapefile(file.path.absolute(), reader.name):
            code_page = Path(reader.as_shown(shapefile)).with_suffix(".cpg")
            remedy = f"Write its encoding, such as CP1252, into {code_page}."
        raise GeoAdjustError(f"{reader.source} has text that is not UTF-8. {remedy}") from None
    except _GDAL_ERRORS as error:
        cause = reader.as_shown(error).split("; It might help")[0].rstrip(".")
        cause = cause.removesuffix(": Success")  # GDAL appends errno, also where there is none
        if ogr.blames_the_crs(error):
            cause = f"its CRS is damaged, as by a .prj file that is cut short ({cause})"
        cause = how_to_convert(file.path) or cause
        raise GeoAdjustError(f"Cannot read {reader.source} as a map: {cause}.") from None
    warned = (f"{reader.shown}: {reader.as_shown(warning.message)}" for warning in caught)
    return layers, reader.notes + notes + list(dict.fromkeys(warned))


class _Reader:
    """It knows which layer it is at, for messages."""

    def __init__(self, file: MapFile, encoding: str | None, passing_through: bool) -> None:
        self._path, self._encoding, self._passing_through = (
            file.path.absolute(),
            encoding,
            passing_through,
        )
        self._alias = Alias(self._path, self._path)
        self.shown = self.source = printable(file.shown)
        self.name = ""
        self.notes: list[str] = []

    def as_shown(self, said: object) -> str:
        folder = printable(str(self._path.parent))
        return self._alias.restored(said).replace(folder, str(Path(self.shown).parent))

    def tables(self, wanted: Callable[[str], bool]) -> Iterator[SourceTable]:
        is_gml = gml.is_gml(self._path)
        with for_reading(self._path, gml.is_schema if is_gml else None) as self._alias:
            dataset, inventory = ogr.Dataset(self._alias), None
            listed = dataset.layers()
            if is_gml:
                inventory = gml.Inventory(self._alias.path, self.shown, dict(listed))
                self.notes += inventory.left_out()
                listed = dataset.layers()
            is_drawing = self._path.suffix.lower() == ".dxf"
            for rank, (self.name, has_geometry) in enumerate(listed):
                self.source = f"{self.shown}, layer {self.name}"
                if (is_drawing and self.name == dxf_reading.DEFINITIONS) or not wanted(self.name):
                    continue
                if not has_geometry:
                    self.notes.append(f"{self.source} has no geometry, and was left out.")
                    continue
                table = self._table(dataset, rank)
                if inventory:
                    inventory.settle(table)
                table.notes += _missing_attributes(self._path, self.name, self.source)
                yield table

    def _table(self, dataset: ogr.Dataset, rank: int) -> SourceTable:
        source = self.source
        if shapefile := _shapefile(self._path, self.name):
            _refuse_cut_shapefile(shapefile, source)
        encoding = self._encoding if _lacks(shapefile, ".cpg") else None
        about = dataset.about(rank, encoding)
        driver, key, count, only = about["driver"], about["fid_column"], about["features"], None
        if driver == "GPKG" and (count := dataset.counted(self.name)) != about["features"]:
            # GDAL's quick way of reading trusts the stated number, and would repeat features.
            only = "1 = 1"
        if count > MOST_FEATURES:
            raise GeoAdjustError(
                f"{source} has more than {MOST_FEATURES:,} features. Import it in parts."
            )
        # A key column that the user named, such as OBJECTID, is one of the attributes.
        apart = key.lower() not in ("", *map(str.lower, about["fields"]))
        named = apart and key.lower() != "fid"
        keyed = named or (apart and self._passing_through and driver == "GPKG")
        meta, rows = dataset.read(
            rank, encoding=encoding, where=only, return_fids=keyed, datetime_as_string=True
        )
        if count >= 0 and rows.num_rows != count:
            raise GeoAdjustError(
                f"{source} is damaged: it has {count} features, and GDAL reads {rows.num_rows}."
            )
        table = SourceTable.of(self.name, source, meta, rows)
        if keyed and not named and table.columns[key] == list(range(1, table.count + 1)):
            table.drop(key)
        if driver in ("GeoJSON", "GeoJSONSeq"):
            geojson_reading.settle(table, dataset, is_sequence=driver == "GeoJSONSeq")
        elif driver == "DXF":
            dxf_reading.settle(table, self._path, self._passing_through)
        return table


def _shapefile(path: Path, name: str) -> Path | None:
    files = [path / f"{name}.shp", path / f"{name}.SHP"] if path.is_dir() else [path]
    return next((file for file in files if file.suffix.lower() == ".shp" and file.is_file()), None)


def _lacks(shapefile: Path | None, ending: str) -> bool:
    return shapefile is not None and not any(
        shapefile.with_suffix(end).exists() for end in (ending, ending.upper())
    )


def _refuse_missing_index(file: MapFile) -> None:
    if _lacks(_shapefile(file.path, ""), ".shx"):
        raise GeoAdjustError(f"{file.shown} has no .shx file beside it, and needs one.")


def _missing_attributes(path: Path, name: str, source: str) -> list[str]:
    if _lacks(_shapefile(path, name), ".dbf"):
        return [f"{source} has no .dbf file beside it, so its features have no attributes."]
    return []


def _refuse_cut_shapefile(shapefile: Path, source: str) -> None:
    """GDAL would give the missing features no geometry or no attributes, and say nothing."""
    with shapefile.open("rb") as file:
        stated = 2 * int.from_bytes(file.read(28)[24:], "big")
    if (size := shapefile.stat().st_size) < stated:
        raise GeoAdjustError(f"{source} is damaged: {size} of its {stated} bytes are there.")
    for table in filter(Path.exists, map(shapefile.with_suffix, (".dbf", ".DBF"))):
        with table.open("rb") as file:
            head = file.read(12)
        rows, start, width = (
            int.from_bytes(part, "little") for part in (head[4:8], head[8:10], head[10:])
        )
        if table.stat().st_size < max(start + rows * width, 32):
            raise GeoAdjustError(f"{source} is damaged: its .dbf file is cut short.")
