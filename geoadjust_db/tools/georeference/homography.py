"""A projective map from the plane of a sheet or photo to that of the map."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import Floats, Mask


@dataclass(frozen=True)
class Homography:
    """Held between two origins among the pass points, so that large coordinates cost no digits."""

    local: Floats
    """(3, 3). Its last element is 1, so the ground's side of the horizon has positive weights."""
    source_origin: Floats
    target_origin: Floats

    def __call__(self, xy: Floats) -> Floats:
        """(n, 2). A point beyond the horizon gets a place too; `sees` tells that it is none."""
        mapped = (xy - self.source_origin) @ self.local[:, :2].T + self.local[:, 2]
        with np.errstate(divide="ignore", invalid="ignore"):
            return mapped[:, :2] / mapped[:, 2:] + self.target_origin

    def weights(self, xy: Floats) -> Floats:
        """The denominators: 1 at the origin, and 0 on the horizon."""
        return (xy - self.source_origin) @ self.local[2, :2] + 1

    def sees(self, xy: Floats) -> Mask:
        return self.weights(xy) > 1e-9

    @property
    def mirrored(self) -> bool:
        return bool(np.linalg.det(self.local) < 0)

    def about(self, origin: Floats) -> "Homography":
        """The same map, held between this point of the source and its image."""
        local = self.local @ translation(origin - self.source_origin)
        local /= local[2, 2]
        shift = local[:2, 2]
        return Homography(translation(-shift) @ local, origin, self.target_origin + shift)

    def inverse(self) -> "Homography":
        centred = self.about(self.source_origin)
        local = np.linalg.inv(centred.local).astype(float)
        return Homography(local, centred.target_origin, self.source_origin)

    def after(self, affine: Floats) -> "Homography":
        """The map that first applies this (3, 3) affine matrix."""
        origin = np.linalg.solve(affine, [*self.source_origin, 1])[:2]
        linear = np.eye(3)
        linear[:2, :2] = affine[:2, :2]
        return Homography(self.local @ linear, origin, self.target_origin)

    def scale(self) -> float:
        """The mean scale at the origin."""
        return float(np.sqrt(abs(np.linalg.det(self.local))))

    def matrix(self) -> Floats:
        """Between the true origins, with 1 as the last element unless that is 0."""
        whole = translation(self.target_origin) @ self.local @ translation(-self.source_origin)
        return (whole / whole[2, 2] if abs(whole[2, 2]) > 1e-9 else whole) + 0.0

    def horizon(self) -> tuple[float, float, float] | None:
        """In Hesse's normal form, positive on the ground."""
        slope = self.local[2, :2]
        if not slope.any():
            return None
        a, b, c = np.append(slope, 1 - slope @ self.source_origin) / np.hypot(*slope)
        return float(a), float(b), float(c)


def translation(shift: Floats) -> Floats:
    return np.array([[1, 0, shift[0]], [0, 1, shift[1]], [0, 0, 1]])
