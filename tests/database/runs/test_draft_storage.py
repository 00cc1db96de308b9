"""Drafts lie in the map's own tables, but do not show in it and can be pruned."""

import numpy as np
import pytest
import shapely
from support.maps import SRID, Village, box, placed, write_layer

from geoadjust_db.store.connection import Address, connect
from geoadjust_db.store.runs.neighbourhoods import nodes_in

SHAPES = ("current_nodes", "current_edges", "current_faces", "current_parcels", "current_lines")


def shapes(site):
    return [site.sql(f"SELECT * FROM geoadjust.{view} ORDER BY id") for view in SHAPES]


def test_drafts_do_not_show_in_the_map_or_its_history(village, tmp_path):
    before, history = shapes(village), village.sql("TABLE geoadjust.node_history ORDER BY id")
    village.db.run("1982")
    assert shapes(village) == before and village.db.verify() == []
    assert village.sql("TABLE geoadjust.node_history ORDER BY id") == history
    assert village.db.status().edges == len(before[1])
    village.db.import_features(write_layer(tmp_path / "a.gpkg", "buildings", [box(9, 9, 40, 15)]))
    assert village.db.verify() == []


@pytest.mark.parametrize("order", [(1, 2), (2, 1)])
def test_two_drafts_far_apart_both_move_a_feature_that_they_share(village, tmp_path, order):
    Village.write(tmp_path, west=3000, prefix="n").load(village.db)
    fence = placed("MULTILINESTRING ((100 10, 100 50), (3100 10, 3100 50))")
    village.db.import_features(write_layer(tmp_path / "fence.gpkg", "fences", fence))
    for west in (-50, 2950):
        village.db.run("1982", area=box(west, -50, west + 550, 500))
    for run_id in order:
        village.db.publish(run_id)
    moved = shapely.from_wkb(village.value("SELECT ST_AsBinary(geom) FROM geoadjust.current_lines"))
    assert (shapely.hausdorff_distance(moved.geoms, fence[0].geoms) > 0.01).all()
    assert village.db.verify() == []


def zigzag(west, east, north):
    """With so many corners that no tile's halo reaches from one end to the other."""
    return [(x, north + 3 * (x // 10 % 2)) for x in range(west, east + 1, 10)]


@pytest.fixture(scope="module")
def long_strip(new_shared_site, tmp_path_factory):
    """Draft 1 of a village, from which a strip leads to another. A fence has a far part."""
    site, folder = new_shared_site("village"), tmp_path_factory.mktemp("strip")
    Village.write(folder, west=3000, prefix="n").load(site.db)
    strip = placed(shapely.Polygon(zigzag(105, 3105, 11) + zigzag(105, 3105, 17)[::-1]).wkt)
    path = write_layer(folder / "long.gpkg", "buildings", strip)
    write_layer(path, "fences", placed("MULTILINESTRING ((100 30, 100 50), (2000 500, 2000 550))"))
    site.db.import_features(path)
    site.db.run("1982", area=box(-50, -50, 500, 500))
    return site


def move_far_end(site):
    site.db.run("1982", area=box(2950, -50, 3500, 500), publish=True)


def add(site, geometry):
    site.db.import_features(query=f"SELECT ST_SetSRID({geometry}, {SRID})", layer="more")


def cross_far_fence(site):
    add(site, f"'{placed('LINESTRING (1990 520, 2010 530)')[0]}'::geometry")


def draw_strip_again(site):
    add(site, "(SELECT geom FROM geoadjust.current_areas)")


def move_far_end_and_back(site):
    move_far_end(site)
    site.db.undo(site.db.status().version_id)


@pytest.mark.parametrize(
    ("far_away", "redrawn"),
    [
        (move_far_end, [0, 1, 1]),
        (move_far_end_and_back, [0, 1, 1]),
        (cross_far_fence, [0, 0, 1]),
        (draw_strip_again, [0, 0, 0]),
    ],
)
def test_only_what_a_far_version_touched_is_drawn_anew(new_site, long_strip, far_away, redrawn):
    def count(site, *tables):
        query = "SELECT count(*) FROM geoadjust.{} WHERE run_id = 1"
        return np.array([site.value(query.format(table)) for table in tables])

    site = new_site(long_strip.name)
    drafted = "SELECT face_id, geom FROM geoadjust.run_faces WHERE run_id = 1 ORDER BY 1"
    faces, by_workers = site.sql(drafted), count(site, "edge", "run_face", "drawing")
    far_away(site)
    site.db.publish(1)
    assert site.db.verify() == [] and site.sql(drafted) == faces
    assert list(by_workers - count(site, "edge", "face", "drawing")) == redrawn


def test_a_tile_reads_the_current_nodes_in_the_order_of_their_ids(village):
    village.db.run("1982", area=box(-50, -50, 150, 150), publish=True)
    village.db.run("1982")
    boxes = shapely.bounds([box(-50, -50, 200, 200), box(100, 100, 300, 300)])
    query = """SELECT id, ST_X(geom), ST_Y(geom) FROM geoadjust.current_nodes
        WHERE geom && ST_MakeEnvelope(%s, %s, %s, %s) OR geom && ST_MakeEnvelope(%s, %s, %s, %s)
        ORDER BY id"""
    with connect(Address.of(village.url)) as connection:
        connection.execute("SET enable_indexscan = off")  # a scan gives the moved ones last
        found = nodes_in(connection, boxes)
    expected = village.sql(query, *boxes.ravel().tolist())
    assert np.array_equal(np.column_stack([found.ids, found.xy]), expected)


def test_pruning_takes_only_discarded_drafts(village):
    def rows():
        tables = ("position_history", "edge", "run_straight", "run_face", "drawing", "tile")
        return [village.value(f"SELECT count(*) FROM geoadjust.{table}") for table in tables]

    village.db.run("1982", publish=True)
    village.db.revert(1)
    village.db.run("1982")
    before, draft, counts = shapes(village), village.draft(2), rows()
    summary = village.db.run("1982", settings={"tile_nodes": 60}).summary
    village.db.cancel(3)
    assert village.json("prune") == {"drafts_pruned": 1} and village.db.prune() == 0
    assert rows() == counts and shapes(village) == before
    assert village.db.status().runs[0].summary == summary
    assert village.db.publish(2).version_id == 4 and np.array_equal(village.nodes(), draft)
    assert village.db.verify() == []
