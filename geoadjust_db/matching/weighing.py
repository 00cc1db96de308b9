"""The probability of each candidate, given where the point's partner is expected.

A point is a node of the map, or lies on an edge, or is neither. A candidate's weight is how much
better than chance it explains the point's place, times what speaks for it otherwise: the kind of
node, the directions of the edges, and whether its neighbours are paired with the point's. How much
each of these says, and how many points are of each of the three sorts, is learnt from the layer
itself (expectation maximisation). Points that want one node share it by belief propagation.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from geoadjust_db.arrays import NONE, Floats, Ints, cross, dot, expand, length
from geoadjust_db.matching.candidates import Candidates, edges_near, nodes_near
from geoadjust_db.matching.drawing import BY_LIKENESS, Drawing, Look
from geoadjust_db.matching.expectation import Expectation
from geoadjust_db.matching.known import Known

_USUAL_BY_LOOK = np.array([1, 0.2, 0.5, 1, 1])
_USUAL_SORTS = np.array([1, 0.3, 0.5])  # points at a node, on an edge, and at neither
_USUAL_COUNTS_LIKE = 20  # pairs
_SAME_NUMBER, _NUMBER_ALONE = 1000.0, 1.0  # a factor on the density, and a density per m²
_SCALES, _TAILS = 2 ** np.arange(-1, 2.1, 0.5), (3.0, 8.0, 30.0)
_SAMPLE = 4000
_STEPS = 4


@dataclass(frozen=True)
class Weights:
    """For the rows of `Weighing.nodes` and of `Weighing.edges`."""

    nodes: Floats
    edges: Floats
    shift: Floats
    sigma: Floats
    """Per point: the shift that is expected, and per axis how far its partner may be from that."""
    evidence: float
    """The logarithm of how much better than chance all points are explained."""


class Weighing:
    def __init__(self, old: Drawing, reference: Drawing, reach: float, known: Known) -> None:
        self._old, self._reference = old, reference
        self.nodes, self.edges = (
            nodes_near(old, reference, reach),
            edges_near(old, reference, reach),
        )
        points, nodes = self.nodes.points, self.nodes.ends[:, 0]
        self.shifts = reference.xy[points] - old.xy[nodes]
        self.open_nodes = length(self.shifts) <= reach
        self.open_edges = length(reference.xy[self.edges.points] - self.feet()) <= reach
        self.open_nodes &= known.allows(self.nodes)
        self.open_edges &= known.allows(self.edges)
        """The candidates that may be chosen. The others only show how crowded the map is."""
        self._is_named = (known.namesakes[points] == nodes) | (known.accepted[points] == nodes)
        self._numbered = known.numbered
        self.is_near = np.bincount(np.append(points, self.edges.points), None, len(reference)) > 0
        self.forget()

    def forget(self) -> None:
        """Start from what is usual, and not from what has been learnt."""
        old, reference, points, nodes = (
            self._old,
            self._reference,
            self.nodes.points,
            self.nodes.ends[:, 0],
        )
        looks, kinds = reference.looks[points], self._numbered[nodes] * len(Look) + old.looks[nodes]
        self._look = _Factor(looks, kinds, np.tile(_USUAL_BY_LOOK, 2))
        self._likeness = _Factor(looks, self.nodes.likeness, BY_LIKENESS)
        self._edge_likeness = _Factor(
            reference.looks[self.edges.points], self.edges.likeness, BY_LIKENESS
        )
        self._company = _Factor(0 * points, 0 * points, np.ones(9))
        self._shares = _shares(np.tile(_USUAL_SORTS, (len(Look), 1)))
        """For points of each look: of those at a node, on an edge, and at neither."""

    def feet(self, shift: Floats | None = None) -> Floats:
        """The place on each candidate edge that is nearest to its point, less this shift."""
        start, along, chord = self._on_edges(shift)
        return start + (along / length(chord) ** 2).clip(0, 1)[:, None] * chord

    def weigh(self, expected: Expectation, partners: Ints) -> Weights:
        """`partners` has the node that each point is paired with so far, or NONE."""
        self._company.classes = self._neighbours_paired(partners)
        error = self.shifts - expected.shift[self.nodes.points]
        squares = dot(error, error)
        scale, tails = self._spread(squares, expected.variance)
        variance = expected.variance * scale**2
        at_node = _student(squares, variance[self.nodes.points], tails)
        # A number counts wherever its node lies, unless another node fits far better.
        at_node += self._is_named * (_SAME_NUMBER * at_node + _NUMBER_ALONE)
        at_node *= self.open_nodes
        on_edge = self._across(expected.shift, variance, tails) * self.open_edges
        for _ in range(_STEPS):
            nodes, edges, neither = self._priors()
            nodes, edges = nodes * at_node, edges * on_edge
            elsewhere = neither + self._per_point(self.edges, edges)
            evidence = np.log(elsewhere + self._per_point(self.nodes, nodes))[self.is_near].sum()
            nodes = nodes * self._left_by_others(nodes, elsewhere)
            total = elsewhere + self._per_point(self.nodes, nodes)
            nodes, edges = nodes / total[self.nodes.points], edges / total[self.edges.points]
            self._learn(nodes, edges, neither / total)
        return Weights(nodes, edges, expected.shift, np.sqrt(variance), float(evidence))

    def _priors(self) -> tuple[Floats, Floats, Floats]:
        """What a candidate's density at the point is multiplied with, and the weight of neither."""
        at_node, on_edge, neither = self._shares[self._reference.looks].T
        look = self._look.values()
        crowd = self._per_point(self.nodes, look * self.nodes.extent)
        nodes = look * self._likeness.values() * self._company.values()
        nodes *= at_node[self.nodes.points] / crowd[self.nodes.points]
        crowd = self._per_point(self.edges, self.edges.extent)
        edges = self._edge_likeness.values() * on_edge[self.edges.points] / crowd[self.edges.points]
        return nodes, edges, neither

    def _learn(self, nodes: Floats, edges: Floats, neither: Floats) -> None:
        for factor in (self._look, self._likeness, self._company):
            factor.learn(nodes)
        self._edge_likeness.learn(edges)
        sorts = self._per_point(self.nodes, nodes), self._per_point(self.edges, edges), neither
        looks = self._reference.looks
        counts = np.column_stack(
            [np.bincount(looks, self.is_near * one, len(Look)) for one in sorts]
        )
        self._shares = _shares(counts + _USUAL_SORTS)

    def _spread(self, squares: Floats, variance: Floats) -> tuple[float, float]:
        """The factor on σ and Student's degrees of freedom that explain the points best. The sure
        pairs alone would make both look too good, as they were chosen for fitting well."""
        nodes = self._priors()[0]
        step = len(variance) // _SAMPLE + 1
        rows = np.flatnonzero((self.nodes.points % step == 0) & self.open_nodes)
        points, rest = self.nodes.points[rows], 1 - self._shares[self._reference.looks[::step], 0]

        def likelihood(choice: tuple[float, float]) -> float:
            density = _student(squares[rows], variance[points] * choice[0] ** 2, choice[1])
            total = rest + np.bincount(points // step, nodes[rows] * density, len(rest))
            return float(np.log(total).sum() - 2 * np.log(choice[0]) ** 2 - np.log(choice[1]))

        return max(product(_SCALES.tolist(), _TAILS), key=likelihood)

    def _across(self, shift: Floats, variance: Floats, tails: float) -> Floats:
        """The density of each point's distance from its edge, if its foot is between the ends."""
        start, along, chord = self._on_edges(shift)
        points, size = self.edges.points, length(chord)
        beside = cross(chord, (self._reference.xy - shift)[points] - start) / size
        sigma, along = np.sqrt(variance[points]), along / size
        density = (1 + (beside / sigma) ** 2 / tails) ** (-(tails + 1) / 2) / (2.6 * sigma)
        return density * (ndtr((size - along) / sigma) - ndtr(-along / sigma))

    def _on_edges(self, shift: Floats | None) -> tuple[Floats, Floats, Floats]:
        xy = self._reference.xy if shift is None else self._reference.xy - shift
        start = self._old.xy[self.edges.ends[:, 0]]
        chord = self._old.xy[self.edges.ends[:, 1]] - start
        return start, dot(xy[self.edges.points] - start, chord), chord

    def _left_by_others(self, weights: Floats, elsewhere: Floats) -> Floats:
        """The chance that no other point takes each candidate's node."""
        points, nodes, free = self.nodes.points, self.nodes.ends[:, 0], np.ones(len(weights))
        for _ in range(_STEPS):
            own = weights * free
            others = np.maximum(self._per_point(self.nodes, own)[points] - own, 0)
            claim = weights / (elsewhere[points] + others)
            free = 1 / (1 + np.maximum(np.bincount(nodes, claim)[nodes] - claim, 0))
        return free

    def _neighbours_paired(self, partners: Ints) -> Ints:
        """For each candidate: how many of its point's neighbours are paired with a neighbour of
        its node, up to two, and three times how many with another node."""
        points, others = np.vstack([self._reference.edges, self._reference.edges[:, ::-1]]).T
        paired = partners[others] != NONE
        known = sparse.csr_array(
            (np.ones(paired.sum()), (points[paired], partners[others[paired]])),
            shape=(len(self._reference), len(self._old)),
        )
        counts = np.diff(known.indptr)[self.nodes.points]
        row, rank = expand(counts)
        beside = known.indices[known.indptr[self.nodes.points[row]] + rank]
        joined = self._old.joins(np.column_stack([self.nodes.ends[row, 0], beside]))
        agreeing = np.bincount(row[joined], minlength=len(counts))
        return np.minimum(agreeing, 2) + 3 * np.minimum(counts - agreeing, 2)

    def _per_point(self, candidates: Candidates, values: Floats) -> Floats:
        return np.bincount(candidates.points, values, len(self._reference)).astype(float)


class _Factor:
    """For each class of candidates: how much more common it is among pairs than among all.

    Each group of candidates has figures of its own.
    """

    def __init__(self, groups: Ints, classes: Ints, usual: Floats) -> None:
        self._groups, self.classes, self._usual = groups, classes, usual
        self._ratios = np.tile(usual, (groups.max(initial=0) + 1, 1))

    def values(self) -> Floats:
        return self._ratios[self._groups, self.classes]

    def learn(self, probabilities: Floats) -> None:
        cells, shape = self._groups * len(self._usual) + self.classes, self._ratios.shape
        among_all = np.bincount(cells, minlength=self._ratios.size).reshape(shape) + 0.01
        paired = np.bincount(cells, probabilities, self._ratios.size).reshape(shape)
        counts: Floats = paired + _USUAL_COUNTS_LIKE * _shares(among_all * self._usual)
        self._ratios = _shares(counts) / _shares(among_all)


def _shares(counts: Floats) -> Floats:
    return counts / counts.sum(axis=1, keepdims=True)


def _student(squares: Floats, variance: Floats, tails: float) -> Floats:
    """The density in the plane."""
    return (1 + squares / variance / tails) ** (-tails / 2 - 1) / (2 * np.pi * variance)
