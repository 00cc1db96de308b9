"""The level lines of the mesh. Being those of one surface, they join up and cannot cross."""

from collections.abc import Sequence

import numpy as np
import shapely

from geoadjust_db.arrays import GON, NONE, Floats, Geometries, Ints, dot, length, pair_keys
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.tools.contours.terrain.mesh import Mesh, sides_of

MOST_LEVELS = 10_000
_SAME_HEIGHT = 1e-6


def levels_between(low: float, high: float, interval: float) -> Floats:
    if (high - low) / interval > MOST_LEVELS:
        raise GeoAdjustError(
            f"The heights run from {low:.3f} to {high:.3f}, so an interval of {interval:g} m gives "
            f"more than {MOST_LEVELS:,} levels. Check the heights, or choose a wider interval."
        )
    first, last = np.ceil((low - _SAME_HEIGHT) / interval), (high + _SAME_HEIGHT) // interval
    return (np.arange(first, last + 1) * interval).round(9) + 0.0


def level_lines(mesh: Mesh, z: Floats, levels: Floats) -> tuple[Geometries, Floats]:
    """The lines, and the height of each. `z` is that of the nodes."""
    triangles, segments = mesh.triangles[mesh.patch_of != NONE], mesh.nodes.segments
    low, high = z[triangles].min(axis=1), z[triangles].max(axis=1)
    lines, heights = [], []
    for level in levels:
        above = np.where(np.abs(z - level) < _SAME_HEIGHT, 0, z - level)
        near = triangles[(low < level) & (high > level - _SAME_HEIGHT)]
        sides = sides_of(near)
        sides = sides[(above[sides[:, 0]] < 0) != (above[sides[:, 1]] < 0)]
        # From the higher node, so that both triangles of a side get the very same point.
        sides = np.where(above[sides[:, :1]] < 0, sides[:, ::-1], sides)
        sides = np.where(above[sides[:, :1]] == 0, sides[:, :1], sides).reshape(-1, 2, 2)
        drawn = segments[(above[segments] == 0).all(axis=1)]
        repeats = np.isin(sides, drawn).all(axis=(1, 2)) | (sides[:, 0] == sides[:, 1]).all(axis=1)
        sides = np.vstack([sides[~repeats], np.repeat(drawn[:, :, None], 2, axis=2)])
        keys = np.sort(pair_keys(sides.reshape(-1, 2)).reshape(-1, 2), axis=1)
        sides = sides[np.unique(keys, axis=0, return_index=True)[1]]
        xy = _crossings(mesh.nodes.xyz[:, :2], above, sides.reshape(-1, 2)).reshape(-1, 2, 2)
        merged = (
            shapely.get_parts(shapely.line_merge(shapely.multilinestrings(xy))) if len(xy) else []
        )
        lines += list(merged)
        heights += [level] * len(merged)
    return np.array(lines, object), np.array(heights, float)


def cut_out(
    lines: Geometries, heights: Floats, features: Sequence[shapely.Geometry]
) -> tuple[Geometries, Floats]:
    if not features or len(lines) == 0:
        return lines, heights
    holes = shapely.union_all(features)
    cut = shapely.intersects(holes, lines)
    lines = lines.copy()
    lines[cut] = shapely.line_merge(shapely.difference(lines[cut], holes))
    parts, owner = shapely.get_parts(lines, return_index=True)
    return parts, heights[owner]


def refuse_crossing(lines: Geometries, heights: Floats) -> None:
    """The last word on what is written, whatever came before."""
    if len(lines) == 0:
        return
    one, other = shapely.STRtree(lines).query(lines, "intersects")
    for first, second in zip(one, other, strict=True):
        if heights[first] != heights[second]:
            xy = shapely.get_coordinates(lines[first].intersection(lines[second]))[0]
            raise GeoAdjustError(
                f"The contours {heights[first]:g} and {heights[second]:g} would cross at "
                f"{place(*xy)}, so none were written. Check the lines and heights there."
            )


def skew_meetings(mesh: Mesh, z: Floats, levels: Floats) -> Floats:
    """East, north and gon for the places where a contour is over 1 gon off its right angle."""
    falls = mesh.nodes.segments[mesh.nodes.on_fall_line]
    triangles = mesh.triangles[mesh.patch_of != NONE]
    sides = sides_of(triangles)
    beside = np.flatnonzero(np.isin(pair_keys(sides), pair_keys(falls)))
    (start, end), apex = sides[beside].T, triangles.ravel()[beside]
    low, high = np.sort([z[start], z[end]], axis=0)
    met = np.searchsorted(levels, high - _SAME_HEIGHT) > np.searchsorted(levels, low + _SAME_HEIGHT)
    start, end, apex, xy = start[met], end[met], apex[met], mesh.nodes.xyz[:, :2]
    along = xy[end] - xy[start]
    as_high = xy[start] + along * ((z[apex] - z[start]) / (z[end] - z[start]))[:, None]
    contour = xy[apex] - as_high
    skew = np.arcsin(np.minimum(np.abs(dot(contour, along)) / length(contour) / length(along), 1))
    return np.column_stack([xy[start], skew / GON])[skew > GON]


def _crossings(xy: Floats, above: Floats, sides: Ints) -> Floats:
    start, end = sides.T
    share = above[start] / np.where(start == end, 1, above[start] - above[end])
    return xy[start] + share[:, None] * (xy[end] - xy[start])
