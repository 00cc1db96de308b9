"""The model for what a shift field leaves: each node is drawn to the field's value, an edge asks
for equal remainders, and a linked or measured node has an observation of its own.

Here every σ is in units of the map's own σ, which the field has estimated. So a node has the weight
one on any map, and straights and conditions outrank it as they do in the thesis's model.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geoadjust_db.adjustment.factor import Triangle
from geoadjust_db.adjustment.neighbours import edge_rows
from geoadjust_db.adjustment.network import Network, normal_matrix
from geoadjust_db.arrays import Floats, Ints, Mask, length
from geoadjust_db.settings import Settings

_EDGE_LIKE_A_NODE = 10.0  # metres; a shorter edge is stiffer, as in a random walk
_STIFFEST_EDGE = 0.2
_GIVING_WAY = 50.0  # a node that the field is not for, and that a straight may take along
# Two links close together on one straight are a lever on its far end. So an exact link has a
# moderate weight and is pushed home step by step, with a force that has a limit.
_HEAVIEST = 0.1
_MOST_PUSH = 0.5
_STAYING = 0.03  # a node that is known to be right outranks a new one on the same straight


@dataclass(frozen=True)
class Targets:
    """Nodes that are to shift by given amounts. A node may come more than once."""

    nodes: Ints
    shift: Floats
    sigma: Floats
    """In metres; zero for an exact one."""
    is_link: Mask

    def __add__(self, more: "Targets") -> "Targets":
        pairs = zip(vars(self).values(), vars(more).values(), strict=True)
        return Targets(*map(np.concatenate, pairs))

    def stays(self) -> Mask:
        return ~self.is_link & ~self.shift.any(axis=1)

    def missed(self, shift: Floats) -> Mask:
        """Well within what a finding reports, so that none is left on the edge of it."""
        return length(shift[self.nodes] - self.shift) > np.maximum(0.005, 2 * self.sigma)


@dataclass(frozen=True)
class FieldPrior:
    shift: Floats
    """(n, 2) the field's value."""
    trend: Floats
    """(n, 2) a part of it that is one affine map, and so bends no line. It may be zero."""
    follows: Mask
    """The nodes that the field is for."""
    sigma: float
    """The map's own σ, per axis and in metres."""
    targets: Targets


class Pins:
    """The targets in the system. `pushed` is a step of the method of multipliers."""

    def __init__(self, prior: FieldPrior, straightening: Floats) -> None:
        """`straightening` are the (n, 2) shifts that the nodes have had besides the trend."""
        targets = prior.targets
        relative = targets.sigma / prior.sigma
        self._nodes, self._node_count = targets.nodes, len(prior.shift)
        self._weights = np.maximum(relative, np.where(targets.stays(), _STAYING, _HEAVIEST)) ** -2.0
        self.wanted = targets.shift - (prior.trend + straightening)[targets.nodes]
        remainder = length(targets.shift - prior.shift[targets.nodes])
        self._limit = (relative < _HEAVIEST) * _MOST_PUSH * (prior.sigma + remainder)

    def weights(self) -> Floats:
        """(2n,) for the diagonal."""
        per_node = np.bincount(self._nodes, self._weights, self._node_count)
        return np.asarray(np.repeat(per_node, 2), float)

    def forces(self, shifts: Floats) -> Floats:
        """(2n,) for the right-hand side, from one shift per target."""
        sums = [np.bincount(self._nodes, self._weights * one, self._node_count) for one in shifts.T]
        return np.asarray(np.column_stack(sums).ravel(), float)

    def pushed(self, push: Floats, shift: Floats) -> Floats:
        """By how much to aim beyond each target next, after `push` has given these shifts."""
        push = push + self.wanted - shift[self._nodes]
        return push * np.minimum(1, self._limit / np.maximum(length(push), 1e-12))[:, None]


def normal_equations(
    network: Network, prior: FieldPrior, pins: Pins, settings: Settings
) -> tuple[Triangle, Floats]:
    """For the shifts that come on top of the trend."""
    levers = network.levers()
    observed = prior.follows[network.edges].all(axis=1) | (levers > 1)
    edges = network.edges[observed]
    lengths = length(network.xy[edges[:, 1]] - network.xy[edges[:, 0]])
    sigma = np.maximum(np.sqrt(lengths / _EDGE_LIKE_A_NODE), _STIFFEST_EDGE) / levers[observed]
    own = np.repeat(np.where(prior.follows, 1, _GIVING_WAY**-2), 2)
    normals = normal_matrix(edge_rows(network.xy, edges, sigma, settings)) + sparse.diags_array(own)
    right = normals @ (prior.shift - prior.trend).ravel() + pins.forces(pins.wanted)
    return Triangle.of(normals.tocsr()) + Triangle.diagonal(pins.weights()), right
