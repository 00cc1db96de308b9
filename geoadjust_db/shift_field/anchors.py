"""Nodes that are known to be right enter a later field as points with no shift."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoadjust_db.arrays import Floats, Ints, distinct, largest_of_each, length
from geoadjust_db.shift_field.fitting import Fit
from geoadjust_db.shift_field.likelihood import Shifts

ACCURATE = 0.1
"""In metres: a position error that any survey of the field gives, and no paper map."""

_EXACT = 0.002  # metres; what rounding leaves of a computed transformation
_NEAREST = 8
_MOST_OTHERS = 4000


def largest_error(observed: Shifts) -> float:
    """Of an anchor. A node that is as far off as the rest does not show the map to be right."""
    sizes = length(observed.shift)
    own = np.sqrt(2 * np.median(observed.variance))
    return float(max(ACCURATE, 3 * own, np.sqrt(np.mean(sizes**2)) / 4))


def thinned(xy: Floats, errors: Floats, observed: Shifts) -> Ints:
    """All anchors beside an observation, and of the others the best in each cell of a grid."""
    chosen, cell = np.arange(len(xy)), 10.0
    while len(chosen) > _MOST_OTHERS:
        column, row = ((xy[chosen] - xy.min(axis=0)) // cell).astype(np.int64).T
        chosen = chosen[largest_of_each(column << 32 | row, -errors[chosen])]
        cell *= 1.5
    if len(chosen) == len(xy):
        return chosen
    return distinct(np.append(chosen, KDTree(xy).query(observed.xy, _NEAREST)[1]))


def is_computed(fit: Fit) -> bool:
    """Exact links that one trend fits were not measured, and say nothing of the map's accuracy."""
    field = fit.field
    fits = length(field.shift - field.trend.at(field.xy)).max() < _EXACT
    return bool(fits and fit.redundancy > 0 and not field.variance.any())


def moves_whole_map(fit: Fit, errors: Floats, anchors: Floats) -> bool:
    """Whether links transform the map, and do not improve it. `fit` is of the links alone.

    `errors` are the position errors at the links' starts, NaN if unknown, and `anchors` is (k, 2).
    """
    field = fit.field
    sizes, known = length(field.shift), np.isfinite(errors)
    allowed = np.sqrt(errors**2 + 2 * field.variance + 0.01**2)
    if is_computed(fit) or (known.any() and np.median((sizes / allowed)[known]) > 3):
        return True
    # All links agree on one shift or turn, though accurate nodes lie among them.
    scatter = length(field.shift - field.trend.at(field.xy))
    agree = fit.redundancy > 0 and scatter @ scatter < sizes @ sizes / 4**2
    hull = shapely.convex_hull(shapely.multipoints(field.xy))
    return bool(agree and shapely.intersects_xy(hull, *anchors.T).any())
