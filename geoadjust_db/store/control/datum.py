"""The recorded pipelines between other datums and the map's."""

from collections.abc import Sequence

from geoadjust_db.formats.crs.grid import Grid
from geoadjust_db.formats.crs.pipeline import Pipeline
from geoadjust_db.store.connection import Connection, value


def lock(connection: Connection) -> None:
    """Keeps two transactions from recording different pipelines for one datum."""
    connection.execute("SELECT pg_advisory_xact_lock(hashtext('geoadjust transformation'))")


def recorded_crs(connection: Connection) -> dict[int, str]:
    return dict(connection.execute("SELECT id, crs FROM transformation ORDER BY id").fetchall())


def pipeline(connection: Connection, transformation_id: int) -> Pipeline:
    ((text, name, content),) = connection.execute(
        "SELECT pipeline, grid_name, content FROM transformation "
        "LEFT JOIN grid ON sha256 = grid_sha256 WHERE id = %s",
        [transformation_id],
        binary=True,
    )
    return Pipeline.parse(text, Grid(name, content) if name else None)


def record(
    connection: Connection,
    crs: str,
    pipeline: Pipeline,
    replaced_id: int | None,
    points: Sequence[str],
    epochs: Sequence[str],
) -> int:
    grid = (pipeline.grid.name, pipeline.grid.content) if pipeline.grid else (None, None)
    query = "SELECT _record_transformation(%s, %s, %s, %b, %s, %s::text[], %s::text[])"
    written = list(points), list(epochs)
    return value(connection, query, crs, pipeline.text, *grid, replaced_id, *written)


def note_use(connection: Connection, transformation_id: int, epochs: Sequence[str]) -> None:
    query = "SELECT _use_transformation(%s, %s::text[])"
    connection.execute(query, [transformation_id, list(dict.fromkeys(epochs))])


def some_nodes(connection: Connection) -> list[tuple[float, float]]:
    return connection.execute("SELECT ST_X(geom), ST_Y(geom) FROM node LIMIT 100").fetchall()
