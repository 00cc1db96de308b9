"""Add, list and remove measurements and conditions, through the SQL that users have too."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from psycopg.types.json import Jsonb

from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.results.observations import (
    Condition,
    LoadedEntries,
    Measurement,
    NodeEllipse,
    ProposedShapes,
    Residual,
    Residuals,
)
from geoadjust_db.store.connection import Connection, records, value

Relation = Literal["measurement", "condition"]


def load(
    connection: Connection, relation: Relation, entries: Sequence[Mapping[str, Any]], radius: float
) -> LoadedEntries:
    added = value(connection, "SELECT _load_entries(%s, %s, %s)", relation, Jsonb(entries), radius)
    return LoadedEntries(added, len(entries) - added)


def remove(connection: Connection, relation: Relation, ids: Sequence[int]) -> int:
    """Needs a transaction."""
    query = f"DELETE FROM {relation} WHERE id = ANY (%s::numeric[]) RETURNING id"
    removed = {one for (one,) in connection.execute(query, [list(ids)])}
    if absent := sorted(set(ids) - removed):
        raise GeoAdjustError(f"There is no {relation} {listing(absent)}.")
    return len(removed)


def remove_proposals(connection: Connection) -> int:
    return connection.execute("DELETE FROM condition WHERE NOT accepted").rowcount


def propose(
    connection: Connection, layer: str | None, area_wkb: bytes | None, max_deviation: float
) -> int:
    query = "SELECT propose_right_angles(%s, ST_GeomFromEWKB(%s), %s)"
    return value(connection, query, layer, area_wkb, float(max_deviation))


def propose_shapes(
    connection: Connection, area_wkb: bytes | None, noise: float | None
) -> ProposedShapes:
    query = "SELECT * FROM propose_shapes(ST_GeomFromEWKB(%s), %s)"
    (row,) = records(connection, query, area_wkb, None if noise is None else float(noise))
    return ProposedShapes(**row)


def accept(connection: Connection, ids: Sequence[int] | None) -> int:
    return value(connection, "SELECT accept_conditions(%s::bigint[])", ids and list(ids))


def measurements(connection: Connection, state: str | None) -> list[Measurement]:
    query = """
        SELECT id AS measurement_id, kind, name, state, node_ids, value, east, north, sigma, epoch,
            deviation, version_id
        FROM measurements WHERE state = coalesce(%s, state) ORDER BY id"""
    return [Measurement(**row) for row in records(connection, query, state)]


def conditions(connection: Connection, state: str | None) -> list[Condition]:
    query = """
        SELECT id AS condition_id, kind, name, state, node_ids, parcel_id, value, gaps, scalable,
            deviation, ST_X(geom) AS east, ST_Y(geom) AS north
        FROM conditions WHERE state = coalesce(%s, state) ORDER BY id"""
    return [Condition(**row) for row in records(connection, query, state)]


def residuals(connection: Connection, run_id: int) -> Residuals:
    """Refuses a run that has no draft."""
    connection.execute("SELECT _run_with_draft(%s::bigint)", [run_id])
    measured = """
        SELECT measurement_id, kind, name, sigma, residual, redundancy, normalised_residual,
            suspect, weight
        FROM run_measurements WHERE run_id = %s
        ORDER BY suspect DESC, normalised_residual DESC, measurement_id"""
    ellipses = """
        SELECT node_id, number, major, minor, bearing, position_error
        FROM run_ellipses WHERE run_id = %s ORDER BY position_error DESC, node_id"""
    return Residuals(
        run_id,
        [Residual(**row) for row in records(connection, measured, run_id)],
        [NodeEllipse(**row) for row in records(connection, ellipses, run_id)],
    )
