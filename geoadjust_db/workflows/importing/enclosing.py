"""The faces that loose lines enclose, with the snapping and noding that the map itself has."""

import numpy as np

from geoadjust_db.arrays import Geometries, distinct, pair_keys
from geoadjust_db.topology.edit import noded_alone
from geoadjust_db.topology.faces import trace_faces


def enclosed_faces(lines: Geometries, tolerance: float) -> Geometries:
    if len(lines) == 0:
        return lines
    shapes, xy = noded_alone(lines, tolerance)
    keys = distinct(pair_keys(shapes.segments()))
    return trace_faces(xy, keys, np.ones((len(keys), 2), bool)).polygons
