"""A run's measurements and conditions: read them by node id, and note what became of them."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.adjustment.observations.conditions import Conditions
from geoadjust_db.adjustment.observations.measurements import Measurements
from geoadjust_db.arrays import NONE, Floats, Ints, distinct, stretches
from geoadjust_db.observation_kinds import CONDITION_KINDS, MEASUREMENT_KINDS
from geoadjust_db.store import bulk
from geoadjust_db.store.connection import Connection, value

Columns = bulk.Arrays

_MEASUREMENT_KINDS, _CONDITION_KINDS = list(MEASUREMENT_KINDS), list(CONDITION_KINDS)
_AT_NODES = """
    FROM unnest(%b, %b) stretch(first_id, last_id), LATERAL (
        SELECT * FROM {} AND node_id BETWEEN first_id AND last_id OFFSET 0) found"""


@dataclass(frozen=True)
class MeasuredPlaces:
    """A run's measured coordinates, in the order of their ids."""

    ids: Ints
    node_ids: Ints
    survey_ids: Ints
    starts: Floats
    ends: Floats
    sigmas: Floats


def measured_places(connection: Connection, run_id: int) -> MeasuredPlaces:
    query = f"""
        SELECT measurement_id::bigint, node_id,
            coalesce((SELECT survey_id FROM node WHERE id = node_id), {NONE})::bigint,
            ST_X(geom), ST_Y(geom), east, north, sigma
        FROM run_measurement WHERE run_id = %s AND kind = 'coordinates' ORDER BY 1"""
    *ids, e0, n0, e1, n1, sigmas = bulk.copy_out(connection, query, [run_id], "iiifffff")
    starts, ends = np.column_stack([e0, n0]), np.column_stack([e1, n1])
    return MeasuredPlaces(ids[0], ids[1], ids[2], starts, ends, sigmas)


def points_on_boundaries(connection: Connection, run_id: int) -> Floats:
    """(k, 3, 2): one end of each measured boundary, the point that it is to pass, its other end."""
    query = """
        SELECT ST_X(p[1]), ST_Y(p[1]), east, north, ST_X(p[2]), ST_Y(p[2])
        FROM run_measurement, _points(node_ids) p WHERE run_id = %s AND kind = 'boundary'"""
    return np.column_stack(bulk.copy_out(connection, query, [run_id], "ffffff")).reshape(-1, 3, 2)


def has_observations(connection: Connection, run_id: int) -> bool:
    return value(connection, "SELECT has_observations FROM run WHERE id = %s", run_id)


def conditions_in_area(connection: Connection, run_id: int) -> tuple[Ints, Ints]:
    """The ids of those in the run's area, and of these with all that are linked to them."""
    query = "SELECT unnest(_conditions_in(run))::bigint FROM run WHERE id = %s"
    asked = bulk.copy_out(connection, query, [run_id], "i")[0]
    if value(connection, "SELECT area IS NULL FROM run WHERE id = %s", run_id):
        return asked, asked
    query = "SELECT _with_linked_conditions(%b::integer[])::bigint"
    return asked, bulk.copy_out(connection, query, [bulk.IdArray(asked)], "i")[0]


def ids_at(connection: Connection, relation: str, node_ids: Ints) -> Ints:
    """Of the measurements or conditions that name one of these sorted nodes."""
    return _at_nodes(connection, f"{relation}_id::bigint", f"{relation}_node WHERE true", node_ids)


def ellipse_nodes(connection: Connection, run_id: int, node_ids: Ints) -> Ints:
    return _at_nodes(connection, "node_id", f"run_ellipse WHERE run_id = {int(run_id)}", node_ids)


def measurements(connection: Connection, run_id: int, ids: Ints) -> Measurements:
    """Those of them that the run has taken, in the order of their ids."""
    query = """
        SELECT measurement_id::bigint, array_position(%s, kind)::bigint - 1,
            node_ids[1], node_id, node_ids[cardinality(node_ids)],
            coalesce(east, value), coalesce(north, value),
            CASE WHEN checked_by_field THEN sigma / sqrt(weight) ELSE sigma END,
            checked_by_field::integer::bigint
        FROM unnest(%b) wanted, LATERAL (
            SELECT * FROM run_measurement WHERE (run_id, measurement_id) = (%s, wanted) OFFSET 0) m
        WHERE NOT _is_orphaned(node_ids) ORDER BY 1"""
    parameters = [_MEASUREMENT_KINDS, bulk.IdArray(ids), run_id]
    ids, kinds, *columns, sigmas, checked = bulk.copy_out(
        connection, query, parameters, "iiiiifffi"
    )
    nodes, values = np.column_stack(columns[:3]), np.column_stack(columns[3:])
    return Measurements(
        ids, np.array(_MEASUREMENT_KINDS, object)[kinds], nodes, values, sigmas, checked > 0
    )


def conditions(connection: Connection, run_id: int, ids: Ints) -> Conditions:
    """Those of them that are not orphaned, in the order of their ids."""
    query = """
        SELECT c.id::bigint, array_position(%s, c.kind)::bigint - 1, coalesce((
                SELECT enforced FROM run_condition WHERE (run_id, condition_id) = (%s, c.id)
            ), false)::integer::bigint,
            cardinality(path.node_ids)::bigint, path.value, mark::integer::bigint, path.node_ids,
            coalesce(half_angles, array_fill(0, ARRAY[cardinality(path.node_ids)]))
        FROM unnest(%b) wanted JOIN condition c ON c.id = wanted, _paths_of(c) path
        WHERE NOT _is_orphaned(c.node_ids, c.parcel_id) ORDER BY c.id, rank"""
    parameters = [_CONDITION_KINDS, run_id, bulk.IdArray(ids)]
    ids, kinds, enforced, sizes, values, marks, nodes, half_angles = bulk.copy_out(
        connection, query, parameters, "iiiifiAF"
    )
    ids, first, owners = np.unique(ids, return_index=True, return_inverse=True)
    kinds = np.array(_CONDITION_KINDS, object)[kinds[first]]
    return Conditions(
        ids, kinds, enforced[first] > 0, owners, sizes, values, marks > 0, nodes, half_angles
    )


def prescribed_areas(connection: Connection, condition_ids: Ints) -> Ints:
    """The keys, as `Rings` has them, of the parcels with a prescribed area and of their faces."""
    query = """
        SELECT unnest(2 * p.id || ARRAY(
            SELECT 2 * id + 1 FROM _current_faces
            WHERE geom @ p.geom AND ST_Intersects(p.geom, ST_PointOnSurface(geom))))
        FROM condition c, LATERAL (SELECT * FROM current_parcels WHERE id = c.parcel_id OFFSET 0) p
        WHERE c.id = ANY (%b)"""
    return bulk.copy_out(connection, query, [bulk.IdArray(condition_ids)], "i")[0]


def assessed_places(connection: Connection, run_id: int) -> Floats:
    """(k, 2): the nodes of the run's measurements and ellipses."""
    query = """
        SELECT ST_X(geom), ST_Y(geom) FROM (
            SELECT unnest(_points(node_ids)) AS geom FROM run_measurement WHERE run_id = %s
            UNION ALL SELECT geom FROM run_ellipse WHERE run_id = %s) places"""
    return np.column_stack(bulk.copy_out(connection, query, [run_id, run_id], "ff"))


def note_conditions(connection: Connection, run_id: int, columns: Columns) -> None:
    connection.execute("SELECT _note_conditions(%s, %s)", [run_id, bulk.json_rows(columns)])


def note_assessment(
    connection: Connection, run_id: int, measured: Columns, ellipses: Columns
) -> None:
    query = "SELECT _note_assessment(%s, %s, %s)"
    connection.execute(query, [run_id, bulk.json_rows(measured), bulk.json_rows(ellipses)])


def _at_nodes(connection: Connection, column: str, source: str, node_ids: Ints) -> Ints:
    query = f"SELECT {column} {_AT_NODES.format(source)}"
    return distinct(
        bulk.copy_out(connection, query, [*map(bulk.IdArray, stretches(node_ids))], "i")[0]
    )
