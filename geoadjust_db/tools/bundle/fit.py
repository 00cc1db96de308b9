"""Fit parallel lines at prescribed distances to measured points (Schiffner 1998).

A point's residual is v = n·x − p − d − (k − 1)·s, with the unit normal n = (sin φ, cos φ) in east
and north. d is the offset of the point's line, and s the part of d that lies in scalable gaps.
"""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import Floats, Mask
from geoadjust_db.errors import GeoAdjustError

_SAME = 1e-6
"""Metres. Less than this is rounding."""


@dataclass(frozen=True)
class BundleFit:
    direction: float
    """φ in radians: the bearing of the normal, along which the offsets grow."""
    p: float
    scale: float
    residuals: Floats
    feet: Floats
    """Each point, moved at right angles onto its line."""

    @property
    def normal(self) -> Floats:
        return np.array([np.sin(self.direction), np.cos(self.direction)])

    @property
    def sum_vv(self) -> float:
        return float(self.residuals @ self.residuals)


def scalable_parts(offsets: Floats, scalable: Mask) -> Floats:
    """How much of each line's offset lies in scalable gaps.

    `offsets` (m,) ascend, and `scalable` (m − 1,) has a flag for each gap between them. Where
    offset 0 lies outside the bundle, the way to it counts as the nearest gap does.
    """
    if len(offsets) < 2:
        return np.zeros(len(offsets))
    parts = np.concatenate([[0], np.cumsum(np.diff(offsets) * scalable)])
    gap = np.clip(np.searchsorted(offsets, 0, side="right") - 1, 0, len(scalable) - 1)
    return parts - (parts[gap] - offsets[gap] * scalable[gap])


def fit_bundle(xy: Floats, offset: Floats, scalable_part: Floats | None = None) -> BundleFit:
    """The global minimum of Σv² for points `xy` (n, 2) on the lines at `offset` (n,).

    Without `scalable_part` (n,) the scale is 1; with `offset` itself every gap scales.
    """
    return bundle_minima(xy, offset, scalable_part)[0]


def bundle_minima(
    xy: Floats, offset: Floats, scalable_part: Floats | None = None
) -> list[BundleFit]:
    """As `fit_bundle`, followed by the other local minimum if there is one."""
    scaled = np.zeros(len(xy)) if scalable_part is None else scalable_part
    if scalable_part is not None and np.ptp(scaled) < _SAME:
        raise GeoAdjustError("The scale is undetermined: no scalable gap has points on both sides.")
    centred = xy - xy.mean(axis=0)
    # p and k are linear, so they drop out with the columns that they multiply.
    points, wanted = _without(centred, scaled), _without(offset[:, None], scaled)[:, 0]
    fits = [
        _fit_at(direction, xy, offset, scaled)
        for direction in stationary_directions(points, wanted)
        if _curvature(direction, points, wanted) >= 0
    ]
    # Turning the normal round may give the same lines; then k > 0 and p ≥ 0 choose.
    least = min(fit.sum_vv for fit in fits)
    fits.sort(key=lambda fit: (_worse(fit.sum_vv, least), fit.scale <= 0, fit.p < 0, fit.sum_vv))
    best = fits[0]
    _refuse_free_turn(best, centred, scaled)
    if best.scale <= 0:
        raise GeoAdjustError(
            f"The best fit has the scale {best.scale:.3f}: the points lie in another order than "
            "their offsets say."
        )
    rivals = [
        fit for fit in fits if fit.scale > 0 and abs(np.sin(fit.direction - best.direction)) > 1e-5
    ]
    if rivals and not _worse(rivals[0].sum_vv, least):
        first, second = sorted(np.array([best.direction, rivals[0].direction]) * 200 / np.pi)
        raise GeoAdjustError(
            f"The bundle is ambiguous: the directions {first:.4f} and {second:.4f} gon fit "
            "equally well. Measure a second point on one of the lines."
        )
    return [best, *rivals[:1]]


def stationary_directions(points: Floats, wanted: Floats) -> Floats:
    """Every φ at which |points·n − wanted|² is stationary; there are two to four.

    The condition A·sin 2φ + B·cos 2φ + C·sin φ + D·cos φ = 0 is a quartic in exp(iφ). Its roots
    come as eigenvalues, so that none can be missed, as it can by Newton's method alone.
    """
    (ee, en), (_, nn) = points.T @ points
    east, north = wanted @ points
    double, single = complex(2 * en, nn - ee), complex(-2 * east, -2 * north)
    if abs(double) <= 1e-12 * abs(single):  # the quartic would lose its first term
        return np.mod(np.arctan2(east, north) + np.array([0, np.pi]), 2 * np.pi)
    roots = np.roots([double, single, 0, single.conjugate(), double.conjugate()])
    return np.sort(np.mod(np.angle(roots[abs(abs(roots) - 1) < 1e-4]), 2 * np.pi))


def _curvature(direction: float, points: Floats, wanted: Floats) -> float:
    """Half the second derivative of Σv², and a little more, so that a flat minimum counts."""
    across = points @ [np.sin(direction), np.cos(direction)]
    along = points @ [np.cos(direction), -np.sin(direction)]
    return float(along @ along - (across - wanted) @ across + 1e-9 * (across @ across))


def _without(columns: Floats, scaled: Floats) -> Floats:
    """What is left of each column (n, c) after fitting a constant and a multiple of `scaled`."""
    columns, spread = columns - columns.mean(axis=0), scaled - scaled.mean()
    if np.ptp(scaled) == 0:
        return columns
    return columns - np.outer(spread, spread @ columns / (spread @ spread))


def _fit_at(direction: float, xy: Floats, offset: Floats, scaled: Floats) -> BundleFit:
    normal, centre = np.array([np.sin(direction), np.cos(direction)]), xy.mean(axis=0)
    misfit, spread = (xy - centre) @ normal - offset, scaled - scaled.mean()
    stretch = spread @ misfit / (spread @ spread) if np.ptp(scaled) else 0.0
    misfit -= stretch * scaled
    residuals = misfit - misfit.mean()
    p = centre @ normal + misfit.mean()
    feet = xy - np.outer(residuals, normal)
    return BundleFit(float(direction), float(p), float(1 + stretch), residuals, feet)


def _worse(sum_vv: float, least: float) -> bool:
    return bool(np.sqrt(sum_vv) > np.sqrt(least) + _SAME)


def lever(fit: BundleFit, xy: Floats, scaled: Floats) -> float:
    """The root of the direction's weight: an error of σ per point turns the bundle by σ / lever."""
    along = (xy - xy.mean(axis=0)) @ [fit.normal[1], -fit.normal[0]]
    return float(np.linalg.norm(_without(along[:, None], scaled)))


def _refuse_free_turn(fit: BundleFit, centred: Floats, scaled: Floats) -> None:
    spread = np.linalg.svd(_without(centred, scaled), compute_uv=False)
    # A cloud as wide as it is long fits one line equally well in every direction.
    is_round = len(spread) > 1 and not _worse(spread[0] ** 2, fit.sum_vv) and np.ptp(spread) < _SAME
    if is_round or lever(fit, centred, scaled) < max(_SAME, 1e-4 * spread[0]):
        raise GeoAdjustError(
            "The bundle's direction is undetermined: the points do not spread along the lines. "
            "Measure two points far apart on one of them."
        )
