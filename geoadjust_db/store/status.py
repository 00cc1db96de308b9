"""The state of the whole map."""

from geoadjust_db.results import Status, Violation, Worker
from geoadjust_db.store.attached import tables
from geoadjust_db.store.connection import Connection, records, snapshot
from geoadjust_db.store.control import control_points
from geoadjust_db.store.runs import run_requests

_NEWEST = 10
_WORKERS = "SELECT login, host, process_id, last_seen FROM workers ORDER BY host, process_id"


def status(connection: Connection, database: str) -> Status:
    with snapshot(connection):
        counts = records(
            connection,
            "SELECT srid, current_version() AS version_id, (SELECT count(*) FROM node) AS nodes, "
            "(SELECT count(*) FROM current_edges) AS edges, "
            "(SELECT count(*) FROM face) AS faces, jobs_waiting, "
            "extract(epoch FROM longest_wait)::float8 AS longest_wait FROM map, queue",
        )
        features = connection.execute(
            "SELECT layer, count(*) FROM current_features GROUP BY layer ORDER BY layer"
        )
        return Status(
            database=database,
            features=dict(features.fetchall()),
            surveys_without_epoch=control_points.surveys_without_epoch(connection),
            epochs=control_points.epochs(connection),
            runs=run_requests.newest_runs(connection, _NEWEST),
            versions=run_requests.newest_versions(connection, _NEWEST),
            attached_tables=tables.attached(connection),
            workers=[Worker(**row) for row in records(connection, _WORKERS)],
            **counts[0],
        )


def violations(connection: Connection) -> list[Violation]:
    query = "SELECT invariant, detail, ST_X(geom) AS east, ST_Y(geom) AS north FROM verify()"
    with snapshot(connection):
        return [Violation(**row) for row in records(connection, query)]
