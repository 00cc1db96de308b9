"""How a node hangs on its nearest control points."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoadjust_db.arrays import Floats, Ints, Mask
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.settings import Settings

_ON_THE_POINT = 1e-9  # keeps the weight finite without smoothing
_FALLBACK_WEIGHT = 1e-6  # of the interpolated shift, where distances and angles fix no place


@dataclass(frozen=True)
class ControlShifts:
    """The control points that have coordinates in both an old epoch and the target epoch."""

    epoch: str
    target: str
    old: Floats
    shift: Floats


@dataclass(frozen=True)
class ControlPrior:
    """The shift that the control points give each node, before the adjustment."""

    shift: Floats
    """(n, 2) the control shift; zero for a node that keeps its epoch."""
    shape: Floats
    """(n, 2, 2) how its weight is spread over the directions. The trace is 2."""

    @staticmethod
    def evenly(shift: Floats) -> "ControlPrior":
        return ControlPrior(shift, np.tile(np.eye(2), (len(shift), 1, 1)))


def control_prior(xy: Floats, control: ControlShifts, settings: Settings) -> ControlPrior:
    """`xy` is (n, 2) in the old epoch.

    The control shift is the mean shift of the nearest control points, with the weights
    (distance + smoothing)^-power; or the one that best keeps the distances and angles to them.
    """
    distance, nearest = _nearest(xy, control, settings)
    padded = np.maximum(distance + settings.control_smoothing, _ON_THE_POINT)
    weight = (padded / padded[:, :1]) ** -settings.control_power
    mean = np.einsum("nk,nkc->nc", weight, control.shift[nearest]) / weight.sum(1, keepdims=True)
    if settings.connection == "shifts":
        return ControlPrior.evenly(mean)
    arms = control.old[nearest] - xy[:, None]
    return _resection(arms, control.shift[nearest] - mean[:, None], mean)


def lack_of_support(xy: Floats, control: ControlShifts) -> tuple[Floats, Floats]:
    """How far each node lies outside the control points' hull, and from the nearest of them."""
    hull = shapely.convex_hull(shapely.multipoints(control.old))
    outside: Mask = ~shapely.intersects_xy(hull, xy[:, 0], xy[:, 1])
    beyond = np.zeros(len(xy))
    beyond[outside] = shapely.distance(hull, shapely.points(xy[outside]))
    return beyond, KDTree(control.old).query(xy)[0]


def _nearest(xy: Floats, control: ControlShifts, settings: Settings) -> tuple[Floats, Ints]:
    if len(control.old) < settings.control_points:
        raise GeoAdjustError(
            f"Epoch {control.epoch} shares {len(control.old)} control points with epoch "
            f"{control.target}, and the node at {place(*xy[0])} needs {settings.control_points}. "
            "Load more, or lower the setting control_points."
        )
    ranks = list(range(1, settings.control_points + 1))
    distance, nearest = KDTree(control.old).query(xy, k=ranks)
    loneliest = int(distance[:, 0].argmax())
    if distance[loneliest, 0] > settings.control_max_distance:
        raise GeoAdjustError(
            f"Epoch {control.epoch} has no control point near {place(*xy[loneliest])}: the nearest "
            f"that is also in epoch {control.target} is {distance[loneliest, 0]:.0f} m away. Check "
            "the control points' axes and CRS, or raise the setting control_max_distance."
        )
    return distance, nearest


def _resection(arms: Floats, departure: Floats, mean: Floats) -> ControlPrior:
    """From k distances and the k − 1 angles between the nearest point and each other one.

    `arms` lead to the control points and `departure` is their shift less the mean; both are
    (n, k, 2). Each direction has the σ of its distance, divided by its length.
    """
    arms = np.where(np.abs(arms).sum(axis=2, keepdims=True) < _ON_THE_POINT, [1e-6, 0], arms)
    reach = np.linalg.norm(arms, axis=2, keepdims=True)
    along = arms / reach
    turning = along[:, :, ::-1] * [-1, 1] / reach
    turn = (turning * departure).sum(axis=2, keepdims=True)
    turn_sigma = np.hypot(1 / reach[:, 1:], 1 / reach[:, :1])

    design = np.concatenate([along, (turning[:, 1:] - turning[:, :1]) / turn_sigma], axis=1)
    stretch = (along * departure).sum(axis=2, keepdims=True)
    observed = np.concatenate([stretch, (turn[:, 1:] - turn[:, :1]) / turn_sigma], axis=1)
    normals = design.mT @ design + _FALLBACK_WEIGHT * np.eye(2)
    shift = mean + np.linalg.solve(normals, design.mT @ observed)[:, :, 0]
    return ControlPrior(shift, 2 * normals / np.trace(normals, axis1=1, axis2=2)[:, None, None])
