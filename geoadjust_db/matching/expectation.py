"""Where the pairs so far expect each point's partner.

This is the collocation of `shift_field`, from the nearest pairs alone. A search asks for it again
and again, and only the places whose pairs have changed are computed anew. A point's own pair is
always left out, so that it cannot confirm itself.
"""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import NONE, Floats, Ints, batches, dot
from geoadjust_db.matching.drawing import tree_of
from geoadjust_db.shift_field.covariance import MEDIUM, Covariance, Signal
from geoadjust_db.shift_field.likelihood import Likelihood, Shifts

_NEIGHBOURS = 16
_ENOUGH_TO_ESTIMATE = 8  # pairs; with fewer, the map is taken to be like most
_NOT_SOLVED = NONE - 1
_POINTS_PER_BATCH = 500
_TRUST_IN_THE_MODEL = 8  # as much as in so many coordinates nearby
_OUTLIER = 9.0  # of the squared error over its variance


@dataclass(frozen=True)
class Expectation:
    shift: Floats
    """(k, 2), from the partner to the point."""
    variance: Floats
    """(k,) per axis."""

    @staticmethod
    def of_size(count: int, size: float) -> "Expectation":
        """With no pairs: any shift of about this length."""
        return Expectation(np.zeros((count, 2)), np.full(count, size**2 / 2))


class Collocation:
    def __init__(self, xy: Floats, sigmas: Floats) -> None:
        self._xy, self._variances = xy, sigmas**2
        self.covariance: Covariance | None = None
        self._near = np.full((len(xy), _NEIGHBOURS), _NOT_SOLVED)
        self._weights, self._variance = np.zeros(self._near.shape), np.zeros(len(xy))
        self._distrust, self._size = np.zeros(len(xy)), 0.0

    def fit(self, paired: Ints, shift: Floats) -> None:
        """Estimate the size of the map's errors, and how far they reach."""
        self._size, self._near[:] = float(np.mean(shift**2)), _NOT_SOLVED
        if len(paired) < _ENOUGH_TO_ESTIMATE:
            size = max(np.sqrt(self._size), 0.05)
            self.covariance = Covariance((Signal(MEDIUM, 300, size / 2),), size / 10)
            return
        variances = self._variances[paired] + self._distrust[paired]
        observed = Shifts(self._xy[paired], shift, variances, np.zeros(len(paired), bool))
        self.covariance = Likelihood(observed, 1).best_covariance()

    def expect(self, paired: Ints, shift: Floats) -> Expectation:
        """From these points and the (p, 2) shifts of their pairs."""
        shifts, near = np.zeros((len(self._xy) + 1, 2)), self._nearest(paired)
        shifts[paired] = shift
        self._solve(np.flatnonzero((near != self._near).any(axis=1)), near)
        expected, misfit = self._applied(shifts, paired)

        # A pair that its neighbours contradict is wrong, or a jump. It must not mislead them.
        distrust = np.zeros(len(self._xy))
        outliers = paired[misfit[paired] > _OUTLIER]
        distrust[outliers] = self._variance[outliers] * (misfit[outliers] - _OUTLIER) / 2
        changed = np.abs(distrust - self._distrust) > self._variance / 2 + self._distrust / 2
        self._distrust[changed] = distrust[changed]
        self._solve(np.flatnonzero(np.append(changed, False)[near].any(axis=1)), near)
        expected, misfit = self._applied(shifts, paired)

        # Real maps are better in some parts than in others.
        local = _TRUST_IN_THE_MODEL + np.minimum(misfit, 2 * _OUTLIER)[near].sum(axis=1)
        local /= _TRUST_IN_THE_MODEL + 2 * (near != NONE).sum(axis=1)
        return Expectation(expected, self._variance * local)

    def _applied(self, shifts: Floats, paired: Ints) -> tuple[Floats, Floats]:
        """Also each pair's squared error over its variance; zero for other points and for NONE."""
        expected = np.einsum("kn,kna->ka", self._weights, shifts[self._near])
        error, misfit = shifts[paired] - expected[paired], np.zeros(len(shifts))
        misfit[paired] = dot(error, error) / self._variance[paired]
        return expected, misfit

    def _nearest(self, paired: Ints) -> Ints:
        found = tree_of(self._xy[paired]).query(self._xy, _NEIGHBOURS + 1)[1]
        near = np.append(paired, NONE)[found]
        is_own = near[:, :1] == np.arange(len(near))[:, None]
        return np.where(is_own, near[:, 1:], near[:, :-1])

    def _solve(self, points: Ints, near: Ints) -> None:
        assert self.covariance is not None
        self._near[points], noise = near[points], self.covariance.noise**2
        signals, diagonal = self.covariance.signals, np.arange(_NEIGHBOURS)
        whole = self.covariance.signal_variance + self._size  # the mean shift is unknown too
        for some in batches(points, _POINTS_PER_BATCH):
            others = near[some]
            east, north = (self._xy[others] - self._xy[some, None]).transpose(2, 0, 1)
            apart = np.sqrt(
                (east[:, :, None] - east[:, None]) ** 2 + (north[:, :, None] - north[:, None]) ** 2
            )
            matrix = self._size + np.sum([one.at(apart) for one in signals], axis=0)
            related = self._size + np.sum([one.at(np.hypot(east, north)) for one in signals], 0)
            own = noise + self._variances[others] + self._distrust[others] + 1e-9 * whole
            matrix[:, diagonal, diagonal] += np.where(others == NONE, 1e9 * whole + 1, own)
            weights = np.linalg.solve(matrix, related[:, :, None])[:, :, 0]
            self._weights[some] = weights
            left = np.maximum(whole - (weights * related).sum(axis=1), 0)
            self._variance[some] = left + noise + self._variances[some]
