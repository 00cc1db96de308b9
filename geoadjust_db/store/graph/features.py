"""Read the features of any version or draft."""

from collections.abc import Iterator
from typing import Any

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.store.connection import Connection, records, value
from geoadjust_db.store.graph.position_errors import ERROR_AT

_FEATURES_PER_BATCH = 20_000


def version_and_draft(
    connection: Connection, version_id: int | None, run_id: int | None
) -> tuple[int, int | None]:
    """The version to read, and the run whose draft lies over it."""
    if run_id is None:
        query = "SELECT _known_version(coalesce(%s, current_version()))"
        return value(connection, query, version_id), None
    found = records(connection, "SELECT * FROM runs WHERE id = %s", run_id)
    if not found:
        raise GeoAdjustError(f"There is no run {run_id}.")
    if found[0]["state"] not in ("solved", "published"):
        raise GeoAdjustError(f"Run {run_id} has no draft to export: it is {found[0]['state']}.")
    return found[0]["base_version_id"], run_id


def layer_contents(connection: Connection, version_id: int) -> list[dict[str, Any]]:
    """Per layer with features: layer_id, features, geometry_types, has_heights and has_arcs.

    The types are linear ones; `is_curved` tells whether any feature came with a curved one.
    """
    return records(
        connection,
        """SELECT layer_id, count(*) AS features, bool_or(heights IS NOT NULL) AS has_heights,
            bool_or(arcs IS NOT NULL) AS is_curved, count(arcs[1]) > 0 AS has_arcs,
            array_remove(array_agg(DISTINCT geometry_type), _wkb('none')::smallint)
                AS geometry_types
        FROM (
            SELECT layer_id, version_id, geometry_type, heights, arcs FROM feature
            UNION ALL SELECT layer_id, version_id, geometry_type, heights, arcs FROM retired_feature
            WHERE until_version_id > %s
        ) alive WHERE version_id <= %s GROUP BY layer_id ORDER BY layer_id""",
        version_id,
        version_id,
    )


def feature_batches(
    connection: Connection,
    layer_id: int,
    version_id: int,
    draft: int | None,
    with_errors: bool = False,
    curved: bool = False,
) -> Iterator[list[Any]]:
    """WKB, attributes, number, and if asked the largest position error of the feature's nodes.

    If `curved`, each line and polygon is of a curved type, as one column of a table wants them.
    In the order of their import. Needs a transaction.
    """
    largest_error = f"""(
        SELECT max({ERROR_AT.format("vertex")}) FROM (
            SELECT node_ids FROM feature WHERE id = f.id AND version_id <= %(version)s
            UNION ALL SELECT node_ids FROM retired_feature
            WHERE id = f.id AND version_id <= %(version)s AND until_version_id > %(version)s
        ) alive, unnest(node_ids) vertex)"""
    shape = "coalesce(curve, ST_ForceCurve(geom))" if curved else "geom"
    query = f"""
        SELECT ST_AsBinary({shape}), attributes, number, {largest_error if with_errors else "NULL"}
        FROM _features_at(%(version)s, %(draft)s) f WHERE layer_id = %(layer)s ORDER BY id"""
    return _batches(connection, query, {"version": version_id, "draft": draft, "layer": layer_id})


def node_batches(connection: Connection, version_id: int, draft: int | None) -> Iterator[list[Any]]:
    """WKB, id, number, survey, district and position error. No riders. Needs a transaction."""
    query = f"""
        SELECT ST_AsBinary(coalesce(
                (SELECT geom FROM position_history WHERE (change_id, node_id) = (%(draft)s, n.id)),
                n.geom)),
            n.id, n.number, s.name, nullif(s.district, ''), {ERROR_AT.format("n.id")}
        FROM (
            SELECT DISTINCT ON (node_id) node_id AS id, geom, number, survey_id FROM _history()
            WHERE version_id <= %(version)s ORDER BY node_id, version_id DESC
        ) n LEFT JOIN survey s ON s.id = n.survey_id
        WHERE n.geom IS NOT NULL AND NOT n.id <@ (SELECT _riding_nodes()) ORDER BY n.id"""
    return _batches(connection, query, {"version": version_id, "draft": draft})


def point_batches(
    connection: Connection, version_id: int, draft: int | None, numbered: bool
) -> Iterator[list[Any]]:
    """Number, layer, district, survey, node id and position error, then old and new east and north.

    Of the numbered points, or else of all nodes. Old is before the draft's run, or with no draft
    where the node came into the map. Needs a transaction.
    """
    points = "SELECT NULL::text AS number, NULL::text AS layer, id FROM nodes_at(%(version)s)"
    if numbered:
        points = """
            SELECT number, l.name AS layer, unnest(node_ids) AS id FROM (
                SELECT layer_id, version_id, geometry_type, number, node_ids FROM feature
                UNION ALL SELECT layer_id, version_id, geometry_type, number, node_ids
                FROM retired_feature WHERE until_version_id > %(version)s
            ) f JOIN _layers_at(%(version)s) l ON l.id = layer_id
            WHERE version_id <= %(version)s AND _is_point(geometry_type) AND number IS NOT NULL
                AND role <> 'riding'"""
    query = f"""
        SELECT p.number, layer, district, s.name, p.id, {ERROR_AT.format("p.id")},
            ST_X(old), ST_Y(old), ST_X(new), ST_Y(new)
        FROM ({points}) p CROSS JOIN LATERAL (
            SELECT (array_agg(geom ORDER BY version_id))[1] AS first,
                (array_agg(geom ORDER BY version_id DESC))[1] AS last,
                (array_agg(survey_id ORDER BY version_id DESC))[1] AS survey_id
            FROM _history() WHERE node_id = p.id AND version_id <= %(version)s) h
        CROSS JOIN LATERAL (
            SELECT CASE WHEN %(draft)s::integer IS NULL THEN first ELSE last END AS old, coalesce(
                (SELECT geom FROM position_history WHERE (change_id, node_id) = (%(draft)s, p.id)),
                last) AS new OFFSET 0) places
        LEFT JOIN survey s ON s.id = h.survey_id
        ORDER BY layer, length(p.number), p.number COLLATE "C", p.id"""
    return _batches(connection, query, {"version": version_id, "draft": draft})


def _batches(connection: Connection, query: str, parameters: Any) -> Iterator[list[Any]]:
    with connection.cursor("features", binary=True) as cursor:
        cursor.execute(query, parameters)
        while batch := cursor.fetchmany(_FEATURES_PER_BATCH):
            yield batch
