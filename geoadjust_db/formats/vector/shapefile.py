"""Write layers as shapefiles, loose or in a zip."""

import math
import re
import tempfile
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.gdal_names import for_reading
from geoadjust_db.formats.vector import ogr
from geoadjust_db.formats.vector.attributes import to_arrow
from geoadjust_db.formats.vector.outgoing import (
    OutLayer,
    Written,
    as_text,
    cut,
    geometries_of,
    members,
    not_whole,
    unused_name,
)

_NAME_BYTES, _TEXT_BYTES, _MOST_FIELDS = 10, 254, 255
_COMPANIONS = ("shx", "dbf", "prj", "cpg", "qix", "sbn", "sbx", "qpj", "idm", "ind", "shp.xml")
_KINDS = {  # by shapely's type id: the word in a file's name, and GDAL's shape type
    0: ("points", "POINT"),
    1: ("lines", "ARC"),
    3: ("polygons", "POLYGON"),
    4: ("multipoints", "MULTIPOINT"),
    5: ("lines", "ARC"),
    6: ("polygons", "POLYGON"),
}
_NATIVE = ("int16", "int32", "int64", "float32", "float64", "boolean", "date")

_Kind = tuple[str, str, str]
"""As in `_KINDS`, and which of Z and M it has."""
_Rows = list[tuple[shapely.Geometry | None, dict[str, Any]]]


def companions(file: Path) -> list[Path]:
    """An old index would hide the new features."""
    if file.suffix.lower() != ".shp":
        return []
    return [file.with_suffix(f".{end}") for one in _COMPANIONS for end in (one, one.upper())]


def write_shapefiles(path: Path, layers: Sequence[OutLayer]) -> Written:
    """One layer of one kind gets this name. Otherwise each file's name starts with it."""
    written = Written()
    for layer in layers:
        _write_layer(path, path.stem, [layer.name] * (len(layers) > 1), layer, written)
    return written


def write_zip(path: Path, layers: Sequence[OutLayer]) -> Written:
    written = Written()
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        for layer in layers:
            _write_layer(Path(folder, path.name), "", [layer.name], layer, written)
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in sorted(Path(folder).iterdir()):
                archive.write(file, file.name)
    try:
        with zipfile.ZipFile(path) as archive:
            if damaged := archive.testzip():
                raise not_whole(f"{damaged} is damaged")
    except zipfile.BadZipFile as error:
        raise not_whole(str(error)) from None
    return Written([path.name], written.notes)


def _write_layer(
    beside: Path, start: str, words: list[str], layer: OutLayer, written: Written
) -> None:
    if len(layer.fields) > _MOST_FIELDS:
        raise GeoAdjustError(
            f"Layer {layer.name} has {len(layer.fields)} fields, but a shapefile holds "
            f"{_MOST_FIELDS}. Write a GeoPackage."
        )
    kinds = _by_kind(layer, written)
    if len(kinds) > 1:
        written.note(layer, "a shapefile holds one kind of geometry, so there is one for each")
    for (word, shape, ordinates), rows in kinds.items():
        more = [word, ordinates.lower()] if len(kinds) > 1 else []
        file = written.new_file(beside, start, [*words, *filter(None, more)], ".shp")
        _write_file(file, shape + ordinates, layer, rows, written)


def _by_kind(layer: OutLayer, written: Written) -> dict[_Kind, _Rows]:
    """Flat features stay apart from those with Z, which would give them a height of zero."""
    features = [feature for batch in layer.batches for feature in batch]
    kinds: dict[_Kind, _Rows] = defaultdict(list)
    kind = None
    waiting: _Rows = []  # those with no geometry stay beside their neighbours
    for feature, geometry in zip(
        features, geometries_of([one.wkb for one in features]), strict=True
    ):
        if geometry is None:
            (kinds[kind] if kind else waiting).append((None, feature.attributes))
            continue
        if isinstance(geometry, shapely.GeometryCollection):
            written.note(layer, "each member of a geometry collection is a feature of its own")
        for member in members(geometry):
            kind = (*_KINDS[shapely.get_type_id(member)], "Z" * member.has_z + "M" * member.has_m)
            kinds[kind] += [*waiting, (member, feature.attributes)]
            waiting = []
    return kinds or {(*_KINDS[0], ""): waiting}


def _write_file(file: Path, shape: str, layer: OutLayer, rows: _Rows, written: Written) -> None:
    names, whole, columns = _short_names(layer, written), {}, {}
    for field, kind in layer.fields.items():
        values = [attributes.get(field) for _, attributes in rows]
        if kind in _NATIVE and _fit_as_numbers(kind, values):
            whole[field] = columns[names[field]] = to_arrow(field, kind, values)[1]
            continue
        if kind != "text":
            how = "Base64 text" if kind == "binary" else "text"
            written.note(layer, f"field {field} ({kind}) is written as {how}")
        texts = [None if value is None else as_text(value) for value in values]
        whole[field] = pa.array(texts, pa.string())
        columns[names[field]] = pa.array([one and cut(one, _TEXT_BYTES) for one in texts], "string")

    geometry = "the geometry"  # longer than any field's name
    wkb = pa.array(shapely.to_wkb([one for one, _ in rows], flavor="iso"), pa.binary())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # reading it back tells more than GDAL's warnings
        ogr.write(
            file,
            pa.table({**columns, geometry: wkb}),
            driver="ESRI Shapefile",
            geometry_name=geometry,
            geometry_type="Unknown",
            crs=layer.crs,
            encoding="UTF-8",
            layer_options={"SHPT": shape, "RESIZE": "YES", "2GB_LIMIT": "YES"},
        )
        kept = _read_back(file, [one for one, _ in rows], list(columns))
    for field, values in whole.items():
        pairs = zip(values.to_pylist(), kept[names[field]].to_pylist(), strict=True)
        if changed := [(one, other) for one, other in pairs if one != other]:
            written.note(layer, f"field {field} {_change(changed)}")


def _read_back(file: Path, sent: list[shapely.Geometry | None], fields: list[str]) -> pa.Table:
    for ending in (".shx", ".dbf", ".prj", ".cpg"):
        part = file.with_suffix(ending)
        if not part.exists() or not part.stat().st_size:
            raise not_whole(f"{part.name} is missing or empty")
    with for_reading(file) as alias:
        try:
            kept = ogr.Dataset(alias).read(0)[1]
        except (*ogr.ERRORS, OSError, pa.ArrowException) as error:
            raise not_whole(alias.restored(error).rstrip(".")) from None
    if kept.num_rows != len(sent) or not set(fields) <= set(kept.column_names):
        raise not_whole(f"{file.name} lacks features or fields")
    shapes = shapely.from_wkb(kept.columns[-1].to_numpy(), on_invalid="ignore")
    boxes = shapely.bounds(np.array(sent, object))
    if not np.array_equal(shapely.bounds(shapes), boxes, equal_nan=True):
        raise not_whole(f"{file.name} has other geometries")
    return kept


def _short_names(layer: OutLayer, written: Written) -> dict[str, str]:
    """A name that fits is kept before any other is shortened to it."""
    plain = {field: re.sub(r"\W", "_", field) or "field" for field in layer.fields}
    taken: set[str] = set()
    names = {
        field: unused_name(plain[field], taken, _NAME_BYTES)
        for field in sorted(plain, key=lambda field: cut(plain[field], _NAME_BYTES) != field)
    }
    if renamed := [f"{field} is {name}" for field, name in names.items() if name != field]:
        written.note(layer, f"field names have {_NAME_BYTES} bytes, so {', '.join(renamed)}")
    return names


def _fit_as_numbers(kind: str, values: Sequence[Any]) -> bool:
    """The table holds a number as text of a fixed width, with 15 decimals."""
    given = [value for value in values if value is not None]
    if kind == "int64":
        return all(len(str(value)) <= 18 for value in given)
    if kind.startswith("float"):
        sizes = [abs(float(value)) for value in given]
        return all(size < 1e22 and math.isclose(round(size, 15), size) for size in sizes)
    return True


def _change(changed: Sequence[tuple[Any, Any]]) -> str:
    count = f"in {len(changed):,} of the features"
    if isinstance(changed[0][0], float):
        return f"is rounded to 15 decimals {count}"
    if not isinstance(changed[0][0], str):
        return f"has changed {count}, such as from {changed[0][0]} to {changed[0][1]}"
    causes = {
        f"is cut to {_TEXT_BYTES} bytes"
        if len(text.encode()) > _TEXT_BYTES
        else "loses the spaces around it"
        if text
        else "is NULL where it was empty"
        for text, _ in changed
    }
    return f"{' or '.join(sorted(causes))} {count}"
