"""Where the nodes and the outline of the map were before runs moved them."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import Floats, Ints, Mask, length
from geoadjust_db.store.bulk import array_literal, copy_out
from geoadjust_db.store.connection import Connection, records, value
from geoadjust_db.store.graph.surroundings import box_parameters, in_boxes

_HISTORY = in_boxes("_history()", "node_id, version_id, survey_id, geom")


@dataclass(frozen=True)
class FormerPlaces:
    """Places that are out of date, each once for the graph and once for riders."""

    xy: Floats
    current: Floats
    """Where the node is, or was last. NaN if a run has passed since it was removed."""
    node_ids: Ints
    version_ids: Ints
    riding: Mask


@dataclass(frozen=True)
class EpochClash:
    rank: int
    survey: str
    survey_epoch: str | None
    node_epoch: str | None


def has_runs(connection: Connection) -> bool:
    return value(connection, "SELECT EXISTS (SELECT FROM version WHERE kind = 'run')")


def former_places(connection: Connection, boxes: Floats, tolerance: float) -> FormerPlaces:
    """Those of removed nodes count too, unless a revert has undone the node or its move."""
    query = f"""
        SELECT ST_X(h.geom), ST_Y(h.geom), ST_X(n.geom), ST_Y(n.geom), h.node_id,
            h.version_id::bigint
        FROM ({_HISTORY}) h,
            LATERAL (SELECT geom, version_id FROM node WHERE id = h.node_id OFFSET 0) n
        WHERE h.version_id < n.version_id
        UNION ALL
        SELECT ST_X(h.geom), ST_Y(h.geom), ST_X(last.geom) + unknown, ST_Y(last.geom) + unknown,
            h.node_id, h.version_id::bigint
        FROM (SELECT _versions_in_force() AS standing OFFSET 0) lineage, LATERAL (
            SELECT * FROM ({_HISTORY}) h WHERE version_id <@ standing
                AND (SELECT id FROM node WHERE id = h.node_id) IS NULL OFFSET 0
        ) h, LATERAL (
            SELECT geom, version_id FROM _history()
            WHERE node_id = h.node_id AND geom IS NOT NULL AND version_id <@ standing
            ORDER BY version_id DESC LIMIT 1
        ) last, LATERAL (
            SELECT CASE WHEN count(*) > 0 THEN 'NaN'::float8 ELSE 0 END AS unknown FROM version v
            WHERE kind = 'run' AND id <@ standing AND id > (
                SELECT max(version_id) FROM _history()
                WHERE node_id = h.node_id AND version_id <@ standing
            ) AND (extent && last.geom AND h.survey_id IS NULL AND NOT ST_Equals(h.geom, last.geom)
                OR EXISTS (
                    SELECT FROM survey_history WHERE (survey_id, version_id) = (h.survey_id, v.id)))
        ) passed"""
    sides = box_parameters(boxes)
    query = f"SELECT *, (node_id <@ (SELECT _riding_nodes()))::integer::bigint FROM ({query}) was"
    *columns, node_ids, version_ids, riding = copy_out(connection, query, sides * 2, "ffffiii")
    xy, current = np.column_stack(columns[:2]), np.column_stack(columns[2:])
    # Of several nodes that were in one place, the newest knows what became of it.
    order = np.lexsort([version_ids, np.isfinite(current[:, 0]), -node_ids])
    rows = order[np.unique(np.column_stack([xy, riding])[order], axis=0, return_index=True)[1]]
    rows = rows[~(length(xy[rows] - current[rows]) <= tolerance)]
    return FormerPlaces(
        xy[rows], current[rows], node_ids[rows], version_ids[rows], riding[rows] > 0
    )


def former_outline(connection: Connection, boxes: Floats) -> tuple[Floats, Floats]:
    """The (k, 2, 2) ends of edges on the map's outline as they once were, and as they are."""
    query = f"""
        SELECT DISTINCT ST_X(was[1]), ST_Y(was[1]), ST_X(was[2]), ST_Y(was[2]),
            ST_X(ST_StartPoint(geom)), ST_Y(ST_StartPoint(geom)),
            ST_X(ST_EndPoint(geom)), ST_Y(ST_EndPoint(geom))
        FROM (
            SELECT geom, ARRAY[start_node_id, end_node_id] AS ends
            FROM ({in_boxes("current_edges", "*")}) e
            WHERE left_face_id IS NULL OR right_face_id IS NULL OFFSET 0
        ) e, LATERAL (
            SELECT _points_at(ends, version_id, NULL) AS was FROM _history()
            WHERE node_id = ANY (ends) OFFSET 0
        ) h
        WHERE was[1] IS NOT NULL AND was[2] IS NOT NULL"""
    ends = np.column_stack(copy_out(connection, query, box_parameters(boxes), "f" * 8))
    return ends[:, :4].reshape(-1, 2, 2), ends[:, 4:].reshape(-1, 2, 2)


def epoch_clashes(
    connection: Connection, node_ids: Ints, survey_ids: Ints, joined: Mask
) -> list[EpochClash]:
    """The points on moved nodes whose survey is not in the node's epoch.

    That is the epoch of the node's survey, or else of the last run that moved it. A point that was
    drawn on the node's present place may well be newer, or get its epoch later.
    """
    found = records(
        connection,
        """SELECT rank - 1 AS rank, s.name AS survey, own.name AS survey_epoch,
            theirs.name AS node_epoch
        FROM (SELECT _versions_in_force() AS standing OFFSET 0) lineage
        CROSS JOIN unnest(%s::bigint[], %s::integer[], %s::boolean[])
            WITH ORDINALITY point(node_id, survey_id, joined, rank)
        JOIN survey s ON s.id = point.survey_id
        LEFT JOIN LATERAL (
            SELECT survey_id FROM _history()
            WHERE node_id = point.node_id AND geom IS NOT NULL AND version_id <@ standing
            ORDER BY version_id DESC LIMIT 1) n ON true
        LEFT JOIN LATERAL (
            SELECT target_epoch_id FROM _history() h
            JOIN version v ON v.id = h.version_id JOIN run r ON r.id = v.run_id
            WHERE h.node_id = point.node_id AND v.id <@ standing
                AND target_epoch_id IS NOT NULL
            ORDER BY v.id DESC LIMIT 1) mover ON true
        LEFT JOIN epoch own ON own.id = s.epoch_id
        LEFT JOIN epoch theirs ON theirs.id = coalesce(
            (SELECT epoch_id FROM survey WHERE id = n.survey_id), mover.target_epoch_id)
        WHERE s.id IS DISTINCT FROM n.survey_id AND CASE
            WHEN joined THEN (own.id = theirs.id) IS NOT TRUE
            ELSE mover.target_epoch_id IS NOT NULL AND own.id IS NOT NULL
                AND (coalesce(own.starts_on, 'infinity'), own.id)
                    < (coalesce(theirs.starts_on, 'infinity'), theirs.id) END
        ORDER BY rank""",
        *map(array_literal, (node_ids, survey_ids, joined)),
    )
    return [EpochClash(**row) for row in found]
