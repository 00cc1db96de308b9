"""Check that the database fits this software, and give it its CRS."""

import re
from functools import cache
from importlib.metadata import version

from psycopg import errors

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.store import sql_files
from geoadjust_db.store.connection import Connection, records, value

SOFTWARE = version("geoadjust-db")
RESERVED_SCHEMAS = "^(geoadjust(_queue|_owners|_layers|_qgis)?$|pg_|information_schema$)"
"""Ours and PostgreSQL's, as a pattern."""


def require_current(connection: Connection) -> None:
    installed = installed_state(connection)
    if installed is None:
        raise GeoAdjustError("This database has no map yet. Import one, or run `geoadjust init`.")
    refuse_newer(installed)
    if (installed["revision"], installed["sql_digest"]) != (_revisions()[-1], sql_files.digest()):
        raise GeoAdjustError(
            f"The database's schema is older than this software ({SOFTWARE}). "
            "Back it up, then run `geoadjust init` to upgrade it."
        )


def installed_state(connection: Connection) -> dict[str, str] | None:
    if not value(connection, "SELECT to_regclass('geoadjust.alembic_version')"):
        return None
    query = "SELECT version_num AS revision, software, sql_digest FROM alembic_version, map"
    return next(iter(records(connection, query)), None)


def refuse_newer(installed: dict[str, str]) -> None:
    def release(text: str) -> list[int]:
        return [int(number) for number in re.findall(r"\d+", text or "")[:3]]

    unknown = installed["revision"] not in _revisions()
    if unknown or release(installed["software"]) > release(SOFTWARE):
        raise GeoAdjustError(
            f"The database's schema (revision {installed['revision']}, from GeoAdjust DB "
            f"{installed['software']}) is newer than this software ({SOFTWARE}). "
            "Upgrade the geoadjust-db package."
        )


def mark_current(connection: Connection) -> None:
    query = "UPDATE map SET software = %s, sql_digest = %s"
    connection.execute(query, (SOFTWARE, sql_files.digest()))


def map_srid(connection: Connection) -> int | None:
    return value(connection, "SELECT srid FROM map")


def set_srid(connection: Connection, srid: int) -> None:
    """Give every geometry column the map's CRS, so that QGIS sees it. Needs a transaction."""
    if not value(connection, "SELECT has_table_privilege('map', 'UPDATE')"):
        raise GeoAdjustError(
            "The map has no CRS yet, and only the owner of its schema can set one. "
            f"Ask the owner to run `geoadjust init --srid {srid}`."
        )
    current = value(connection, "SELECT srid FROM map FOR UPDATE")
    if current == srid:
        return
    if current is not None:
        raise GeoAdjustError(
            f"The map is in EPSG:{current}, and that cannot change. "
            f"Use another database for EPSG:{srid}."
        )
    if not value(connection, "SELECT true FROM spatial_ref_sys WHERE srid = %s", srid):
        raise GeoAdjustError(f"This PostGIS does not know EPSG:{srid}. Add it to spatial_ref_sys.")
    try:
        connection.execute("SELECT _set_srid(%s)", (srid,))
    except (errors.DependentObjectsStillExist, errors.FeatureNotSupported) as error:
        raise GeoAdjustError(
            "Setting the map's CRS rebuilds the geoadjust views, and something of yours on "
            f"them cannot be rebuilt: {error.diag.message_detail}. Drop it, and create it again "
            "afterwards. Once the CRS is set, the views are never dropped."
        ) from None


@cache
def _revisions() -> list[str]:
    """From the file names, because importing Alembic would slow every command down."""
    files = sql_files.resource("migrations").glob("versions/????_*.py")
    return sorted(file.name[:4] for file in files)
