"""The least-squares coordinates near given start values, and their precision."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

from geoadjust_db.arrays import Floats
from geoadjust_db.tools.locate.equations import Equations
from geoadjust_db.tools.locate.network import Network

_SETTLED, _NEARLY = 1e-7, 1e-2
"""Steps, in metres."""
_DENSE = 60
"""Up to so many new points, dense matrices are the quicker."""
_UNCHECKED = 1e-3
"""Below this redundancy number, a residual says nothing about its observation."""


@dataclass(frozen=True)
class Solution:
    xy: Floats
    misfit: float
    """vᵀPv, with the weights 1/σ²."""
    settled: bool = False


@dataclass(frozen=True)
class Precision:
    """All for the stated σ, that is for m₀ = 1."""

    covariance: Floats
    """(n, 2, 2); zero for a fixed point."""
    residuals: Floats
    """Adjusted minus observed."""
    redundancy: Floats
    normalised: Floats
    """Baarda's w; NaN where no other observation checks this one."""


def descend(equations: Equations, start: Floats, roughly: bool = False) -> Solution:
    """Levenberg and Marquardt's method, which also copes with points that are still free.

    SciPy's needs as many observations as unknowns, which a half-built network may not have.
    `roughly` gives up as soon as a step gains little.
    """
    xy, new = start, ~equations.network.fixed
    large = new.sum() > _DENSE
    residuals, damping = equations.residuals(xy), 1e-9
    for _ in range(40 if roughly else 200):
        jacobian = equations.sparse_jacobian(xy) if large else equations.jacobian(xy)
        normal, slope = jacobian.T @ jacobian, jacobian.T @ residuals
        # The same for east and north, so that no step depends on how the axes lie.
        stiffness = np.repeat(normal.diagonal().reshape(-1, 2).sum(axis=1), 2) + 1e-30
        while True:
            if large:
                step = splu((normal + diags_array(damping * stiffness)).tocsc()).solve(-slope)
            else:
                step = np.linalg.solve(normal + np.diag(damping * stiffness), -slope)
            tried = xy.copy()
            tried[new] += step.reshape(-1, 2)
            if not abs(step).max() > _SETTLED:
                return Solution(xy, float(residuals @ residuals), settled=True)
            after = equations.residuals(tried)
            if after @ after < residuals @ residuals:
                break
            damping *= 30
        gain = residuals @ residuals - after @ after
        xy, residuals, damping = tried, after, max(damping / 10, 1e-14)
        if roughly and abs(step).max() > _NEARLY and gain < 0.01 * (1 + after @ after):
            break
    return Solution(xy, float(residuals @ residuals))


def degrees_of_freedom(network: Network) -> int:
    sets = network.direction_set.max(initial=-1) + 1
    return int(len(network.kind) - 2 * (~network.fixed).sum() - sets)


def precision(equations: Equations, xy: Floats) -> Precision:
    network = equations.network
    left, singular, right = np.linalg.svd(equations.jacobian(xy), full_matrices=False)
    # A free motion comes out as a huge error, for which the caller refuses the point.
    spread = right.T / np.maximum(singular, 1e-15 * singular[0] + 1e-30)
    by_point = spread.reshape(-1, 2, len(singular))
    covariance = np.zeros((len(xy), 2, 2))
    covariance[~network.fixed] = by_point @ by_point.transpose(0, 2, 1)

    # With C = L·Lᵀ and an orthonormal basis U of what the unknowns can absorb, the redundancy
    # matrix is I − L·U·Uᵀ·L⁻¹. Below, L is in units of σ, and so is 1 without correlations.
    basis = np.hstack([left, equations.turns.toarray()])
    white = equations.residuals(xy)
    ahead, behind, weight = basis.copy(), basis.copy(), np.ones(len(white))
    residuals, weighted = white.copy(), white.copy()
    for group, correlation in network.correlations:
        root = np.linalg.cholesky(correlation)
        inverse = solve_triangular(root, np.eye(len(group)), lower=True)
        ahead[group], behind[group] = root @ basis[group], inverse.T @ basis[group]
        residuals[group], weighted[group] = root @ white[group], inverse.T @ white[group]
        weight[group] = (inverse**2).sum(axis=0)
    checked = weight - (behind**2).sum(axis=1)
    normalised = weighted / np.sqrt(np.where(checked > _UNCHECKED * weight, checked, np.nan))
    redundancy = 1 - (ahead * behind).sum(axis=1)
    return Precision(covariance, residuals * network.sigma, redundancy, normalised)


def ellipse(covariance: Floats) -> tuple[float, float, float]:
    """The semi-axes of the mean error ellipse, and the bearing of the longer, from 0 to π."""
    (ee, en), (_, nn) = covariance
    mean, half = (ee + nn) / 2, np.hypot((nn - ee) / 2, en)
    bearing = np.mod(np.arctan2(2 * en, nn - ee) / 2, np.pi)
    return float(np.sqrt(mean + half)), float(np.sqrt(max(mean - half, 0))), float(bearing)
