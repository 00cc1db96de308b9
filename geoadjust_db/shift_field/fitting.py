"""Fit a shift field to observed shifts, with nothing to tune, and check each by leaving it out."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc, ndtr, stdtrit

from geoadjust_db.arrays import Floats, Ints, Mask, length
from geoadjust_db.shift_field.collocation import ShiftField
from geoadjust_db.shift_field.covariance import Covariance
from geoadjust_db.shift_field.likelihood import Likelihood, Shifts
from geoadjust_db.shift_field.patches import ONE_PATCH
from geoadjust_db.shift_field.trend import Basis, variance_of

CIRCLE_95 = float(np.sqrt(-2 * np.log(0.05)))
"""The radius that holds 95 % of the errors, in σ per axis."""

_CHANCE = 0.01  # that a further term of the trend fits as well by luck
_MOST_MAGNIFIED = 5.0  # the error of a point, at the far corner of the map
_THINNEST = 0.01  # links in a strip narrower than this share of its length lie in one row
_NO_BLUNDER = 0.003  # metres; coordinates are rounded by about as much
_SUSPECT_ROUNDS = 10
_REFITS = 2
_GROSS = 4  # times the next smaller error


@dataclass(frozen=True)
class Checks:
    """One entry per observation, from leaving it out. NaN where the others predict nothing."""

    error: Floats
    """(n, 2): what the others predict, minus what was observed."""
    sigma: Floats
    """Of the error, per axis."""
    normalised: Floats
    """Of the worse axis."""
    suspect: Mask


@dataclass(frozen=True)
class Fit:
    field: ShiftField
    checks: Checks
    redundancy: int
    """The coordinates that were observed, minus those that the trend needs."""
    error_scale: float
    """The factor on the field's σ that the checks call for."""


def fit_field(observed: Shifts, box: Floats, limit: float, *, robust: bool = False) -> Fit:
    """`box` is where the field will be used. A normalised error over `limit` makes a suspect.

    In real maps most suspects are true local jumps, which the field does well to follow. So only a
    gross one loses its say, or with `robust` every one. The rest is then fitted again.
    """
    corners = box[[0, 1, 2, 1, 2, 3, 0, 3]].reshape(4, 2)
    field, ignored = _fitted(observed, corners), np.zeros(len(observed), bool)
    checks = _checked(field, observed, limit)
    for _ in range(_REFITS):
        if not ((more := checks.suspect if robust else _gross(checks)) & ~ignored).any():
            break
        ignored = more
        without = _fitted(observed.take(~ignored), corners)
        field = _field(observed, without.trend.basis.terms, without.covariance)
        checks = _checked(field, observed, limit)
    if (ignored := checks.suspect & (ignored | robust)).any():
        field = _weighed_down(field, observed, checks.error, ignored)
    if (checks.suspect & ~ignored).any() and observed.variance.any():
        checks = _unmasked(field, observed, checks, limit)
    redundancy = 2 * min(len(observed) - field.trend.basis.terms, int((~observed.is_anchor).sum()))
    return Fit(field, checks, redundancy, _error_scale(checks, ~observed.is_anchor, redundancy))


def _field(observed: Shifts, terms: int, covariance: Covariance) -> ShiftField:
    trend, _ = Likelihood(observed, terms).trend(covariance)
    return ShiftField(observed.xy, observed.shift, observed.variance, trend, covariance)


def _unmasked(field: ShiftField, observed: Shifts, checks: Checks, limit: float) -> Checks:
    """Blunders pass for noise of the map, in which further ones hide. Where the observations state
    their σ, the noise is estimated once more without the suspects."""
    terms = field.trend.basis.terms
    covariance = Likelihood(observed.take(~checks.suspect), terms).refined(field.covariance)
    return _checked(_field(observed, terms, covariance), observed, limit)


def _gross(checks: Checks) -> Mask:
    """The suspects above a wide gap in the sizes of the errors. True jumps come in all sizes."""
    size = np.nan_to_num(length(checks.error))
    ordered = np.sort(size)[::-1][: np.count_nonzero(checks.suspect) + 1]
    gaps = np.flatnonzero(ordered[:-1] > _GROSS * ordered[1:])
    return checks.suspect & (size >= ordered[gaps[-1]] if len(gaps) else False)


def _weighed_down(field: ShiftField, observed: Shifts, error: Floats, chosen: Mask) -> ShiftField:
    return _field(_lowered(observed, error, chosen), field.trend.basis.terms, field.covariance)


def _lowered(observed: Shifts, error: Floats, chosen: Mask) -> Shifts:
    more = np.where(chosen, 100 * length(error) ** 2, 0)
    return replace(observed, variance=observed.variance + more)


def _fitted(observed: Shifts, corners: Floats) -> ShiftField:
    """Start from the fullest trend that the points fix, and drop the terms that they do not need.

    The further a term would reach beyond the points, the surer it has to be.
    """
    terms = most = _most_terms(observed, corners)
    covariance = Likelihood(observed, most).best_covariance()
    freedom = 2 * min(len(observed) - most, int((~observed.is_anchor).sum()))
    if freedom > 0 and most > 1:
        squares = {k: Likelihood(observed, k).trend(covariance)[1] for k in range(1, most + 1)}
        # Exact observations may fit better than the smallest σ allows, which is no less certain.
        scale = max(squares[most] / freedom, 1.0 if observed.variance.any() else 1e-6)
        while terms > 1:
            gain = max(squares[terms - 1] - squares[terms], 0) / 2 / scale
            reach = _magnification(observed.xy, corners, terms) ** 2 * len(observed)
            if fdtrc(2, freedom + 2 * (most - terms), gain) < _CHANCE / max(reach / 10, 1):
                break
            terms -= 1
    if terms < most:
        covariance = Likelihood(observed, terms).refined(covariance)
    return _field(observed, terms, covariance)


def _most_terms(observed: Shifts, corners: Floats) -> int:
    """Where the points leave nothing over to test a term, it must not magnify their errors much.
    Two exact links are a similarity all the same."""
    places = np.unique(observed.xy, axis=0)
    terms = min(len(places), 3)
    if terms == 3:
        narrow, long = np.sqrt(np.maximum(np.linalg.eigvalsh(np.cov(places.T)), 0))
        terms -= narrow < _THINNEST * long
    untested = terms == len(places) and terms > (1 if observed.variance.any() else 2)
    return int(terms - (untested and _magnification(places, corners, terms) > _MOST_MAGNIFIED))


def _magnification(xy: Floats, corners: Floats, terms: int) -> float:
    """How many times an error of the points grows, in a plain fit, at the worst corner."""
    basis = Basis.around(xy, terms)
    design = basis.at(xy)
    cofactors = np.linalg.pinv(design.conj().T @ design).astype(complex)
    return float(np.sqrt(variance_of(basis.at(corners), cofactors).max()))


def _checked(field: ShiftField, observed: Shifts, limit: float) -> Checks:
    """A blunder raises the errors around it too, so only the worst of a neighbourhood is taken out
    in each round. It keeps the figures with which it was found."""
    count = len(observed)
    nothing = np.full(count, np.nan)
    checks = Checks(np.full((count, 2), np.nan), nothing, nothing.copy(), np.zeros(count, bool))
    neighbours, current, changed = field.patches.neighbours, field, None
    for _ in range(_SUSPECT_ROUNDS):
        points, misfit, variance = current.left_out(near=changed)
        open_ = ~checks.suspect[points] & np.isfinite(variance)
        points, misfit, sigma = points[open_], misfit[open_], np.sqrt(variance[open_])
        checks.error[points], checks.sigma[points] = -misfit, sigma
        checks.normalised[points] = np.abs(misfit).max(axis=1, initial=0) / sigma

        excess, points = np.zeros(count), np.flatnonzero(~checks.suspect & (checks.sigma > 0))
        excess[points] = _excess(current, observed, checks, points, limit)
        worst = excess > 1
        if not worst.any():
            break
        if count < 50:  # all are neighbours through the trend
            worst &= excess == excess.max()
        worst &= excess >= (neighbours * excess).max(axis=1).toarray().ravel()
        checks.suspect[worst] = True
        if count <= ONE_PATCH:
            current = _weighed_down(field, observed, checks.error, checks.suspect)
        else:  # a few among so many leave the trend as it is
            current = field.with_variance(_lowered(observed, checks.error, checks.suspect).variance)
            changed = worst
    return checks


def _excess(
    field: ShiftField, observed: Shifts, checks: Checks, points: Ints, limit: float
) -> Floats:
    """Each error over the largest that is no blunder.

    Among few observations a blunder would hide in the σ that it has raised itself. There the σ is
    taken from the others alone, and the limit from Student's distribution.
    """
    error, sigma = checks.error[points], checks.sigma[points]
    freedom = 2 * (len(observed) - int(checks.suspect.sum()) - field.trend.basis.terms - 1)
    if freedom < 2:
        return np.zeros(len(points))
    stated = np.maximum(np.sqrt(observed.variance[points]), _NO_BLUNDER)
    if len(observed) < 50 and not observed.is_anchor.any():
        weighted = replace(observed, variance=field.variance)
        squares = Likelihood(weighted, field.trend.basis.terms).trend(field.covariance)[1]
        others = np.maximum(squares - (length(error) / sigma) ** 2, 0) / freedom
        sigma = sigma * np.sqrt(others) * stdtrit(freedom, ndtr(min(limit, 8))) / min(limit, 8)
    size = np.abs(error).max(axis=1) / np.maximum(sigma, stated) / limit
    return np.where(observed.is_anchor[points], 0, size)


def _error_scale(checks: Checks, new: Mask, redundancy: int) -> float:
    """Real errors have longer tails than the model's, and a σ from few points is itself unsure."""
    radii = (length(checks.error) / checks.sigma)[new & np.isfinite(checks.sigma)]
    freedom = max(redundancy / 2, 1)  # the rest goes into the shape of the covariance
    unsure = np.sqrt(freedom * (0.05 ** (-2 / freedom) - 1)) / CIRCLE_95
    tails = np.quantile(radii, 0.95) / CIRCLE_95 if len(radii) >= 40 else 1
    return float(max(unsure, min(tails, 3)))
