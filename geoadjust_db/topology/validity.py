"""Whether polygons are valid, where an arc may overlap the edge that it meets."""

import numpy as np
import shapely

from geoadjust_db.arc_rules import CHORD_TOLERANCE, LARGEST_OVERLAP
from geoadjust_db.arrays import Geometries, Mask


def is_valid(polygons: Geometries, is_curved: Mask) -> Mask:
    """To GEOS, such an overlap is a ring that crosses itself around a sliver."""
    valid = shapely.is_valid(polygons)
    doubtful = ~valid & is_curved
    mended = shapely.make_valid(polygons[doubtful], method="structure", keep_collapsed=False)
    parts, owner = shapely.get_parts(mended, return_index=True)
    is_wide = ~shapely.is_empty(shapely.buffer(parts, -(LARGEST_OVERLAP / 2 + CHORD_TOLERANCE)))
    count = np.bincount(owner[is_wide], minlength=len(mended))
    has_sliver = np.bincount(owner[~is_wide], minlength=len(mended)) > 0
    valid[doubtful] = has_sliver & (count == shapely.get_num_geometries(polygons[doubtful]))
    return valid
