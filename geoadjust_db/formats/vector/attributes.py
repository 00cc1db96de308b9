"""Attributes are stored as JSON, and their types with the layer, so that export restores them."""

import base64
import datetime
import json
import math
import re
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pyarrow as pa

from geoadjust_db.errors import GeoAdjustError

Fields = dict[str, str]
"""Each field's type, in the order of the columns."""

_NUMBERS = {
    "int16": pa.int16(),
    "int32": pa.int32(),
    "int64": pa.int64(),
    "float32": pa.float32(),
    "float64": pa.float64(),
}
_PLAIN = {**_NUMBERS, "boolean": pa.bool_(), "text": pa.string()}
_TYPES = {
    **_PLAIN,
    "date": pa.date32(),
    "time": pa.time32("ms"),
    "datetime": pa.string(),  # Arrow's timestamps cannot mix time zones
    "json": pa.string(),
    "binary": pa.binary(),
}
_GDAL_HINTS = {
    "datetime": {"GDAL:OGR:type": "DateTime"},
    "json": {"ARROW:extension:name": "arrow.json"},
}
_PARSERS: dict[str, Any] = {
    "float32": float,
    "float64": float,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "binary": base64.b64decode,
}
_DATE = r"\d{4}-\d\d-\d\d"
_TIME = r"([01]\d|2[0-3]):\d\d:\d\d(\.\d+)?"
_FORMS = {
    "date": re.compile(rf"(?!0000){_DATE}"),
    "time": re.compile(_TIME),
    "datetime": re.compile(rf"{_DATE}T{_TIME}(Z|[+-]\d\d:\d\d)?"),
}
_BELOW_MILLISECONDS = re.compile(r"(?<=\.\d{3})\d+")


def from_arrow(column: pa.ChunkedArray, ogr_type: str) -> tuple[str, list[Any]]:
    """The column's type, and its values as JSON can hold them."""
    array = column.combine_chunks()
    kind = "datetime" if ogr_type == "OFTDateTime" else None
    if isinstance(array, pa.ExtensionArray):
        kind, array = "json" if "json" in array.type.extension_name else None, array.storage
    if isinstance(array, pa.DictionaryArray):  # a coded domain, whose indices are the codes
        array = array.indices
    kind = kind or _type_name(array.type)
    if kind is None:
        return "text", [None if value is None else str(value) for value in array.to_pylist()]
    values = array.to_pylist()
    return kind, [_storable(value) for value in values] if _parser(kind) else values


def to_arrow(name: str, kind: str, values: Sequence[Any]) -> tuple[pa.Field, pa.Array]:
    parse = _parser(kind)
    if kind.endswith("[]"):  # GDAL's own lists have no nulls and only one dimension
        kind, parse = "json", json.JSONEncoder(ensure_ascii=False).encode
    elif kind == "datetime":  # GDAL would round 59.9999 up to a 60th second
        parse = partial(_BELOW_MILLISECONDS.sub, "")
    if parse:
        values = [None if value is None else parse(value) for value in values]
    field = pa.field(name, _TYPES[kind], metadata=_GDAL_HINTS.get(kind))
    return field, pa.array(values, field.type)


def unexportable(kind: str, values: Sequence[Any]) -> list[bool]:
    """PostgreSQL has dates, times and numbers that a GeoPackage cannot hold."""
    if kind in _FORMS:
        return [value is not None and not _FORMS[kind].fullmatch(value) for value in values]
    if kind == "float64":
        return [isinstance(value, int) and abs(value) > sys.float_info.max for value in values]
    return []


def lost_in_export(kind: str, values: Sequence[Any]) -> str | None:
    """What of these values the map keeps, but a GeoPackage does not."""
    if kind in ("time", "datetime") and any(map(_BELOW_MILLISECONDS.search, filter(None, values))):
        return "has fractions of a millisecond, which export cuts off"
    if kind in ("float32", "float64") and not {"nan", "NaN"}.isdisjoint(values):
        return "has NaN, which export writes as NULL"
    return None


def joined_fields(
    source: str, known: Fields, new: Fields, columns: Mapping[str, Sequence[Any]]
) -> Fields:
    """The fields of a layer once it takes in more features."""
    fields = dict(known)
    for name, kind in new.items():
        old = fields.setdefault(name, kind)
        if old == kind or all(value is None for value in columns[name]):
            continue
        if old not in _NUMBERS or kind not in _NUMBERS:
            raise GeoAdjustError(
                f"{source}: field {name} is {kind}, but {old} in the map's layer of that name. "
                "Convert the field, or import into another layer with --layer."
            )
        whole = old.startswith("int") and kind.startswith("int")
        fields[name] = max(old, kind) if whole else "float64"
    return fields


def as_lists(texts: Sequence[str | None]) -> list[Any] | None:
    """The lists that export wrote into a GeoPackage as JSON; None if these are something else."""
    try:
        values = [None if text is None else json.loads(text) for text in texts]
    except ValueError:
        return None
    return values if all(isinstance(value, list | None) for value in values) else None


def as_typed(kind: str, texts: Sequence[str | None]) -> list[Any] | None:
    """The values of that type; None if one would then be written otherwise, as 12.10 or 007."""
    if kind in _FORMS:
        return None if any(unexportable(kind, texts)) else list(texts)
    if kind not in (*_NUMBERS, "boolean"):
        return None
    try:
        values = [None if text is None else json.loads(text) for text in texts]
        kept = pa.array(values, _TYPES[kind]).to_pylist()
    except (ValueError, TypeError, OverflowError):
        return None
    for text, value in zip(texts, kept, strict=True):
        if text is not None and text not in (
            written := json.dumps(value),
            written.removesuffix(".0"),
        ):
            return None
    return [_storable(value) for value in kept]


def exceeds_a_double(whole: int | None) -> bool:
    return whole is not None and float(whole) != whole


def _type_name(kind: pa.DataType) -> str | None:
    if pa.types.is_list(kind):
        member = _type_name(kind.value_type)
        return f"{member}[]" if member in _PLAIN else None
    return next((name for name, known in _TYPES.items() if known == kind), None)


def _parser(kind: str) -> Any:
    return _PARSERS.get(kind.removesuffix("[]"))


def _storable(value: Any) -> Any:
    if isinstance(value, list):
        return [_storable(member) for member in value]
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return value if value is None or math.isfinite(value) else str(value)
