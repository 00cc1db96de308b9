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

    def require_some(self) -> None:
        if len(self.old) == 0:
            raise GeoAdjustError(
                f"Epoch {self.epoch} shares 0 control points with epoch {self.target}. Load some. "
                "Links must be loaded again if the map has changed its epoch since."
            )

    def nearest(self, xy: Floats, count: int, settings: Settings) -> tuple[Floats, Ints]:
        """(n, count) distances and indexes."""
        if len(self.old) < count:
            raise GeoAdjustError(
                f"Epoch {self.epoch} shares {len(self.old)} control points with epoch "
                f"{self.target}, and the node at {place(*xy[0])} needs {count}. "
                "Load more, or lower the setting control_points."
            )
        ranks = list(range(1, count + 1))
        distance, nearest = KDTree(self.old).query(xy, k=ranks)
        loneliest = int(distance[:, 0].argmax())
        if distance[loneliest, 0] > settings.control_max_distance:
            raise GeoAdjustError(
                f"Epoch {self.epoch} has no control point near {place(*xy[loneliest])}: the "
                f"nearest that is also in epoch {self.target} is {distance[loneliest, 0]:.0f} m "
                "away. Check the control points' axes and CRS, or raise the setting "
                "control_max_distance."
            )
        return distance, nearest


@dataclass(frozen=True)
class ControlPrior:
    """The shift that the control points give each node, before the adjustment."""

    shift: Floats
    """(n, 2) the control shift; zero for a node that keeps its epoch."""
    shape: Floats
    """(n, 2, 2) how its weight is spread over the directions. The trace is 2."""
    field_ids: Ints | None = None
    """(n,) the shift field that each control shift is from, or NONE. Within one field, an edge
    asks for equal remainders in place of equal shifts."""
    own_sigma: Floats | None = None
    """(n,) how well each node is known already, where that is better than the settings say."""

    @staticmethod
    def evenly(shift: Floats) -> "ControlPrior":
        return ControlPrior(shift, np.tile(np.eye(2), (len(shift), 1, 1)))


def control_prior(xy: Floats, control: ControlShifts, settings: Settings) -> ControlPrior:
    """`xy` is (n, 2) in the old epoch.

    The control shift is the mean shift of the nearest control points, with the weights
    (distance + smoothing)^-power; or the one that best keeps the distances and angles to them.
    """
    distance, nearest = control.nearest(xy, settings.control_points, settings)
    mean = _mean_shift(distance, control.shift[nearest], settings)
    if settings.connection == "shifts":
        return ControlPrior.evenly(mean)
    arms = control.old[nearest] - xy[:, None]
    return _resection(arms, control.shift[nearest] - mean[:, None], mean)


def left_out_errors(control: ControlShifts, settings: Settings) -> Floats:
    """(n, 2): at each control point, the mean shift of the others minus its own."""
    ranks = list(range(2, min(settings.control_points + 1, len(control.old)) + 1))
    distance, nearest = KDTree(control.old).query(control.old, k=ranks)
    return _mean_shift(distance, control.shift[nearest], settings) - control.shift


def _mean_shift(distance: Floats, shifts: Floats, settings: Settings) -> Floats:
    padded = np.maximum(distance + settings.control_smoothing, _ON_THE_POINT)
    weight = (padded / padded[:, :1]) ** -settings.control_power
    return np.einsum("nk,nkc->nc", weight, shifts) / weight.sum(1, keepdims=True)


def lack_of_support(xy: Floats, points: Floats) -> tuple[Floats, Floats]:
    """How far each node lies outside the control points' hull, and from the nearest of them."""
    hull = shapely.convex_hull(shapely.multipoints(points))
    outside: Mask = ~shapely.intersects_xy(hull, xy[:, 0], xy[:, 1])
    beyond = np.zeros(len(xy))
    beyond[outside] = shapely.distance(hull, shapely.points(xy[outside]))
    return beyond, KDTree(points).query(xy)[0]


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
