"""Fit a sheet or photo to pass points, so that the residuals on the map are least.

`xy` and `target` are (n, 2): the points on the sheet, and their east and north.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from geoadjust_db.arrays import Floats
from geoadjust_db.tools.georeference.homography import Homography

FEWEST_POINTS = {"helmert": 2, "affine": 3, "projective": 4}

_ON_A_LINE = 0.001
"""Points that stray from a line by less than this part of their spread are collinear."""
_NARROW = 0.05


@dataclass(frozen=True)
class Model:
    name: str
    mirrored: bool = False
    """Only Helmert's model needs to be told."""

    def redundancy(self, points: int) -> int:
        return 2 * (points - FEWEST_POINTS[self.name])

    def is_fixed_by(self, points: Floats) -> bool:
        """A projective map needs four points of which no three are collinear."""
        points = np.unique(points, axis=0)
        if len(points) < FEWEST_POINTS[self.name]:
            return False
        if self.name == "helmert":
            return True
        return not collinear(points) and (self.name == "affine" or lone_point(points) is None)

    def fit(self, xy: Floats, target: Floats) -> Homography:
        """Both planes are centred and brought to unit size first."""
        origins = xy.mean(axis=0), target.mean(axis=0)
        source, goal = xy - origins[0], target - origins[1]
        sizes = float(source.std()), float(goal.std())
        source, goal = source / sizes[0], goal / sizes[1]
        if self.name == "helmert":
            local = _helmert(source, goal, self.mirrored)
        else:
            local = (_affine if self.name == "affine" else _projective)(source, goal)
        local[:2] *= sizes[1]
        local[:, :2] /= sizes[0]
        return Homography(local, *origins)

    def error_factors(self, to_map: Homography, xy: Floats, places: Floats) -> Floats:
        """The position error of the fit at each of the (m, 2) places of the sheet, over σ.

        It is √trace(J N⁻¹ Jᵀ), with the normal equations N of the pass points `xy`.
        """
        size = xy.std(axis=0).max()

        def design(at: Floats) -> Floats:
            ones = np.column_stack([(at - to_map.source_origin) / size, np.ones(len(at))])
            mapped = (to_map(at) - to_map.target_origin) / (size * to_map.scale())
            rows = _design(ones / to_map.weights(at)[:, None], mapped)
            if self.name == "helmert":  # a mirror does not change the errors
                return np.column_stack(
                    [rows[:, 0] + rows[:, 4], rows[:, 3] - rows[:, 1], rows[:, 2], rows[:, 5]]
                )
            return rows[:, :6] if self.name == "affine" else rows

        _, strengths, directions = np.linalg.svd(design(xy), full_matrices=False)
        spread = design(places) @ (directions.T / strengths)
        return np.sqrt(np.square(spread).reshape(len(places), 2 * len(strengths)).sum(axis=1))

    def misfit(self, xy: Floats, target: Floats) -> float:
        """The least sum of squared residuals."""
        return float(np.square(self.fit(xy, target)(xy) - target).sum())


def is_mirrored(xy: Floats, target: Floats) -> bool | None:
    """Whether the mirrored Helmert model fits better. Points along a line cannot tell."""
    plain, mirrored = (Model("helmert", way).misfit(xy, target) for way in (False, True))
    breadth = min(_breadth(xy), _breadth(target))
    clear = max(plain, mirrored) > 100 * min(plain, mirrored)
    return mirrored < plain if breadth > (_ON_A_LINE if clear else _NARROW) else None


def collinear(points: Floats) -> bool:
    return _breadth(points) < _ON_A_LINE


def lone_point(points: Floats) -> int | None:
    """The point without which the others are collinear."""
    centred = points - points.mean(axis=0)
    own = centred[:, :, None] * centred[:, None, :] * len(points) / (len(points) - 1)
    across, along = np.linalg.eigvalsh(centred.T @ centred - own).T
    found = np.flatnonzero(across <= along * _ON_A_LINE**2)
    return int(found[0]) if len(found) else None


def _breadth(points: Floats) -> float:
    """The spread across the points' best line, over that along it."""
    along, across = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return float(across / along) if along else 0.0


def _helmert(source: Floats, goal: Floats, mirrored: bool) -> Floats:
    flip = -1 if mirrored else 1
    start, end = source @ [1, flip * 1j], goal @ [1, 1j]
    turn = np.vdot(start, end) / np.vdot(start, start)
    return np.array(
        [[turn.real, -flip * turn.imag, 0], [turn.imag, flip * turn.real, 0], [0, 0, 1]]
    )


def _affine(source: Floats, goal: Floats) -> Floats:
    local = np.eye(3)
    local[:2, :2] = np.linalg.lstsq(source, goal)[0].T
    return local


def _projective(source: Floats, goal: Floats) -> Floats:
    """The linear solution weights each point by its denominator, so it serves only as a start.

    A gross error can lead it astray, which is why the affine fit is a second start.
    """
    ones = np.column_stack([source, np.ones(len(source))])

    def mapped(unknowns: Floats) -> tuple[Floats, Floats]:
        whole = ones @ np.append(unknowns, 1).reshape(3, 3).T
        weights = np.where(whole[:, 2:] == 0, 1e-30, whole[:, 2:])
        return whole[:, :2] / weights, weights

    def residuals(unknowns: Floats) -> Floats:
        return (mapped(unknowns)[0] - goal).ravel()

    def jacobian(unknowns: Floats) -> Floats:
        places, weights = mapped(unknowns)
        return _design(ones / weights, places)

    equations = np.column_stack([_design(ones, goal), -goal.ravel()])
    *linear, last = np.linalg.eigh(equations.T @ equations).eigenvectors[:, 0]
    # The last element is 0 if the horizon runs through the centre, as for a twisted square.
    starts = [np.array(linear) / (last if abs(last) > 1e-9 else 1e-9)]
    if len(source) > 4:
        starts.append(_affine(source, goal).ravel()[:8])
    solutions = [
        least_squares(residuals, start, jacobian, method="lm", xtol=1e-14, ftol=1e-14, gtol=1e-14)
        for start in starts
    ]
    best = min(solutions, key=lambda solution: solution.cost).x
    if np.abs(source @ best[6:]).max() < 1e-9:  # only rounding would put a horizon anywhere
        return _affine(source, goal)
    return np.append(best, 1).reshape(3, 3)


def _design(ones: Floats, places: Floats) -> Floats:
    """(2n, 8): a row for east and one for north of each point."""
    rows = np.zeros((len(ones), 2, 8))
    rows[:, 0, 0:3] = rows[:, 1, 3:6] = ones
    rows[:, :, 6:] = -places[:, :, None] * ones[:, None, :2]
    return rows.reshape(-1, 8)
