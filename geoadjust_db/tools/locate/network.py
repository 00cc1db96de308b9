"""A plane survey network: points, and what was observed between them.

Angles are in radians and clockwise, bearings start at north, and lengths are in metres.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from geoadjust_db.arrays import NONE, Floats, Ints, Mask


class Kind(IntEnum):
    DIRECTION = 0
    ANGLE = 1
    AZIMUTH = 2
    DISTANCE = 3
    EAST = 4
    NORTH = 5

    @property
    def word(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Network:
    names: list[str]
    xy: Floats
    """(n, 2). Of a new point: where it is said to be, roughly, or NaN."""
    fixed: Mask
    kind: Ints
    ends: Ints
    """(m, 3): station, target and backsight. Only an angle has a backsight of its own, and a
    coordinate has no target; the others repeat the point before."""
    value: Floats
    sigma: Floats
    direction_set: Ints
    """Directions of one set share an unknown orientation. NONE for other kinds."""
    correlations: tuple[tuple[Ints, Floats], ...] = ()
    """Groups of correlated observations, each with its correlation matrix."""

    @property
    def angular(self) -> Mask:
        return self.kind <= Kind.AZIMUTH

    @property
    def anchored(self) -> Mask:
        """Points that are fixed, or whose coordinates were observed."""
        observed = self.ends[self.kind >= Kind.EAST, 0]
        return self.fixed | np.isin(np.arange(len(self.names)), observed)

    @property
    def new_points(self) -> list[int]:
        return np.flatnonzero(~self.fixed).tolist()

    def touching(self, point: int) -> Mask:
        return np.asarray((self.ends == point).any(axis=1))

    def among(self, points: Mask) -> "Network":
        """Only the observations between these points, as if uncorrelated. Other points stay put."""
        rows = points[self.ends].all(axis=1)
        sets = self.direction_set[rows]
        sets[sets != NONE] = np.unique(sets[sets != NONE], return_inverse=True)[1]
        return replace(
            self,
            fixed=self.fixed | ~points,
            kind=self.kind[rows],
            ends=self.ends[rows],
            value=self.value[rows],
            sigma=self.sigma[rows],
            direction_set=sets,
            correlations=(),
        )

    def describe(self, row: int) -> str:
        kind = Kind(self.kind[row])
        station, target, backsight = (self.names[point] for point in self.ends[row])
        if kind == Kind.ANGLE:
            return f"angle at {station} from {backsight} to {target}"
        if kind >= Kind.EAST:
            return f"{kind.word} of {station}"
        return f"{kind.word} from {station} to {target}"


def wrapped(angle: Floats) -> Floats:
    """The same angles between −π and π."""
    return angle - 2 * np.pi * np.round(angle / (2 * np.pi))
