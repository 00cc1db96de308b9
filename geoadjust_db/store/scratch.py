"""A database on the private server that may be thrown away, for the demo."""

from itertools import count

from psycopg import sql

from geoadjust_db.store.connection import Address, connect, value
from geoadjust_db.store.schema import RESERVED_SCHEMAS

_OF_THE_USER = """
    SELECT EXISTS (
        SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE nspname !~ %s
            AND relkind IN ('r', 'p', 'v', 'm')
            AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = c.oid AND deptype = 'e'))"""


def scratch_database(stem: str, mark: str) -> Address:
    """An empty database. An old one is reused only if all that was put in has `mark` as reason."""
    names = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
    name = next(name for name in names if _is_disposable(Address.private(name), mark))
    with connect(Address.private("postgres")) as maintenance:
        for statement in ("DROP DATABASE {} WITH (FORCE)", "CREATE DATABASE {}"):
            maintenance.execute(sql.SQL(statement).format(sql.Identifier(name)))
    return Address.private(name)


def _is_disposable(address: Address, mark: str) -> bool:
    with connect(address) as connection:
        if value(connection, _OF_THE_USER, RESERVED_SCHEMAS):
            return False
        return not value(connection, "SELECT to_regclass('geoadjust.version')") or not value(
            connection,
            "SELECT EXISTS (SELECT FROM version "
            "WHERE kind IN ('import', 'edit') AND reason IS DISTINCT FROM %s) "
            "OR EXISTS (SELECT FROM audit_log WHERE version_id IS NULL "
            "AND reason IS DISTINCT FROM %s AND table_name <> 'survey')",
            mark,
            mark,
        )
