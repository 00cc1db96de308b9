"""Each drawn line by itself, made ready to be joined to the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from geoadjust_db.arrays import GON, Floats, cross, dot, length
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.tools.contours.terrain.skeleton import ON_LINE, Kind, Line
from geoadjust_db.tools.contours.terrain.splines import Curve, chainage, plan_curve

_SAME_POINT = 0.005
_SHARP_TURN = 75 * GON


def tidy_lines(lines: Sequence[Line], spots: Floats, tolerance: float) -> list[Line]:
    """Rings are closed, fall lines run downhill, and a line that was drawn twice counts once."""
    distinct: dict[tuple[Kind, bytes], Line] = {}
    for drawn in lines:
        line = _closed(_without_repeats(drawn, tolerance), tolerance)
        refuse_tangles([shapely.LineString(line.xy)], [line])
        if line.kind != Kind.CONTOUR:
            line = _through_spots(line, spots, tolerance)
        if line.kind == Kind.FALL_LINE and not falls(line, line.xy, line.z):
            line = replace(line, xy=line.xy[::-1], z=line.z[::-1])
        rows = np.column_stack([line.xy, line.z, np.full(len(line.z), line.level)])
        distinct.setdefault((line.kind, min(rows.tobytes(), rows[::-1].tobytes())), line)
    return list(distinct.values())


def falls(line: Line, xy: Floats, z: Floats) -> bool:
    """Whether a fall line is drawn downhill. Refuses one that does both, or neither."""
    xy, z = xy[~np.isnan(z)], z[~np.isnan(z)]
    if len(z) < 2:
        return True
    steps = np.diff(z)
    if not steps.any():
        raise GeoAdjustError(
            f"The height of {line} is {z[0]:.3f} all along, from {place(*xy[0])}. "
            "A level line is a contour or a break edge."
        )
    downhill = bool((z[-1] - z[0] or steps[steps != 0][0]) < 0)
    if (against := steps > 0 if downhill else steps < 0).any():
        turn = int(against.argmax())
        raise GeoAdjustError(
            f"The height of {line} is not monotonic: it goes from {z[0]:.3f} to {z[-1]:.3f}, but "
            f"from {z[turn]:.3f} at {place(*xy[turn])} to {z[turn + 1]:.3f} at "
            f"{place(*xy[turn + 1])}. Correct the height, or split the line at a summit or saddle."
        )
    return downhill


def sharp_corners(line: Line, xy: Floats) -> list[int]:
    """A break edge keeps these, as at the corners of a terrace."""
    if line.kind != Kind.BREAK_EDGE:
        return []
    sides = np.diff(xy, axis=0)
    turns = np.arctan2(cross(sides[:-1], sides[1:]), dot(sides[:-1], sides[1:]))
    return (1 + np.flatnonzero(np.abs(turns) > _SHARP_TURN)).tolist()


def free_curve(line: Line) -> Curve:
    """The line's spline, before other lines have a say."""
    return plan_curve(line.xy, sharp_corners(line, line.xy))


def require_agreement(heights: dict[str, float], xy: Floats, tolerance: float) -> None:
    low, high = min(heights, key=heights.__getitem__), max(heights, key=heights.__getitem__)
    if heights[high] - heights[low] > tolerance:
        raise GeoAdjustError(
            f"The heights disagree at {place(*xy)}: {low} has {heights[low]:.3f}, "
            f"but {high} has {heights[high]:.3f}."
        )


def refuse_tangles(shapes: Sequence[shapely.LineString], lines: Sequence[Line]) -> None:
    for shape, line in zip(shapes, lines, strict=True):
        if not shape.is_simple:
            ends = shapely.get_coordinates(
                shapely.get_point(shapely.get_parts(shapely.node(shape)), -1)
            )
            raise GeoAdjustError(
                f"At {place(*ends[0])}, the curve through {line} crosses itself. "
                "Check the order of its points, or add some where it bends."
            )


def _without_repeats(line: Line, tolerance: float) -> Line:
    repeated = np.append(False, length(np.diff(line.xy, axis=0)) < _SAME_POINT)
    for index in np.flatnonzero(repeated & (np.abs(np.diff(line.z, prepend=0)) > tolerance)):
        twice = {str(line): line.z[index - 1], "its next vertex": line.z[index]}
        require_agreement(twice, line.xy[index], tolerance)
    if chainage(line.xy[~repeated])[-1] <= 2 * tolerance:
        raise GeoAdjustError(
            f"At {place(*line.xy[0])}, {line} is no longer than twice the tolerance of "
            f"{tolerance:g} m. Remove it, or lower the tolerance."
        )
    return replace(line, xy=line.xy[~repeated], z=line.z[~repeated])


def _closed(line: Line, tolerance: float) -> Line:
    """A ring's end may miss its start, or run on past it."""
    stations = chainage(line.xy)
    if line.kind == Kind.FALL_LINE or len(line.xy) < 4 or stations[-1] < 8 * tolerance:
        return line
    start = shapely.LineString(line.xy[: max(2, int((stations < stations[-1] / 4).sum()))])
    doubled = shapely.dwithin(start, shapely.points(line.xy), tolerance)
    if not doubled[-1] or doubled.all():
        return line
    kept = np.append(np.arange(np.flatnonzero(~doubled)[-1] + 1), 0)
    return replace(line, xy=line.xy[kept], z=line.z[kept]) if len(kept) > 3 else line


def _through_spots(line: Line, spots: Floats, tolerance: float) -> Line:
    """Spot heights on the line, or at its ends, become heights of the line."""
    if len(spots) == 0:
        return line
    curve, points = free_curve(line), shapely.points(spots[:, :2])
    on_it = shapely.dwithin(curve.shape, points, ON_LINE)
    at_end = shapely.dwithin(shapely.multipoints(line.xy[[0, -1]]), points, tolerance)
    xy, z, stations = line.xy, line.z.copy(), curve.stations
    for spot, lies_on_it in zip(spots[on_it | at_end], on_it[on_it | at_end], strict=True):
        gaps = length(xy - spot[:2])
        nearest = gaps == gaps.min()
        if gaps.min() > tolerance:
            station = curve.station_of(spot[:2])
            rank = np.searchsorted(stations, station)
            xy, z = np.insert(xy, rank, spot[:2], axis=0), np.insert(z, rank, spot[2])
            stations = np.insert(stations, rank, station)
        elif np.isnan(z[nearest][0]):
            z[nearest] = spot[2]
        elif lies_on_it:
            both = {str(line): z[nearest][0], "a spot height": spot[2]}
            require_agreement(both, spot[:2], tolerance)
    return replace(line, xy=xy, z=z)
