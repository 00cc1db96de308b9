"""What was fixed when a run was planned: which nodes leave which epoch, and the control points."""

import numpy as np

from geoadjust_db.adjustment.control import ControlShifts
from geoadjust_db.arrays import NONE, Floats, Ints, Mask, distinct, index_in
from geoadjust_db.settings import Settings
from geoadjust_db.store import bulk
from geoadjust_db.store.connection import Connection, value
from geoadjust_db.store.runs.neighbourhoods import Nodes

_GRAPHIC_RANGES = "run_graphic, unnest(node_ids) ids"


def settings(connection: Connection, run_id: int) -> Settings:
    return Settings(**value(connection, "SELECT settings FROM run WHERE id = %s", run_id))


def moving_bounds(connection: Connection, run_id: int, settings: Settings) -> Floats | None:
    """A box around the nodes that the run moves of their own accord; None if there are none."""
    sources = [
        "SELECT geom FROM node "
        "WHERE survey_id = ANY (ARRAY(SELECT survey_id FROM run_survey WHERE run_id = this.id))"
    ]
    if settings.graphic_nodes == "follow":
        sources.append(
            f"SELECT geom FROM {_GRAPHIC_RANGES}, node "
            "WHERE run_id = this.id AND id >= lower(ids) AND id < upper(ids) AND survey_id IS NULL"
        )
    if settings.straights == "straighten":
        sources.append("SELECT geom FROM _nodes_in(this.area)")
        sources.append("SELECT geom FROM node WHERE this.area IS NULL")
    bounds = value(
        connection,
        "SELECT ARRAY[min(ST_X(geom)), min(ST_Y(geom)), max(ST_X(geom)), max(ST_Y(geom))] "
        f"FROM run this, LATERAL ({' UNION ALL '.join(sources)}) moving WHERE this.id = %s "
        "HAVING count(*) > 0",
        run_id,
    )
    return None if bounds is None else np.array(bounds)


def source_epochs(connection: Connection, run_id: int, nodes: Nodes, settings: Settings) -> Ints:
    """The epoch that each node leaves, or NONE."""
    node_ids, survey_ids = nodes.ids, nodes.survey_ids
    moving, epoch_ids = bulk.copy_out(
        connection,
        "SELECT survey_id::bigint, epoch_id::bigint FROM run_survey "
        "WHERE run_id = %s AND survey_id = ANY (%s::integer[]) ORDER BY survey_id",
        [run_id, bulk.array_literal(distinct(survey_ids))],
        "ii",
    )
    epochs = np.append(epoch_ids, NONE)[index_in(moving, survey_ids)]
    if settings.graphic_nodes == "follow":
        first, after, epoch_ids = bulk.copy_out(
            connection,
            f"SELECT lower(ids), upper(ids), epoch_id::bigint FROM {_GRAPHIC_RANGES} "
            "WHERE run_id = %s ORDER BY 1",
            [run_id],
            "iii",
        )
        span = np.searchsorted(first, node_ids, side="right") - 1
        chosen = (survey_ids == NONE) & (node_ids < np.append(after, 0)[span])
        epochs[chosen] = epoch_ids[span[chosen]]
    return epochs


def in_area(connection: Connection, run_id: int, node_ids: Ints) -> Mask:
    """A run with no area has every node in it."""
    if value(connection, "SELECT area IS NULL FROM run WHERE id = %s", run_id):
        return np.ones(len(node_ids), bool)
    query = (
        "SELECT id FROM node WHERE id = ANY (%b) "
        "AND ST_Intersects(geom, (SELECT area FROM run WHERE id = %s))"
    )
    inside = bulk.copy_out(connection, query, [bulk.IdArray(node_ids), run_id], "i")[0]
    return np.isin(node_ids, inside)


def control_shifts(connection: Connection, run_id: int, epoch_id: int) -> ControlShifts:
    names = value(
        connection,
        "SELECT ARRAY[old.name, new.name] FROM epoch old, epoch new "
        "WHERE old.id = %s AND new.id = (SELECT target_epoch_id FROM run WHERE id = %s)",
        epoch_id,
        run_id,
    )
    columns = bulk.copy_out(
        connection,
        "SELECT ST_X(geom), ST_Y(geom), shift_east, shift_north FROM run_control "
        "WHERE run_id = %s AND epoch_id = %s AND NOT excluded ORDER BY id",
        [run_id, epoch_id],
        "ffff",
    )
    old, new = names or ("that was deleted", "")
    return ControlShifts(old, new, np.column_stack(columns[:2]), np.column_stack(columns[2:]))


def leaving_epochs(connection: Connection, run_id: int) -> list[int]:
    """Those that some node of the map leaves."""
    query = f"""
        SELECT ARRAY(
            SELECT epoch_id FROM run_survey WHERE run_id = this.id
            UNION SELECT epoch_id FROM {_GRAPHIC_RANGES}
            WHERE run_id = this.id AND settings ->> 'graphic_nodes' = 'follow' AND EXISTS (
                SELECT FROM node WHERE id >= lower(ids) AND id < upper(ids) AND survey_id IS NULL)
            ORDER BY 1)
        FROM run this WHERE id = %s"""
    return value(connection, query, run_id)
