"""How much the paper of a sheet has shrunk along each side of its frame."""

from collections.abc import Sequence

import numpy as np

from geoadjust_db.arrays import Floats, dot, length
from geoadjust_db.results.tools import SheetSide

_SKEW = 0.01
"""The frame of another projection is not quite a rectangle on the map."""


def sheet_sides(names: Sequence[str], xy: Floats, target: Floats, unit: float) -> list[SheetSide]:
    """None unless the points are the four corners of a rectangle on the map."""
    if len(names) != 4:
        return []
    east, north = (target - target.mean(axis=0)).T
    start = np.argsort(np.arctan2(north, east))
    end = np.roll(start, -1)
    sides = target[end] - target[start]
    lengths = length(sides)
    if (
        np.abs(dot(sides, np.roll(sides, 1, axis=0))) >= _SKEW * lengths * np.roll(lengths, 1)
    ).any():
        return []
    percent = 100 * (1 - length(xy[end] - xy[start]) * unit / lengths)
    return [
        SheetSide(names[start[side]], names[end[side]], float(lengths[side]), float(percent[side]))
        for side in range(4)
    ]
