"""Move a tile's riding features with the map around them, once all of its nodes are final."""

import numpy as np

from geoadjust_db.adjustment.riding import REACH, riding_shifts
from geoadjust_db.arrays import Floats, distinct, length, pair_keys, pairs_of
from geoadjust_db.cells import boxes_around, cell_boxes, cells_under
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.store.connection import Connection, snapshot
from geoadjust_db.store.runs import draft_shapes, riders, tiles
from geoadjust_db.store.runs.neighbourhoods import edges_in, nodes_in
from geoadjust_db.worker.solving import SMALLEST_SHIFT

_RADII = 100.0 * 3 ** np.arange(8)  # up to 219 km


def ride(connection: Connection, tile_id: int) -> None:
    tile = tiles.tile_in_state(connection, tile_id, "riding")
    if tile is None:
        return
    with snapshot(connection):
        own = riders.riders_of(connection, tile)
        shift, open_ = np.zeros_like(own.xy), np.arange(len(own.ids))
        for radius in _RADII:
            if len(open_) == 0:
                break
            around = _segments_around(connection, tile.run_id, own.xy[open_], radius)
            found, nearest = riding_shifts(own.xy[open_], *around)
            settled = REACH * nearest <= radius
            shift[open_[settled]], open_ = found[settled], open_[~settled]
    shift[length(shift) < SMALLEST_SHIFT] = 0
    riders.save(connection, tile, own, own.xy + shift)


def _segments_around(
    connection: Connection, run_id: int, xy: Floats, radius: float
) -> tuple[Floats, Floats]:
    """The (m, 2, 2) old ends of all edges and lone nodes within the radius, and their shifts."""
    boxes = cell_boxes(cells_under(boxes_around(xy, radius), radius), radius)
    edge_ids, node_ids = edges_in(connection, boxes), nodes_in(connection, boxes).ids
    lone_ids = node_ids[~np.isin(node_ids, edge_ids)]
    end_ids = np.vstack([edge_ids, np.column_stack([lone_ids, lone_ids])])
    ids = distinct(end_ids)
    nodes = draft_shapes.drafted_nodes(connection, run_id, ids)
    if nodes is None:
        raise GeoAdjustError("While the run was being solved, nodes were taken out of the map.")
    ends = pairs_of(distinct(pair_keys(np.searchsorted(ids, end_ids))))
    return nodes.old_xy[ends], (nodes.xy - nodes.old_xy)[ends]
