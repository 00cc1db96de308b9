"""Chords for what `formats.vector.curves` cannot draw: arcs with measures, or in collections."""

from collections.abc import Sequence

import psycopg

from geoadjust_db.arc_rules import CHORD_TOLERANCE
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.crs.map_crs import LARGEST_COORDINATE
from geoadjust_db.store.connection import Connection


def linearised(connection: Connection, source: str, wkb: Sequence[bytes | None]) -> list[bytes]:
    """An arc gives the same vertices in both directions, so neighbours stay neighbours."""
    # An arc of absurd size would take without end. Its box is refused for its coordinates.
    query = """
        SELECT ST_AsBinary(CASE WHEN ST_IsEmpty(geom) THEN 'POLYGON EMPTY'
            WHEN greatest(-ST_XMin(geom), -ST_YMin(geom), ST_XMax(geom), ST_YMax(geom)) < %s
            THEN ST_CurveToLine(geom, %s, 1, 1) ELSE ST_Envelope(geom) END)
        FROM unnest(%b::bytea[]) WITH ORDINALITY given(wkb, rank), ST_GeomFromEWKB(wkb) geom
        ORDER BY rank"""
    try:
        rows = connection.execute(query, [LARGEST_COORDINATE, CHORD_TOLERANCE / 2, list(wkb)])
    except (psycopg.InternalError, psycopg.DataError) as error:
        raise GeoAdjustError(
            f"{source} has a curve that cannot be read: {error.diag.message_primary}."
        ) from None
    return [lines for (lines,) in rows]
