"""What the surveyor drew."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
import shapely

from geoadjust_db.arrays import Floats

ON_LINE = 0.05
"""A spot height nearer to a line than this is a point of that line."""


class Kind(StrEnum):
    FALL_LINE = "fall_line"
    BREAK_EDGE = "break_edge"
    CONTOUR = "contour"
    SPOT_HEIGHT = "spot_height"
    SMALL_FEATURE = "small_feature"
    CROSS_PROFILE = "cross_profile"


@dataclass(frozen=True, eq=False)
class Line:
    kind: Kind
    source: str
    """How messages name it."""
    xy: Floats
    z: Floats
    """NaN where it was not measured."""
    level: float = np.nan
    """A contour's height. If `z` differs, the vertices only lie near the contour."""

    @property
    def closed(self) -> bool:
        return len(self.xy) > 3 and bool((self.xy[0] == self.xy[-1]).all())

    def __str__(self) -> str:
        return f"the {self.kind.replace('_', ' ')} ({self.source})"


@dataclass(frozen=True)
class Skeleton:
    lines: list[Line]
    """Fall lines, break edges and bounding contours."""
    near_points: Floats = field(default_factory=lambda: np.empty((0, 4)))
    """East, north, height, and the height of the contour that the point lies near."""
    spots: Floats = field(default_factory=lambda: np.empty((0, 3)))
    small_features: list[shapely.Geometry] = field(default_factory=list)
    cross_profiles: list[Line] = field(default_factory=list)
