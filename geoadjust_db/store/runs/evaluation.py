"""Read the figures and places that a report lists."""

from geoadjust_db.report.content import (
    FINDINGS_PER_KIND,
    ConditionTally,
    ControlPoint,
    Findings,
    ObservationFigures,
    Place,
    RunRecord,
)
from geoadjust_db.store.connection import Connection, records
from geoadjust_db.store.observations.observation_entries import residuals


def run_record(connection: Connection, run_id: int) -> RunRecord:
    """Refuses a run that has no draft."""
    (found,) = records(
        connection,
        """SELECT r.id AS run_id, e.name AS target_epoch, _srid() AS srid, r.base_version_id,
            r.requested_by, r.finished_at, r.settings, coalesce(r.blockers, '{}') AS blockers,
            r.reason, r.area IS NOT NULL AS has_area, r.override_reason,
            CASE WHEN r.state = 'solved' THEN _why_stale(r) END AS stale,
            v.id AS version_id, v.made_by AS published_by, v.made_at AS published_at,
            coalesce(NOT v.id <@ _versions_in_force(), false) AS taken_back
        FROM _run_with_draft(%s::bigint) r LEFT JOIN epoch e ON e.id = r.target_epoch_id
        LEFT JOIN version v ON v.run_id = r.id""",
        run_id,
    )
    return RunRecord(**found)


def control_points(connection: Connection, run_id: int) -> list[ControlPoint]:
    query = """
        SELECT point, coalesce(epoch, 'a deleted epoch') AS epoch, ST_X(geom) AS east,
            ST_Y(geom) AS north, shift_east, shift_north, residual, suspect, excluded
        FROM run_control_points WHERE run_id = %s ORDER BY id"""
    return [ControlPoint(**row) for row in records(connection, query, run_id)]


def findings(connection: Connection, run_id: int) -> list[Findings]:
    query = """
        SELECT kind, count, detail, ST_X(geom), ST_Y(geom) FROM (
            SELECT *, count(*) OVER (PARTITION BY kind),
                row_number() OVER (PARTITION BY kind ORDER BY size DESC NULLS LAST, node_id, id)
            FROM run_finding WHERE run_id = %s
        ) ranked WHERE row_number <= %s ORDER BY kind, row_number"""
    kinds: dict[str, Findings] = {}
    for kind, count, *place in connection.execute(query, [run_id, FINDINGS_PER_KIND]):
        kinds.setdefault(kind, Findings(kind, count, [])).largest.append(Place(*place))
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
