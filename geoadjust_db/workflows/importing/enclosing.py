"""The faces that loose lines enclose, with the snapping and noding that the map itself has."""

import numpy as np

from geoadjust_db.arrays import Geometries, distinct, pair_keys
from geoadjust_db.topology.cleaning import drop_collapsed, drop_repeats
from geoadjust_db.topology.faces import trace_faces
from geoadjust_db.topology.noding import node_shapes
from geoadjust_db.topology.shapes import Shapes
from geoadjust_db.topology.snapping import leaders

_ROUNDING_NOISE = 1e-8


def enclosed_faces(lines: Geometries, tolerance: float) -> Geometries:
    if len(lines) == 0:
        return lines
    tolerance += _ROUNDING_NOISE
    shapes, vertices = Shapes.from_geometries(lines)
    kept, node = np.unique(leaders(vertices, 0, tolerance), return_inverse=True)
    shapes, _ = drop_collapsed(drop_repeats(shapes.with_nodes(node)))
    noded = node_shapes(shapes, vertices[kept], np.ones(len(shapes), bool), tolerance)
    keys = distinct(pair_keys(noded.shapes.segments()))
    return trace_faces(noded.xy, keys, np.ones((len(keys), 2), bool)).polygons
