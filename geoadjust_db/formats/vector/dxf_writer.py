"""Write layers as one DXF drawing."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from ezdxf import units, zoom
from ezdxf.entities.dxfgfx import DXFGraphic
from ezdxf.enums import TextEntityAlignment
from ezdxf.filemanagement import new
from ezdxf.layouts.layout import Modelspace
from pyproj import CRS

from geoadjust_db.arcs import Curve
from geoadjust_db.arrays import Floats
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.vector.bulges import bulges_of
from geoadjust_db.formats.vector.curves import chords_of
from geoadjust_db.formats.vector.dxf_reading import entities
from geoadjust_db.formats.vector.outgoing import (
    AS_CHORDS,
    OutLayer,
    Written,
    as_text,
    cut,
    geometries_of,
    members,
    not_whole,
    unused_name,
)

_APPLICATION = "GEOADJUST"
_TEXT_HEIGHT = 1.0
_STRING_BYTES, _XDATA_BYTES = 255, 16_000
_TEXT, _REAL, _INTEGER = 1000, 1040, 1071

_SLOPING = f"a line whose heights differ is a 3D polyline, which has no bulges, {AS_CHORDS}"

_Tags = list[tuple[int, Any]]


def write_dxf(path: Path, layers: Sequence[OutLayer]) -> Written:
    systems = {CRS.from_user_input(layer.crs) for layer in layers}
    crs = systems.pop()
    if systems or not crs.is_projected:
        raise GeoAdjustError("A DXF drawing needs one projected CRS. Choose it with --crs.")
    drawing = new("R2010", units=units.M if crs.axis_info[0].unit_name == "metre" else 0)
    drawing.appids.add(_APPLICATION)
    space, corners, taken = drawing.modelspace(), [], {"defpoints"}
    written = Written([path.name])
    written.notes.append(
        f"DXF holds no CRS, polygons or tables. X is east and Y north in {crs.name}; each ring "
        f"is a closed polyline; attributes are extended data of the application {_APPLICATION}."
    )
    for layer in layers:
        name, numbers = (_layer_name(layer.name + end, taken) for end in ("", "_number"))
        if name != layer.name:
            written.note(layer, f"it is named {name}")
        for batch in layer.batches:
            chords, curves = chords_of([feature.wkb for feature in batch])
            geometries = geometries_of(chords)
            if shapely.has_m(geometries).any():
                written.note(layer, "DXF has no measures (M), so they were left out")
            for feature, geometry, curve in zip(batch, geometries, curves, strict=True):
                if geometry is None:
                    written.note(layer, "features with no geometry were left out")
                    continue
                tags = _extended_data(layer, feature.attributes, written)
                for entity in _draw(space, geometry, curve, name):
                    entity.set_xdata(_APPLICATION, tags)
                if curve and _has_sloping_arcs(geometry, curve):
                    written.note(layer, _SLOPING)
                if feature.number is not None:
                    _label(space, geometry, feature.number, numbers)
            corners.append(shapely.total_bounds(geometries).reshape(2, 2))
    for name in sorted({entity.dxf.layer for entity in space} - {"0"}):
        drawing.layers.add(name)
    if len(space):
        zoom.window(space, *(end(np.vstack(corners), axis=0) for end in (np.nanmin, np.nanmax)))
    drawing.saveas(path)
    if (kept := sum(not one.on_paper for one in entities(path))) != len(space):
        raise not_whole(f"it has {kept:,} of its {len(space):,} entities")
    return written


def _layer_name(wanted: str, taken: set[str]) -> str:
    return unused_name(re.sub(r'[\x00-\x1f<>/\\":;?*|=`,^]', "_", wanted), taken, _STRING_BYTES)


def _draw(
    space: Modelspace, geometry: shapely.Geometry, curve: Curve | None, layer: str
) -> Iterator[DXFGraphic]:
    for points, ring, own in _paths(geometry, curve):
        on_layer, has_heights = {"layer": layer}, points.shape[1] > 2
        if len(points) == 1:
            yield space.add_point(points[0].tolist(), dxfattribs=on_layer)
        elif own is not None and _is_level(points):
            raised = {**on_layer, "elevation": float(points[0, 2])} if has_heights else on_layer
            bulged = own[: len(own) - ring].tolist()
            yield space.add_lwpolyline(bulged, "xyb", close=ring, dxfattribs=raised)
        else:
            corners = points[: len(points) - ring].tolist()
            if has_heights:
                yield space.add_polyline3d(corners, close=ring, dxfattribs=on_layer)
            else:
                yield space.add_lwpolyline(corners, "xy", close=ring, dxfattribs=on_layer)


def _paths(
    geometry: shapely.Geometry, curve: Curve | None
) -> Iterator[tuple[Floats, bool, Floats | None]]:
    """Each path's vertices with chords, and whether it is a ring.

    If it has arcs, also east, north and bulge of its own vertices.
    """
    passed = 0
    bulges = bulges_of(curve.arcs, len(curve.own)) if curve else np.empty(0)
    for part in (part for member in members(geometry) for part in shapely.get_parts(member)):
        ring = isinstance(part, shapely.Polygon)
        for path in shapely.get_rings(part) if ring else [part] * (not part.is_empty):
            points, own = shapely.get_coordinates(path, include_z=path.has_z), None
            if curve:
                some = slice(*np.searchsorted(curve.own, [passed, passed + len(points)]))
                if bulges[some].any():
                    own = np.column_stack([points[curve.own[some] - passed, :2], bulges[some]])
                passed += len(points)
            yield points, ring, own


def _is_level(points: Floats) -> bool:
    return bool((points[:, 2:] == points[0, 2:]).all())


def _has_sloping_arcs(geometry: shapely.Geometry, curve: Curve) -> bool:
    paths = _paths(geometry, curve) if geometry.has_z else ()
    return any(own is not None and not _is_level(points) for points, _, own in paths)


def _label(space: Modelspace, geometry: shapely.Geometry, number: str, layer: str) -> None:
    place = geometry.point_on_surface()
    align = TextEntityAlignment.MIDDLE_CENTER if geometry.area else TextEntityAlignment.LEFT
    shown = _escaped(number).replace("%%", "%%%%%%")  # %%d would show a degree sign
    text = space.add_text(shown, height=_TEXT_HEIGHT, dxfattribs={"layer": layer})
    text.set_placement((place.x, place.y), align=align)


def _escaped(text: str) -> str:
    """In DXF's caret notation, so that a line break cannot start a tag."""
    return re.sub(r"[\x00-\x1f]", lambda one: f"^{chr(ord(one[0]) + 64)}", text.replace("^", "^ "))


def _extended_data(layer: OutLayer, attributes: dict[str, Any], written: Written) -> _Tags:
    """A name and then its value, for each field that is not NULL."""
    tags: _Tags = []
    room = _XDATA_BYTES
    for field, kind in layer.fields.items():
        if (value := attributes.get(field)) is None:
            continue
        if kind.startswith("int") and not isinstance(value, list) and abs(value) < 2**31:
            tag: tuple[int, Any] = (_INTEGER, value)
        elif kind in ("float32", "float64") and math.isfinite(float(value)):
            tag = (_REAL, float(value))
        else:
            if kind != "text":
                written.note(layer, f"field {field} ({kind}) is written as text")
            text = _escaped(as_text(value))
            tag = (_TEXT, cut(text, _STRING_BYTES))
            if tag[1] != text:
                written.note(layer, f"field {field} is cut to {_STRING_BYTES} bytes")
        name = cut(_escaped(field), _STRING_BYTES)
        size = 2 * len(f"{name}{tag[1]}") + 16  # AutoCAD counts two bytes for a character
        if size > room:
            written.note(layer, f"field {field} was left out where a feature's 16 kB were full")
        else:
            tags, room = [*tags, (_TEXT, name), tag], room - size
    return tags
