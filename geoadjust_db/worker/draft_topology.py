"""Check that a tile's edges, in their final places, run into nothing."""

from dataclasses import replace

import numpy as np

from geoadjust_db.arrays import NONE, Floats, Ints, Mask, distinct
from geoadjust_db.cells import cell_boxes, cells_under, widened
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.runs import draft_shapes
from geoadjust_db.store.runs.draft_shapes import DraftedNodes, Edges
from geoadjust_db.topology.crossings import new_crossings, swallowed
from geoadjust_db.topology.outlines import Outlines

_CELL = 50.0


def overlaps(nodes: DraftedNodes, edges: Edges, faces: Outlines, own: Mask) -> Floats:
    """(k, 2) places. `edges` and `faces` are as they were read, with all that `own` can reach."""
    if not own.any():
        return np.empty((0, 2))
    ends = np.searchsorted(nodes.ids, edges.rows[:, 1:3])
    border = distinct(ends[(edges.rows[:, 3:5] == NONE).any(axis=1)])
    faces = replace(faces, nodes=np.searchsorted(nodes.ids, faces.nodes))
    crossings = new_crossings(nodes.old_xy, nodes.xy, ends, own, edges.arcs)
    return crossings if len(crossings) else swallowed(nodes.old_xy, nodes.xy, border, faces)


def overlaps_along(
    connection: Connection, run_id: int, edge_ids: Ints, old_boxes: Floats, margin: float
) -> Floats:
    """The same for edges that leave their tile."""
    if len(edge_ids) == 0:
        return np.empty((0, 2))
    boxes = cell_boxes(cells_under(widened(old_boxes, margin), _CELL), _CELL)
    edges = draft_shapes.edges_in(connection, boxes)
    faces = draft_shapes.shapes_in(connection, boxes, "geom").paths
    ids = distinct(np.append(edges.rows[:, 1:3], faces.nodes))
    nodes = draft_shapes.drafted_nodes(connection, run_id, ids)
    return overlaps(nodes, edges, faces, np.isin(edges.rows[:, 0], edge_ids))
