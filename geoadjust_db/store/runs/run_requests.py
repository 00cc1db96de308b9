"""Runs and versions, through the same SQL functions that users call."""

from collections.abc import Mapping
from typing import Any

from psycopg.types.json import Jsonb

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.results import Run, Version
from geoadjust_db.store.connection import Connection, records, value

_RUNS = (
    "SELECT id AS run_id, state, target_epoch, version_id, tiles, tiles_solved, error, reason, "
    "settings, summary, coalesce(blockers, '{}') AS blockers, out_of_date FROM runs"
)
_VERSIONS = (
    "SELECT id AS version_id, kind, made_at, made_by, reason, run_id, reverted_to, "
    "summary - 'findings' AS summary FROM versions"
)


def request(
    connection: Connection,
    target_epoch: str | None,
    area_wkb: bytes | None,
    settings: Mapping[str, Any],
    reason: str | None,
) -> int:
    query = "SELECT request_run(%s, ST_GeomFromEWKB(%s), %s, %s)"
    return value(connection, query, target_epoch, area_wkb, Jsonb(settings), reason)


def cancel(connection: Connection, run_id: int, reason: str | None) -> None:
    connection.execute("SELECT cancel_run(%s::bigint, %s)", [run_id, reason])


def prune(connection: Connection) -> int:
    return value(connection, "SELECT prune_drafts()")


def retry(connection: Connection, run_id: int) -> int:
    return value(connection, "SELECT retry_run(%s::bigint)", run_id)


def publish(connection: Connection, run_id: int, reason: str | None, override: bool) -> Version:
    call = "SELECT publish_run(%s::bigint, %s, %s)"
    return _new_version(connection, call, run_id, reason, override)


def revert(connection: Connection, version_id: int, reason: str | None, dry_run: bool) -> Version:
    call = "SELECT revert_to(%s::bigint, %s)"
    return _new_version(connection, call, version_id, reason, dry_run=dry_run)


def undo(connection: Connection, version_id: int, reason: str | None, dry_run: bool) -> Version:
    call = "SELECT undo_version(%s::bigint, %s)"
    return _new_version(connection, call, version_id, reason, dry_run=dry_run)


def no_worker_warning(connection: Connection) -> str | None:
    return value(connection, "SELECT _no_worker_warning()")


def nodes_expected(connection: Connection, run_id: int) -> int:
    """A quick guess for a run on the whole map; 0 for one with an area."""
    query = (
        "SELECT CASE WHEN area IS NULL THEN next_node_id ELSE 0 END FROM map, run WHERE run.id = %s"
    )
    return value(connection, query, run_id)


def may_call(connection: Connection, function: str) -> bool:
    query = "SELECT has_function_privilege(%s::regproc, 'EXECUTE')"
    return value(connection, query, f"geoadjust.{function}")


def run(connection: Connection, run_id: int) -> Run:
    found = records(connection, f"{_RUNS} WHERE id = %s", run_id)
    if not found:
        raise GeoAdjustError(f"There is no run {run_id}.")
    return Run(**found[0])


def newest_runs(connection: Connection, count: int) -> list[Run]:
    return [Run(**row) for row in records(connection, f"{_RUNS} ORDER BY id DESC LIMIT %s", count)]


def newest_versions(connection: Connection, count: int) -> list[Version]:
    query = f"{_VERSIONS} ORDER BY id DESC LIMIT %s"
    return [Version(**row) for row in records(connection, query, count)]


def _new_version(
    connection: Connection, call: str, *arguments: object, dry_run: bool = False
) -> Version:
    # In autocommit, the server would go on and commit for a client that has been killed.
    with connection.transaction(force_rollback=dry_run):
        made = value(connection, call, *arguments)
        (version,) = records(connection, f"{_VERSIONS} WHERE id = %s", made)
        query = """SELECT name, max(rows_written) FROM attached_tables WHERE written_version_id = %s
            GROUP BY name ORDER BY name"""
        written: dict[str, int] = dict(connection.execute(query, [made]).fetchall())
    return Version(**version, rows_written=written, dry_run=dry_run)
