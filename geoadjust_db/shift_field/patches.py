"""Overlapping patches of points, because one dense factorisation ends at a few thousand.

The plane is halved until each cell holds few points. A cell's patch adds the points around them.
Each cut has a band in which one side fades into the other, so the blend has no jumps. All of it
follows from the points alone, and so is the same in every tile.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay

from geoadjust_db.arrays import Floats, Ints

ONE_PATCH = 400
"""Up to so many points are not divided."""

_CELL_POINTS = 80
_RINGS = 3


@dataclass(frozen=True)
class Cell:
    points: Ints
    halves: "tuple[Cell, Cell] | None" = None
    axis: int = 0
    cut: float = 0.0
    band: float = 0.0
    """Half the width of the band."""

    @staticmethod
    def of(xy: Floats, points: Ints, most: int) -> "Cell":
        if len(points) <= most:
            return Cell(points)
        sides = np.ptp(xy[points], axis=0)
        axis = int(sides.argmax())
        order = points[np.argsort(xy[points, axis], kind="stable")]
        low, high = np.array_split(order, 2)
        cut = (xy[low[-1], axis] + xy[high[0], axis]) / 2
        spacing = max(np.sqrt(sides.prod() / len(points)), sides.max() / len(points), 0.01)
        return Cell(points, (Cell.of(xy, low, most), Cell.of(xy, high, most)), axis, cut, spacing)

    def leaves(self) -> "list[Cell]":
        return [leaf for half in self.halves for leaf in half.leaves()] if self.halves else [self]

    def shares(self, xy: Floats, places: Ints, weight: Floats) -> "Iterator[Share]":
        """Each leaf that counts at some of these places, with its weights. They add up to one."""
        if self.halves is None:
            yield self, places, weight
            return
        across = ((xy[places, self.axis] - self.cut) / (2 * self.band) + 0.5).clip(0, 1)
        upper = smooth_step(across)
        for half, share in zip(self.halves, (1 - upper, upper), strict=True):
            if (counts := share > 0).any():
                yield from half.shares(xy, places[counts], (weight * share)[counts])


Share = tuple[Cell, Ints, Floats]


def smooth_step(fraction: Floats) -> Floats:
    """From 0 to 1, with no kink at either end."""
    return fraction * fraction * (3 - 2 * fraction)


class Patches:
    def __init__(self, xy: Floats) -> None:
        self._xy = xy
        most = ONE_PATCH if len(xy) <= ONE_PATCH else _CELL_POINTS
        self.root = Cell.of(xy, np.arange(len(xy)), most)

    def members(self, cell: Cell) -> Ints:
        """Sorted. Neighbours in a triangulation surround a cell however uneven the points are."""
        members = np.sort(cell.points)
        for _ in range(_RINGS * (cell is not self.root)):
            members = np.union1d(members, self.neighbours[members].indices)
        return members

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """(n, n): the edges of the Delaunay triangulation."""
        count = len(self._xy)
        if count < 5:
            return sparse.csr_array(1 - np.eye(count))
        # Joggled, because points may coincide or lie in one row.
        mesh = Delaunay(self._xy - self._xy.mean(axis=0), qhull_options="QJ")
        bounds, others = mesh.vertex_neighbor_vertices
        return sparse.csr_array((np.ones(len(others)), others, bounds), shape=(count, count))
