"""A run's shifts, for what is not in the map."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import psycopg

from geoadjust_db.arrays import NONE, Floats, Ints, batches, rows_in, spatial_order
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.store.bulk import array_literal, copy_out
from geoadjust_db.store.connection import Connection, records, value

_PLACES_PER_QUERY = 100_000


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


def require_fit(connection: Connection, run_id: int, max_distance: float) -> None:
    """Refuse the arguments that `apply_run` would."""
    moved(connection, run_id, "", [], max_distance)


def moved(
    connection: Connection,
    run_id: int,
    source: str,
    wkb: Sequence[bytes | None],
    max_distance: float,
) -> list[dict[str, Any]]:
    """For each geometry that is not None: its index, its new wkb, and what else SQL tells of it.

    `moves` has a row for each vertex, as from `moves_at`.
    """
    query = """
        SELECT rank - 1 AS index, ST_AsBinary(geom) AS wkb, added, moves, too_far, wild
        FROM _moved_geometries(%s::bigint, ARRAY(
            SELECT ST_GeomFromEWKB(wkb) FROM unnest(%b::bytea[]) WITH ORDINALITY given(wkb, rank)
            ORDER BY rank), %s) ORDER BY rank"""
    try:
        rows = records(connection, query, run_id, list(wkb), max_distance)
    except psycopg.errors.InternalError_ as error:
        raise GeoAdjustError(
            f"{source} has a geometry that cannot be read: {error.diag.message_primary}."
        ) from None
    return [{**row, "moves": np.frombuffer(row["moves"], ">f8").reshape(-1, 3)} for row in rows]


def shifts_at(connection: Connection, run_id: int, xy: Floats, max_distance: float) -> Floats:
    """As `apply_run` gives them. NaN for a place that is too far from the map."""
    return moves_at(connection, run_id, xy, max_distance)[:, :2]


def moves_at(connection: Connection, run_id: int, xy: Floats, max_distance: float) -> Floats:
    """(n, 3): those shifts, and how far each place lies outside the map."""
    query = """
        SELECT found.*
        FROM run, _shifts_at(id, base_version_id, %s::float8[], %s::float8[], %s) found
        WHERE id = %s"""
    moves = np.full((len(xy), 3), np.nan)
    for batch in batches(spatial_order(xy), _PLACES_PER_QUERY):  # neighbours share their reading
        arguments = [*map(array_literal, xy[batch].T), max_distance, run_id]
        found = np.column_stack(copy_out(connection, query, arguments, "fffff"))
        row = rows_in(found[:, :2], xy[batch])
        moves[batch[row != NONE]] = found[row[row != NONE], 2:]
    return moves


def shifted_nodes(connection: Connection, run_id: int, boxes: Floats) -> tuple[Floats, Floats]:
    """The places and the shifts of the nodes that the run found in (k, 4) boxes.

    Some more may come with them, but no riders.
    """
    query = """
        SELECT shift.* FROM run, LATERAL (
            SELECT DISTINCT node_id
            FROM unnest(%s::float8[], %s::float8[], %s::float8[], %s::float8[]) box(w, s, e, n),
                _nodes_until(base_version_id, ST_MakeEnvelope(w, s, e, n, (SELECT _srid())))
            ORDER BY 1
        ) nodes, _node_shift(run.id, base_version_id, node_id) shift
        WHERE run.id = %s AND x IS NOT NULL"""
    columns = copy_out(connection, query, [*map(array_literal, boxes.T), run_id], "ffff")
    xy, shift = np.hsplit(np.column_stack(columns), 2)
    return xy, shift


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
