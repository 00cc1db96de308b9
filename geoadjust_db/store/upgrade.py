"""Put this release's functions, views and triggers in the place of an earlier release's.

A function that keeps its arguments and its result is replaced in place. One that changes them is a
new function to PostgreSQL, so the old one is renamed first. Users' views are then pointed at the
new one. If anything else still needs the old one, it stays, and only passes its calls on.
"""

import hashlib
import logging
import re
from dataclasses import dataclass, replace

from psycopg import Error, sql

from geoadjust_db.store import sql_files
from geoadjust_db.store.connection import ROLES, Connection, postgis_schema, records, value

log = logging.getLogger("geoadjust")

_FORMER = re.compile(r"_former_[0-9a-f]{8}_(\w+)")
_FUNCTIONS = """
    SELECT oid::bigint, proname AS name, pg_get_function_arguments(oid) AS arguments,
        pg_get_function_result(oid) AS result
    FROM pg_proc p
    WHERE pronamespace = 'geoadjust'::regnamespace AND prokind = 'f'
        AND pg_has_role(proowner, 'USAGE') AND NOT EXISTS (
            SELECT FROM pg_depend WHERE (classid, objid, deptype) = (p.tableoid, p.oid, 'e'))
    ORDER BY oid"""
# A trigger that calls a function of another schema is the user's.
_DROP_TRIGGERS = """
    SELECT format('DROP TRIGGER %%I ON %%s', tgname, tgrelid::regclass)
    FROM pg_trigger JOIN pg_class c ON c.oid = tgrelid
    WHERE relnamespace::regnamespace::text IN ('geoadjust', 'geoadjust_qgis')
        AND tgfoid::bigint = ANY (%s)"""


@dataclass(frozen=True)
class _Function:
    oid: int
    name: str
    arguments: str
    result: str

    def form(self) -> tuple[str, str, str]:
        return self.name, self.arguments, self.result

    def original_name(self) -> str:
        return former[1] if (former := _FORMER.fullmatch(self.name)) else self.name


def apply_sql(connection: Connection) -> None:
    """Needs a transaction."""
    # The functions keep this path (SET search_path FROM CURRENT), so callers cannot redirect them.
    connection.execute(
        sql.SQL("SET LOCAL search_path = geoadjust, geoadjust_queue, {}, pg_temp").format(
            sql.Identifier(postgis_schema(connection) or "public")
        )
    )
    _give_new_columns_the_crs(connection)
    installed = _functions(connection)
    defined, dropping_triggers = _rehearse(connection, installed) if installed else ([], [])
    for statement in dropping_triggers:
        connection.execute(statement)

    forms, names = {one.form() for one in defined}, {one.name for one in defined}
    stale = [one for one in installed if one.form() not in forms]
    gone = [one for one in stale if one.original_name() not in names]
    changed = {one: _set_aside(connection, one) for one in stale if one not in gone}
    _run_scripts(connection)

    for old, former in changed.items():
        if old != former:
            _pass_on_grants(connection, former)
        _point_views_at_successor(connection, former)
        _forward(connection, former)
    _drop_unless_needed(connection, [*changed.values(), *gone])
    _give_to_the_schemas_owner(connection)
    connection.execute("SELECT _make_all_layer_views()")


def _give_new_columns_the_crs(connection: Connection) -> None:
    """A migration knows nothing of the map's CRS. No view rests on its new columns yet."""
    query = """
        SELECT format('ALTER TABLE %I ALTER %I TYPE geometry(%s, %s)',
            relname, attname, postgis_typmod_type(atttypmod), srid)
        FROM map, pg_class c JOIN pg_attribute ON attrelid = c.oid
        WHERE relnamespace = 'geoadjust'::regnamespace AND relkind = 'r' AND srid IS NOT NULL
            AND CASE WHEN atttypid = 'geometry'::regtype THEN postgis_typmod_srid(atttypmod) = 0 END
            AND pg_has_role(relowner, 'USAGE')"""
    for statement in _statements(connection, query):
        _attempt(connection, sql.SQL(statement))  # a user's own table may lie here too


def _functions(connection: Connection) -> list[_Function]:
    return [_Function(**row) for row in records(connection, _FUNCTIONS)]


def _run_scripts(connection: Connection) -> None:
    for script in sql_files.scripts():
        connection.execute(script)


def _rehearse(
    connection: Connection, installed: list[_Function]
) -> tuple[list[_Function], list[str]]:
    """The functions that the scripts define, and statements that drop all other triggers.

    The server runs the scripts with all old functions out of the way, and then rolls that back.
    """
    with connection.transaction(force_rollback=True):
        for old in installed:
            _rename(connection, old, f"_rehearsal_{old.oid}")
        _run_scripts(connection)
        old_oids = [old.oid for old in installed]
        defined = [one for one in _functions(connection) if one.oid not in old_oids]
        return defined, _statements(connection, _DROP_TRIGGERS, old_oids)


def _set_aside(connection: Connection, old: _Function) -> _Function:
    if _FORMER.fullmatch(old.name):
        return old
    mark = hashlib.sha256(repr(old.form()).encode()).hexdigest()[:8]
    return _rename(connection, old, f"_former_{mark}_{old.name}")


def _rename(connection: Connection, function: _Function, name: str) -> _Function:
    statement = sql.SQL("ALTER FUNCTION {} RENAME TO {}")
    connection.execute(statement.format(_signature(connection, function), sql.Identifier(name)))
    return replace(function, name=name)


def _pass_on_grants(connection: Connection, former: _Function) -> None:
    """Those that the office gave to roles of its own."""
    query = """
        SELECT format('GRANT EXECUTE ON FUNCTION geoadjust.%%I TO %%I %%s', %s::text, rolname,
            CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END)
        FROM pg_proc p, aclexplode(proacl) JOIN pg_roles r ON r.oid = grantee
        WHERE p.oid = %s::oid AND grantee <> proowner AND rolname <> ALL (%s)"""
    for statement in _statements(connection, query, former.original_name(), former.oid, ROLES):
        connection.execute(statement)


def _point_views_at_successor(connection: Connection, former: _Function) -> None:
    """Replacing a view keeps its rights, comments and dependants. Only its owner may do it."""
    query = """
        SELECT DISTINCT format('CREATE OR REPLACE VIEW %%s.%%I %%s AS %%s',
            relnamespace::regnamespace, relname,
            'WITH (' || array_to_string(reloptions, ', ') || ')',
            replace(pg_get_viewdef(c.oid), %s, %s))
        FROM pg_depend d JOIN pg_rewrite r ON (r.tableoid, r.oid) = (d.classid, d.objid)
        JOIN pg_class c ON c.oid = r.ev_class AND relkind = 'v' AND rulename = '_RETURN'
        WHERE (refclassid, refobjid) = ('pg_proc'::regclass, %s::oid)"""
    for statement in _statements(
        connection, query, former.name, former.original_name(), former.oid
    ):
        _attempt(connection, sql.SQL(statement))


def _forward(connection: Connection, former: _Function) -> None:
    """It then runs with its caller's rights, so anyone may call it who may call its successor."""
    query = """
        SELECT format($sql$
            CREATE OR REPLACE FUNCTION %%1$I(%%2$s) RETURNS %%3$s LANGUAGE sql %%4$s AS %%5$L;
            GRANT EXECUTE ON FUNCTION %%1$I TO PUBLIC; COMMENT ON FUNCTION %%1$I IS %%6$L $sql$,
            proname, pg_get_function_arguments(oid), pg_get_function_result(oid),
            CASE provolatile WHEN 'i' THEN 'IMMUTABLE' WHEN 's' THEN 'STABLE' END,
            'SELECT ' || coalesce(columns || ' FROM ', '')
                || format('geoadjust.%%I(%%s)', successor, parameters),
            format('Calls %%s, for something of yours that needs its earlier form.', successor))
        FROM pg_proc, (SELECT %s::text) named(successor), LATERAL (
            SELECT string_agg('$' || n, ', ' ORDER BY n) FROM generate_series(1, pronargs) n
        ) passed(parameters), LATERAL (
            SELECT string_agg(quote_ident(name), ', ' ORDER BY rank)
            FROM unnest(proargnames, proargmodes) WITH ORDINALITY argument(name, mode, rank)
            WHERE mode IN ('o', 't')
        ) returned(columns)
        WHERE oid = %s::oid"""
    _attempt(connection, sql.SQL(value(connection, query, former.original_name(), former.oid)))


def _drop_unless_needed(connection: Connection, functions: list[_Function]) -> None:
    """In rounds, because they may need each other. What stays loses the owner's rights."""

    def dropped(function: _Function) -> bool:
        statement = sql.SQL("DROP FUNCTION {}").format(_signature(connection, function))
        done = _attempt(connection, statement)
        if done and not function.name.startswith("_"):
            log.warning("Removed geoadjust.%s, which is no part of this release.", function.name)
        return done

    while len(left := [one for one in functions if not dropped(one)]) < len(functions):
        functions = left
    for function in functions:
        statement = sql.SQL("ALTER FUNCTION {} SECURITY INVOKER")
        connection.execute(statement.format(_signature(connection, function)))


def _give_to_the_schemas_owner(connection: Connection) -> None:
    """After an upgrade by a superuser, no new function may run with a superuser's rights."""
    query = """
        SELECT format('ALTER %s OWNER TO %s', object, nspowner::regrole)
        FROM pg_namespace n, LATERAL (
            SELECT 'TABLE ' || oid::regclass, relowner FROM pg_class
            WHERE relnamespace = n.oid AND relkind IN ('r', 'v')
            UNION ALL SELECT 'ROUTINE ' || oid::regprocedure, proowner FROM pg_proc
            WHERE pronamespace = n.oid
        ) ours(object, owner)
        WHERE nspname IN ('geoadjust', 'geoadjust_qgis') AND owner <> nspowner
            AND pg_get_userbyid(owner) = current_user"""
    for statement in _statements(connection, query):
        connection.execute(statement)


def _signature(connection: Connection, function: _Function) -> sql.SQL:
    return sql.SQL(value(connection, "SELECT %s::oid::regprocedure::text", function.oid))


def _statements(connection: Connection, query: str, *parameters: object) -> list[str]:
    return [statement for (statement,) in connection.execute(query, parameters or None)]


def _attempt(connection: Connection, statement: sql.SQL | sql.Composed) -> bool:
    try:
        with connection.transaction():
            connection.execute(statement)
    except Error:
        if connection.broken:
            raise
        return False
    return True
