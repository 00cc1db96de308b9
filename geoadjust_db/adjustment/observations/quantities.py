"""What can be measured on a map or asked of it, and how that changes with the nodes' shifts.

Each quantity gives k values for (n, 2) positions, and their (k, 2n) Jacobian.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from geoadjust_db.adjustment.areas import Areas
from geoadjust_db.adjustment.network import design_matrix
from geoadjust_db.adjustment.straights import offset_jacobian, offsets
from geoadjust_db.arrays import Floats, Ints, cross, dot, length

_SHORTEST = 1e-6  # keeps the Jacobian finite where a trial step brings two nodes together


class Quantity(Protocol):
    def values(self, xy: Floats) -> Floats: ...

    def jacobian(self, xy: Floats) -> sparse.csr_array: ...


def chords(xy: Floats, ends: Ints) -> Floats:
    return xy[ends[:, 1]] - xy[ends[:, 0]]


def clockwise(first: Floats, second: Floats) -> Floats:
    """The angle from one vector to another, in radians from −π to π."""
    return np.arctan2(cross(second, first), dot(first, second))


@dataclass(frozen=True)
class Coordinates:
    """East and north of each node in turn."""

    nodes: Ints

    def values(self, xy: Floats) -> Floats:
        return xy[self.nodes].ravel()

    def jacobian(self, xy: Floats) -> sparse.csr_array:
        axes = np.tile(np.eye(2), (len(self.nodes), 1))[:, None]
        return design_matrix(np.repeat(self.nodes, 2)[:, None], axes, len(xy))


@dataclass(frozen=True)
class Lengths:
    ends: Ints

    def values(self, xy: Floats) -> Floats:
        return length(chords(xy, self.ends))

    def jacobian(self, xy: Floats) -> sparse.csr_array:
        along = chords(xy, self.ends) / np.maximum(self.values(xy), _SHORTEST)[:, None]
        return design_matrix(self.ends, np.stack([-along, along], axis=1), len(xy))


@dataclass(frozen=True)
class Turns:
    """How far each chord has turned clockwise. Unlike a bearing, this does not jump at north."""

    ends: Ints
    old_chords: Floats

    def values(self, xy: Floats) -> Floats:
        return clockwise(self.old_chords, chords(xy, self.ends))

    def jacobian(self, xy: Floats) -> sparse.csr_array:
        chord = chords(xy, self.ends)
        right = chord[:, ::-1] * [1, -1] / np.maximum(dot(chord, chord), _SHORTEST**2)[:, None]
        return design_matrix(self.ends, np.stack([-right, right], axis=1), len(xy))


@dataclass(frozen=True)
class Offsets:
    """Of the middle one of three nodes from the line through the others, positive to the left."""

    triples: Ints

    def values(self, xy: Floats) -> Floats:
        return offsets(xy, self.triples)

    def jacobian(self, xy: Floats) -> sparse.csr_array:
        return offset_jacobian(xy, self.triples)


@dataclass(frozen=True)
class Across:
    """How far a place on each chord lies from a fixed point, in the direction of `normals`."""

    ends: Ints
    along: Floats
    """The place: 0 at the chord's start, and 1 at its end."""
    points: Floats
    normals: Floats

    def values(self, xy: Floats) -> Floats:
        off = xy[self.ends[:, 0]] - self.points + self.along[:, None] * chords(xy, self.ends)
        return dot(off, self.normals)

    def jacobian(self, xy: Floats) -> sparse.csr_array:
        shares = np.column_stack([1 - self.along, self.along])
        return design_matrix(self.ends, shares[:, :, None] * self.normals[:, None], len(xy))


@dataclass(frozen=True)
class Sizes:
    areas: Areas

    def values(self, xy: Floats) -> Floats:
        return self.areas.sizes(xy)

    def jacobian(self, xy: Floats) -> sparse.csr_array:
        return self.areas.jacobian(xy)
