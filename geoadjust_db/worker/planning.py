"""Cut the plane into tiles with about as many nodes each."""

import math

import numpy as np

from geoadjust_db.arrays import Floats
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.settings import Settings
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.observations import run_observations
from geoadjust_db.store.runs import run_inputs, tiles
from geoadjust_db.worker.fields.fitting import fit_fields, measured_reach
from geoadjust_db.worker.memory import require_room
from geoadjust_db.worker.observations import plan_observations

_SAMPLES_PER_TILE = 200
_SURELY_FITS = 20_000  # nodes
_MOST_TILES = 100_000
_PLANE = np.array([-np.inf, -np.inf, np.inf, np.inf])


def plan(connection: Connection, run_id: int) -> None:
    with connection.transaction():
        if not tiles.begin_run(connection, run_id):
            return
        settings = run_inputs.settings(connection, run_id)
        cells = cores = np.empty((0, 4))
        if (focus := _focus(connection, run_id, settings)) is not None:
            step, sample = max(1, settings.tile_nodes // _SAMPLES_PER_TILE), np.empty((0, 2))
            if tiles.holds_more_than(connection, focus, min(settings.tile_nodes, _SURELY_FITS)):
                sample = tiles.node_sample(connection, focus, step)
            count = math.ceil(len(sample) * step / settings.tile_nodes)
            if count > _MOST_TILES:
                raise GeoAdjustError(
                    f"tile_nodes={settings.tile_nodes} would make {count} tiles, and "
                    f"{_MOST_TILES} is the limit. Raise it."
                )
            require_room(min(len(sample) * step, settings.tile_nodes), settings)
            cells = np.array(split(_PLANE, sample, count))
            cores = np.clip(cells, np.tile(focus[:2], 2), np.tile(focus[2:], 2))
        tiles.add_tiles(connection, run_id, cells, cores)
        if focus is not None:
            fit_fields(connection, run_id, settings, focus)


def _focus(connection: Connection, run_id: int, settings: Settings) -> Floats | None:
    """A box around all that the run moves of its own accord; None if there is nothing."""
    bounds = run_inputs.moving_bounds(connection, run_id, settings)
    if not run_observations.has_observations(connection, run_id):
        return bounds
    places = plan_observations(connection, run_id, settings)
    for box in (bounds, measured_reach(connection, run_id, settings)):
        if box is not None:
            places = np.vstack([places, box.reshape(2, 2)])
    return np.concatenate([places.min(axis=0), places.max(axis=0)]) if len(places) else None


def split(cell: Floats, xy: Floats, count: int) -> list[Floats]:
    """At most `count` boxes that fill the cell, each cut across the longer side of its points."""
    if count < 2 or len(xy) < 2 or not np.ptp(xy, axis=0).any():  # labels may share a place
        return [cell]
    axis = int(np.ptp(xy, axis=0).argmax())
    along = np.sort(xy[:, axis])
    cut = along[len(along) * (count // 2) // count]
    if cut == along[0]:  # many points in a row; the next one leaves neither side empty
        cut = along[np.searchsorted(along, cut, side="right")]
    lower, upper = cell.copy(), cell.copy()
    lower[axis + 2] = upper[axis] = cut
    below = xy[:, axis] < cut
    return split(lower, xy[below], count // 2) + split(upper, xy[~below], count - count // 2)
