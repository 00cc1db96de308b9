"""The settings of an optical rectifier, after Barvir (1958), equations 9 to 26.

Both planes have their origin in one pair of matching points, and are turned until their horizons
run along the first axis. The matrix is then ((m00, m01, 0), (0, m11, 0), (0, m21, 1)), and
p = −1 / m21 of one plane goes with Δ = m01 / m21 and a = −m00 / m21 of the other.
"""

from dataclasses import dataclass
from math import asin, atan, copysign, cos, degrees, pi, sin

import numpy as np

from geoadjust_db.arrays import Floats
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.results.tools import Rectifier, RectifierPlane
from geoadjust_db.tools.georeference.homography import Homography


@dataclass(frozen=True)
class _Plane:
    origin: Floats
    unit: float
    """One unit of the photo, in this plane's coordinates."""
    swing: float
    horizon_distance: float
    offset: float
    centre_distance: float

    def settings(self, tilt: float, other_tilt: float) -> RectifierPlane:
        reach = abs(self.centre_distance) / cos(tilt)
        from_horizon = copysign(reach * cos(other_tilt), -self.horizon_distance)
        turned = np.array([self.offset, self.horizon_distance + from_horizon])
        first, second = self.origin + self.unit * _turn(self.swing)[:2, :2].T @ turned
        return RectifierPlane(
            swing_degrees=degrees(self.swing),
            horizon_distance=self.horizon_distance,
            offset=self.offset,
            centre_distance=self.centre_distance,
            tilt_degrees=degrees(tilt),
            lens_distance=reach * sin(tilt + other_tilt),
            axis_point=(float(first), float(second)),
        )


def rectifier_settings(
    fit: Homography, origin: Floats, unit: float, focal_length: float
) -> Rectifier:
    """`unit` is the length on the ground that one unit of the photo stands for on the map."""
    fit = fit.about(origin)
    forward = np.diag([1 / unit, 1 / unit, 1]) @ fit.local
    backward = np.linalg.inv(forward).astype(float)
    photo = _plane(forward, backward, fit.source_origin, 1)
    plan = _plane(backward, forward, fit.target_origin, unit)
    limit = min(abs(photo.centre_distance), abs(plan.centre_distance))
    if focal_length >= limit:
        raise GeoAdjustError(
            f"The focal length {focal_length:g} is too long: no tilt would give a sharp picture. "
            f"It must be under both centre distances, so under {limit:.3f}, in the unit of x and y."
        )
    # The ray to one plane's horizon runs parallel to the other plane, and ends in a focal plane.
    photo_tilt = asin(focal_length / abs(plan.centre_distance))
    plan_tilt = asin(focal_length / abs(photo.centre_distance))
    return Rectifier(
        focal_length, photo.settings(photo_tilt, plan_tilt), plan.settings(plan_tilt, photo_tilt)
    )


def _plane(outward: Floats, inward: Floats, origin: Floats, unit: float) -> _Plane:
    swing, other_swing = _swing(outward), _swing(inward)
    outward = _turn(other_swing) @ outward @ _turn(swing).T
    inward = _turn(swing) @ inward @ _turn(other_swing).T
    lengths = -1 / outward[2, 1], inward[0, 1] / inward[2, 1], -inward[0, 0] / inward[2, 1]
    return _Plane(origin, unit, swing, *map(float, lengths))


def _swing(outward: Floats) -> float:
    along, across = outward[2, :2].tolist()
    return atan(-along / across) if across else pi / 2


def _turn(angle: float) -> Floats:
    return np.array([[cos(angle), sin(angle), 0], [-sin(angle), cos(angle), 0], [0, 0, 1]])
