"""Put a node wherever segments cross or a node touches a segment."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import (
    NONE,
    Floats,
    Ints,
    Mask,
    cross,
    distance_to_segment,
    distinct,
    expand,
    fraction_along,
    index_in,
    pair_keys,
    pairs_of,
)
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.topology.boxes import overlapping
from geoadjust_db.topology.shapes import Shapes
from geoadjust_db.topology.snapping import leaders

ROUNDS = 50
MOST_CONTACTS = 250_000
"""Crossings and touches in one round, beyond four for each segment. They grow with the square of
the number of shapes that lie on top of each other, and the faces and the memory with them."""


@dataclass(frozen=True)
class Noded:
    shapes: Shapes
    xy: Floats
    """The nodes that came in, then one for each crossing."""
    junctions: Ints
    """Nodes that were put into a segment that passed them."""


def node_shapes(shapes: Shapes, xy: Floats, is_new: Mask, tolerance: float) -> Noded:
    """Split straight segments until no new shape crosses or touches anything between nodes.

    A split bends its segment by up to the tolerance, so the pieces are checked again.
    """
    unchecked = _pieces(shapes.keep(is_new))
    settled_nodes = distinct(shapes.keep(~is_new).node)
    given = len(xy)
    junctions = [np.empty(0, np.int64)]
    pieces = _pieces(shapes)
    for _ in range(ROUNDS):
        touches, crossings = _contacts(xy, pieces, unchecked, settled_nodes, tolerance)
        # Splitting at a touch may undo a crossing, so such a segment's crossings wait a round.
        crossings = crossings[~np.isin(crossings, touches[:, 0]).any(axis=1)]
        if len(touches) + len(crossings) == 0:
            found = distinct(np.concatenate(junctions))
            return Noded(shapes, xy, found[found < given])

        meeting = _meeting_points(xy, crossings)
        kept, crossing_node = np.unique(leaders(meeting, 0, tolerance), return_inverse=True)
        at_crossings = np.column_stack([crossings.ravel(), np.repeat(len(xy) + crossing_node, 2)])
        xy = np.concatenate([xy, meeting[kept]])
        splits = np.unique(np.concatenate([touches, at_crossings]), axis=0)
        junctions.append(touches[:, 1])
        shapes = _split(shapes, xy, splits)
        before, pieces = pieces, _pieces(shapes)
        # A piece may be a segment that this round split elsewhere.
        unchecked = pieces[
            (index_in(before, pieces) == NONE) | (index_in(splits[:, 0], pieces) != NONE)
        ]
    raise too_close(xy[splits[0, 1]])


def too_close(xy: Floats) -> GeoAdjustError:
    return GeoAdjustError(
        f"The lines near {place(*xy)} lie too close together to be told apart "
        "at this tolerance. Clean them up, or import with a smaller --tolerance."
    )


def _pieces(shapes: Shapes) -> Ints:
    """The keys of all straight segments. A lone point, or an arc's end, counts as a segment from
    itself to itself."""
    lone = np.append(shapes.node[np.repeat(shapes.size == 1, shapes.size)], shapes.arc_nodes())
    return distinct(
        pair_keys(np.concatenate([shapes.straight_segments(), np.column_stack([lone, lone])]))
    )


def _contacts(
    xy: Floats, pieces: Ints, unchecked: Ints, settled_nodes: Ints, tolerance: float
) -> tuple[Ints, Ints]:
    """Touches as (segment key, node), and crossings as two segment keys."""
    ends = pairs_of(pieces)
    is_lone = ends[:, 0] == ends[:, 1]
    on_segment, is_settled = np.zeros((2, len(xy)), bool)
    on_segment[ends[~is_lone]], is_settled[settled_nodes] = True, True
    pieces = pieces[~(is_lone & on_segment[ends[:, 0]])]  # its segments speak for such a point
    start, end = np.ascontiguousarray(pairs_of(pieces).T)
    is_unchecked = index_in(unchecked, pieces) != NONE
    east, north = np.ascontiguousarray(xy.T)
    origin = east[start], north[start]
    chord = east[end] - origin[0], north[end] - origin[1]
    reach = 2 * tolerance * np.hypot(*chord)
    touches, crossings = [np.empty((0, 2), np.int64)], [np.empty((0, 2), np.int64)]

    def side_of(segment: Ints, node: Ints) -> Floats:
        """Positive if the node lies to the left. Notes those that touch."""
        side = chord[0][segment] * (north[node] - origin[1][segment])
        side -= chord[1][segment] * (east[node] - origin[0][segment])
        near = (np.abs(side) <= reach[segment]) & (node != start[segment]) & (node != end[segment])
        segment, node = segment[near], node[near]
        touching = _touches(xy[node], xy[start[segment]], xy[end[segment]], tolerance)
        # What was in the map before is not noded against itself.
        touching &= is_unchecked[segment] | ~is_settled[node]
        touches.append(np.column_stack([pieces[segment], node])[touching])
        return side

    low = [np.minimum(axis[start], axis[end]) for axis in (east, north)]
    high = [np.maximum(axis[start], axis[end]) + tolerance for axis in (east, north)]
    limit, found = MOST_CONTACTS + 4 * len(pieces), 0
    for one, other in overlapping(low[0], low[1], high[0], high[1], is_unchecked):
        before = len(touches)
        crossing = side_of(one, start[other]) * side_of(one, end[other]) < 0
        crossing &= side_of(other, start[one]) * side_of(other, end[one]) < 0
        crossings.append(np.column_stack([one[crossing], other[crossing]]))
        found += len(crossings[-1]) + sum(map(len, touches[before:]))
        if found > limit:
            raise GeoAdjustError(
                f"The lines cross or touch each other between their vertices more than {limit:,} "
                f"times, which is the limit for {len(pieces):,} segments. Many lie near "
                f"{place(*xy[start[one[-1]]])}. Import features that lie on top of each other "
                "with --riding-layer, or in parts."
            )

    # The order decides the last digits of a crossing, so it must not depend on the search.
    pairs = np.sort(np.concatenate(crossings), axis=1)
    pairs = np.where(is_unchecked[pairs[:, :1]], pairs, pairs[:, ::-1])
    return np.concatenate(touches), pieces[pairs[np.lexsort(pairs.T[::-1])]]


def _touches(point: Floats, start: Floats, end: Floats, tolerance: float) -> Mask:
    along = fraction_along(point, start, end)
    return (along > 0) & (along < 1) & (distance_to_segment(point, start, end) <= tolerance)


def _meeting_points(xy: Floats, crossings: Ints) -> Floats:
    start, end = xy[pairs_of(crossings[:, 0]).T]
    other_start, other_end = xy[pairs_of(crossings[:, 1]).T]
    other_chord = other_end - other_start
    along = cross(other_start - start, other_chord) / cross(end - start, other_chord)
    return start + along[:, None] * (end - start)


def _split(shapes: Shapes, xy: Floats, splits: Ints) -> Shapes:
    """Put each (segment key, node) into every path that has the segment. `splits` is sorted."""
    starts = shapes.straight_starts()
    keys = pair_keys(shapes.straight_segments())
    first = np.searchsorted(splits[:, 0], keys)
    segment, rank = expand(np.searchsorted(splits[:, 0], keys, side="right") - first)
    after, node = starts[segment], splits[first[segment] + rank, 1]

    along = fraction_along(xy[node], xy[shapes.node[after]], xy[shapes.node[after + 1]])
    return shapes.with_vertices(after, node, along)
