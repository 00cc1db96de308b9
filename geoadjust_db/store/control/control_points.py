"""Control points, epochs, and the epochs of surveys."""

from collections.abc import Sequence
from typing import Any

from geoadjust_db.results import ControlCheck, Epoch
from geoadjust_db.store.connection import Connection, records, value


def load_control(
    connection: Connection,
    points: Sequence[str],
    epochs: Sequence[str],
    easts: Sequence[float],
    norths: Sequence[float],
) -> dict[str, Any]:
    query = "SELECT load_control(%s::text[], %s::text[], %s::float8[], %s::float8[])"
    return value(connection, query, points, epochs, easts, norths)


def load_links(connection: Connection, name: str, *coordinates: list[float]) -> dict[str, Any]:
    """Old east, old north, new east, new north and σ."""
    query = "SELECT load_links(%s, %s::float8[], %s::float8[], %s::float8[], %s::float8[], %s)"
    return value(connection, query, name, *coordinates)


def links_from(connection: Connection, easts: list[float], norths: list[float]) -> int | None:
    """The first version in force that has moved the map away from one of these places by a link."""
    query = """
        SELECT min(version_id) FROM _links(), unnest(%s::float8[], %s::float8[]) given(east, north)
        WHERE (places[1], places[2]) = (east, north) AND places[1:2] <> places[3:4]"""
    return value(connection, query, easts, norths)


def assign_surveys(
    connection: Connection,
    surveys: Sequence[str],
    epochs: Sequence[str],
    districts: Sequence[str | None],
) -> dict[str, int]:
    query = "SELECT assign_surveys(%s::text[], %s::text[], %s::text[])"
    return value(connection, query, surveys, epochs, districts)


def copy_epoch(connection: Connection, source: str, name: str) -> Epoch:
    connection.execute("SELECT copy_epoch(%s, %s)", [source, name])
    return epochs(connection, name)[0]


def complete_epoch(connection: Connection, name: str) -> Epoch:
    connection.execute("SELECT complete_epoch(%s)", [name])
    return epochs(connection, name)[0]


def epochs(connection: Connection, name: str | None = None) -> list[Epoch]:
    query = (
        "SELECT name, starts_on, complete, frozen_by_version_id, control_points, surveys "
        "FROM epochs WHERE name = coalesce(%s, name) ORDER BY starts_on, id"
    )
    return [Epoch(**row) for row in records(connection, query, name)]


def screen(connection: Connection, target: str, left_out: Sequence[str]) -> list[ControlCheck]:
    query = (
        "SELECT point, epoch, ST_X(geom) AS east, ST_Y(geom) AS north, shift_east, shift_north, "
        "residual, suspect FROM screen_control(%s, %s::text[])"
    )
    return [ControlCheck(**row) for row in records(connection, query, target, list(left_out))]


def newest_epoch(connection: Connection) -> str:
    return value(connection, "SELECT name FROM epoch WHERE id = (SELECT _newest_epoch())")


def leap(
    connection: Connection, points: list[str], epochs: list[str], limit: float
) -> tuple[Any, ...] | None:
    """One of these points that is further than the limit from itself in another epoch.

    Its name, its epoch, the other epoch and the distance.
    """
    query = """
        SELECT point, own.epoch, other.epoch, ST_Distance(own.geom, other.geom)
        FROM unnest(%s::text[], %s::text[]) WITH ORDINALITY given(point, epoch, rank)
        JOIN control_points own USING (point, epoch) JOIN control_points other USING (point)
        WHERE ST_Distance(own.geom, other.geom) > %s ORDER BY rank DESC LIMIT 1"""
    # The statistics know nothing of the rows that were just written.
    connection.execute("SET LOCAL enable_nestloop = off")
    found = connection.execute(query, [points, epochs, limit]).fetchone()
    connection.execute("SET LOCAL enable_nestloop = DEFAULT")
    return found


def surveys_without_epoch(connection: Connection) -> int:
    return len(names_without_epoch(connection))


def names_without_epoch(connection: Connection) -> list[str]:
    return value(
        connection,
        "SELECT ARRAY(SELECT name FROM survey s WHERE epoch_id IS NULL "
        "AND EXISTS (SELECT FROM node WHERE survey_id = s.id) ORDER BY name)",
    )


def inferred_epochs(connection: Connection) -> dict[int, int]:
    query = "SELECT id, epoch_id FROM survey WHERE inferred AND NOT adjusted"
    return dict(connection.execute(query).fetchall())


def survey_doubts(connection: Connection) -> list[str]:
    return value(connection, "SELECT ARRAY(SELECT doubt FROM survey_doubts ORDER BY id)")


def map_bounds(connection: Connection) -> list[float] | None:
    """West, south, east and north of all that the map has ever held."""
    return value(
        connection,
        "SELECT ARRAY[ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)] "
        "FROM (SELECT ST_Extent(extent) AS box FROM version) ever WHERE box IS NOT NULL",
    )


def coordinates_in(
    connection: Connection, epoch: str, names: Sequence[str]
) -> dict[str, tuple[float, float]]:
    """East and north of those of the points that the epoch has."""
    query = (
        "SELECT p.name, ST_X(c.geom) AS east, ST_Y(c.geom) AS north FROM control_coordinate c "
        "JOIN control_point p ON p.id = c.point_id JOIN epoch e ON e.id = c.epoch_id "
        "WHERE e.name = %s AND p.name = ANY (%s::text[])"
    )
    rows = records(connection, query, epoch, list(names))
    return {row["name"]: (row["east"], row["north"]) for row in rows}
