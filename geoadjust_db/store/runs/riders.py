"""Read the nodes of riding features in a tile, and add them to its draft."""

import numpy as np
from psycopg.types.json import Jsonb

from geoadjust_db.arrays import Floats
from geoadjust_db.store.connection import Connection, value
from geoadjust_db.store.runs import drafts
from geoadjust_db.store.runs.accuracy import Accuracy
from geoadjust_db.store.runs.neighbourhoods import Nodes, nodes_in
from geoadjust_db.store.runs.tiles import Tile


def riders_of(connection: Connection, tile: Tile) -> Nodes:
    """Those that the tile owns and that the run may reach."""
    box = value(connection, "SELECT _riding_box(%s)", tile.run_id)
    if box is None:
        return Nodes(np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 2)))
    box = np.clip(box, np.tile(tile.cell[:2], 2), np.tile(tile.cell[2:], 2))
    found = nodes_in(connection, box[None], riding=True)
    owned = np.flatnonzero(tile.owns(found.xy))
    return Nodes(found.ids[owned], found.survey_ids[owned], found.xy[owned])


def save(connection: Connection, tile: Tile, riders: Nodes, xy: Floats) -> None:
    """Does nothing if another worker was quicker, or the run has ended."""
    moved = (xy != riders.xy).any(axis=1)
    swept = np.vstack([riders.xy[moved], xy[moved]])
    figures = {"riders_moved": int(moved.sum())}
    box = [*swept.min(axis=0).tolist(), *swept.max(axis=0).tolist()] if moved.any() else None
    flags, unknown = np.zeros(len(xy), np.int64), Accuracy.unknown(len(xy))
    with connection.transaction():
        query = "SELECT _claim_riding(%s, %s, %s::float8[])"
        if value(connection, query, tile.id, Jsonb(figures), box):
            positions = drafts.Positions(
                riders.ids, riders.survey_ids, flags, riders.xy, xy, moved, unknown, unknown
            )
            drafts.Writer(connection, tile, positions).nodes_and_findings([])
            connection.execute("SELECT _tile_ridden(%s)", [tile.id])
