"""Read terrain from the user's own tables, and write contours to one. Both need only PostGIS."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import psycopg
from psycopg import sql

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.store.connection import Connection, postgis_schema, value
from geoadjust_db.store.graph.user_tables import Rows
from geoadjust_db.store.schema import RESERVED_SCHEMAS

_NAME_BYTES = 63


@dataclass(frozen=True)
class Target:
    schema: str
    name: str
    shown: str
    """Qualified and quoted, as SQL needs it."""
    oid: int | None
    """Of the table that is to be replaced."""


def read_terrain(connection: Connection, table: str) -> Rows:
    """The fields come as text, which serves for a kind and for a height of any type."""
    source, postgis = f"Table {table}", _postgis(connection)
    try:
        with connection.transaction(force_rollback=True):
            connection.execute("SET LOCAL search_path TO DEFAULT")
            columns = connection.execute(
                """SELECT nspname, relname, attname, typname = 'geometry'
                FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
                JOIN pg_attribute ON attrelid = c.oid JOIN pg_type t ON t.oid = atttypid
                WHERE c.oid = to_regclass(%s) AND attnum > 0 ORDER BY attnum""",
                [table],
            ).fetchall()
            if not columns:
                raise GeoAdjustError(f"There is no table or view {table}.")
            schema, name = columns[0][:2]
            geometries = [column for *_, column, spatial in columns if spatial]
            fields = [column for *_, column, spatial in columns if not spatial]
            if len(geometries) != 1:
                raise GeoAdjustError(
                    f"{source} has {len(geometries)} geometry columns. Name a view with one."
                )
            query = sql.SQL("SELECT {0}.ST_SRID({1}), {0}.ST_AsBinary({1}){2} FROM {3}").format(
                sql.Identifier(postgis),
                sql.Identifier(geometries[0]),
                sql.Composed([sql.SQL(", {}::text").format(sql.Identifier(f)) for f in fields]),
                sql.Identifier(schema, name),
            )
            rows = [
                (srid, wkb, dict(zip(fields, values, strict=True)))
                for srid, wkb, *values in connection.execute(query)
            ]
    except psycopg.OperationalError:
        raise
    except psycopg.Error as error:
        said = error.diag.message_primary or error
        raise GeoAdjustError(f"{source} cannot be read: {said}.") from None
    return Rows(name, source, dict.fromkeys(fields, "text"), rows)


def target_table(
    connection: Connection, table: str, overwrite: bool, inputs: Sequence[str]
) -> Target:
    """Read the name as SQL would. Refuses a place that must not be written to."""
    _postgis(connection)
    with connection.transaction(force_rollback=True):
        connection.execute("SET LOCAL search_path TO DEFAULT")
        schema, name = _schema_and_name(connection, table)
        shown = value(connection, "SELECT format('%%I.%%I', %s::text, %s::text)", schema, name)
        if value(connection, "SELECT %s::text ~ %s", schema, RESERVED_SCHEMAS):
            raise GeoAdjustError(f"The schema {schema} is not for tables of yours. Name another.")
        if not value(connection, "SELECT true FROM pg_namespace WHERE nspname = %s", schema):
            raise GeoAdjustError(f"Cannot write {shown}: there is no schema {schema}.")
        if not value(connection, "SELECT has_schema_privilege(%s::text, 'CREATE')", schema):
            raise GeoAdjustError(
                f"Your database role may not create tables in the schema {schema}."
            )
        oid = value(connection, "SELECT to_regclass(%s)::oid::bigint", shown)
        if oid is not None:
            if _feeds(connection, oid, inputs):
                raise GeoAdjustError(f"{shown} is an input, and is never replaced.")
            if not overwrite:
                raise GeoAdjustError(f"{shown} exists already. Pass --overwrite to replace it.")
            if value(connection, "SELECT relkind <> 'r' FROM pg_class WHERE oid = %s::oid", oid):
                raise GeoAdjustError(f"{shown} is no ordinary table, and is not replaced.")
    return Target(schema, name, shown, oid)


def write_contours(
    connection: Connection, target: Target, srid: int, rows: Iterable[tuple[int, float, str]]
) -> None:
    """Id, height and hex EWKB. A table of the same shape is refilled, and keeps views and rights.

    Needs a transaction.
    """
    table = sql.Identifier(target.schema, target.name)
    geometry = f"geometry(LineStringZ,{srid:d})" if srid else "geometry(LineStringZ)"
    columns = f"id integer, height double precision, geom {geometry}"
    try:
        if target.oid is not None and _columns(connection, target.oid) == columns:
            connection.execute(sql.SQL("LOCK {0} IN EXCLUSIVE MODE; DELETE FROM {0}").format(table))
        else:
            if target.oid is not None:
                connection.execute(sql.SQL("DROP TABLE {}").format(table))
            create = (
                "CREATE TABLE {0} ({1}, PRIMARY KEY (id)); CREATE INDEX ON {0} USING gist (geom)"
            )
            connection.execute(sql.SQL(create).format(table, sql.SQL(columns)))
        with connection.cursor().copy(sql.SQL("COPY {} FROM STDIN").format(table)) as copy:
            for row in rows:
                copy.write_row(row)
    except psycopg.OperationalError:
        raise
    except psycopg.Error as error:
        said = error.diag.message_primary or error
        raise GeoAdjustError(f"Cannot write {target.shown}: {said}.") from None


def _postgis(connection: Connection) -> str:
    if not (schema := postgis_schema(connection)):
        raise GeoAdjustError(
            "PostGIS is not enabled in this database. Run CREATE EXTENSION postgis in it, or "
            "`geoadjust init`. GEOADJUST_DATABASE_URL chooses another database."
        )
    return schema


def _schema_and_name(connection: Connection, table: str) -> tuple[str, str]:
    try:
        parts = value(connection, "SELECT parse_ident(%s)", table)
    except psycopg.DataError:
        parts = []
    if len(parts) not in (1, 2) or any(len(part.encode()) > _NAME_BYTES for part in parts):
        raise GeoAdjustError(
            f'{table!r} is no name for a table. Write name, schema.name or "Any Name", '
            f"with at most {_NAME_BYTES} bytes in each."
        )
    if len(parts) == 2:
        return parts[0], parts[1]
    first_own = (
        "SELECT name::text FROM unnest(current_schemas(false)) name WHERE name !~ %s LIMIT 1"
    )
    return value(connection, first_own, RESERVED_SCHEMAS) or "public", parts[0]


def _feeds(connection: Connection, oid: int, inputs: Sequence[str]) -> bool:
    """Whether the table is one of the inputs, or is read by a view that is."""
    return value(
        connection,
        """WITH RECURSIVE read (oid) AS (
            SELECT to_regclass(name)::oid FROM unnest(%s::text[]) name
            UNION SELECT d.refobjid FROM read JOIN pg_rewrite r ON r.ev_class = read.oid
            JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid
        ) SELECT EXISTS (SELECT FROM read WHERE oid = %s::oid)""",
        list(inputs),
        oid,
    )


def _columns(connection: Connection, oid: int) -> str:
    return value(
        connection,
        """SELECT string_agg(
            attname || ' ' || format_type(atttypid, atttypmod), ', ' ORDER BY attnum)
        FROM pg_attribute WHERE attrelid = %s::oid AND attnum > 0 AND NOT attisdropped""",
        oid,
    )
