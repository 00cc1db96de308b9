"""The lines, symbols and texts of one DXF file, through ezdxf."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np
from ezdxf.lldxf.encoding import decode_dxf_unicode

from geoadjust_db.arc_rules import DECIMALS
from geoadjust_db.arrays import Floats, length
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.formats.crs.map_crs import LARGEST_COORDINATE
from geoadjust_db.formats.dkm.dxf_file import model_space
from geoadjust_db.formats.vector.bulges import Polyline, apexes
from geoadjust_db.formats.vector.dxf_arcs import CurvedEntity
from geoadjust_db.formats.vector.folders import MapFile

TILTED = "tilted arc"
"""From above it is no arc, but a piece of an ellipse."""

_LARGEST_SAGITTA = 80_000
_SPLINE_FIT = 4
_PLACES = {
    **dict.fromkeys(["INSERT", "TEXT", "MTEXT"], ("insert",)),
    **dict.fromkeys(["POINT", "VERTEX"], ("location",)),
    **dict.fromkeys(["ARC", "CIRCLE"], ("center", "radius")),
    "LINE": ("start", "end"),
}


@dataclass(frozen=True)
class Stroke:
    """A run of straight segments, or one arc between two vertices."""

    layer: str
    xy: Floats
    bulge: float = 0.0

    def backwards(self) -> "Stroke":
        return Stroke(self.layer, self.xy[::-1], 0.0 - self.bulge)

    def points(self) -> Floats:
        """The vertices, with an arc's middle point between its ends."""
        if not self.bulge:
            return self.xy
        return np.insert(self.xy, 1, apexes(self.xy[:1], self.xy[1:], np.array([self.bulge])), 0)


@dataclass(frozen=True)
class Mark:
    """An insert, a text or a point."""

    layer: str
    xy: tuple[float, float]
    block: str | None = None
    text: str | None = None
    tag: str | None = None
    angle: float = 0.0


@dataclass
class Drawing:
    shown: str
    strokes: list[Stroke] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    curved: list[CurvedEntity] = field(default_factory=list)
    """The entities with an arc, each as a whole, for a drawing that is no sheet."""
    unread: Counter[tuple[str, str]] = field(default_factory=Counter)
    """How many entities of each layer and type are of a kind that is not read."""
    has_heights: bool = False

    def other_curves(self) -> list[str]:
        """The types that are drawn and may be curved, but that are not read as arcs."""
        return sorted({kind for _, kind in self.unread} & {"SPLINE", "ELLIPSE", "HATCH", TILTED})


def read_drawing(file: MapFile) -> Drawing:
    drawing = Drawing(file.shown)
    with model_space(file) as entities:
        for entity in entities:
            _add(drawing, entity)
    return drawing


def _add(drawing: Drawing, entity: Any) -> None:
    kind = entity.dxftype()
    layer = _text(entity.dxf.layer).upper() if entity.dxf.is_supported("layer") else "0"
    if not all(map(_has_its_places, [entity, *(entity.vertices if kind == "POLYLINE" else ())])):
        raise GeoAdjustError(f"{drawing.shown}: one {kind} on layer {layer} has no place.")
    if kind in ("INSERT", "TEXT", "MTEXT", "POINT"):
        spot = entity.dxf.location if kind == "POINT" else entity.dxf.insert
        spot = spot if kind in ("POINT", "MTEXT") else entity.ocs().to_wcs(spot)
        (xy,) = _flat(drawing, layer, [spot]).tolist()
        drawing.marks.append(_mark(entity, layer, (xy[0], xy[1])))
    elif path := _path(entity):
        _add_line(drawing, entity, layer, *path)
    else:
        drawing.unread[layer, kind] += 1


def _has_its_places(entity: Any) -> bool:
    """ezdxf would take the origin for a missing one."""
    return all(map(entity.dxf.hasattr, _PLACES.get(entity.dxftype(), ())))


def _mark(entity: Any, layer: str, xy: tuple[float, float]) -> Mark:
    if entity.dxftype() == "POINT":
        return Mark(layer, xy)
    angle = entity.dxf.rotation if math.isfinite(entity.dxf.rotation) else 0.0
    if entity.dxftype() != "INSERT":
        return Mark(layer, xy, text=_text(entity.plain_text()) or None, angle=angle)
    return Mark(
        layer,
        xy,
        block=_text(entity.dxf.name).upper() or None,
        text=_text(" ".join(one.dxf.text for one in entity.attribs)) or None,
        tag=_text(" ".join(one.dxf.tag for one in entity.attribs)) or None,
        angle=angle,
    )


def _text(written: str | None) -> str:
    return decode_dxf_unicode(written or "").encode(errors="replace").decode().strip()


def _path(entity: Any) -> tuple[list[Any], list[float]] | None:
    """The vertices in world coordinates, and the bulge of each segment as seen from above."""
    kind = entity.dxftype()
    if kind == "LINE":
        return [entity.dxf.start, entity.dxf.end], [0.0]
    if kind in ("ARC", "CIRCLE"):
        start, end = (entity.dxf.start_angle, entity.dxf.end_angle) if kind == "ARC" else (0, 0)
        span = (end - start) % 360 or 360
        angles = [start, start + span / 2, start] if span == 360 else [start, end]
        points = list(entity.vertices(angles))
        bulges = [math.tan(math.radians(span / (len(points) - 1)) / 4)] * len(points)
    elif kind == "LWPOLYLINE":
        points, bulges = list(entity.vertices_in_wcs()), [one[0] for one in entity.get_points("b")]
    elif kind == "POLYLINE" and (entity.is_2d_polyline or entity.is_3d_polyline):
        if entity.dxf.flags & _SPLINE_FIT:
            return None
        points = list(entity.points_in_wcs())
        bulges = [one.dxf.bulge if entity.is_2d_polyline else 0.0 for one in entity.vertices]
    else:
        return None
    if kind.endswith("POLYLINE") and entity.is_closed:
        points += points[:1]
    side = math.copysign(1, entity.dxf.extrusion.z)  # a mirrored entity is drawn from below
    return (points, [side * one for one in bulges[: len(points) - 1]]) if len(points) > 1 else None


def _flat(drawing: Drawing, layer: str, points: list[Any]) -> Floats:
    xyz = np.array([point.xyz for point in points])
    if not (np.abs(xyz[:, :2]) < LARGEST_COORDINATE).all():
        raise GeoAdjustError(
            f"{drawing.shown}: layer {layer} has a coordinate that is no number, "
            "or too large for metres."
        )
    drawing.has_heights |= bool(xyz[:, 2].any())
    return xyz[:, :2] + 0.0  # turns -0.0 into 0.0, so that equal lines have equal bytes


def _add_line(
    drawing: Drawing, entity: Any, layer: str, points: list[Any], given: list[float]
) -> None:
    xy, bulges = _flat(drawing, layer, points), np.array(given, float)
    if bulges.any():
        with np.errstate(all="ignore"):
            sagittas = np.abs(bulges) * length(np.diff(xy, axis=0)) / 2
        if not (is_sound := sagittas < _LARGEST_SAGITTA).all():
            at = is_sound.argmin()
            raise GeoAdjustError(
                f"{drawing.shown}: the arc on layer {layer} at {place(*xy[at])} has "
                f"the bulge {bulges[at]:g}, which is no number or makes it too large."
            )
        bulges[sagittas < 10.0**-DECIMALS] = 0
    if bulges.any():
        if math.hypot(*entity.dxf.extrusion.normalize().vec2) > 1e-9:
            drawing.unread[layer, TILTED] += 1
            return
        whole = np.column_stack([xy, [point.z for point in points]])
        handle = (entity.dxf.handle or "").upper()
        drawing.curved.append(CurvedEntity(handle, layer, Polyline(whole, bulges)))
    drawing.strokes += _strokes(layer, xy, bulges.tolist())


def _strokes(layer: str, xy: Floats, bulges: list[float]) -> Iterator[Stroke]:
    for is_arc, group in groupby(range(len(bulges)), lambda segment: bulges[segment] != 0):
        segments = list(group)
        if is_arc:
            yield from (Stroke(layer, xy[at : at + 2], bulges[at]) for at in segments)
        else:
            yield Stroke(layer, xy[segments[0] : segments[-1] + 2])
