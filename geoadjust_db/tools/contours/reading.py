"""A terrain skeleton from layers. A feature's kind is in a field, or is the name of its layer."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from geoadjust_db.arrays import Floats
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.tools.contours.terrain.skeleton import Kind, Line, Skeleton

_NAMES = {kind.replace("_", ""): kind for kind in Kind} | {
    "ridge": Kind.FALL_LINE,
    "valley": Kind.FALL_LINE,
    "breakline": Kind.BREAK_EDGE,
    "contourline": Kind.CONTOUR,
    "boundingcontour": Kind.CONTOUR,
}
_HEIGHT_FIELDS = ("height", "elevation", "elev", "hoehe", "höhe", "z")
_HIGHEST = 12_000
_WELL_ABOVE_0 = 20
_LEVEL = 0.005
"""A contour whose Z varies by less is level."""
_KINDS = ", ".join(Kind)


@dataclass(frozen=True)
class _Part:
    kind: Kind
    source: str
    geometry: shapely.Geometry
    height: float
    """From the field; NaN if there is none."""

    def refusal(self, fault: str) -> GeoAdjustError:
        where = place(*shapely.get_coordinates(self.geometry)[0])
        return GeoAdjustError(
            f"At {where}, the {self.kind.replace('_', ' ')} ({self.source}) {fault}."
        )

    def points(self, geometry: shapely.Geometry | None = None) -> Floats:
        """Z is NaN where there is none. A GIS fills it with zeros when a line is drawn in plan."""
        xyz = shapely.get_coordinates(geometry or self.geometry, include_z=True)
        if (np.abs(xyz[:, 2]) > _HIGHEST).any() or abs(self.height) > _HIGHEST:
            raise self.refusal(f"has a height beyond {_HIGHEST:,} m")
        unset = xyz[:, 2] == 0
        others = np.abs(xyz[~unset & ~np.isnan(xyz[:, 2]), 2])
        if len(others) == 0:
            xyz[:, 2] = np.nan
        elif (
            unset.any()
            and len(others) > 1
            and others.min() > max(_WELL_ABOVE_0, 2 * np.ptp(others))
        ):
            raise self.refusal(
                f"has the Z 0 at {place(*xyz[unset.argmax(), :2])}, though its other heights are "
                f"about {np.median(others):.0f}. Give that vertex its height"
            )
        return xyz


def read_skeleton(layers: Sequence[Layer]) -> tuple[Skeleton, list[Layer], list[str]]:
    """The skeleton, the layers that it came from, and notes on what was left out."""
    parts, used, notes = [], [], []
    for layer in layers:
        found, left_out = _parts(layer)
        parts += found
        used += [layer] * bool(found)
        notes += left_out
    if not parts:
        raise GeoAdjustError(
            f"{layers[0].source} has no terrain. Give each feature a field `kind`, or name its "
            f"layer, with one of: {_KINDS}."
        )
    lines: list[Line] = []
    profiles: list[Line] = []
    features = []
    near_points, spots = [np.empty((0, 4))], [np.empty((0, 3))]
    for part in parts:
        if part.kind == Kind.SPOT_HEIGHT:
            spots.append(_spots(part))
        elif part.kind == Kind.SMALL_FEATURE:
            features.append(_outline(part))
            spots.append(part.points())
        elif part.kind == Kind.CONTOUR and isinstance(part.geometry, shapely.Point):
            near_points.append(_near_point(part))
        elif part.kind == Kind.CROSS_PROFILE:
            profiles += _lines(part)
            spots.append(part.points())
        else:
            lines += _lines(part)
    known = np.vstack(spots)
    known = known[~np.isnan(known[:, 2])]
    return Skeleton(lines, np.vstack(near_points), known, features, profiles), used, notes


def _parts(layer: Layer) -> tuple[list[_Part], list[str]]:
    stated, drawing_layers = layer.labels("kind"), layer.labels("layer")  # as GDAL reads a DXF
    kinds = [
        _kind_named(kind) if kind else _kind_ending(drawn_on or "") or _kind_ending(layer.name)
        for kind, drawn_on in zip(stated, drawing_layers, strict=True)
    ]
    if not any(kinds):
        return [], [f"{layer.source} names no kind of terrain, and was left out."]
    field = next(filter(None, map(layer.column_named, _HEIGHT_FIELDS)), None)
    parts, unused = [], []
    for rank, (kind, geometry) in enumerate(zip(kinds, layer.geometries(), strict=True)):
        source = f"{layer.source}, feature {rank + 1}"
        if kind is None and stated[rank]:
            raise GeoAdjustError(
                f"{source} has the kind {stated[rank]!r}. The kinds are: {_KINDS}."
            )
        if kind is None or geometry is None:
            unused.append(rank + 1)
            continue
        height = _height(layer.columns[field][rank], source) if field else math.nan
        members = shapely.get_parts(geometry)
        parts += [_Part(kind, source, one, height) for one in members if not one.is_empty]
    if not unused:
        return parts, []
    return parts, [
        f"{layer.source}: features with no kind or no geometry were left out: {len(unused)}, "
        f"the first is feature {unused[0]}."
    ]


def _kind_named(name: str) -> Kind | None:
    return _NAMES.get(re.sub(r"[\W_]", "", name.lower()).removesuffix("s"))


def _kind_ending(name: str) -> Kind | None:
    """As `quarry_fall_lines` does."""
    words = re.split(r"[\W_]+", name)
    return _kind_named("".join(words[-2:])) or _kind_named(words[-1])


def _height(value: Any, source: str) -> float:
    text = "" if value is None else str(value).strip()
    try:
        return float(text.removesuffix("m").replace(",", ".").replace("−", "-") or "nan")
    except ValueError:
        raise GeoAdjustError(f"{source} has the height {text!r:.40}, not a number.") from None


def _spots(part: _Part) -> Floats:
    if not isinstance(part.geometry, shapely.Point):
        raise part.refusal("is not a point")
    xyz = part.points()
    if abs(xyz[0, 2] - part.height) > 0.05:
        raise part.refusal(f"has the Z {xyz[0, 2]:g}, but {part.height:g} in its field")
    if not math.isnan(part.height):
        xyz[0, 2] = part.height
    if np.isnan(xyz[0, 2]):
        raise part.refusal("has no height. Give it a Z, or a field `height`")
    return xyz


def _outline(part: _Part) -> shapely.Geometry:
    """A line is closed, even if its end misses its start or crosses it."""
    outline = shapely.force_2d(part.geometry)
    if not isinstance(outline, shapely.Polygon):
        xy = shapely.get_coordinates(outline)
        outline = shapely.Polygon(xy if len(xy) > 2 else None)
    outline = shapely.make_valid(outline, method="structure", keep_collapsed=False)
    if outline.is_empty:
        raise part.refusal("needs an outline that encloses an area")
    return outline


def _near_point(part: _Part) -> Floats:
    if math.isnan(part.height):
        raise part.refusal("is a point, so it needs the contour's height in a field `height`")
    return np.append(np.nan_to_num(part.points(), nan=part.height), part.height)[None]


def _lines(part: _Part) -> Iterator[Line]:
    if isinstance(part.geometry, shapely.Point) or part.geometry.length == 0:
        raise part.refusal("is a point, not a line")
    is_area = isinstance(part.geometry, shapely.Polygon)
    for path in shapely.get_rings(part.geometry) if is_area else [part.geometry]:
        xyz = part.points(path)
        xy, z = xyz[:, :2], xyz[:, 2]
        if part.kind == Kind.CONTOUR:
            level = _level(part, z)
            z = np.where(np.abs(z - level) > _LEVEL, z, level)
            yield Line(part.kind, part.source, xy, z, level)
        elif part.kind == Kind.BREAK_EDGE and np.isnan(z).all():
            yield Line(part.kind, part.source, xy, np.full(len(z), part.height))
        else:
            yield Line(part.kind, part.source, xy, z)


def _level(part: _Part, z: Floats) -> float:
    z = z[~np.isnan(z)]
    if not math.isnan(part.height):
        return part.height
    if len(z) == 0:
        raise part.refusal("has no height. Give it a Z other than 0, or a field `height`")
    if np.ptp(z) > 2 * _LEVEL:
        raise part.refusal(
            f"has heights from {z.min():.3f} to {z.max():.3f}. If its points only lie near the "
            "contour, put the contour's height into a field `height`"
        )
    return round(float(np.median(z)), 3)
