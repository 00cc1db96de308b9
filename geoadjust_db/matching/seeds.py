"""The first pairs: points whose neighbours all find a node under the same shift.

Each shift that takes a point to a node gets the logarithm of a likelihood ratio: how much better
than chance the neighbours then fit. How fast the map's error changes is not known yet, so several
tolerances are tried.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import logsumexp

from geoadjust_db.arrays import (
    Floats,
    Ints,
    Mask,
    batches,
    distinct,
    largest_of_each,
    length,
    spatial_order,
)
from geoadjust_db.matching.drawing import BY_LIKENESS, Drawing, likeness, tree_of

_NEIGHBOURS = 12
_TOLERANCES = np.array([(0.04, 0.001), (0.15, 0.003), (0.35, 0.008), (0.9, 0.015)])
"""The σ of the difference between two shifts: in metres, and per metre between them."""
_WITH_A_PARTNER = 0.5
_APART = 3.0  # metres; nearer points tell the same
_DENSITY_RADIUS = 25.0
_ALL_UP_TO, _LARGEST_STEP = 3000, 8
_SHIFTS_PER_BATCH = 20_000

_CLEAR = np.log(100)
_AS_GOOD = 0.5  # of the best shift's score
_FAR_LONGER = 3.0  # a shift so many times as long as another is a ninth as likely


@dataclass(frozen=True)
class Seeds:
    points: Ints
    nodes: Ints
    shift: float
    """The usual length of the shifts that fit, in metres; NaN if none does."""
    is_ambiguous: bool
    """Then there are no pairs."""


def find_seeds(old: Drawing, reference: Drawing, reach: float, most: int | None = None) -> Seeds:
    """Of up to `most` points, or else of enough for all parts of the layer."""
    corners = np.flatnonzero(old.stands_out)
    voters = _apart(reference, np.flatnonzero(reference.stands_out))
    nothing = Seeds(voters[:0], voters[:0], np.nan, False)
    if len(corners) == 0 or len(voters) == 0:
        return nothing
    vote = _Vote(old, reference, corners, voters, reach)
    step = len(vote.voters) // most + 1 if most else len(vote.voters) // _ALL_UP_TO + 1
    tried = np.arange(len(vote.voters))[:: step if most else min(step, _LARGEST_STEP)]
    if len(tried) == 0:
        return nothing
    points, nodes, score, tolerance = vote.shifts_of(tried)

    shift = reference.xy[points] - old.xy[nodes]
    _, own = np.unique(points, return_inverse=True)
    best = largest_of_each(own, score)
    differs = length(shift - shift[best][own]) > 3 * tolerance[best][own]
    lead = score[best][own] - np.where(differs, score, -np.inf)
    fits = score[best] > _CLEAR
    if not _is_beyond_chance(score[best]):
        return nothing
    as_good = (score > _AS_GOOD * score[best][own]) & (score > _CLEAR) & differs
    as_good &= length(shift) < _FAR_LONGER * length(shift[best])[own]
    repeats = np.bincount(own, as_good) > 0
    is_clear = np.bincount(own, lead < _CLEAR) == 0

    best, repeats, is_clear = best[fits], repeats[fits], is_clear[fits]
    seeds = best[is_clear & ~_among(reference.xy[points[best]], repeats)]
    size = float(np.median(length(shift[best])))
    if len(seeds) <= repeats.sum() / 4:
        return Seeds(voters[:0], voters[:0], size, True)
    return Seeds(points[seeds], nodes[seeds], size, False)


def _is_beyond_chance(scores: Floats) -> bool:
    """By Markov's inequality, one in n unrelated points reaches a ratio of n at most."""
    return bool(np.mean(scores > _CLEAR + np.log(len(scores))) > 0.05)


def _among(xy: Floats, marked: Mask) -> Mask:
    """At the border of a regular pattern one shift stands out, only because the map ends."""
    near = KDTree(xy).query(xy, range(1, min(9, len(xy)) + 1))[1]
    return marked | (marked[near].mean(axis=1) > 0.3)


def _apart(reference: Drawing, points: Ints) -> Ints:
    """Along a Z curve, and without those beside a more telling one."""
    points = points[spatial_order(reference.xy[points])]
    close = tree_of(reference.xy[points]).query_pairs(_APART, output_type="ndarray")
    looks = reference.looks[points][close]
    return np.delete(points, distinct(np.where(looks[:, 0] < looks[:, 1], *close.T)))


class _Vote:
    def __init__(
        self, old: Drawing, reference: Drawing, corners: Ints, voters: Ints, reach: float
    ) -> None:
        self._old, self._reference, self._corners, self._reach = old, reference, corners, reach
        self._tree = tree_of(old.xy[corners])
        self._counts = self._tree.query_ball_point(reference.xy[voters], reach, return_length=True)
        self.voters, self._counts = voters[self._counts > 0], self._counts[self._counts > 0]
        self._xy = reference.xy[self.voters]
        radius = max(reach, _DENSITY_RADIUS)
        around = self._tree.query_ball_point(self._xy, radius, return_length=True)
        self._density = np.maximum(around / radius**2, (self._counts - 1) / reach**2) / np.pi
        self._others = tree_of(self._xy)

    def shifts_of(self, tried: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        """Each shift's point and node, its score, and the σ with which it fits best."""
        size = max(int(_SHIFTS_PER_BATCH / self._counts[tried].mean()), 1)
        parts = zip(*map(self._scored, batches(tried, size)), strict=True)
        points, nodes, score, tolerance = map(np.concatenate, parts)
        return points, nodes, score, tolerance

    def _scored(self, tried: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        found = tree_of(self._xy[tried]).sparse_distance_matrix(
            self._tree, self._reach, output_type="ndarray"
        )
        ranks = range(1, min(_NEIGHBOURS + 1, len(self._xy)) + 1)
        apart, near = (one[found["i"], 1:] for one in self._others.query(self._xy[tried], ranks))
        own, node = tried[found["i"]], found["j"]
        shift = self._xy[own] - self._tree.data[node]
        miss, partner = self._tree.query(self._xy[near] - shift[:, None])
        chance = self._density[near] / self._weight(near, partner)

        scores = []
        for noise, growth in _TOLERANCES:
            variance = noise**2 + (growth * apart) ** 2
            fit = np.exp(-(miss**2) / (2 * variance)) / (2 * np.pi * variance) / chance
            scores.append(np.log(1 - _WITH_A_PARTNER + _WITH_A_PARTNER * fit).sum(axis=1))
        # Each order of size is as likely as any other for the shift itself.
        smallest = min(0.1, self._reach / 10)
        prior = 1 / (2 * np.pi * (found["v"] ** 2 + smallest**2) * np.log(self._reach / smallest))
        score = logsumexp(scores, axis=0) - np.log(len(scores))
        score += np.log(prior * self._weight(own, node) / self._density[own])
        tolerance = np.maximum(_TOLERANCES[np.argmax(scores, axis=0), 0], 0.2)
        return self.voters[own], self._corners[node], score, tolerance

    def _weight(self, voters: Ints, corners: Ints) -> Floats | float:
        if len(self._reference.edges) == 0:
            return 1.0
        arms = self._reference.arms[self.voters[voters.ravel()]]
        alike = likeness(arms, self._old.arms[self._corners[corners.ravel()]])
        return BY_LIKENESS[alike].reshape(voters.shape)
