"""Which segments are the same edge. Two nodes may be joined by a straight and by several arcs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geoadjust_db import arcs
from geoadjust_db.arc_rules import CHORD_TOLERANCE
from geoadjust_db.arcs import Arcs
from geoadjust_db.arrays import (
    NONE,
    Floats,
    Ints,
    distinct,
    index_in,
    offsets_of,
    pair_keys,
    pairs_of,
)
from geoadjust_db.topology.shapes import Shapes

_SAME = 2 * CHORD_TOLERANCE
_MOST_MAGNIFIED = 5


def edge_keys(groups: Sequence[Shapes], xy: Floats) -> list[Ints]:
    """For each segment of each group, a key that only those of the same edge share.

    A straight edge has the `pair_keys` of its nodes, and an arc a negative number. An arc that is
    too flat to be told from a straight between the same nodes is that straight.
    """
    if not any(len(group.arcs) for group in groups):
        return [pair_keys(group.segments()) for group in groups]
    shapes = Shapes.join(groups)
    keys, nodes = pair_keys(shapes.segments()), shapes.arc_nodes()
    own = np.searchsorted(shapes.segment_starts(), shapes.arcs.ends - 1)
    heights = arcs.sagittas(xy[nodes[:, 0]], xy[nodes[:, 1]], arcs.half_angles(shapes.arcs.middles))
    is_straight = np.abs(heights) <= _SAME
    is_straight &= index_in(distinct(np.delete(keys, own)), keys[own]) != NONE
    keys[own] = np.where(is_straight, keys[own], -1 - _leaders(shapes, xy, _SAME))
    sizes = np.array([len(group.segment_starts()) for group in groups])
    return np.split(keys, offsets_of(sizes)[1:-1])


def edges_of(shapes: Shapes, keys: Ints) -> tuple[Ints, Shapes]:
    """The segments' distinct keys, sorted, and each as an edge from its smaller node."""
    if len(shapes.arcs) == 0:
        return (unique := distinct(keys)), Shapes.from_edges(pairs_of(unique))
    unique, first = np.unique(keys, return_index=True)
    starts, count = shapes.segment_starts()[first], int((unique < 0).sum())
    nodes = shapes.node[starts[:, None] + np.arange(2)]
    middles = smaller_node_first(shapes)[np.searchsorted(shapes.arcs.ends, starts[:count] + 1)]
    return unique, Shapes.from_edges(
        np.sort(nodes, axis=1), Arcs.of_edges(np.arange(count), middles)
    )


def with_shared_arcs(shapes: Shapes, xy: Floats, tolerance: float) -> Shapes:
    """Arcs that are the same within the tolerance all get the middle point of the first."""
    leader = _leaders(shapes, xy, max(2 * tolerance, _SAME))
    nodes, own = shapes.arc_nodes(), shapes.arcs
    middles = own.middles[leader]
    is_reversed = nodes[:, 0] != nodes[leader, 0]
    middles[is_reversed] = arcs.reversed_middles(middles[is_reversed])
    is_other = np.abs(middles - own.middles).max(axis=1) > 1e-12
    given = np.column_stack([shapes.height[own.ends - 1], own.heights, shapes.height[own.ends]])
    heights = arcs.heights_at(arcs.shares_of(middles), own.middles, given)
    return replace(shapes, arcs=Arcs(own.ends, middles, np.where(is_other, heights, own.heights)))


def smaller_node_first(shapes: Shapes) -> Floats:
    """The arcs' middles, as seen from that node."""
    start, end = shapes.arc_nodes().T
    middles = shapes.arcs.middles
    return np.where((start > end)[:, None], arcs.reversed_middles(middles), middles)


def _leaders(shapes: Shapes, xy: Floats, tolerance: float) -> Ints:
    """For each arc, the first one that is the same.

    A middle point near an end fixes its arc poorly, so it is enough that one lies on the other arc.
    """
    nodes, middles = np.sort(shapes.arc_nodes(), axis=1), smaller_node_first(shapes)
    start, end = xy[nodes.T]
    keys, half, points = (
        pair_keys(nodes),
        arcs.half_angles(middles),
        arcs.placed(start, end, middles),
    )
    heights = arcs.sagittas(start, end, half)
    leader, rest = np.arange(len(keys)), np.arange(len(keys))
    while len(rest):
        _, first, group = np.unique(keys[rest], return_index=True, return_inverse=True)
        ahead = rest[first][group]
        off = [
            np.abs(arcs.located(start[rest], end[rest], half[one], points[other])[1])
            for one, other in ((ahead, rest), (rest, ahead))
        ]
        apart = np.abs(heights[rest] - heights[ahead])
        same = (np.minimum(*off) <= tolerance) & (apart <= _MOST_MAGNIFIED * tolerance)
        same |= rest == ahead
        leader[rest[same]], rest = ahead[same], rest[~same]
    return leader
