"""A small awkward map with a run whose shifts are known, and layers to move by it."""

import numpy as np
import shapely
from pyproj import Transformer

from support.geometry import largest_distance
from support.maps import ORIGIN, SRID, placed, write_layer

PARCELS = placed(
    "POLYGON ((0 0, 40 0, 40 20, 40 45, 40 60, 0 60, 0 0), (10 10, 10 20, 20 20, 20 10, 10 10))",
    "POLYGON ((40 0, 90 0, 90 20, 40 20, 40 0))",
    "POLYGON ((40 20, 90 20, 90 60, 70 60, 65 30, 60 60, 40 60, 40 45, 40 20))",
    "POLYGON ((0 60.02, 40 60.02, 40 400, -300 400, -300 60.02, 0 60.02))",
)
"""One with a hole, one with a notch, and a vast one 2 cm from the first."""
FENCE = placed("LINESTRING (0 30, 15 35, 25 50)")
STONE = placed("POINT (75 8)")


def rough(xy):
    """Up to 2 cm, and unlike from one node to the next, even across the gap of 2 cm."""
    east, north = (xy - ORIGIN).T
    return np.column_stack([0.02 * np.sin(east + 90 * north), 0.008 * np.cos(3 * east - north)])


def turned(xy):
    return [0.2, -0.1] + (xy - ORIGIN) @ [[2e-4, 1e-3], [-7e-4, -3e-4]]


def load_with_run(site, folder, field, riders=()):
    """Run 1 is a real draft, whose shifts are then replaced by the field's."""
    path = write_layer(folder / "map.gpkg", "parcels", PARCELS)
    write_layer(path, "fences", FENCE)
    write_layer(path, "stones", STONE)
    site.db.import_features(path)
    if riders:
        site.sql("CREATE TABLE labels (geom geometry)")
        for rider in riders:
            site.sql("INSERT INTO labels VALUES (ST_GeomFromWKB(%s, %s))", rider.wkb, SRID)
        site.sql("SELECT geoadjust.request_import('labels', riding => true)")
        site.db.work(until_idle=True)
    for point, (east, north) in enumerate(ORIGIN + np.array([[-400, -99], [400, 0], [0, 600]])):
        for epoch, shift in (("1969", 0), ("1982", 0.1)):
            query = "SELECT geoadjust.set_control(%s, %s, %s, %s)"
            site.sql(query, str(point), epoch, east + shift, north)
    site.db.run("1982", settings={"graphic_nodes": "follow"})
    return plant(site, field)


def plant(site, field):
    """Give the draft of run 1 these shifts."""
    ids = site.column("SELECT id FROM geoadjust.current_nodes ORDER BY id")
    new = site.nodes() + field(site.nodes())
    with site.connect() as connection:
        connection.execute("SET session_replication_role = replica")
        connection.execute(
            """UPDATE geoadjust.position_history SET geom = ST_Point(x, y, %s)
            FROM unnest(%s::bigint[], %s::float8[], %s::float8[]) planted(id, x, y)
            WHERE (change_id, node_id) = (1, id)""",
            [SRID, ids, *new.T.tolist()],
        )
    return site


def moved_by_sql(site, geometries, run_id=1, max_distance=100):
    rows = site.column(
        """SELECT ST_AsBinary(geoadjust.apply_run(%s, wkb::geometry, %s))
        FROM unnest(%b::bytea[]) WITH ORDINALITY given(wkb, rank) ORDER BY rank""",
        *(run_id, max_distance, list(shapely.to_wkb(geometries, flavor="iso"))),
    )
    return shapely.from_wkb(rows)


def moved_places(site, xy, **options):
    return shapely.get_coordinates(moved_by_sql(site, [shapely.multipoints(xy)], **options))


def along_edges(xy, edges, fractions):
    """Points on each edge, at each of these fractions."""
    start, end = xy[edges.T]
    return np.vstack([start + fraction * (end - start) for fraction in fractions])


FRACTIONS = [0.01, 0.25, 0.5, 0.8]


def through(pipeline, xy, direction="FORWARD"):
    return np.column_stack(
        Transformer.from_pipeline(pipeline).transform(*xy.T, direction=direction)
    )


def check_nodes_and_edges(site, pipeline):
    old, new, edges = site.nodes(), site.draft(1), site.edges()
    assert largest_distance(through(pipeline, old), new) < 1e-6
    on_edges = through(pipeline, along_edges(old, edges, FRACTIONS))
    assert largest_distance(on_edges, along_edges(new, edges, FRACTIONS)) < 0.000101
