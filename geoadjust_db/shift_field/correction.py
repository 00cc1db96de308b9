"""A shift field that corrects the map as it stands, with all that a tile needs to apply it."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoadjust_db.arrays import Floats, Ints, Mask
from geoadjust_db.shift_field.collocation import ShiftField
from geoadjust_db.shift_field.patches import smooth_step


@dataclass(frozen=True)
class Correction:
    field: ShiftField
    error_scale: float
    """The factor on the field's σ; NaN if the observations tell nothing about it."""
    map_sigma: float
    """How far a node is off once it has taken the field's shift, per axis."""
    anchor_error: float
    """Measured nodes with up to this position error stay; NaN if all nodes move."""
    fading: float
    """Over how many metres a field from measurements dies away; zero for one from links."""
    node_ids: Ints
    """The linked and measured nodes, and then for each:"""
    ends: Floats
    sigmas: Floats
    is_link: Mask
    doubts: Floats
    """How far a suspect link is from what the others predict; zero for all else."""

    @property
    def moves_all(self) -> bool:
        return bool(np.isnan(self.anchor_error))

    def strength(self, xy: Floats, area: shapely.Geometry | None) -> Floats:
        """The share of the field that each place takes. It fades from the area's border, or with
        no area from as far beyond the measured nodes."""
        if area is None:
            beyond = KDTree(self.ends).query(xy)[0] - self.fading
        else:
            beyond = np.zeros(len(xy))
            outside = ~shapely.intersects_xy(area, *xy.T)
            beyond[outside] = shapely.distance(area, shapely.points(xy[outside]))
        return smooth_step((1 - beyond / self.fading).clip(0, 1))
