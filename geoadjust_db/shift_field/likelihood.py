"""Estimate the covariance and the trend from the observations, by restricted maximum likelihood.

The signal's σ and the noise's σ are the map's variance components; the observations' own σ are
taken as given. Many observations are cut into blocks, which count as independent.

An anchor is a node that is known to be right, and enters with no shift. Its zero was made by an
earlier run and says nothing about the size of the map's errors. So the likelihood is that of the
other observations, given the anchors.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.lapack import dpotri
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from geoadjust_db.arrays import Floats, Ints, Mask
from geoadjust_db.shift_field.covariance import MEDIUM, ROUGH, SMOOTH, Covariance, Signal
from geoadjust_db.shift_field.patches import ONE_PATCH, Cell
from geoadjust_db.shift_field.trend import Basis, Complex, Trend, as_complex

SMALLEST_SIGMA = 0.0001

_BLOCK_POINTS = 250
_MOST_BLOCKS = 6
_ENOUGH_FOR_TWO_SIGNALS = 40
_COST_OF_A_SIGNAL = 2  # Akaike's, for its two parameters
# A few points cannot tell signal from noise, or fix a range. These weak priors then decide for a
# field that passes smoothly through them. They are on logarithms.
_USUAL_NOISE_SHARE, _PRIOR_SIGMA = 0.05, 2.0


@dataclass(frozen=True)
class Shifts:
    """Observed shifts."""

    xy: Floats
    shift: Floats
    variance: Floats
    """(n,) per axis; zero for an exact one."""
    is_anchor: Mask

    def __len__(self) -> int:
        return len(self.xy)

    def __add__(self, more: "Shifts") -> "Shifts":
        pairs = zip(vars(self).values(), vars(more).values(), strict=True)
        return Shifts(*map(np.concatenate, pairs))

    def take(self, chosen: Mask | Ints) -> "Shifts":
        return Shifts(*(column[chosen] for column in vars(self).values()))


@dataclass(frozen=True)
class _Block:
    distances: Floats
    variance: Floats
    columns: Complex
    """The shifts, and then the basis."""

    def whitened(self, lower: Floats) -> Complex:
        rows = solve_triangular(lower, self.columns.view(float), lower=True, check_finite=False)
        return np.ascontiguousarray(rows).view(complex)

    def factor(self, covariance: Covariance, parts: list[Floats]) -> Floats:
        return cholesky(covariance.among(parts, self.variance), lower=True, check_finite=False)


class Likelihood:
    def __init__(self, observed: Shifts, terms: int) -> None:
        self._observed, self._basis = observed, Basis.around(observed.xy, terms)
        self._design = self._basis.at(observed.xy)
        # A plain fit is taken off first, or shifts of kilometres would drown the millimetres.
        shift = as_complex(observed.shift)
        self._plain = np.linalg.lstsq(self._design, shift)[0]
        self._rest = shift - self._design @ self._plain
        self._size = max(float(np.abs(self._rest[~observed.is_anchor]).mean()), SMALLEST_SIGMA)
        most = ONE_PATCH if len(observed) <= ONE_PATCH else _BLOCK_POINTS
        self._cells = Cell.of(observed.xy, np.arange(len(observed)), most).leaves()

    def best_covariance(self) -> Covariance:
        """Of each smoothness; and with a second signal, if there are points enough to show one."""
        reach, size = self._basis.radius, self._size
        first = self._optimum(Covariance((Signal(MEDIUM, reach / 2, size),), size / 5))
        (signal,), noise = first[1].signals, first[1].noise
        starts: list[tuple[Signal, ...]] = [
            (replace(signal, smoothness=one),) for one in (ROUGH, SMOOTH)
        ]
        if np.count_nonzero(~self._observed.is_anchor) >= _ENOUGH_FOR_TWO_SIGNALS:
            far = replace(signal, range=max(3 * signal.range, reach / 2))
            starts.append((far, Signal(MEDIUM, signal.range / 5, signal.sigma / 5)))
        found = [first, *(self._optimum(Covariance(signals, noise)) for signals in starts)]
        return min(found, key=lambda one: one[0] + _COST_OF_A_SIGNAL * len(one[1].signals))[1]

    def refined(self, start: Covariance) -> Covariance:
        return self._optimum(start)[1]

    def trend(self, covariance: Covariance) -> tuple[Trend, float]:
        """By generalised least squares; and the weighted sum of squares that it leaves."""
        blocks = (self._block(cell.points) for cell in self._cells)
        rows = [b.whitened(b.factor(covariance, covariance.parts(b.distances))) for b in blocks]
        cofactors, coefficients, squares, _ = _solved(np.vstack(rows))
        return Trend(self._basis, self._plain + coefficients, cofactors), squares

    def _optimum(self, start: Covariance) -> tuple[float, Covariance]:
        of_all, of_anchors = self._sample
        reach = self._basis.radius
        sigmas = SMALLEST_SIGMA, 1000 * self._size
        bounds = np.log([*[(reach / 10_000, 10 * reach), sigmas] * len(start.signals), sigmas])
        # The priors are on the first signal's range, and on the noise over its σ.
        rows = np.zeros((2, len(bounds)))
        rows[0, 0], rows[1, 1], rows[1, -1] = 1, -1, 1

        def cost(logs: Floats) -> tuple[float, Floats]:
            covariance = start.with_logs(logs)
            off = (rows @ logs - np.log([reach, _USUAL_NOISE_SHARE])) / _PRIOR_SIGMA
            total = _cost(of_all, covariance) + np.append(off @ off / 2, off @ rows / _PRIOR_SIGMA)
            if of_anchors:
                total -= _cost(of_anchors, covariance)
            # The search starts with a step as long as the gradient, so that must be near one.
            return total[0] / count, total[1:] / count

        count = sum(len(block.variance) for block in of_all)
        options = {"ftol": 0.02 / count / 10, "gtol": 0.1 / count, "maxfun": 40}
        logs = start.logs().clip(*bounds.T)
        found = minimize(cost, logs, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
        return found.fun * count, start.with_logs(found.x)

    @cached_property
    def _sample(self) -> tuple[list[_Block], list[_Block]]:
        """Some blocks from all over the map, and their anchors alone."""
        is_anchor = self._observed.is_anchor
        telling = [cell.points for cell in self._cells if not is_anchor[cell.points].all()]
        chosen = telling[:: math.ceil(len(telling) / _MOST_BLOCKS)]
        anchors = [points[is_anchor[points]] for points in chosen]
        return list(map(self._block, chosen)), [self._block(one) for one in anchors if len(one)]

    def _block(self, points: Ints) -> _Block:
        xy, variance = self._observed.xy[points], self._observed.variance[points]
        columns = np.column_stack([self._rest[points], self._design[points]])
        return _Block(cdist(xy, xy), variance, columns)


def _solved(rows: Complex) -> tuple[Complex, Complex, float, float]:
    """The trend's cofactors and coefficients, the sum of squares, and log det of the normals.

    A few anchors alone may leave some terms open. Those are left out.
    """
    shift, design = rows[:, 0], rows[:, 1:]
    sizes, axes = np.linalg.eigh(design.conj().T @ design)
    fixed = sizes > 1e-14 * sizes[-1]
    cofactors = (axes[:, fixed] / sizes[fixed]) @ axes[:, fixed].conj().T
    coefficients = cofactors @ (design.conj().T @ shift)
    squares = float((np.abs(shift - design @ coefficients) ** 2).sum())
    return cofactors, coefficients, squares, float(np.log(sizes[fixed]).sum())


def _cost(blocks: list[_Block], covariance: Covariance) -> Floats:
    """The negative logarithm of the restricted likelihood, and then its gradient.

    For both axes it is log det K + log det BᴴK⁻¹B + rᴴK⁻¹r / 2, with the letters of `collocation`.
    A change dK adds the sum of dK · (P − K⁻¹r rᴴK⁻¹ / 2), element by element.
    """
    parts = [covariance.parts(block.distances) for block in blocks]
    factors = [block.factor(covariance, own) for block, own in zip(blocks, parts, strict=True)]
    rows = [block.whitened(lower) for block, lower in zip(blocks, factors, strict=True)]
    cofactors, coefficients, squares, total = _solved(np.vstack(rows))
    gradient = np.zeros(len(covariance.logs()))
    for block, own, lower in zip(blocks, parts, factors, strict=True):
        total += 2 * float(np.log(lower.diagonal()).sum())
        inverse = dpotri(lower, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        solved = (inverse @ block.columns.view(float)).view(complex)
        of_basis = solved[:, 1:]
        of_rest = solved[:, :1] - of_basis @ coefficients[:, None]
        left = np.hstack([of_basis @ cofactors, of_rest / 2])
        inverse -= left.view(float) @ np.hstack([of_basis, of_rest]).view(float).T
        for rank, signal in enumerate(covariance.signals):
            weighted = inverse * own[rank]
            gradient[2 * rank] += np.vdot(weighted, signal.growth(block.distances))
            gradient[2 * rank + 1] += 2 * weighted.sum()
        gradient[-1] += 2 * np.vdot(inverse, own[-1])
    return np.append(total + squares / 2, gradient)
