"""Find what has gone wrong between shapes, from their final places alone.

This is the check behind the solver's guard. It asks GEOS, and shares no code with the guard.
"""

import numpy as np
import shapely

from geoadjust_db.arrays import Floats, Ints, Mask, distinct
from geoadjust_db.topology.outlines import Outlines


def new_crossings(old: Floats, new: Floats, edges: Ints, own: Mask) -> Floats:
    """(k, 2) places where an `own` edge meets another, except in a node of both, and did not."""
    return crossings(new, edges, own, old)


def crossings(new: Floats, edges: Ints, own: Mask, old: Floats | None = None) -> Floats:
    """As `new_crossings`. With no `old` places, all of them count."""
    if not own.any():
        return np.empty((0, 2))
    lines = shapely.linestrings(new[edges])
    places = new[distinct(edges)].view(complex)
    all_apart = len(np.unique(places)) == len(places)  # to GEOS, two nodes in one place are one
    if all_apart and shapely.is_simple(shapely.multilinestrings(lines)):
        return np.empty((0, 2))
    one, other = shapely.STRtree(lines).query(lines[own], "intersects")
    pairs = np.column_stack([np.flatnonzero(own)[one], other])
    pairs = pairs[(pairs[:, 0] < other) | ~own[other]]
    pairs = pairs[_meet(new, edges[pairs])]
    if old is not None:
        pairs = pairs[~_meet(old, edges[pairs])]
    return shapely.get_coordinates(shapely.centroid(shapely.intersection(*lines[pairs.T])))


def _meet(xy: Floats, pairs: Ints) -> Mask:
    """`pairs` is (k, 2, 2). Two edges with a common node meet only by running along each other."""
    one, other = (shapely.linestrings(xy[pairs[:, side]]) for side in (0, 1))
    joined = (pairs[:, 0, :, None] == pairs[:, 1, None, :]).any(axis=(1, 2))
    along = shapely.relate_pattern(one, other, "1********")
    return np.where(joined, along, shapely.intersects(one, other))


def swallowed(old: Floats, new: Floats, border: Ints, faces: Outlines) -> Floats:
    """(k, 2) places of nodes of the map's outer `border` that have come to lie inside a face."""
    inside = _inside(new, border, faces)
    return new[np.setdiff1d(inside, _inside(old, inside, faces))]


def _inside(xy: Floats, nodes: Ints, faces: Outlines) -> Ints:
    if len(nodes) == 0 or len(faces) == 0:
        return nodes[:0]
    points = shapely.STRtree(shapely.points(xy[nodes]))
    return nodes[points.query(faces.polygons(xy), "contains")[1]]
