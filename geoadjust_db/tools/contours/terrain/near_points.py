"""A bounding contour from points that lie near its height."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from geoadjust_db.arrays import Floats, cross, length
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.tools.contours.terrain.skeleton import Kind, Line
from geoadjust_db.tools.contours.terrain.splines import chainage, height_curve, plan_curve
from geoadjust_db.tools.contours.terrain.tidying import free_curve

_ITERATIONS = 3
_LONGEST_LINK = 4
"""In medians of the links. Points farther apart belong to different contours of one height."""


@dataclass(frozen=True)
class _Anchor:
    """Where a fall line or a break edge has the contour's height."""

    xy: Floats
    line: Line
    gradient: Floats


def exact_contours(lines: Sequence[Line], near_points: Floats, tolerance: float) -> list[Line]:
    """The lines, with a true contour for each line or chain of points that is only near one."""
    sides = [line for line in lines if line.kind != Kind.CONTOUR and np.isfinite(line.z).sum() > 1]
    exact = []
    for line in lines:
        if line.kind == Kind.CONTOUR and (line.z != line.level).any():
            anchors = _distinct(_anchors(sides, line.level, tolerance), tolerance)
            line = _levelled(_anchored(line, anchors, tolerance), anchors)
        exact.append(line)
    for level in np.unique(near_points[:, 3]).tolist():
        anchors = _distinct(_anchors(sides, level, tolerance), tolerance)
        points = near_points[near_points[:, 3] == level, :3]
        points = points[np.unique(points[:, :2], axis=0, return_index=True)[1]]
        exact += [_levelled(chain, anchors) for chain in _chains(points, level, anchors, tolerance)]
    return exact


def _anchors(sides: Sequence[Line], level: float, tolerance: float) -> Iterator[_Anchor]:
    """A line may stop short of the height by the tolerance, in plan."""
    for line in sides:
        curve = free_curve(line)
        heights = height_curve(curve.stations, line.z)
        roots = np.append(heights.solve(level), curve.stations[line.z == level])
        roots = np.sort(roots[(roots > -tolerance) & (roots < curve.stations[-1] + tolerance)])
        for station in roots[np.diff(roots, prepend=-np.inf) > tolerance]:
            yield _Anchor(curve.at(station), line, curve.direction(station) * heights(station, 1))


def _distinct(anchors: Iterable[_Anchor], tolerance: float) -> list[_Anchor]:
    """One where lines meet; a fall line's if there is one, for its slope."""
    kept: list[_Anchor] = []
    for anchor in sorted(anchors, key=lambda anchor: anchor.line.kind != Kind.FALL_LINE):
        if all(np.hypot(*(anchor.xy - other.xy)) > tolerance for other in kept):
            kept.append(anchor)
    return kept


def _anchored(line: Line, anchors: Sequence[_Anchor], tolerance: float) -> Line:
    """Lead the line through the anchors of the lines that it meets, or that lie off its ends."""
    drawn, stations = shapely.LineString(line.xy), chainage(line.xy)
    reach = max(1.5 * np.diff(stations).max(), 4 * tolerance)
    rows = np.column_stack([stations, line.xy, line.z])[: -1 if line.closed else None]
    beyond: dict[int, list[tuple[float, _Anchor]]] = {0: [], -1: []}
    for anchor in anchors:
        point, side = shapely.Point(anchor.xy), free_curve(anchor.line).shape
        station, gap = drawn.project(point), drawn.distance(point)
        if gap > reach:
            continue
        if not line.closed and station in (0, drawn.length):
            beyond[-1 if station else 0].append((gap, anchor))
        elif shapely.dwithin(drawn, side, tolerance) or gap < reach / 4:
            rows = _with_anchor(rows, station, anchor, line.level, tolerance)
    for end, station in ((0, -1.0), (-1, stations[-1] + 1)):
        if beyond[end]:
            _, anchor = min(beyond[end], key=lambda found: found[0])
            rows = _with_anchor(rows, station, anchor, line.level, tolerance)
    rows = rows[np.argsort(rows[:, 0])]
    rows = np.vstack([rows, rows[:1]]) if line.closed else rows
    return replace(line, xy=rows[:, 1:3], z=rows[:, 3])


def _with_anchor(
    rows: Floats, station: float, anchor: _Anchor, level: float, tolerance: float
) -> Floats:
    """The anchor stands for the points that were taken on its own line."""
    on_it = shapely.dwithin(free_curve(anchor.line).shape, shapely.points(rows[:, 1:3]), tolerance)
    exact = (rows[:, 3] == level) & (length(rows[:, 1:3] - anchor.xy) > tolerance)
    return np.vstack([rows[~on_it | exact], [station, *anchor.xy, level]])


def _chains(
    points: Floats, level: float, anchors: Sequence[_Anchor], tolerance: float
) -> Iterator[Line]:
    """Link points and anchors in any order: shortest links first, and two at most to each."""
    for side in {anchor.line for anchor in anchors}:
        shape = free_curve(side).shape
        points = points[~shapely.dwithin(shape, shapely.points(points[:, :2]), tolerance)]
    rows = np.vstack([points, *([*anchor.xy, level] for anchor in anchors)])
    xy = rows[:, :2]
    gaps, others = KDTree(xy).query(xy, k=list(range(1, min(len(xy), 16) + 1)))
    groups, links = DisjointSet(range(len(xy))), []
    longest = _LONGEST_LINK * np.median(gaps[:, :3].max(axis=1))
    degree = np.zeros(len(xy), int)
    for one, rank in zip(*np.unravel_index(np.argsort(gaps, axis=None), gaps.shape), strict=True):
        other, gap = others[one, rank], gaps[one, rank]
        if gap > longest:
            break
        if degree[one] < 2 and degree[other] < 2 and gap > 0 and groups.merge(one, other):
            degree[[one, other]] += 1
            links.append(xy[[one, other]])
    if (alone := degree[: len(points)] == 0).any():
        raise GeoAdjustError(
            f"The point at {place(*xy[alone.argmax()])} is too far from the others near the "
            f"contour {level:g} to be joined to them. Draw that contour as a line through them."
        )
    for chain in shapely.get_parts(shapely.line_merge(shapely.MultiLineString(links))):
        order = KDTree(xy).query(shapely.get_coordinates(chain))[1]
        if (order < len(points)).any():
            order = np.append(order, order[0]) if _is_ring(xy[order]) else order
            yield Line(Kind.CONTOUR, f"points near {level:g}", xy[order], rows[order, 2], level)


def _is_ring(xy: Floats) -> bool:
    links, closing = np.diff(xy, axis=0), xy[0] - xy[-1]
    carries_on = closing @ links[0] > 0 and closing @ links[-1] > 0
    return bool(carries_on and np.hypot(*closing) < 1.5 * length(links).max())


def _levelled(line: Line, anchors: Sequence[_Anchor]) -> Line:
    """Move each point across the line by its height difference over the slope.

    The slope is that of the fall lines on either hand, weighted by inverse distance.
    """
    curve = plan_curve(line.xy)
    tangents = curve.direction(curve.stations)
    slopes = np.full(len(line.xy), np.nan)
    for anchor in anchors:
        if anchor.line.kind == Kind.FALL_LINE and anchor.gradient.any():
            here = (line.xy == anchor.xy).all(axis=1)
            side = np.sign(cross(tangents[here], anchor.gradient[None]))
            slopes[here] = side * np.hypot(*anchor.gradient)
    known = ~np.isnan(slopes)
    if not known.any() or len(set(np.sign(slopes[known]))) > 1:
        fault = "fall lines that fall to opposite sides" if known.any() else "no fall line"
        raise GeoAdjustError(
            f"From {place(*line.xy[0])}, {line} has heights other than {line.level:g}, and meets "
            f"{fault} at that height. Without a slope its points cannot be moved onto the contour."
        )
    period = curve.stations[-1] if line.closed else None
    slopes = np.interp(curve.stations, curve.stations[known], slopes[known], period=period)
    moves = (line.level - line.z) / slopes
    if abs(moves[worst := np.abs(moves).argmax()]) > curve.stations[-1] / 4:
        raise GeoAdjustError(
            f"At {place(*line.xy[worst])}, {line} has the height {line.z[worst]:.3f}. That is not "
            f"near {line.level:g}: the point would have to move by {abs(moves[worst]):.1f} m."
        )
    for _ in range(_ITERATIONS):  # the way across is that of the contour, not of the points
        to_the_left = curve.direction(curve.stations)[:, ::-1] * [-1, 1]
        xy = line.xy + to_the_left * moves[:, None]
        if line.closed:
            xy[-1] = xy[0]
        curve = plan_curve(xy)
    return replace(line, xy=xy, z=np.full(len(xy), line.level))
