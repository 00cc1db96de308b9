"""Write layers as GeoJSON, with every digit of their coordinates."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import shapely
from pyproj import CRS

from geoadjust_db.formats.vector.outgoing import OutLayer, Written, geometries_of, not_whole

_WGS84 = (("EPSG", "4326"), ("EPSG", "4979"), ("OGC", "CRS84"))
_AS_TEXT = {"binary": "Base64 text", "date": "text", "time": "text", "datetime": "text"}
_encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode


def write_geojson(path: Path, layers: Sequence[OutLayer]) -> Written:
    """One layer gets this name. Otherwise each file's name starts with it."""
    written = Written()
    for layer in layers:
        words, count = [layer.name] * (len(layers) > 1), 0
        head = {"type": "FeatureCollection", "name": layer.name, **_crs_member(layer, written)}
        for field, kind in layer.fields.items():
            if kind in _AS_TEXT:
                written.note(layer, f"field {field} ({kind}) is written as {_AS_TEXT[kind]}")
        own_path = written.new_file(path, path.stem, words, path.suffix)
        with own_path.open("w", encoding="utf-8") as file:
            file.write(_encode(head)[:-1] + ', "features": [')
            separator = "\n"
            for batch in layer.batches:
                geometries = shapely.orient_polygons(
                    geometries_of([one.wkb for one in batch])
                )  # as RFC 7946 asks
                if shapely.has_m(geometries).any():
                    written.note(layer, "GeoJSON has no measures (M), so they were left out")
                for feature, geometry in zip(batch, shapely.to_geojson(geometries), strict=True):
                    properties = _encode(_properties(layer, feature.attributes, written))
                    file.write(
                        f'{separator}{{"type": "Feature", "properties": {properties}, '
                        f'"geometry": {geometry or "null"}}}'
                    )
                    separator = ",\n"
                count += len(batch)
            file.write("\n]}\n")
        _read_back(own_path, count)
    return written


def _read_back(path: Path, count: int) -> None:
    """Each feature has a line of its own, between the head and the end."""
    with path.open("rb") as file:
        ends = [line.rstrip(b",\r\n")[-2:] for line in file][1:]
    if ends[-1:] != [b"]}"] or len(ends) != count + 1:
        raise not_whole(f"{path.name} lacks features")


def _crs_member(layer: OutLayer, written: Written) -> dict[str, Any]:
    """RFC 7946 knows only WGS 84. No datum is changed unasked, so 2008's form is used."""
    crs = CRS.from_user_input(layer.crs)
    authority = crs.to_authority()
    if authority in _WGS84:
        return {}
    note = (
        f"The coordinates are in {crs.name}, east first. GDAL and QGIS read that from the file, "
        "but web maps expect WGS 84, which --crs EPSG:4326 gives."
    )
    if note not in written.notes:
        written.notes.append(note)
    name = "urn:ogc:def:crs:{}::{}".format(*authority) if authority else crs.to_wkt()
    return {"crs": {"type": "name", "properties": {"name": name}}}


def _properties(layer: OutLayer, attributes: dict[str, Any], written: Written) -> dict[str, Any]:
    def number(field: str, value: Any) -> Any:
        """The map keeps 1e300 as a whole number, and infinity as text."""
        if isinstance(value, list):
            return [number(field, member) for member in value]
        if value is None or math.isfinite(value := float(value)):
            return value
        written.note(layer, f"field {field} has null for infinity and NaN, which JSON lacks")
        return None

    properties = {}
    for field, kind in layer.fields.items():
        value = attributes.get(field)
        if kind.startswith("float"):
            value = number(field, value)
        elif kind == "json" and value is not None:
            value = _parsed(value)
        properties[field] = value
    return properties


def _parsed(text: str) -> Any:
    """A GeoPackage does not check its JSON fields, so what is not JSON stays text."""
    try:
        value = json.loads(text)
        _encode(value)
    except ValueError:
        return text
    return value
