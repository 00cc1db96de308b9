"""Attach and detach tables, and read their changed rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import psycopg
from psycopg.types.json import Jsonb

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.results import AttachedTable
from geoadjust_db.store.connection import Connection, records, value


@dataclass(frozen=True)
class ChangedRow:
    key: str | None
    feature_id: int | None
    change: str
    """insert, delete, geometry, attributes, or key for one that is NULL or comes twice."""
    srid: int | None
    wkb: bytes | None
    attributes: dict[str, Any]
    attributes_differ: bool


@dataclass(frozen=True)
class ChangedTable:
    id: int
    name: str
    key_column: str
    layer: str
    options: dict[str, Any]
    fields: dict[str, str]
    is_new: bool
    """Whether it was attached just now, for the first time or again."""
    changed_by: list[str]
    rows: list[ChangedRow]

    def row_name(self, row: ChangedRow) -> str:
        return f"{self.key_column} = {'NULL' if row.key is None else row.key}"


def attach(
    connection: Connection,
    table: str,
    key: str | None,
    geometry_column: str | None,
    layer: str | None,
    options: Mapping[str, Any],
) -> int:
    """The name is looked up as psql would, and never run as SQL."""
    try:
        with connection.transaction(force_rollback=True):
            connection.execute("SET LOCAL search_path TO DEFAULT")
            oid = value(connection, "SELECT to_regclass(%s)::oid::bigint", table)
    except (psycopg.ProgrammingError, psycopg.NotSupportedError) as error:
        said = error.diag.message_primary
        raise GeoAdjustError(f"Table {table} cannot be looked up: {said}.") from None
    if oid is None:
        raise GeoAdjustError(
            f"There is no table {table}. Write a name with capitals or spaces in double quotes."
        )
    query = "SELECT _attach_table(%s::oid, %s, %s, %s, %s)"
    return value(connection, query, oid, key, geometry_column, layer, Jsonb(options))


def detach(connection: Connection, table: str) -> list[str]:
    with connection.transaction():
        return value(connection, "SELECT detach_table(%s)", table)


def attached(connection: Connection) -> list[AttachedTable]:
    query = """SELECT name, key, geometry_column, layer, riding, rows, rows_edited, synced_at, fault
        FROM attached_tables ORDER BY id"""
    return [AttachedTable(**row) for row in records(connection, query)]


def changed_tables(connection: Connection, attachment_id: int | None) -> list[ChangedTable]:
    """That table, or all. Call it once after `edits.begin`, and end with `note_rows`."""
    chosen = None if attachment_id is None else [attachment_id]
    connection.execute("SELECT _stage_rows(%s::integer[])", [chosen])
    tables = records(
        connection,
        """SELECT id, _table_name(a) AS name, key_column, layer, options, a.stamp IS NULL AS is_new,
            _source_fields((_table_of(a)).oid) AS fields, ARRAY(
                SELECT DISTINCT changed_by FROM row_change WHERE id IN (SELECT unnest(change_ids))
                ORDER BY 1) AS changed_by
        FROM pg_temp.staged_table JOIN attachment a USING (id) ORDER BY id""",
    )
    query = """
        SELECT key, feature_id, change, ST_SRID(geom), ST_AsBinary(geom), attributes,
            attributes_differ
        FROM pg_temp.staged_row WHERE attachment_id = %s ORDER BY length(key), key COLLATE "C" """
    for table in tables:
        table["fields"] = dict(table["fields"])
        rows = connection.execute(query, [table["id"]], binary=True)
        table["rows"] = [ChangedRow(*row) for row in rows]
    return [ChangedTable(**table) for table in tables]


def features_without_row(connection: Connection, table: ChangedTable) -> dict[int, str | None]:
    """Those that the table's layer has from an import, with the value of the key's field."""
    query = """
        SELECT f.id, attributes ->> %s::text FROM feature f JOIN layer l ON l.id = layer_id
        WHERE lower(l.name) = lower(%s) AND (SELECT true FROM attached_row WHERE feature_id = f.id)
            IS NULL"""
    return dict(connection.execute(query, [table.key_column, table.layer]).fetchall())


def note_rows(connection: Connection, rows: Sequence[tuple[int, str, int, bytes | None]]) -> None:
    """Each row's attachment, key and feature, and its geometry if it was put on moved nodes."""
    columns = [list(column) for column in zip(*rows, strict=True)] or [[]] * 4
    query = "SELECT _note_rows(%s::integer[], %s::text[], %s::bigint[], %s::bytea[])"
    connection.execute(query, columns)
