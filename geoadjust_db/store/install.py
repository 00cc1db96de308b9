"""Create or upgrade the schema, in one transaction."""

from collections.abc import Iterator
from contextlib import contextmanager

import psycopg
from alembic import command
from alembic.config import Config
from sqlalchemy import Connection as AlchemyConnection
from sqlalchemy import create_engine
from sqlalchemy.exc import DBAPIError
from sqlalchemy.pool import StaticPool

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.store import schema, sql_files, upgrade
from geoadjust_db.store.connection import Connection, postgis_schema, value


def install(connection: Connection, srid: int | None) -> None:
    with installing(connection):
        if srid is not None:
            schema.set_srid(connection, srid)


@contextmanager
def installing(connection: Connection) -> Iterator[AlchemyConnection]:
    """The transaction stays open for more work."""
    if (encoding := connection.info.parameter_status("server_encoding")) != "UTF8":
        raise GeoAdjustError(
            f"This database has the encoding {encoding}, and the map needs UTF8. Make one with: "
            "CREATE DATABASE cadastre TEMPLATE template0 ENCODING UTF8 LOCALE 'C';"
        )
    with alchemy_transaction(connection) as alchemy:
        connection.execute("SELECT pg_advisory_xact_lock(hashtext('geoadjust init'))")
        if installed := schema.installed_state(connection):
            schema.refuse_newer(installed)
        _enable_postgis(connection)
        config = Config(attributes={"connection": alchemy})
        config.set_main_option(
            "script_location", str(sql_files.resource("migrations")).replace("%", "%%")
        )
        command.upgrade(config, "head")
        upgrade.apply_sql(connection)
        schema.mark_current(connection)
        yield alchemy


@contextmanager
def alchemy_transaction(connection: Connection) -> Iterator[AlchemyConnection]:
    """Lend the connection to SQLAlchemy for one transaction."""
    connection.autocommit = False
    connection.execute("SET search_path = ''")  # Alembic must not take ours for the default schema
    connection.commit()
    engine = create_engine(
        "postgresql+psycopg://", creator=lambda: connection, poolclass=StaticPool
    )
    try:
        with engine.begin() as alchemy:
            connection.execute("SET LOCAL search_path = geoadjust")
            yield alchemy
    except DBAPIError as error:
        raise error.orig or error from None


def _enable_postgis(connection: Connection) -> None:
    if postgis_schema(connection):
        return
    if not value(connection, "SELECT true FROM pg_available_extensions WHERE name = 'postgis'"):
        raise GeoAdjustError("PostGIS is not installed on this database server.")
    try:
        connection.execute("CREATE EXTENSION postgis SCHEMA public")
    except psycopg.errors.InsufficientPrivilege:
        raise GeoAdjustError(
            "PostGIS is not enabled in this database, and only a superuser can do that. "
            "Ask one to run: CREATE EXTENSION postgis;"
        ) from None
