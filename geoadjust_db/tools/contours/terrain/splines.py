"""Cubic splines in plan arc length. A station is a distance along a line, in plan."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import shapely
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly

from geoadjust_db.arrays import Floats, expand, length

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_ITERATIONS = 10
_SETTLED = 1e-4


@dataclass(frozen=True)
class Curve:
    stations: Floats
    """Of the support points."""
    at: PPoly

    def direction(self, stations: Floats | float) -> Floats:
        tangent = self.at(stations, 1)
        return tangent / np.linalg.norm(tangent, axis=-1, keepdims=True)

    @cached_property
    def fine_stations(self) -> Floats:
        """So many that the chords between them stray about a millimetre from the curve."""
        spans = np.diff(self.stations)
        bend = np.maximum(*(length(self.at(self.stations[:-1] + f * spans, 2)) for f in (0, 0.99)))
        parts = np.clip(np.ceil(spans * np.sqrt(bend / 0.008)), 1, 200).astype(np.int64)
        span, rank = expand(parts)
        return np.append(self.stations[span] + spans[span] * rank / parts[span], self.stations[-1])

    @cached_property
    def shape(self) -> shapely.LineString:
        xy = self.at(self.fine_stations)
        if np.allclose(xy[0], xy[-1], rtol=0, atol=1e-6):
            xy[-1] = xy[0]
        return shapely.LineString(xy)

    def station_of(self, xy: Floats) -> Floats:
        along = shapely.line_locate_point(self.shape, shapely.points(xy))
        return np.interp(along, chainage(shapely.get_coordinates(self.shape)), self.fine_stations)


def chainage(xy: Floats) -> Floats:
    """The stations of a polyline's vertices."""
    return np.concatenate([[0], np.cumsum(length(np.diff(xy, axis=0)))])


def points_along(xy: Floats, stations: Floats, wanted: Floats) -> Floats:
    return np.stack([np.interp(wanted, stations, axis) for axis in xy.T], axis=-1)


def plan_curve(
    xy: Floats, corners: Collection[int] = (), directions: Mapping[int, Floats] | None = None
) -> Curve:
    """The spline through these points. It may kink at `corners`, and keeps given `directions`.

    The stations start as those of the polyline, and are iterated until they are arc lengths.
    """
    stations = chainage(xy)
    for _ in range(_ITERATIONS):
        curve = Curve(stations, _fit(stations, xy, corners, directions or {}))
        half = np.diff(stations)[:, None] / 2
        speed = np.linalg.norm(curve.at(stations[:-1, None] + half * (1 + _NODES), 1), axis=-1)
        stations = np.concatenate([[0], np.cumsum((half * speed) @ _WEIGHTS)])
        if np.abs(stations - curve.stations).max() < _SETTLED:
            break
    return curve


def height_curve(stations: Floats, z: Floats, corners: Collection[float] = ()) -> PPoly:
    """The spline through the known heights, held back so that it is monotonic between any two."""
    stations, z = stations[~np.isnan(z)], z[~np.isnan(z)]
    kinks = np.flatnonzero(np.isin(stations, list(corners))).tolist()
    parts = []
    for run in _runs(len(z), kinks):
        slopes = CubicSpline(stations[run], z[run])(stations[run], 1)
        chords = np.diff(z[run]) / np.diff(stations[run])
        before, after = np.append(chords[0], chords), np.append(chords, chords[-1])
        steepest = 3 * np.minimum(np.abs(before), np.abs(after)) * (before * after > 0)
        slopes = np.sign(after) * np.clip(np.sign(after) * slopes, steepest / 30, steepest)
        parts.append(CubicHermiteSpline(stations[run], z[run], slopes).c)
    return PPoly(np.concatenate(parts, axis=1), stations)


def _runs(count: int, breaks: Collection[int]) -> list[slice]:
    return [slice(first, last + 1) for first, last in pairwise(sorted({0, count - 1, *breaks}))]


def _fit(
    stations: Floats, xy: Floats, corners: Collection[int], directions: Mapping[int, Floats]
) -> PPoly:
    if not corners and not directions and (xy[0] == xy[-1]).all():
        return CubicSpline(stations, xy, bc_type="periodic")

    def end_condition(index: int, nearest: slice) -> tuple[int, Floats]:
        if index in directions:
            return 1, directions[index]
        if len(xy[nearest]) < 3:
            return 2, np.zeros(2)
        # The parabola through the last three points swings out less than "not a knot" does.
        tangent = CubicSpline(stations[nearest], xy[nearest])(stations[index], 1)
        return 1, tangent / np.linalg.norm(tangent)

    parts = []
    for run in _runs(len(xy), [*corners, *directions]):
        start = end_condition(run.start, slice(run.start, min(run.start + 3, run.stop)))
        end = end_condition(run.stop - 1, slice(max(run.stop - 3, run.start), run.stop))
        parts.append(CubicSpline(stations[run], xy[run], bc_type=(start, end)).c)
    return PPoly(np.concatenate(parts, axis=1), stations)
