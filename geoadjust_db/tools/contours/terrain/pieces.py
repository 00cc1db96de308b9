"""Lines led through their junctions, and cut there into the pieces that bound the patches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import shapely
from scipy.interpolate import PPoly

from geoadjust_db.arrays import GON, Floats
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.tools.contours.terrain.junctions import Junction, find_junctions, settle_heights
from geoadjust_db.tools.contours.terrain.skeleton import Kind, Line
from geoadjust_db.tools.contours.terrain.splines import Curve, height_curve, plan_curve
from geoadjust_db.tools.contours.terrain.tidying import falls, free_curve, sharp_corners


@dataclass(frozen=True, eq=False)
class Piece:
    """Part of a line from one junction to the next. That of a fall line runs downhill."""

    line: Line
    curve: Curve
    heights: PPoly | None
    """None if the line has fewer than two."""
    span: tuple[float, float]
    ends: tuple[Junction, Junction]

    @property
    def length(self) -> float:
        return self.span[1] - self.span[0]

    def points(self, stations: Floats) -> Floats:
        """The stations run from end to end, and the ends come out exactly."""
        xy = self.curve.at(stations)
        xy[[0, -1]] = [end.xy for end in self.ends]
        return xy

    @cached_property
    def shape(self) -> shapely.LineString:
        fine = self.curve.fine_stations
        return shapely.LineString(
            self.points(fine[(fine >= self.span[0]) & (fine <= self.span[1])])
        )


@dataclass(frozen=True)
class _Supports:
    xy: Floats
    z: Floats
    junctions: dict[int, Junction]
    """By the rank of the support point."""


def cut_into_pieces(lines: Sequence[Line], tolerance: float) -> tuple[list[Piece], list[str]]:
    """The pieces, and notes. A loose end is a junction of one line."""
    free = {line: free_curve(line) for line in lines}
    along = find_junctions(free, tolerance)
    notes = settle_heights(free, along, tolerance)
    fall_directions: dict[Junction, list[Floats]] = {}
    pieces = []
    for line in sorted(lines, key=lambda line: line.kind == Kind.CONTOUR):
        supports = _supports(line, free[line], along[line], tolerance)
        kinks = [
            rank
            for rank, junction in supports.junctions.items()
            if line.kind != Kind.BREAK_EDGE and junction.lines(Kind.BREAK_EDGE)
        ]
        directions = {}
        if line.kind == Kind.CONTOUR:
            directions = dict(_right_angles(supports, kinks, fall_directions))
        curve = plan_curve(supports.xy, kinks + sharp_corners(line, supports.xy), directions)
        heights = None
        if np.isfinite(supports.z).sum() > 1:
            heights = height_curve(curve.stations, supports.z, curve.stations[kinks].tolist())
        for (first, start), (last, end) in pairwise(supports.junctions.items()):
            span = (curve.stations[first], curve.stations[last])
            pieces.append(Piece(line, curve, heights, span, (start, end)))
        if line.kind == Kind.FALL_LINE:
            for rank, junction in supports.junctions.items():
                downhill = curve.direction(curve.stations[rank])
                fall_directions.setdefault(junction, []).append(downhill)
    return pieces, notes


def _supports(line: Line, curve: Curve, met: Sequence[Junction], tolerance: float) -> _Supports:
    """The line's vertices, with each junction in place of the vertices next to it."""
    at_junctions = np.array([junction.stations[line] for junction in met])
    gaps = np.abs(curve.stations[:, None] - at_junctions)
    if line.closed:
        gaps = np.minimum(gaps, curve.stations[-1] - gaps)
    kept = (gaps > tolerance).all(axis=1)
    if line.closed:
        kept[-1] = False
    order = np.argsort(np.append(at_junctions, curve.stations[kept]))
    if line.closed:
        order = np.roll(order, -int(order.argmin()))
        order = np.append(order, order[0])
    xy = np.vstack([*(junction.xy for junction in met), line.xy[kept]])[order]
    z = np.append([junction.z for junction in met], line.z[kept])[order]
    if len(order) < (4 if line.closed else 2):
        raise GeoAdjustError(
            f"At {place(*xy[0])}, {line} is too small for the tolerance of {tolerance:g} m."
        )
    if line.kind == Kind.FALL_LINE and not falls(line, xy, z):
        order, xy, z = order[::-1], xy[::-1], z[::-1]
    junctions = {int(rank): met[order[rank]] for rank in np.flatnonzero(order < len(met))}
    last = len(order) - 1
    junctions.setdefault(0, Junction(xy[0], {line: 0}, z=z[0]))
    loose_end = Junction(xy[last], {line: curve.stations[-1]}, z=z[last])
    junctions.setdefault(last, junctions[0] if line.closed else loose_end)
    return _Supports(xy, z, dict(sorted(junctions.items())))


def _right_angles(
    supports: _Supports, kinks: Sequence[int], fall_directions: dict[Junction, list[Floats]]
) -> Iterator[tuple[int, Floats]]:
    """A contour's direction at each fall line, unless several fall lines part there."""
    xy = supports.xy
    for rank, junction in supports.junctions.items():
        if rank in kinks or junction not in fall_directions:
            continue
        downhill = np.mean(fall_directions[junction], axis=0)
        if (agreement := np.hypot(*downhill)) > np.cos(10 * GON):
            across = downhill[::-1] * [-1, 1] / agreement
            onward = xy[min(rank + 1, len(xy) - 1)] - xy[max(rank - 1, 0)]
            yield rank, across if across @ onward > 0 else -across
