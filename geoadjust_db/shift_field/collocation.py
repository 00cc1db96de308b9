"""The shift and its variance at any place, from observed shifts, a trend and a covariance.

Let K be the covariance of the observations, B their trend's basis, r what the trend leaves of them,
and k the covariance between them and a place with the basis b. Then

    signal = kᵀ K⁻¹ r        variance = signal² − kᵀ K⁻¹ k + u C uᴴ,   u = b − kᵀ K⁻¹ B,

where C is the covariance of the trend's coefficients. With P = K⁻¹ − K⁻¹ B C Bᴴ K⁻¹, an observation
differs by (K⁻¹ r)ᵢ / Pᵢᵢ from what all others predict, and that has the variance 1 / Pᵢᵢ.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri
from scipy.spatial.distance import cdist

from geoadjust_db.arrays import Floats, Ints, Mask, batches
from geoadjust_db.shift_field.covariance import Covariance
from geoadjust_db.shift_field.patches import Cell, Patches
from geoadjust_db.shift_field.trend import Complex, Trend, as_complex, as_pairs, variance_of

_PLACES_PER_BATCH = 256  # so that their covariances stay in the processor's cache


@dataclass(frozen=True)
class _Patch:
    members: Ints
    xy: Floats
    whitening: Floats
    """W, with K⁻¹ = Wᵀ W."""
    weights: Floats
    """(m, 2): K⁻¹ r."""
    basis_weights: Complex
    """K⁻¹ B"""


@dataclass(frozen=True)
class ShiftField:
    xy: Floats
    shift: Floats
    variance: Floats
    """(n,) of each observation, per axis."""
    trend: Trend
    covariance: Covariance

    @cached_property
    def patches(self) -> Patches:
        return Patches(self.xy)

    def at(self, xy: Floats) -> Floats:
        """(k, 2) shifts."""
        return self.predict(xy, np.zeros(len(xy), bool))[0]

    def predict(self, xy: Floats, wanted: Mask | None = None) -> tuple[Floats, Floats]:
        """(k, 2) shifts, and (k,) the variance per axis of a node there that nothing observes.

        The variance comes from the patch that counts most, and is NaN where it is not `wanted`.
        """
        shift, variance = self.trend.at(xy), np.full(len(xy), np.nan)
        largest = np.zeros(len(xy)) if wanted is None else np.where(wanted, 0, np.inf)
        shares = list(self.patches.root.shares(xy, np.arange(len(xy)), np.ones(len(xy))))
        for _, places, share in shares:
            largest[places] = np.maximum(largest[places], share)
        for cell, places, share in shares:
            patch = self._patch(cell)
            for batch in batches(np.arange(len(places)), _PLACES_PER_BATCH):
                some, weight = places[batch], share[batch]
                related = self.covariance.between(xy[some], patch.xy)
                shift[some] += weight[:, None] * (related @ patch.weights)
                if (leads := weight == largest[some]).any():
                    variance[some[leads]] = self._variance(patch, xy[some[leads]], related[leads])
                    largest[some[leads]] = np.inf
        return shift, variance

    def with_variance(self, variance: Floats) -> "ShiftField":
        """The trend stays as it is."""
        field = replace(self, variance=variance)
        vars(field)["patches"] = self.patches
        return field

    def left_out(self, near: Mask | None = None) -> tuple[Ints, Floats, Floats]:
        """The observations, by how much each differs from what the others predict, and the variance
        of that. It is infinite where the others predict nothing.

        With `near`, only those whose patch has one of these.
        """
        found = []
        for cell in self.patches.root.leaves():
            if near is not None and not near[self.patches.members(cell)].any():
                continue
            patch = self._patch(cell)
            own = np.searchsorted(patch.members, cell.points)
            plain = (patch.whitening[:, own] ** 2).sum(axis=0)
            diagonal = plain - variance_of(patch.basis_weights[own], self.trend.covariance)
            diagonal[diagonal < 1e-7 * plain] = np.nan
            found.append((cell.points, patch.weights[own] / diagonal[:, None], 1 / diagonal))
        points, errors, variances = map(np.concatenate, zip(*found, strict=True))
        return points, errors, np.nan_to_num(variances, nan=np.inf)

    def _patch(self, cell: Cell) -> _Patch:
        members = self.patches.members(cell)
        xy = self.xy[members]
        matrix = self.covariance.among(self.covariance.parts(cdist(xy, xy)), self.variance[members])
        whitening = dtrtri(cholesky(matrix, lower=True, check_finite=False), lower=True)[0]
        remainder = as_complex(self.shift[members] - self.trend.at(xy))
        columns = np.column_stack([remainder, self.trend.basis.at(xy)])
        solved = (whitening.T @ (whitening @ columns.view(float))).view(complex)
        return _Patch(members, xy, whitening, as_pairs(solved[:, 0]), solved[:, 1:].copy())

    def _variance(self, patch: _Patch, xy: Floats, related: Floats) -> Floats:
        whitened = dtrmm(1.0, patch.whitening, related.T, lower=True).T
        signal = self.covariance.signal_variance - np.einsum("km,km->k", whitened, whitened)
        open_trend = self.trend.basis.at(xy) - (related @ patch.basis_weights.view(float)).view(
            complex
        )
        of_trend = variance_of(open_trend, self.trend.covariance)
        return np.maximum(signal, 0) + of_trend + self.covariance.noise**2
