"""Rows of a user's own table or query, read at once or from a request that was made in SQL."""

from dataclasses import dataclass
from typing import Any

import psycopg
from psycopg import sql

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.store.connection import Connection, records, value


@dataclass(frozen=True)
class Rows:
    name: str
    source: str
    """How messages name it."""
    fields: dict[str, str]
    rows: list[Any]
    """SRID, WKB and attributes."""


@dataclass(frozen=True)
class EditRequest:
    kind: str
    arguments: dict[str, Any]
    reason: str | None


def read_rows(connection: Connection, table: str | None, query: str | None) -> Rows:
    """A table's name is never run as SQL, and whatever a query changes is rolled back."""
    source = f"Table {table}" if query is None else "The query"
    try:
        with connection.transaction(force_rollback=True):
            connection.execute("SET LOCAL search_path TO DEFAULT")
            if query is not None:
                table = "pg_temp.geoadjust_query"
                # Binary mode takes one statement only, so the query cannot end the transaction.
                statement = sql.SQL("CREATE VIEW pg_temp.geoadjust_query AS ") + sql.SQL(query)
                connection.execute(statement, binary=True)
            oid = value(connection, "SELECT to_regclass(%s)::oid::bigint", table)
            if oid is None:
                raise GeoAdjustError(f"There is no table or view {table}.")
            return Rows(
                value(connection, "SELECT relname FROM pg_class WHERE oid = %s::oid", oid),
                source,
                dict(value(connection, "SELECT geoadjust._source_fields(%s::oid)", oid)),
                connection.execute(
                    "SELECT * FROM geoadjust._source_rows(%s::oid)", [oid]
                ).fetchall(),
            )
    except psycopg.OperationalError:
        raise
    except psycopg.Error as error:
        said = " ".join(filter(None, [error.diag.message_primary, error.diag.message_hint]))
        raise GeoAdjustError(f"{source} cannot be read: {said or error}") from None


def take_request(connection: Connection, request_id: int) -> EditRequest | None:
    """None if it has ended. Needs a transaction."""
    found = records(connection, "SELECT kind, arguments, reason FROM _take_edit(%s)", request_id)
    return EditRequest(**found[0]) if found else None


def requested_rows(connection: Connection, request_id: int, request: EditRequest) -> Rows:
    query = "SELECT srid, wkb, attributes FROM edit_row WHERE request_id = %s ORDER BY rank"
    return Rows(
        request.arguments["layer"],
        f"Table {request.arguments['source']}",
        dict(request.arguments["fields"]),
        connection.execute(query, [request_id]).fetchall(),
    )


def end_request(connection: Connection, request_id: int, cause: str | None) -> None:
    connection.execute("SELECT _end_edit(%s, %s)", [request_id, cause])
