"""How well the measurements check each other, and how well the nodes are determined.

Each measurement has a row in the border of the system K. Let G be that part of −K⁻¹, and λ = v / σ²
for the residuals v. Then the redundancy number is σ² Gᵢᵢ, the normalised residual is λᵢ / √Gᵢᵢ, and
λᵢ / Gᵢᵢ is how far the measurement is from what all else predicts.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geoadjust_db.adjustment.factor import Factor
from geoadjust_db.arrays import Floats, Ints, Mask

_MOST_ROUNDS = 200
_MOST_CLASSES = 8
ENOUGH = 20
"""From so many measurements, the map's own σ is estimated."""

_MOST, _MOST_OF_NORMAL = 0.9, 1.645  # a quantile of the sizes, and its value if all is as stated
_ALIKE = 0.99  # residuals that correlate more than this cannot be told apart


@dataclass(frozen=True)
class Checks:
    """One entry per equation."""

    redundancy: Floats
    normalised: Floats
    error: Floats
    """Of a suspect, in metres; zero for the others."""

    @property
    def suspect(self) -> Mask:
        return self.error != 0


@dataclass(frozen=True)
class Ellipses:
    """Standard error ellipses: half axes in metres, and the major one's bearing in gon."""

    nodes: Ints
    major: Floats
    minor: Floats
    bearing: Floats


def checks(
    factor: Factor,
    rows: Ints,
    residuals: Floats,
    sigma: Floats,
    spans: Floats,
    limit: float,
    unit: float,
) -> Checks:
    """`rows` are the measurements' places in the system, whose σ are in this `unit`. `spans` are
    the distances between their outer nodes."""
    diagonal = -factor.inverse_forms(_vectors(factor, rows[:, None]))
    pulls = residuals / sigma**2
    redundancy, normalised = (sigma**2 * diagonal).clip(0, 1), pulls / np.sqrt(diagonal)
    units = unit * _excess_of_the_map(normalised / unit, spans)
    errors = _snooping(factor, rows, pulls, diagonal, limit * units)
    return Checks(redundancy, normalised / units, errors)


def _excess_of_the_map(normalised: Floats, spans: Floats) -> Floats:
    """How many times worse the map is than its σ say, where the measurements show that it is.

    A distorted map is worse over long spans, so each class of span has its own variance component.
    A few blunders do not move a quantile, and are then judged against the map as it really is.
    """
    excess = np.ones(len(spans))
    classes = np.clip(len(spans) // (2 * ENOUGH), 1, _MOST_CLASSES)
    for members in np.array_split(np.argsort(spans, kind="stable"), classes):
        found = np.quantile(np.abs(normalised[members]), _MOST) / _MOST_OF_NORMAL
        if len(members) >= ENOUGH and found > 1 + 2 / np.sqrt(len(members)):
            excess[members] = found
    return excess


def ellipses(factor: Factor, nodes: Ints, unit: float) -> Ellipses:
    if len(nodes) == 0:
        return Ellipses(nodes, *np.empty((3, 0)))
    axes = 2 * nodes[:, None] + np.arange(2)
    vectors = [_vectors(factor, entries) for entries in (axes[:, :1], axes[:, 1:], axes)]
    east, north, both = factor.inverse_forms(sparse.vstack(vectors, format="csr")).reshape(3, -1)
    twice_covariance = both - east - north
    spread = np.hypot(north - east, twice_covariance)
    major, minor = np.sqrt(np.maximum([east + north + spread, east + north - spread], 0) / 2)
    bearing = np.arctan2(twice_covariance, north - east) * 100 / np.pi % 200
    return Ellipses(nodes, unit * major, unit * minor, bearing)


def _snooping(
    factor: Factor, rows: Ints, pulls: Floats, diagonal: Floats, limits: Floats
) -> Floats:
    """Baarda's data snooping. A blunder raises the residuals around it too, so the worst is
    taken out, by an update of rank one, before the rest are judged."""
    errors, pulls, diagonal = np.zeros(len(rows)), pulls.copy(), diagonal.copy()
    taken_out = np.empty((0, len(rows)))
    while True:
        size = np.where(errors == 0, np.abs(pulls) / np.sqrt(diagonal) / limits, 0)
        worst = int(size.argmax())
        if size[worst] <= 1 or len(taken_out) == _MOST_ROUNDS:
            return np.where(size > 1, pulls / diagonal, errors)
        unit = np.zeros(factor.size)
        unit[rows[worst]] = 1
        column = -factor.solve(unit)[rows] - taken_out[:, worst] @ taken_out
        column /= np.sqrt(diagonal[worst])
        alike = (np.abs(column) > _ALIKE * np.sqrt(diagonal)) & (size > 1)
        alike[worst] = True
        errors[alike] = (pulls / diagonal)[alike]
        pulls -= column * pulls[worst] / np.sqrt(diagonal[worst])
        diagonal = np.maximum(diagonal - column**2, 1e-9 * diagonal)
        taken_out = np.vstack([taken_out, column])


def _vectors(factor: Factor, entries: Ints) -> sparse.csr_array:
    """A row for each row of `entries`, with ones in those columns."""
    bounds = np.arange(0, entries.size + 1, entries.shape[1])
    shape = len(entries), factor.size
    return sparse.csr_array((np.ones(entries.size), entries.ravel(), bounds), shape=shape)
