"""A run's tiles, and the steps that take a run from one state to the next."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import Floats, Mask
from geoadjust_db.settings import Settings
from geoadjust_db.store import bulk
from geoadjust_db.store.connection import Connection, value
from geoadjust_db.store.graph.surroundings import box_parameters, in_boxes


@dataclass(frozen=True)
class Tile:
    """Boxes are west, south, east, north."""

    id: int
    run_id: int
    cell: Floats
    core: Floats
    """The part of the cell in which nodes move of their own accord."""
    widenings: int
    settings: Settings
    has_observations: bool = False

    def owns(self, xy: Floats) -> Mask:
        within = (xy >= self.cell[:2]) & (xy < self.cell[2:])
        return within[:, 0] & within[:, 1]


def begin_run(connection: Connection, run_id: int) -> bool:
    """False if the run is not waiting to be planned."""
    return value(connection, "SELECT _begin_run(%s)", run_id)


def node_sample(connection: Connection, box: Floats, step: int) -> Floats:
    """Every `step`th node by id; ids follow a space-filling curve, so the sample is even."""
    inside = "geom && ST_MakeEnvelope(%s, %s, %s, %s, (SELECT _srid()))"
    by_id = f"""
        SELECT ST_X(geom), ST_Y(geom) FROM map, generate_series(%s, next_node_id, %s) wanted,
            LATERAL (SELECT geom FROM node WHERE id = wanted OFFSET 0) n WHERE {inside}"""
    return np.column_stack(bulk.copy_out(connection, by_id, [step, step, *box.tolist()], "ff"))


def holds_more_than(connection: Connection, box: Floats, count: int) -> bool:
    """Costs no more than reading that many nodes, however large the map."""
    query = f"SELECT EXISTS ({in_boxes('current_nodes', 'id')} OFFSET %s)"
    return value(connection, query, *box_parameters(box[None]), count)


def add_tiles(connection: Connection, run_id: int, cells: Floats, cores: Floats) -> None:
    query = "SELECT _add_tiles(%s, %s::float8[], %s::float8[])"
    connection.execute(query, [run_id, cells.ravel().tolist(), cores.ravel().tolist()])


def tile_in_state(connection: Connection, tile_id: int, state: str) -> Tile | None:
    """None if it is in another, or its run has ended."""
    found = connection.execute(
        """SELECT run_id, ARRAY[west, south, east, north],
            ARRAY[ST_XMin(core), ST_YMin(core), ST_XMax(core), ST_YMax(core)], widenings, settings,
            has_observations
        FROM tile t JOIN run r ON r.id = t.run_id
        WHERE t.id = %s AND t.state = %s AND r.state = 'running'""",
        [tile_id, state],
    ).fetchone()
    if found is None:
        return None
    run_id, cell, core, widenings, settings, has_observations = found
    boxes = np.array(cell), np.array(core)
    return Tile(tile_id, run_id, *boxes, widenings, Settings(**settings), has_observations)


def focus_if_first(connection: Connection, tile: Tile) -> Floats | None:
    """The box that the cores of the run's tiles fill; None for all tiles but its first."""
    query = """
        SELECT ARRAY[min(ST_XMin(core)), min(ST_YMin(core)), max(ST_XMax(core)), max(ST_YMax(core))]
        FROM tile WHERE run_id = %s HAVING min(id) = %s"""
    box = value(connection, query, tile.run_id, tile.id)
    return None if box is None else np.array(box)


def stitch(connection: Connection, run_id: int) -> None:
    connection.execute("SELECT _stitch_run(%s)", [run_id])


def auto_publish(connection: Connection, run_id: int) -> str | None:
    """Why it was not published."""
    return value(connection, "SELECT _auto_publish(%s)", run_id)


def fail_run(connection: Connection, run_id: int, cause: str) -> None:
    connection.execute("SELECT _fail_run(%s, %s)", [run_id, cause])
