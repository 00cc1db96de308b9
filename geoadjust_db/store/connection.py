"""Connections, and database errors as messages for users."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import psycopg
from psycopg import sql
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from psycopg.rows import dict_row

from geoadjust_db.errors import DatabaseFault, GeoAdjustError
from geoadjust_db.store.server import MAP_DATABASE, OLDEST_POSTGRESQL, PrivateServer

Connection = psycopg.Connection[tuple[Any, ...]]
Rollback = psycopg.Rollback
"""Raise it to leave a transaction block quietly, with nothing changed."""

ROLES = ["geoadjust_reader", "geoadjust_editor", "geoadjust_publisher", "geoadjust_worker"]
_UNREADABLE_URL = (
    "The database URL cannot be read. Write it as postgresql://user:password@host:port/database, "
    "with characters such as @, / and % in the password percent-encoded."
)
SESSION = (
    "SET DateStyle = ISO; SET IntervalStyle = postgres; "
    "SET idle_session_timeout = 0; SET idle_in_transaction_session_timeout = 0"
)
"""For each connection. psycopg reads only these styles, and a connection idles while we compute."""
_SPILT = re.compile(r"(?i)(pass(word|wd)?|pwd)\s*[=:]|://|:.*@|;\s*[\w ]+=")


@dataclass(frozen=True)
class Address:
    """Where the map is. `conninfo` may hold a password, so it is never shown."""

    conninfo: str = field(repr=False)
    server: PrivateServer | None = None

    @staticmethod
    def of(url: str | None) -> "Address":
        url = url or os.environ.get("GEOADJUST_DATABASE_URL")
        if not url:
            return Address.private(MAP_DATABASE)
        url = re.sub(r"^(postgres(?:ql)?)\+\w+://", r"\1://", url.strip())  # SQLAlchemy's form
        try:
            parts = conninfo_to_dict(url)
        except (psycopg.Error, UnicodeError):  # its message would quote the URL
            raise GeoAdjustError(_UNREADABLE_URL) from None
        # An unescaped password spills into the parts that libpq quotes in its errors.
        spilt = any("@" in str(parts.get(key, ""))[1:] for key in ("host", "dbname"))
        if spilt or not re.fullmatch(r"[\d,]*", str(parts.get("port", ""))):
            raise GeoAdjustError(_UNREADABLE_URL)
        # So does one behind another separator than libpq's, or behind an empty value.
        if any(_SPILT.search(str(parts[key])) for key in parts if "password" not in key):
            raise GeoAdjustError(f"{_UNREADABLE_URL} Separate key=value pairs by spaces.")
        defaults = {"application_name": "geoadjust", "connect_timeout": "20"}
        return Address(make_conninfo("", **{**defaults, **parts, "client_encoding": "UTF8"}))

    @staticmethod
    def private(database: str) -> "Address":
        server = PrivateServer()
        return Address(Address.of(server.url(database)).conninfo, server)

    def describe(self) -> str:
        if self.server:
            return self.server.url(str(conninfo_to_dict(self.conninfo)["dbname"]))
        parts = conninfo_to_dict(self.conninfo)
        shown = ("service", "host", "port", "dbname", "user")
        return " ".join(f"{key}={parts[key]}" for key in shown if key in parts)


@contextmanager
def connect(address: Address) -> Iterator[Connection]:
    """An autocommit connection. Database errors inside the block become `GeoAdjustError`."""
    try:
        with _open(address) as connection:
            _require_a_session(connection, address)
            postgis = postgis_schema(connection) or "public"
            connection.execute(
                sql.SQL(
                    "SET search_path = geoadjust, {}; SET jit = off; SET extra_float_digits = 3; "
                    "SET default_transaction_isolation = 'read committed'; {}"
                ).format(sql.Identifier(postgis), sql.SQL(SESSION))
            )
            try:
                yield connection
            except psycopg.errors.InsufficientPrivilege as error:
                raise _refusal(connection, error) from None
    except psycopg.Error as error:
        raise explained(error) from None


class KeptConnection:
    """One connection for many jobs in a row, because a new backend is slow to warm up.

    An error in a block closes it, and the next block gets a new one.
    """

    def __init__(self, address: Address) -> None:
        self._address = address
        self._stack = ExitStack()
        self._connection: Connection | None = None

    @contextmanager
    def use(self) -> Iterator[Connection]:
        connection, self._connection = self._connection, None
        with self._stack as stack:
            connection = connection or stack.enter_context(connect(self._address))
            yield connection
            self._stack, self._connection = stack.pop_all(), connection

    def close(self) -> None:
        self._connection = None
        self._stack.close()


def explained(error: psycopg.Error) -> GeoAdjustError:
    said = (error.diag.message_primary or str(error)).strip()
    said = " ".join(filter(None, [said, error.diag.message_detail, error.diag.message_hint]))
    if isinstance(error, psycopg.errors.RaiseException):
        return GeoAdjustError(said)
    return DatabaseFault(f"Database error: {said}")


def _refusal(connection: Connection, error: psycopg.Error) -> GeoAdjustError:
    """Name the role that has a right, which the user lacks, on the object in the message."""
    said = error.diag.message_primary or ""
    connection.rollback()
    role = value(
        connection,
        """SELECT rolname FROM pg_roles r, array_position(%s::name[], rolname) rank, (
            SELECT %s::name AS refused, '{SELECT, INSERT, UPDATE, DELETE}'::text[] AS rights) asked
        WHERE rank IS NOT NULL AND (
            EXISTS (SELECT FROM pg_namespace n WHERE nspname = refused AND nspname ~ '^geoadjust'
                AND has_schema_privilege(r.oid, n.oid, 'USAGE')
                AND NOT has_schema_privilege(n.oid, 'USAGE'))
            OR EXISTS (SELECT FROM pg_proc p WHERE proname = refused
                AND has_function_privilege(r.oid, p.oid, 'EXECUTE')
                AND NOT has_function_privilege(p.oid, 'EXECUTE'))
            OR EXISTS (SELECT FROM pg_class c, unnest(rights) one WHERE relname = refused
                AND has_table_privilege(r.oid, c.oid, one) AND NOT has_table_privilege(c.oid, one)))
        ORDER BY rank LIMIT 1""",
        ROLES,
        said.rpartition(" ")[2],
    )
    remedy = f"It needs the role {role}." if role else "It needs the owner of the map's schema."
    return GeoAdjustError(
        f"Your database role may not do this ({said}). {error.diag.message_hint or remedy}"
    )


def postgis_schema(connection: Connection) -> str | None:
    return value(
        connection,
        "SELECT nspname FROM pg_extension e JOIN pg_namespace n ON n.oid = e.extnamespace "
        "WHERE extname = 'postgis'",
    )


def value(connection: Connection, query: str, *parameters: object) -> Any:
    """The first column of the first row, or None."""
    row = connection.execute(query, parameters or None).fetchone()
    return row[0] if row else None


def records(connection: Connection, query: str, *parameters: object) -> list[dict[str, Any]]:
    return connection.cursor(row_factory=dict_row).execute(query, parameters or None).fetchall()


@contextmanager
def audited(connection: Connection, reason: str | None) -> Iterator[None]:
    """A transaction whose entries in the audit log carry this reason."""
    with connection.transaction():
        connection.execute("SELECT set_config('geoadjust.reason', %s, true)", [reason or ""])
        yield


@contextmanager
def snapshot(connection: Connection) -> Iterator[None]:
    """Every query in the block sees the same state of the database."""
    with connection.transaction():
        connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        yield


def private_map_exists(server: PrivateServer) -> bool:
    """The server must be running. Unlike `connect`, this creates nothing."""
    with connect(Address.of(server.url("postgres"))) as connection:
        return bool(value(connection, "SELECT 1 FROM pg_database WHERE datname = %s", MAP_DATABASE))


def _require_a_session(connection: Connection, address: Address) -> None:
    """Our settings, locks and temporary tables need a backend of our own."""
    if connection.info.server_version < OLDEST_POSTGRESQL * 10_000:
        raise GeoAdjustError(f"The server must be PostgreSQL {OLDEST_POSTGRESQL} or later.")
    backend = "SELECT pg_backend_pid()"
    own = value(connection, backend)
    if own == connection.info.backend_pid:  # a pooler would have made that one up
        return
    with _open(address) as other, other.transaction():
        is_shared = value(other, backend) == own or value(connection, backend) != own
    if is_shared:
        raise GeoAdjustError(
            f"{address.describe()} leads to a pooler in transaction mode. Connect to the server "
            "itself, or through a pool in session mode."
        )


def _open(address: Address) -> Connection:
    def attempt() -> Connection:
        # Tables grow a thousandfold within a session, so a plan must not outlive its statement.
        return psycopg.connect(address.conninfo, autocommit=True, prepare_threshold=None)

    try:
        return attempt()
    except psycopg.OperationalError as error:
        if address.server is None:
            cause = " ".join(str(error).split())
            raise DatabaseFault(f"Cannot reach {address.describe()}: {cause}") from None
    address.server.start()
    name = str(conninfo_to_dict(address.conninfo)["dbname"])
    with psycopg.connect(address.conninfo, dbname="postgres", autocommit=True) as maintenance:
        maintenance.execute("SELECT pg_advisory_lock(hashtext('geoadjust create database'))")
        if not value(maintenance, "SELECT true FROM pg_database WHERE datname = %s", name):
            maintenance.execute(sql.SQL("CREATE DATABASE {}").format(sql.Identifier(name)))
    return attempt()
