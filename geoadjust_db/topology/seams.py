"""Lay a seam, a chain of the map's nodes, along a new outline.

Each node has a few places to choose from. The Viterbi algorithm finds the cheapest choice that
keeps the nodes apart and in their order, which the nearest places alone would not.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

from geoadjust_db.arrays import NONE, Floats, Geometries, Ints, Mask, fraction_along, length
from geoadjust_db.topology.rings import Rings

LIMIT = 1.0
"""Metres. A larger difference between the map and the outline is a change of the boundary."""

_SIDESTEPS = np.array([0, -0.01, 0.01, -0.03, 0.03, -0.1, 0.1, -0.2, 0.2, -0.4, 0.4])
_MOST_PLACES = 100  # the work grows with their square, and a dense arc offers thousands
# Costs, in metres of a node's move.
_OPEN_EDGE = 10 * LIMIT
_GOAL = -2 * LIMIT
_VERTEX = -0.02  # sooner on a vertex than just beside it
_SIDESTEP = 0.05
_STRETCH = 0.01  # per metre by which an edge changes its length


def is_thin(polygons: Geometries) -> Mask:
    """Nowhere wider than the limit."""
    return shapely.is_empty(shapely.buffer(polygons, -LIMIT / 2))


@dataclass(frozen=True)
class Laid:
    xy: Floats
    """Per node: its place on the outline, or NaN if it stays."""
    detours: list[Ints | None]
    """Per edge: the outline's vertices that enter it, or None if it stays off the outline."""


@dataclass(frozen=True)
class _Places:
    """Those of one node. The first is to stay where it is."""

    segment: Ints
    offset: Floats
    xy: Floats
    cost: Floats
    may_end: Mask
    """Whether the seam may leave the outline here."""

    def only(self, chosen: Ints) -> "_Places":
        return _Places(*(column[chosen] for column in vars(self).values()))


class Track:
    """An outline to lay seams along. `taken` are the places of nodes on its vertices, or NaN."""

    def __init__(self, rings: Rings, taken: Floats, tolerance: float) -> None:
        self._rings, self._taken, self._tolerance = rings, taken, tolerance
        self._apart = 3 * tolerance  # or else the noding would take two nodes for one
        self._ends = rings.ends()
        self._segments = shapely.STRtree(shapely.linestrings(self._ends))
        self._vertices = shapely.STRtree(shapely.points(rings.xy))

    def lay(
        self, edges: Sequence[Floats], goals: Floats, pinned: Mask, held: Mask, closed: bool
    ) -> Laid:
        """`edges` are the lines from each node to the next. `goals` are the vertices that the nodes
        are known to be, or NaN.

        A `pinned` node does not move, but may lie on the outline already. A `held` one stays off.
        A closed seam ends with its first node, which should be one with a goal. A seam leaves the
        outline only at a goal, so a real change stays whole, from one common corner to the next.
        """
        xy = [edges[0][0], *(line[-1] for line in edges)]
        places = list(map(self._places, xy, goals, pinned, held))
        if not closed:
            return self._cheapest(edges, places)[1]
        # Where the outline touches itself, the best place is there twice, on two rings.
        starts = map(places[0].only, np.argsort(places[0].cost)[:2, None])
        tried = [self._cheapest(edges, [start, *places[1:-1], start]) for start in starts]
        return min(tried, key=lambda one: one[0])[1]

    def _cheapest(self, edges: Sequence[Floats], places: list[_Places]) -> tuple[float, Laid]:
        total, steps = places[0].cost, []
        for edge, (here, there) in zip(edges, pairwise(places), strict=True):
            cost, passed = self._step(edge, here, there)
            cost += total[:, None]
            best = cost.argmin(axis=0)
            steps.append((best, passed[best, np.arange(len(best))]))
            total = cost.min(axis=0) + there.cost

        choice = int(total.argmin())
        laid, detours = [places[-1].xy[choice]], list[Ints | None]()
        for here, (best, passed) in zip(places[-2::-1], steps[::-1], strict=True):
            count, choice = passed[choice], best[choice]
            laid.append(here.xy[choice])
            start = here.segment[choice].repeat(max(count, 0))
            detours.append(
                None if count == NONE else self._rings.ahead(start, np.arange(count) + 1)
            )
        return total.min(), Laid(np.array(laid[::-1]), detours[::-1])

    def _places(self, xy: Floats, goal: Floats, pinned: bool, held: bool) -> _Places:
        near = self._segments.query(shapely.Point(xy), "dwithin", LIMIT)
        near = near[:0] if held else np.sort(near)
        start, end = self._ends[near, 0], self._ends[near, 1]
        size = length(end - start)
        foot = np.clip(fraction_along(xy[None], start, end), 0, 1) * size
        offset = np.column_stack([np.zeros(len(near)), foot[:, None] + _SIDESTEPS])
        usable = (offset >= self._apart) & (offset <= size[:, None] - self._apart)
        usable[:, 0] = np.isnan(self._taken[near, 0]) | (self._taken[near] == xy).all(axis=1)
        row, column = np.nonzero(usable)
        offset = offset[usable]
        at = start[row] + (offset / size[row])[:, None] * (end - start)[row]
        move, is_goal = length(at - xy), (at == goal).all(axis=1)
        cost = move + np.select([is_goal, column == 0, column > 1], [_GOAL, _VERTEX, _SIDESTEP])
        found = _Places(
            np.append(NONE, near[row]),
            np.append(0.0, offset),
            np.vstack([[np.nan, np.nan], np.where(pinned, xy, at)]),
            np.append(0.0, cost),
            np.append(True, is_goal | (move <= self._tolerance)),
        )
        reach = self._tolerance if pinned else LIMIT
        within = np.flatnonzero(move <= reach)
        return found.only(np.append(0, 1 + within[np.argsort(cost[within])[:_MOST_PLACES]]))

    def _step(self, edge: Floats, here: _Places, there: _Places) -> tuple[Floats, Ints]:
        """For each two places: the edge's cost, and how many vertices enter it, or NONE."""
        rings, start, end = self._rings, here.segment[:, None], there.segment[None]
        way = rings.station[end] + there.offset - rings.station[start] - here.offset[:, None]
        way %= rings.perimeter[start]
        passed = (end - start) % rings.size[start]
        behind = (end == start) & (there.offset < here.offset[:, None])
        passed = np.where(behind, rings.size[start], passed) - (there.offset == 0)
        follows = (start != NONE) & (end != NONE) & (rings.first[start] == rings.first[end])
        on_vertices = (here.offset[:, None] == 0) & (there.offset == 0)
        follows &= way > np.where(on_vertices, 0, self._apart)
        follows &= passed <= self._near_ahead(edge, here.segment)[:, None]
        stretch = np.abs(way - length(np.diff(edge, axis=0)).sum())
        left_open = np.where(here.may_end[:, None] & there.may_end, _OPEN_EDGE, np.inf)
        return np.where(follows, _STRETCH * stretch, left_open), np.where(follows, passed, NONE)

    def _near_ahead(self, edge: Floats, segments: Ints) -> Ints:
        """How many vertices in a row, from the end of each segment on, lie near the edge."""
        near = self._vertices.query(shapely.LineString(edge), "dwithin", LIMIT)
        ahead = self._rings.ahead(segments[:, None], np.arange(len(near) + 1) + 1)
        return np.logical_and.accumulate(np.isin(ahead, near), axis=1).sum(axis=1)
