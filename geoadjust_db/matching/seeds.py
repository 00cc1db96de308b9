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
_SHORTEST = 0.1
_PROBES, _ALL_UP_TO, _LARGEST_STEP = 300, 3000, 8
_SHIFTS_PER_BATCH = 20_000

_CLEAR = np.log(100)
_SOME, _MOST = 0.03, 0.4  # shares of the points
_AS_GOOD, _EQUAL = 0.35, 0.75  # of the best shift's score
_SAME_CORNER = 0.6  # metres; either of two such nodes will do for a start
_FAR_LONGER = 3.0  # a shift so many times as long as another is a ninth as likely


@dataclass(frozen=True)
class Seeds:
    points: Ints
    nodes: Ints
    shift: float = np.nan
    """The usual length of the shifts that fit, in metres; NaN if none does."""
    is_ambiguous: bool = False
    """Then there are no pairs."""


@dataclass(frozen=True)
class _Winners:
    """The best shift of each point that has a good one."""

    points: Ints
    nodes: Ints
    shifts: Floats
    repeats: Mask
    """Another shift fits a good part of the neighbours too, as in a regular pattern."""
    is_clear: Mask
    share: float
    """Of the points that were tried: those that fit far better than chance."""

    @property
    def lengths(self) -> Floats:
        return length(self.shifts)


def furthest_look(reach: float) -> float:
    """A shift within reach may fit only because the pattern repeats, and the true one is longer."""
    return max(1.5 * reach, 50.0)


def find_seeds(old: Drawing, reference: Drawing, reach: float) -> Seeds:
    """A few points first look far, to find the size of the map's error."""
    none = np.empty(0, np.int64)
    corners = np.flatnonzero(old.stands_out)
    voters = _apart(reference, np.flatnonzero(reference.stands_out))
    vote = _Vote(old, reference, corners, voters, reach)
    count = len(vote.voters)
    found = _winners(vote, count // _PROBES + 1, furthest_look(reach))
    if found is None or _is_chance(found, reference.xy[found.points], furthest_look(reach)):
        return Seeds(none, none)
    if np.median(found.lengths) <= reach:
        radius = np.clip(_FAR_LONGER * np.quantile(found.lengths, 0.75), 5, furthest_look(reach))
        found = _winners(vote, min(count // _ALL_UP_TO + 1, _LARGEST_STEP), radius) or found
    size = float(np.median(found.lengths))
    good = found.is_clear & ~_among(reference.xy[found.points], found.repeats)
    if good.sum() <= found.repeats.sum() / 4:
        return Seeds(none, none, size, is_ambiguous=bool(found.repeats.any()))
    good &= (found.lengths <= reach) & (size <= reach)
    return Seeds(found.points[good], found.nodes[good], size)


def _winners(vote: "_Vote", step: int, radius: float) -> _Winners | None:
    """Of every so many points. None if none fits."""
    points, nodes, shift, score, tolerance = vote.shifts(step, radius)
    if len(points) == 0:
        return None
    own, sizes = np.unique(points, return_inverse=True)[1], length(shift)
    top = score[largest_of_each(own, score)]
    if not (top > _CLEAR).any():
        return None
    is_equal = (score == top[own]) | (score > np.maximum(_EQUAL * top[own], 3 * _CLEAR))
    shortest = largest_of_each(own, np.where(is_equal, -sizes, -np.inf))
    is_rival = ~is_equal | (sizes < _FAR_LONGER * sizes[shortest][own])
    best = largest_of_each(own, np.where(is_rival, score, -np.inf))
    winner = best[own]
    is_rival &= sizes < _FAR_LONGER * sizes[winner]
    apart = length(shift - shift[winner]) * is_rival
    as_good = score > np.maximum(_AS_GOOD * score[winner], _CLEAR)
    repeats = np.bincount(own, as_good & (apart > _SAME_CORNER + 3 * tolerance[winner])) > 0
    is_clear = np.bincount(own, (score > score[winner] - _CLEAR) & (apart > _SAME_CORNER)) == 0
    fits = top > _CLEAR
    best = best[fits]
    # By Markov's inequality, one in n unrelated points reaches a ratio of n at most.
    share = float(np.mean(top > _CLEAR + np.log(len(top))))
    return _Winners(points[best], nodes[best], shift[best], repeats[fits], is_clear[fits], share)


def _is_chance(found: _Winners, xy: Floats, radius: float) -> bool:
    """Along rows of equal plots, some points of any layer fit well. But each row has a shift of
    its own, while the few true pairs of a map that has much changed agree with each other."""
    if found.share >= _MOST or found.share < _SOME or len(xy) < 4:
        return found.share < _MOST
    differences = found.shifts[_nearest(xy)[:, 1:]] - found.shifts[:, None]
    return bool(np.median(length(differences.reshape(-1, 2))) > radius / 8)


def _nearest(xy: Floats) -> Ints:
    """Each place itself, and up to eight others."""
    return KDTree(xy).query(xy, range(1, min(9, len(xy)) + 1))[1]


def _among(xy: Floats, marked: Mask) -> Mask:
    """At the border of a regular pattern one shift stands out, only because the map ends."""
    return marked | (marked[_nearest(xy)].mean(axis=1) > 0.3)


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
        self._old, self._reference, self._corners = old, reference, corners
        self._tree, self._longest = tree_of(old.xy[corners]), furthest_look(reach)
        radius = max(reach, _DENSITY_RADIUS)
        counts = self._tree.query_ball_point(reference.xy[voters], radius, return_length=True)
        self.voters, self._density = voters[counts > 0], counts[counts > 0] / (np.pi * radius**2)
        self._xy = reference.xy[self.voters]
        self._others = tree_of(self._xy)

    def shifts(self, step: int, radius: float) -> tuple[Ints, Ints, Floats, Floats, Floats]:
        """Each shift's point and node, itself, its score, and its σ at the nearer neighbours."""
        tried = np.arange(len(self.voters))[::step]
        found = tree_of(self._xy[tried]).sparse_distance_matrix(
            self._tree, radius, output_type="ndarray"
        )
        own, nodes = tried[found["i"]], found["j"]
        shift = self._xy[own] - self._tree.data[nodes]
        score, tolerance = np.empty((2, len(own)))
        for some in batches(np.argsort(own, kind="stable"), _SHIFTS_PER_BATCH):
            score[some], tolerance[some] = self._scored(own[some], nodes[some], shift[some])
        return self.voters[own], self._corners[nodes], shift, score, tolerance

    def _scored(self, own: Ints, node: Ints, shift: Floats) -> tuple[Floats, Floats]:
        asked, rank = np.unique(own, return_inverse=True)
        ranks = range(1, min(_NEIGHBOURS + 1, len(self._xy)) + 1)
        apart, near = (one[rank, 1:] for one in self._others.query(self._xy[asked], ranks))
        miss, partner = self._tree.query(self._xy[near] - shift[:, None])
        chance = self._density[near] / self._weight(near, partner)

        scores = []
        for noise, growth in _TOLERANCES:
            variance = noise**2 + (growth * apart) ** 2
            fit = np.exp(-(miss**2) / (2 * variance)) / (2 * np.pi * variance) / chance
            scores.append(np.log(1 - _WITH_A_PARTNER + _WITH_A_PARTNER * fit).sum(axis=1))
        # Each order of size is as likely as any other for the shift itself.
        orders = np.log(self._longest / _SHORTEST)
        prior = 1 / (2 * np.pi * (length(shift) ** 2 + _SHORTEST**2) * orders)
        score = logsumexp(scores, axis=0) - np.log(len(scores))
        score += np.log(prior * self._weight(own, node) / self._density[own])
        noise, growth = _TOLERANCES[np.argmax(scores, axis=0)].T
        return score, np.hypot(noise, growth * apart.sum(axis=1) / max(apart.shape[1], 1) / 2)

    def _weight(self, voters: Ints, corners: Ints) -> Floats | float:
        if len(self._reference.edges) == 0:
            return 1.0
        arms = self._reference.arms[self.voters[voters.ravel()]]
        alike = likeness(arms, self._old.arms[self._corners[corners.ravel()]])
        return BY_LIKENESS[alike].reshape(voters.shape)
