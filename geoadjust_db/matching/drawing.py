"""Vertices and their edges, and what each vertex looks like. Both sides of a search are one."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from geoadjust_db.arrays import NONE, Floats, Ints, Mask, expand, index_in, length, pair_keys

_SHORTEST_ARM, _MOST_STEPS = 2.0, 8  # a shorter edge has the direction of the map's noise
_MOST_ARMS = 4
_BEND, _CORNER, _SAME_DIRECTION = np.radians([4, 20, 15])


class Look(IntEnum):
    LONE = 0
    """On no edge, or the end of a line."""
    FLAT = 1
    BEND = 2
    CORNER = 3
    JUNCTION = 4


class Likeness(IntEnum):
    """Of the edges at a point and at a node, by their directions."""

    UNKNOWN = 0
    SAME = 1
    ONE_HAS_MORE = 2
    PARTLY = 3
    UNLIKE = 4


BY_LIKENESS = np.array([1, 4, 2, 0.3, 0.05])
"""How much each speaks for a pair, until the layer itself has shown that."""


@dataclass(frozen=True)
class Drawing:
    xy: Floats
    edges: Ints
    """(m, 2), each once."""
    straight: Mask | None = None
    """Of the edges, if some are arcs. No point is paired with an arc, whose chord this is."""

    def __len__(self) -> int:
        return len(self.xy)

    @cached_property
    def tree(self) -> KDTree:
        return tree_of(self.xy)

    @cached_property
    def arms(self) -> Floats:
        """(n, 4): the directions in which edges leave each vertex, and then NaN."""
        start, end = np.vstack([self.edges, self.edges[:, ::-1]]).T
        order = np.argsort(start, kind="stable")
        start, end, before = start[order], end[order], start[order]
        degree = np.bincount(start, minlength=len(self))
        both = np.bincount(start, end, len(self)).astype(np.int64)
        going = np.arange(len(start))
        for _ in range(_MOST_STEPS):
            short = length(self.xy[end[going]] - self.xy[start[going]]) < _SHORTEST_ARM
            going = going[short & (degree[end[going]] == 2)]
            going = going[both[end[going]] - before[going] != start[going]]
            before[going], end[going] = end[going], both[end[going]] - before[going]
        _, rank = expand(degree)
        east, north = (self.xy[end] - self.xy[start]).T
        arms, kept = np.full((len(self), _MOST_ARMS), np.nan), rank < _MOST_ARMS
        arms[start[kept], rank[kept]] = np.arctan2(north, east)[kept]
        return arms

    @cached_property
    def looks(self) -> Ints:
        count = np.isfinite(self.arms).sum(axis=1)
        turn = np.pi - _between(self.arms[:, 0], self.arms[:, 1])
        return np.select(
            [count < 2, count > 2, turn > _CORNER, turn > _BEND],
            [Look.LONE, Look.JUNCTION, Look.CORNER, Look.BEND],
            Look.FLAT,
        )

    @property
    def stands_out(self) -> Mask:
        """The vertices that have a place of their own, also along their line."""
        return ~np.isin(self.looks, [Look.FLAT, Look.BEND])

    def joins(self, pairs: Ints) -> Mask:
        return index_in(self._keys, pair_keys(pairs)) != NONE

    @cached_property
    def _keys(self) -> Ints:
        return np.sort(pair_keys(self.edges))


def tree_of(xy: Floats) -> KDTree:
    """Several times quicker to build than the default, and as quick to ask."""
    return KDTree(xy, balanced_tree=False, compact_nodes=False)


def likeness(arms: Floats, others: Floats) -> Ints:
    """For rows of directions, as `Drawing.arms` has them."""
    agree = _between(arms[:, :, None], others[:, None, :]) < _SAME_DIRECTION
    own, other = np.isfinite(arms).sum(axis=1), np.isfinite(others).sum(axis=1)
    own_found, other_found = agree.any(axis=2).sum(axis=1), agree.any(axis=1).sum(axis=1)
    complete = (own_found == own).astype(int) + (other_found == other)
    return np.select(
        [(own == 0) | (other == 0), complete == 2, complete == 1, own_found > 0],
        [Likeness.UNKNOWN, Likeness.SAME, Likeness.ONE_HAS_MORE, Likeness.PARTLY],
        Likeness.UNLIKE,
    )


def _between(one: Floats, other: Floats) -> Floats:
    """From 0 to π."""
    return np.pi - np.abs(np.abs(one - other) - np.pi)
