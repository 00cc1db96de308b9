"""What would make a large map slow, or exhaust the memory."""

import pytest
import shapely
from support.maps import ORIGIN, Village, box, write_layer

from geoadjust_db import GeoAdjustError
from geoadjust_db.worker import memory


def test_a_tile_that_cannot_fit_is_refused(village, monkeypatch):
    monkeypatch.setattr(memory, "machine_bytes", lambda: 100_000_000)
    with pytest.raises(GeoAdjustError, match=r"needs about 0\.3 GB.*has 0\.1 GB.*tile_nodes"):
        village.db.run("1982")


@pytest.mark.parametrize(
    "call", ["count(*) FROM geoadjust.compare_versions(1, 2)", "geoadjust.revert_to(1)"]
)
def test_look_ups_are_not_planned_anew_for_each_parcel(empty, tmp_path, call):
    Village.write(tmp_path, columns=30, rows=20).load(empty.db)
    empty.db.run("1982", publish=True)
    plannings = []
    with empty.connect() as connection:
        connection.add_notice_handler(lambda notice: plannings.append(notice.message_primary))
        connection.execute("SET log_planner_stats = on; SET client_min_messages = log")
        connection.execute(f"SELECT {call}")
    assert 0 < plannings.count("PLANNER STATISTICS") < 30 * 20


def test_labels_at_one_place_may_be_more_than_a_tile_takes(empty, tmp_path):
    Village.write(tmp_path, columns=3, rows=3).load(empty.db)
    empty.sql("UPDATE geoadjust.survey SET epoch_id = 1")
    # At the corner of what moves, the first cuts leave the labels by themselves.
    (corner,) = empty.sql("""SELECT max(ST_X(geom)), max(ST_Y(geom))
        FROM geoadjust.current_nodes WHERE epoch = '1969'""")
    labels = write_layer(
        tmp_path / "labels.gpkg", "labels", shapely.points([corner] * 200), text=range(200)
    )
    empty.db.import_features(labels, riding_layers=["labels"])
    assert empty.db.run("1982", settings={"tile_nodes": 30}).summary["riders_moved"] == 200


def test_verify_does_not_read_a_long_outline_again_for_each_vertex(empty, tmp_path):
    ring = shapely.Point(ORIGIN).buffer(2000, quad_segs=1500)
    empty.db.import_features(write_layer(tmp_path / "lake.gpkg", "parcels", [ring]))
    # Pages can be counted, but unpacking cannot, so the arrays are put on pages of their own.
    empty.sql("""
        CREATE TABLE outline (path_sizes integer[], node_ids bigint[]);
        ALTER TABLE outline ALTER node_ids SET STORAGE EXTERNAL;
        INSERT INTO outline SELECT path_sizes, node_ids || '{}' FROM geoadjust.face""")
    ((found,),) = empty.column("""
        EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON)
        SELECT s.* FROM outline, geoadjust._segments(path_sizes, node_ids) s""")
    assert found["Plan"]["Actual Rows"] == 6000 and found["Plan"]["Shared Hit Blocks"] < 600
    assert empty.db.verify() == []


def test_ids_become_ranges_by_whole_stretches(empty):
    query = "SELECT geoadjust._id_ranges('SELECT unnest($1)', %s::bigint[])::text"
    assert empty.value(query, [7, 2, 3, 3, 1, 2**40, 8]) == f"{{[1,4),[7,9),[{2**40},{2**40 + 1})}}"
    assert empty.value(query, []) is None


def test_a_parcel_with_many_holes_is_drawn_from_its_nodes_as_it_was_given(empty, tmp_path):
    holes = [box(20 * i, 0, 20 * i + 9, 9).exterior for i in range(30)]
    parcel = shapely.MultiPolygon(
        [shapely.Polygon(box(-5, -5, 700, 20).exterior, holes), box(0, 50, 9, 59)]
    )
    empty.db.import_features(write_layer(tmp_path / "woods.gpkg", "parcels", [parcel]))
    drawn = empty.value("SELECT ST_AsBinary(geom) FROM geoadjust.parcels_at(1)")
    assert shapely.from_wkb(drawn).equals_exact(parcel, 0) and empty.db.verify() == []
