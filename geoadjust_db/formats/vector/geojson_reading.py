"""Compare what GDAL has read from a GeoJSON file with the file itself."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.vector.attributes import unexportable
from geoadjust_db.formats.vector.ogr import Dataset, configured
from geoadjust_db.formats.vector.outgoing import unused_name
from geoadjust_db.formats.vector.source_table import SourceTable

_MEMBERS = ("type", "id", "properties", "geometry", "bbox", "crs")


def settle(table: SourceTable, dataset: Dataset, is_sequence: bool) -> None:
    entries = _entries(dataset.alias.path.read_bytes())
    if entries is not None and len(entries) > table.count:
        # GDAL passes over an entry whose type is not just "Feature", and says nothing.
        kinds = [entry.get("type") if isinstance(entry, dict) else None for entry in entries]
        odd = next((rank for rank, kind in enumerate(kinds, 1) if kind != "Feature"), None)
        cause = f' Entry {odd} lacks "type": "Feature".' if odd else ""
        raise GeoAdjustError(
            f"{table.source}: only {table.count} of its {len(entries)} features can be read.{cause}"
        )
    _doubt_degrees(table)
    _keep_text(table, dataset, entries if is_sequence else None)
    if features := [entry for entry in entries or () if isinstance(entry, dict)]:
        _keep_ids(table, dataset, [feature.get("id") for feature in features])
        table.notes += [f"{table.source}: {loss}." for loss in _losses(table, features)]


def _doubt_degrees(table: SourceTable) -> None:
    """A file that names no CRS is in WGS 84 to GDAL, whatever its coordinates."""
    for column in table.geometries:
        if column.crs in ("EPSG:4326", "EPSG:4979"):
            xy = shapely.get_coordinates(shapely.from_wkb(column.wkb, on_invalid="fix"))
            if len(xy) and (np.abs(xy) > 360).any(axis=1).all():
                column.crs = None


def _entries(content: bytes) -> list[Any] | None:
    """With no coordinates, which would fill the memory. None if only GDAL can parse them."""

    def lean(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        return {key: value for key, value in pairs if key != "coordinates"}

    decode = json.JSONDecoder(object_pairs_hook=lean, strict=False).decode
    text = content.decode("utf-8-sig", "replace")
    try:
        try:
            whole = decode(text)
        except json.JSONDecodeError:  # a sequence has a feature in each record or line
            records = text.split("\x1e" if text.startswith("\x1e") else "\n")
            return [decode(record) for record in records if record.strip()]
    except (ValueError, RecursionError):
        return None
    members = {key.lower(): one for key, one in whole.items()} if isinstance(whole, dict) else {}
    if members.get("type") == "Feature":
        return [whole]
    return members["features"] if isinstance(members.get("features"), list) else None


def _keep_text(table: SourceTable, dataset: Dataset, sequence: list[Any] | None) -> None:
    """GDAL takes the number 2020/1/12 for a date. Only ISO's forms are dates and times."""
    names = [name for name, kind in table.fields.items() if kind in ("date", "time", "datetime")]
    if not names:
        return
    if sequence and len(sequence) == table.count:  # its driver cannot be told to leave text alone
        rows = [entry.get("properties") or {} for entry in sequence]
    else:
        with configured(OGR_GEOJSON_DATE_AS_STRING="YES"):
            read = dataset.read(0, columns=names, read_geometry=False, datetime_as_string=True)
        rows = read[1].to_pylist()
    for name in names:
        values = [None if row.get(name) is None else str(row[name]) for row in rows]
        if any(unexportable(table.fields[name], values)):
            table.put(name, "text", values)


def _keep_ids(table: SourceTable, dataset: Dataset, ids: list[Any]) -> None:
    """GDAL makes a field of ids that are text, but takes whole numbers for its own keys."""
    given = sorted(str(one) for one in ids if one is not None)
    if given in ([], sorted(str(one) for one in table.columns.get("id", ()) if one is not None)):
        return
    keys = dataset.read(0, columns=[], read_geometry=False, return_fids=True)[1][0].to_pylist()
    if keys != ids:
        table.notes.append(
            f'{table.source}: the features\' "id" was left out. To keep it, make it a property.'
        )
        return
    name = unused_name("id", set(map(str.casefold, table.fields)), 20)
    table.put(name, "int64", keys)
    if name != "id":
        table.notes.append(f'{table.source}: the features\' "id" is the field {name}.')


def _losses(table: SourceTable, features: list[dict[str, Any]]) -> Iterator[str]:
    cut: dict[str, list[int]] = {}
    rounded: dict[str, list[int]] = {}
    foreign: dict[str, None] = {}
    for rank, feature in enumerate(features, 1):
        foreign |= {key: None for key in feature if key.lower() not in _MEMBERS}
        properties = feature.get("properties")
        for name, value in properties.items() if isinstance(properties, dict) else ():
            texts = value if isinstance(value, list) else [value]
            if any(isinstance(one, str) and "\0" in one for one in texts):
                cut.setdefault(name, []).append(rank)
            elif _is_long(value) and table.fields.get(name) == "float64":
                rounded.setdefault(name, []).append(rank)
    for name, ranks in cut.items():
        yield f"field {name} was cut at a NUL character in the features no. {listing(ranks)}"
    for name, ranks in rounded.items():
        yield f"field {name} was rounded to a double in the features no. {listing(ranks)}"
    if foreign:
        yield f"members that are no properties were left out: {listing(list(foreign))}"


def _is_long(value: Any) -> bool:
    """A whole number with more digits than a double is sure to keep."""
    return isinstance(value, int) and abs(value) > 2**53
