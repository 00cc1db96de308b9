"""Square grid cells, to ask the spatial index for a ragged region with few boxes."""

import numpy as np

from geoadjust_db.arrays import Floats, Ints, Mask, distinct, expand, stretches

_BIAS = 1 << 30  # keeps negative columns and rows positive within a key
_OUTWARD = np.array([-1, -1, 1, 1])


def cells_under(boxes: Floats, size: float) -> Ints:
    """The sorted keys of the cells that (k, 4) boxes of west, south, east, north touch."""
    west, south, east, north = (np.floor(boxes / size).astype(np.int64) + _BIAS).T
    columns = east - west + 1
    box, rank = expand(columns * (north - south + 1))
    return distinct((south[box] + rank // columns[box]) << 32 | west[box] + rank % columns[box])


def cell_boxes(cells: Ints, size: float) -> Floats:
    """One box for each run of sorted cells that lie side by side."""
    first, last = stretches(cells)
    corners = [first & 0xFFFFFFFF, first >> 32, (last & 0xFFFFFFFF) + 1, (last >> 32) + 1]
    return (np.column_stack(corners) - _BIAS) * float(size)


def boxes_around(xy: Floats, margin: float) -> Floats:
    return np.hstack([xy - margin, xy + margin])


def boxes_of(segments: Floats) -> Floats:
    """(m, 4), from (m, 2, 2) ends."""
    start, end = segments[:, 0], segments[:, 1]
    return np.hstack([np.minimum(start, end), np.maximum(start, end)])


def widened(boxes: Floats, margin: Floats | float) -> Floats:
    return boxes + np.multiply.outer(margin, _OUTWARD)


def sticking_out(boxes: Floats, box: Floats) -> Mask:
    (west, south, east, north), side = boxes.T, box.ravel()
    return np.asarray((west < side[0]) | (south < side[1]) | (east > side[2]) | (north > side[3]))
