"""Which vertex of a resurveyed block a node of the map is, and where the others stay on a line."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoadjust_db.arrays import NONE, Floats, Ints, Mask, fraction_along, length, pair_keys
from geoadjust_db.topology.seams import LIMIT

NEAR = 0.25
"""Metres. With no pair and no like corner to speak for it, a node goes no farther to a vertex."""

_CORNER = np.radians(25)


def plain_vertices(
    xy: Floats, turns: Floats, vertices: Floats, vertex_turns: Floats, rejected: Ints
) -> Ints:
    """For each node the vertex that it plainly is, or NONE. `rejected` are (k, 2) such pairs.

    All others are at least twice as far from either. And the two are near, or are like corners.
    """
    if len(xy) == 0 or len(vertices) == 0:
        return np.full(len(xy), NONE)
    far, vertex = KDTree(vertices).query(xy, 2)
    vertex, distance, nodes = vertex[:, 0], far[:, 0], np.arange(len(xy))
    back, node = KDTree(xy).query(vertices[vertex], 2)
    alone = (node[:, 0] == nodes) & (np.minimum(far[:, 1], back[:, 1]) >= 2 * distance)
    alike = (np.abs(turns) > _CORNER) & (np.abs(turns - vertex_turns[vertex]) < _CORNER)
    refused = np.isin(
        pair_keys(np.column_stack([nodes, vertex + len(xy)])),
        pair_keys(rejected + np.array([0, len(xy)])),
    )
    return np.where(alone & ~refused & (distance <= np.where(alike, LIMIT, NEAR)), vertex, NONE)


def feet(xy: Floats, segments: Floats, apart: float) -> tuple[Floats, Mask]:
    """The nearest place on (s, 2, 2) segments; and whether it is near, and `apart` from an end."""
    nearest = shapely.STRtree(shapely.linestrings(segments)).nearest(shapely.points(xy))
    start, end = segments[nearest, 0], segments[nearest, 1]
    foot = start + np.clip(fraction_along(xy, start, end), 0, 1)[:, None] * (end - start)
    from_ends = np.minimum(length(foot - start), length(foot - end))
    return foot, (length(foot - xy) <= NEAR) & (from_ends >= apart)
