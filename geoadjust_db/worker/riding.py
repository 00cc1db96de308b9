"""Move a tile's riding features with the map around them, once all of its nodes are final."""

import numpy as np

from geoadjust_db.arrays import length
from geoadjust_db.store.connection import Connection, snapshot
from geoadjust_db.store.runs import riders, shifts, tiles
from geoadjust_db.worker.solving import SMALLEST_SHIFT

_FARTHEST = 100_000.0  # metres from the map; a vertex beyond that stays


def ride(connection: Connection, tile_id: int) -> None:
    tile = tiles.tile_in_state(connection, tile_id, "riding")
    if tile is None:
        return
    with snapshot(connection):
        own = riders.riders_of(connection, tile)
        shift = np.nan_to_num(shifts.shifts_at(connection, tile.run_id, own.xy, _FARTHEST))
    shift[length(shift) < SMALLEST_SHIFT] = 0
    riders.save(connection, tile, own, own.xy + shift)
