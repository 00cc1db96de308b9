"""Keep, list and decide on pairs, through the SQL that users have too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from psycopg.types.json import Jsonb

from geoadjust_db.arrays import Floats, Ints, Mask, batches
from geoadjust_db.results.matching import Match, UnmatchedPoint
from geoadjust_db.store import bulk
from geoadjust_db.store.connection import Connection, records, value
from geoadjust_db.store.graph.surroundings import box_parameters, in_boxes

_ROWS_PER_CALL = 20_000


@dataclass(frozen=True)
class Decisions:
    """Pairs that were accepted or rejected."""

    node_ids: Ints
    """(k, 2): a node twice, or an edge's nodes."""
    points: Floats
    accepted: Mask
    waiting: Mask
    """Accepted, and not yet used by a version."""


def hold_map(connection: Connection, sigma: float | None, max_distance: float) -> None:
    """Refuses unfit arguments. Nothing else changes the map or its pairs until the commit."""
    connection.execute("SELECT _hold_map(), _check_matching(%s, %s)", [sigma, max_distance])


def decisions_in(connection: Connection, boxes: Floats) -> Decisions:
    query = f"""
        SELECT node_ids[1], node_ids[cardinality(node_ids)], ST_X(ST_EndPoint(geom)),
            ST_Y(ST_EndPoint(geom)), (state = 'accepted')::integer::bigint,
            (state = 'accepted' AND used.version_id IS NULL)::integer::bigint
        FROM ({in_boxes("match", "*")}) m LEFT JOIN _used_measurements() used USING (measurement_id)
        WHERE state IN ('accepted', 'rejected') AND NOT _is_orphaned(node_ids)"""
    *columns, accepted, waiting = bulk.copy_out(connection, query, box_parameters(boxes), "iiffii")
    node_ids, points = np.column_stack(columns[:2]), np.column_stack(columns[2:])
    return Decisions(node_ids, points, accepted > 0, waiting > 0)


def save(
    connection: Connection,
    layer: str,
    max_distance: float,
    summary: Mapping[str, Any],
    tables: Sequence[bulk.Arrays],
    accept: bool,
) -> int:
    """`tables` have the columns of `_add_matches`. Returns the id in `matchings`."""
    query = "SELECT _begin_matching(%s, %s, %s)"
    own_id = value(connection, query, layer, max_distance, Jsonb(summary))
    for columns in tables:
        for rows in batches(np.arange(len(columns["east"])), _ROWS_PER_CALL):
            entries = bulk.json_rows({name: one[rows] for name, one in columns.items()})
            connection.execute("SELECT _add_matches(%s, %s)", [own_id, entries])
    connection.execute("SELECT _end_matching(%s, %s)", [own_id, accept])
    return own_id


def matches(connection: Connection, state: str | None) -> list[Match]:
    query = """
        SELECT id AS match_id, state, kind, layer, number, node_ids,
            ST_X(ST_EndPoint(geom)) AS east, ST_Y(ST_EndPoint(geom)) AS north, distance, score,
            reason, measurement_id
        FROM matches WHERE state = coalesce(%s, state) ORDER BY id"""
    return [Match(**row) for row in records(connection, query, state)]


def unmatched_points(connection: Connection) -> list[UnmatchedPoint]:
    query = """
        SELECT layer, number, ST_X(geom) AS east, ST_Y(geom) AS north, reason
        FROM unmatched_points ORDER BY id"""
    return [UnmatchedPoint(**row) for row in records(connection, query)]


def accept(connection: Connection, ids: Sequence[int] | None) -> int:
    listed = None if ids is None else list(ids)
    return value(connection, "SELECT accept_matches(%s::bigint[])", listed)


def reject(connection: Connection, ids: Sequence[int]) -> int:
    return value(connection, "SELECT reject_matches(%s::bigint[])", list(ids))
