"""A run's shifts, for what is not in the map."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import psycopg

from geoadjust_db.arrays import Floats, Ints, batches
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.store.bulk import copy_out
from geoadjust_db.store.connection import Connection, records, value

_PLACES_PER_QUERY = 20_000


@dataclass(frozen=True)
class ShiftedGraph:
    xy: Floats
    """Before the run."""
    shift: Floats
    edges: Ints
    half_angles: Floats
    """Of the edges; zero for a straight one."""


def require_draft(connection: Connection, run_id: int) -> None:
    connection.execute("SELECT FROM _run_with_draft(%s::bigint)", [run_id])


def moved(
    connection: Connection,
    run_id: int,
    source: str,
    wkb: Sequence[bytes | None],
    max_distance: float,
) -> list[dict[str, Any]]:
    """For each geometry that is not None: its index, its new wkb, and `_apply_run`'s counts."""
    query = """
        SELECT rank - 1 AS index, ST_AsBinary(geom) AS wkb, vertices, added, unmoved, outside,
            farthest, largest_shift, too_far, wild
        FROM _apply_run(%s::bigint, ARRAY(
            SELECT ST_GeomFromEWKB(wkb) FROM unnest(%b::bytea[]) WITH ORDINALITY given(wkb, rank)
            ORDER BY rank), %s) ORDER BY rank"""
    try:
        return records(connection, query, run_id, list(wkb), max_distance)
    except psycopg.errors.InternalError_ as error:
        raise GeoAdjustError(
            f"{source} has a geometry that cannot be read: {error.diag.message_primary}."
        ) from None


def shifts_at(connection: Connection, run_id: int, xy: Floats, max_distance: float) -> Floats:
    """As `apply_run` gives them. NaN for a place that is too far from the map."""
    query = """
        WITH given AS (SELECT %s::float8[] AS xs, %s::float8[] AS ys)
        SELECT rank - 1, east, north FROM (
            SELECT found.* FROM given, run, _shifts_at(id, base_version_id, xs, ys, %s) found
            WHERE id = %s) shifts
        FULL JOIN (
            SELECT place.* FROM given, unnest(xs, ys) WITH ORDINALITY place(x, y, rank)
        ) places USING (x, y)  -- FULL rules out a nested loop
        """
    shift = np.full_like(xy, np.nan)
    for batch in batches(np.arange(len(xy)), _PLACES_PER_QUERY):
        arguments = [*xy[batch].T.tolist(), max_distance, run_id]
        found = connection.execute(query, arguments, binary=True)
        rows = np.array(found.fetchall(), float).reshape(-1, 3)
        shift[batch[rows[:, 0].astype(np.int64)]] = rows[:, 1:]
    return shift


def shifted_graph(connection: Connection, run_id: int, margin: float) -> ShiftedGraph | None:
    """The map as the run found it, up to the margin around its nodes. None if it has none."""
    query = """
        SELECT ST_Expand(_envelope(ST_Extent(old_geom)), %s)::text
        FROM run_nodes WHERE run_id = %s"""
    if (box := value(connection, query, margin, run_id)) is None:
        return None
    start, end, half_angles, *values = copy_out(
        connection,
        """SELECT start_id, end_id, half, x0, y0, east0, north0, x1, y1, east1, north1
        FROM run, _shifted_edges(id, base_version_id, %s::geometry) WHERE id = %s""",
        [box, run_id],
        "iifffffffff",
    )
    _, first, node = np.unique(
        np.column_stack([start, end]), return_index=True, return_inverse=True
    )
    xy, shift = np.hsplit(np.column_stack(values).reshape(-1, 4)[first], 2)
    return ShiftedGraph(xy, shift, node.reshape(-1, 2)[start != end], half_angles[start != end])


def shifted_riders(connection: Connection, run_id: int) -> tuple[Floats, Floats]:
    """The old places and the shifts of the run's nodes that only ride along."""
    query = """
        SELECT ST_X(old_geom), ST_Y(old_geom), shift_east, shift_north FROM run_nodes
        WHERE run_id = %s AND node_id <@ (SELECT _riding_nodes()) ORDER BY node_id"""
    xy, shift = np.hsplit(np.column_stack(copy_out(connection, query, [run_id], "ffff")), 2)
    return xy, shift
