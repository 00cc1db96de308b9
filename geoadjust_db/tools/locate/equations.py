"""The observation equations of a network, at given coordinates.

The unknowns are east and north of each new point in turn. Each set of directions takes the
orientation that fits it best, so orientations are projected out and need no start values.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from geoadjust_db.arrays import NONE, Floats, Ints, dot, length
from geoadjust_db.tools.locate.network import Kind, Network, wrapped

_SHORTEST = 1e-9
"""Keeps a sight of no length, as a search may try, from dividing by zero."""


def sights(network: Network, xy: Floats) -> tuple[Floats, Floats]:
    """The vectors (m, 2) from each station to its target, and to its backsight."""
    station, target, backsight = xy[network.ends.T]
    return target - station, backsight - station


def misclosures(network: Network, xy: Floats) -> Floats:
    """Computed minus observed (m,), with each set turned to its weighted mean orientation."""
    fore, back = sights(network, xy)
    kind, at = network.kind, xy[network.ends[:, 0]]
    bearing = np.arctan2(*fore.T)
    computed = [bearing, bearing - np.arctan2(*back.T), bearing, length(fore), *at.T]
    misfit = np.choose(kind, computed) - network.value
    if (rows := kind == Kind.DIRECTION).any():
        sets, weight = network.direction_set[rows], network.sigma[rows] ** -2
        sine, cosine = (np.bincount(sets, weight * part(misfit[rows])) for part in (np.sin, np.cos))
        turned = wrapped(misfit[rows] - np.arctan2(sine, cosine)[sets])
        mean = np.bincount(sets, weight * turned) / np.bincount(sets, weight)
        misfit[rows] = turned - mean[sets]
    return np.where(network.angular, wrapped(misfit), misfit)


def gradients(network: Network, xy: Floats) -> Floats:
    """(m, 2 · new points): how each computed value changes with the coordinates."""
    values, rows, columns = _gradient_entries(network, xy)
    height, width = len(network.kind), 2 * int((~network.fixed).sum())
    cells = np.bincount(rows * width + columns, values, height * width)
    return np.asarray(cells, float).reshape(height, width)


def _gradient_entries(network: Network, xy: Floats) -> tuple[Floats, Ints, Ints]:
    """Values, rows and columns. Entries for the same cell add up."""
    fore, back = sights(network, xy)
    kind = network.kind[:, None]
    outward = fore / np.maximum(length(fore), _SHORTEST)[:, None]
    by_target = np.where(kind == Kind.DISTANCE, outward, _turning(fore))
    by_backsight = np.where(kind == Kind.ANGLE, -_turning(back), 0)
    by_station = (kind == np.array([Kind.EAST, Kind.NORTH])) - by_target - by_backsight
    new = ~network.fixed
    rows, end = np.nonzero(new[network.ends])
    columns = 2 * (np.cumsum(new) - 1)[network.ends[rows, end], None] + [0, 1]
    values = np.array([by_station, by_target, by_backsight])[end, rows]
    return values.ravel(), np.repeat(rows, 2), columns.ravel()


def whitened(network: Network, rows: Floats) -> Floats:
    """Rows (m, c) scaled and mixed so that the observations are uncorrelated, with σ = 1."""
    rows = rows / network.sigma[:, None]
    for group, correlation in network.correlations:
        rows[group] = solve_triangular(np.linalg.cholesky(correlation), rows[group], lower=True)
    return rows


class Equations:
    """Whitened, and free of the orientations. The sum of the squared residuals is vᵀPv."""

    def __init__(self, network: Network) -> None:
        self.network = network

    @cached_property
    def turns(self) -> csr_array:
        """(m, sets): an orthonormal basis of what the orientations can absorb."""
        network = self.network
        sets = np.arange(network.direction_set.max(initial=NONE) + 1)
        turns = whitened(network, (network.direction_set[:, None] == sets).astype(float))
        if network.correlations:
            return csr_array(np.linalg.qr(turns)[0])
        return csr_array(turns / np.linalg.norm(turns, axis=0))  # no two sets share a row

    def residuals(self, xy: Floats) -> Floats:
        misfit = misclosures(self.network, xy)
        if self.network.correlations:  # then the weighted mean is not yet the best orientation
            return self._reduced(misfit[:, None])[:, 0]
        return misfit / self.network.sigma

    def jacobian(self, xy: Floats) -> Floats:
        return self._reduced(gradients(self.network, xy))

    def sparse_jacobian(self, xy: Floats) -> csr_array:
        network = self.network
        if network.correlations:
            return csr_array(self.jacobian(xy))
        values, rows, columns = _gradient_entries(network, xy)
        shape = len(network.kind), 2 * int((~network.fixed).sum())
        white = csr_array((values / network.sigma[rows], (rows, columns)), shape)
        return white - self.turns @ (self.turns.T @ white)

    def misfit(self, xy: Floats) -> float:
        return float((self.residuals(xy) ** 2).sum())

    def _reduced(self, rows: Floats) -> Floats:
        rows = whitened(self.network, rows)
        return rows - self.turns @ (self.turns.T @ rows) if self.turns.shape[1] else rows


def _turning(sight: Floats) -> Floats:
    """How a sight's bearing changes with its far end."""
    return sight[:, ::-1] * [1, -1] / np.maximum(dot(sight, sight), _SHORTEST**2)[:, None]
