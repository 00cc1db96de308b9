"""Write layers to a GeoPackage, which appears whole or not at all."""

import re
import sqlite3
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from geoadjust_db.formats.destination import check_suffix, new_file
from geoadjust_db.formats.vector import ogr
from geoadjust_db.formats.vector.attributes import Fields, to_arrow
from geoadjust_db.formats.vector.outgoing import OutLayer, Written, not_whole
from geoadjust_db.wkb import CURVED, WkbType

Batch = Sequence[tuple[bytes | None, dict[str, Any]]]
"""WKB and attributes of some features."""

_REFUSED_START = re.compile(r"^(?=gpkg|sqlite_|[^\w\s\x80-\U0010ffff])", re.IGNORECASE)
_GEOMETRY_TYPES = {
    WkbType[name.upper()].value: name
    for name in ("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon")
}
_CURVED_TYPES = (WkbType.CIRCULARSTRING, *CURVED.values())


@contextmanager
def new_geopackage(path: Path, overwrite: bool) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` if the block succeeds."""
    check_suffix(path, "a GeoPackage", ".gpkg")
    with new_file(path, overwrite) as temporary_path:
        yield temporary_path


def write_geopackage(path: Path, layers: Sequence[OutLayer]) -> Written:
    written = Written([path.name])
    names = _distinct_names([_REFUSED_START.sub("_", layer.name) for layer in layers])
    for layer, name in zip(layers, names, strict=True):
        if name != layer.name:
            written.note(layer, f"it is named {name}")
        columns = _distinct_names(list(layer.fields))
        for (field, kind), column in zip(layer.fields.items(), columns, strict=True):
            if column != field:
                written.note(layer, f"letter case tells no fields apart, so {field} is {column}")
            if kind.endswith("[]"):
                written.note(layer, f"field {field} ({kind}) is written as JSON")
        batches = ([feature[:2] for feature in batch] for batch in layer.batches)
        types, has_heights = layer.geometry_types, layer.has_heights
        write_layer(path, name, layer.fields, types, has_heights, layer.crs, batches)
    return written


def write_layer(
    path: Path,
    name: str,
    fields: Fields,
    geometry_types: Sequence[int],
    has_heights: bool,
    crs: int | str,
    batches: Iterable[Batch],
) -> None:
    """`geometry_types` are the WKB codes that occur."""
    *columns, key, geometry = _distinct_names([*fields, "fid", "geom"])
    geometry_type = "Unknown"
    if len(geometry_types) == 1 and geometry_types[0] in _GEOMETRY_TYPES:
        geometry_type = _GEOMETRY_TYPES[geometry_types[0]] + " Z" * has_heights

    def as_arrow(batch: Batch) -> pa.RecordBatch:
        typed = [
            to_arrow(column, kind, [attributes.get(field) for _, attributes in batch])
            for column, (field, kind) in zip(columns, fields.items(), strict=True)
        ]
        typed.append((pa.field(geometry, pa.binary()), [wkb for wkb, _ in batch]))
        schema = pa.schema(field for field, _ in typed)
        return pa.record_batch([values for _, values in typed], schema)

    faults: list[BaseException] = []
    sent: list[tuple[int, int]] = []
    earlier = _layer_names(path) if path.exists() else set()

    def stream() -> Iterator[pa.RecordBatch]:
        try:
            for batch in batches:
                sent.append((len(batch), sum(wkb is not None for wkb, _ in batch)))
                yield as_arrow(batch)
        except BaseException as fault:  # it would lose its type on the way through GDAL
            faults.append(fault)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # GDAL's
        ogr.write(
            path,
            pa.RecordBatchReader.from_batches(as_arrow([]).schema, stream()),
            layer=name,
            driver="GPKG",
            geometry_name=geometry,
            geometry_type=geometry_type,
            crs=crs if isinstance(crs, str) else f"EPSG:{crs}",
            dataset_options={"VERSION": "1.3"},  # GDAL before 3.7 warns of 1.4
            layer_options={"FID": key, "GEOMETRY_NAME": geometry},
        )
    if faults:
        raise faults[0]
    # pyogrio starts a new file if it cannot open the one that is there.
    if lost := {*earlier, name} - _layer_names(path):
        raise not_whole(f"layer {min(lost)} is missing")
    if len(geometry_types) == 1 and geometry_types[0] in _CURVED_TYPES:
        _declare(path, name, geometry, WkbType(geometry_types[0]).name, has_heights)
    _read_back(path, name, geometry, (sum(n for n, _ in sent), sum(n for _, n in sent)))


def _declare(path: Path, name: str, geometry: str, kind: str, has_heights: bool) -> None:
    """pyogrio can make no layer of a curved type. GDAL has registered the type's extension."""
    try:
        with closing(sqlite3.connect(path.absolute())) as file, file:
            file.execute(
                "UPDATE gpkg_geometry_columns SET geometry_type_name = ?, z = ? "
                "WHERE table_name = ?",
                [kind, int(has_heights), name],
            )
            # The column's type must say the same. It has no bearing on what SQLite stores.
            file.execute("PRAGMA writable_schema = ON")
            file.execute(
                "UPDATE sqlite_master SET sql = replace(sql, ?, ?) "
                "WHERE type = 'table' AND name = ?",
                [f'"{geometry}" GEOMETRY', f'"{geometry}" {kind}', name],
            )
    except sqlite3.Error as error:
        raise not_whole(str(error)) from None


def _rows(path: Path, query: str) -> list[Any]:
    try:
        with closing(sqlite3.connect(path.absolute())) as file:
            return file.execute(query).fetchall()
    except sqlite3.Error as error:
        raise not_whole(str(error)) from None


def _layer_names(path: Path) -> set[str]:
    return {name for (name,) in _rows(path, "SELECT table_name FROM gpkg_contents")}


def _read_back(path: Path, name: str, geometry: str, sent: tuple[int, int]) -> None:
    """GDAL commits and builds the spatial index as it closes the file, and reports no failure."""
    table, column = (one.replace('"', '""') for one in (name, geometry))
    # The fourth byte of a geometry has the bit 0x10 if it is empty, and so in no index.
    indexed = f"""sum(hex(substr("{column}", 4, 1)) LIKE '0_')"""
    query = f'SELECT count(*), count("{column}"), coalesce({indexed}, 0) FROM "{table}"'
    features, geometries, to_index = _rows(path, query)[0]
    if (features, geometries) != sent:
        raise not_whole(
            f"layer {name} has {features:,} of its {sent[0]:,} features, "
            f"and {geometries:,} of its {sent[1]:,} geometries"
        )
    registered = "SELECT table_name FROM gpkg_extensions WHERE extension_name = 'gpkg_rtree_index'"
    try:
        entries = _rows(path, f'SELECT count(*) FROM "rtree_{table}_{column}_rowid"')[0][0]
        whole = entries >= to_index and (name,) in _rows(path, registered)
    except OSError:
        whole = False
    if not whole:
        raise not_whole(f"layer {name} lacks its spatial index")


def _distinct_names(names: Sequence[str]) -> list[str]:
    """GeoPackage does not tell columns apart by letter case."""
    chosen: dict[str, str] = {}
    for name in names:
        while name.lower() in chosen:
            name += "_"
        chosen[name.lower()] = name
    return list(chosen.values())
