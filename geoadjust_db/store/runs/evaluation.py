"""Read the figures and places that a report lists."""

import numpy as np

from geoadjust_db.arrays import Ints
from geoadjust_db.report.accuracy import weakest_nodes
from geoadjust_db.report.content import (
    FINDINGS_PER_KIND,
    AccuracyFigures,
    ConditionTally,
    ControlPoint,
    Findings,
    Link,
    ObservationFigures,
    Place,
    PositionErrors,
    Review,
    RunRecord,
)
from geoadjust_db.shift_field.anchors import ACCURATE
from geoadjust_db.store.bulk import copy_out
from geoadjust_db.store.connection import Connection, records, value
from geoadjust_db.store.observations.observation_entries import residuals
from geoadjust_db.store.runs.neighbourhoods import Nodes


def run_record(connection: Connection, run_id: int) -> RunRecord:
    """Refuses a run that has no draft."""
    (found,) = records(
        connection,
        """SELECT r.id AS run_id, e.name AS target_epoch, _srid() AS srid, r.base_version_id,
            r.requested_by, r.finished_at, r.settings, coalesce(r.blockers, '{}') AS blockers,
            r.reason, r.area IS NOT NULL AS has_area, r.override_reason,
            CASE WHEN r.state = 'solved' THEN _why_stale(r) END AS stale,
            v.id AS version_id, v.made_by AS published_by, v.made_at AS published_at,
            coalesce(NOT v.id <@ _versions_in_force(), false) AS taken_back,
            (SELECT name FROM link_table WHERE new_epoch_id = r.target_epoch_id
                AND EXISTS (SELECT FROM run_epoch WHERE run_id = r.id)) AS link_table
        FROM _run_with_draft(%s::bigint) r LEFT JOIN epoch e ON e.id = r.target_epoch_id
        LEFT JOIN version v ON v.run_id = r.id""",
        run_id,
    )
    return RunRecord(**found)


def control_points(connection: Connection, run_id: int) -> list[ControlPoint]:
    """But for the run's links."""
    query = """
        SELECT point, coalesce(epoch, 'a deleted epoch') AS epoch, ST_X(geom) AS east,
            ST_Y(geom) AS north, shift_east, shift_north, residual, suspect, excluded
        FROM run_control_points WHERE run_id = %s
            AND point NOT IN (SELECT name FROM run_link WHERE run_id = %s)
        ORDER BY id"""
    return [ControlPoint(**row) for row in records(connection, query, run_id, run_id)]


def findings(connection: Connection, run_id: int) -> list[Findings]:
    query = """
        SELECT kind, count, reviewed_count, detail, ST_X(geom), ST_Y(geom), size,
            reviewed, remark, reviewed_by, reviewed_at
        FROM (
            SELECT *, count(*) OVER of_kind,
                count(*) FILTER (WHERE reviewed) OVER of_kind AS reviewed_count,
                row_number() OVER (of_kind ORDER BY size DESC NULLS LAST, node_id, id) AS rank,
                row_number() OVER (PARTITION BY kind, remark
                    ORDER BY size DESC NULLS LAST, node_id, id) AS rank_in_remark
            FROM run_findings WHERE run_id = %s WINDOW of_kind AS (PARTITION BY kind)
        ) ranked WHERE rank <= %s OR remark IS NOT NULL AND rank_in_remark = 1
        ORDER BY kind, rank"""
    kinds: dict[str, Findings] = {}
    for row in connection.execute(query, [run_id, FINDINGS_PER_KIND]):
        kind, count, reviewed, detail, east, north, size, *review = row
        place = Place(detail, east, north, size, Review(*review) if any(review) else None)
        kinds.setdefault(kind, Findings(kind, count, [], reviewed)).largest.append(place)
    return list(kinds.values())


def observation_figures(connection: Connection, run_id: int) -> ObservationFigures:
    found = residuals(connection, run_id)
    query = """
        SELECT kind, count(*), count(*) FILTER (WHERE met) AS met,
            max(old_misclosure) AS worst_before, max(misclosure) AS worst_after
        FROM run_conditions WHERE run_id = %s GROUP BY kind ORDER BY kind"""
    return ObservationFigures(
        len(found.measurements),
        sum(one.suspect for one in found.measurements),
        found.measurements[:FINDINGS_PER_KIND],
        [ConditionTally(**row) for row in records(connection, query, run_id)],
        len(found.ellipses),
        found.ellipses[:FINDINGS_PER_KIND],
    )


def accuracy_figures(connection: Connection, run: RunRecord, nodes: Nodes) -> AccuracyFigures:
    """`nodes` are those of the run's DraftMap."""
    summary = value(connection, "SELECT summary FROM run WHERE id = %s", run.run_id)
    shift_field = summary.get("shift_field") or {}
    errors = _position_errors(connection, run.run_id, nodes.ids)
    return AccuracyFigures(
        recorded="links" in summary,
        links=_links(connection, run.run_id),
        cross_validated_error=summary.get("cross_validated_error"),
        advice=summary.get("advice"),
        trend=shift_field.get("trend"),
        accurate_nodes=shift_field.get("accurate_nodes", 0),
        accurate_nodes_move=shift_field.get("accurate_nodes_move", False),
        errors=errors,
        to_measure=_to_measure(connection, run, nodes, errors) if errors else [],
    )


def _links(connection: Connection, run_id: int) -> list[Link]:
    query = """
        SELECT link AS name, ST_X(start) AS east, ST_Y(start) AS north,
            ST_X(stop) - ST_X(start) AS shift_east, ST_Y(stop) - ST_Y(start) AS shift_north,
            residual, leave_one_out_error, sigma, suspect IS TRUE AND NOT excluded AS suspect,
            missed, held_by, excluded
        FROM run_links, ST_StartPoint(geom) start, ST_EndPoint(geom) stop WHERE run_id = %s
        ORDER BY suspect DESC,
            CASE WHEN missed AND suspect IS NOT TRUE THEN residual END DESC NULLS LAST,
            excluded DESC, residual IS NULL, leave_one_out_error DESC NULLS LAST, id"""
    return [Link(**row) for row in records(connection, query, run_id)]


def _position_errors(connection: Connection, run_id: int, node_ids: Ints) -> PositionErrors | None:
    query = """
        SELECT node_id, position_error, (measured IS TRUE)::integer::bigint FROM position_history
        WHERE change_id = %s AND position_error IS NOT NULL"""
    ids, known, measured = copy_out(connection, query, [run_id], "ifi")
    if len(ids) == 0:
        return None
    query = """
        SELECT node_id FROM run_links WHERE run_id = %s AND node_id IS NOT NULL AND NOT excluded
        UNION SELECT node_id FROM run_measurement WHERE run_id = %s AND kind = 'coordinates'"""
    (observed,) = copy_out(connection, query, [run_id, run_id], "i")
    sizes = np.full(len(node_ids), np.nan)
    sizes[np.searchsorted(node_ids, ids)] = known
    accurate = ids[(measured > 0) & (known <= ACCURATE)]
    return PositionErrors(sizes, np.isin(node_ids, np.append(observed, accurate)))


def _to_measure(
    connection: Connection, run: RunRecord, nodes: Nodes, errors: PositionErrors
) -> list[Place]:
    query = """
        SELECT (SELECT number FROM _history() WHERE node_id = %s AND version_id <= %s
            ORDER BY version_id DESC LIMIT 1)"""
    places = []
    for node in weakest_nodes(nodes.xy, errors):
        node_id, (east, north) = int(nodes.ids[node]), nodes.xy[node].tolist()
        number = value(connection, query, node_id, run.base_version_id)
        name = f"Point {number}" if number else f"Node {node_id}"
        places.append(Place(name, east, north, float(errors.sizes[node])))
    return places
