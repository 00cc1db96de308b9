"""From features to the stored graph."""

import numpy as np
import pytest
import shapely
from support.geometry import approx_metres
from support.maps import ORIGIN, SRID, box, placed, read_layer, write_layer

from geoadjust_db import GeoAdjustError


@pytest.fixture
def bring(empty, tmp_path):
    files = iter(range(100))

    def import_layer(*geometries, layer="parcels", **columns):
        path = write_layer(tmp_path / f"{next(files)}.gpkg", layer, geometries, **columns)
        done = empty.db.import_features(path)
        assert empty.db.verify() == []
        return done

    return import_layer


def graph_size(site):
    status = site.db.status()
    return status.nodes, status.edges, status.faces


def found(edit):
    return {finding.kind: finding.count for finding in edit.findings}


def test_a_vertex_a_hair_across_the_shared_edge_makes_no_sliver(empty, bring):
    (skewed,) = placed("POLYGON ((9.9999 0, 20 0, 20 10, 10 10, 9.9999 0))")
    done = bring(box(0, 0, 10, 10), skewed)
    assert graph_size(empty) == (6, 7, 2)
    assert found(done) == {"merged": 1}
    assert done.findings[0].places == [approx_metres(ORIGIN + np.array([9.9999, 0]))]


def test_a_t_junction_becomes_a_node_of_the_long_parcel(empty, bring):
    done = bring(box(0, 0, 20, 10), box(0, 10, 10, 20), box(10, 10, 20, 20))
    assert graph_size(empty) == (8, 10, 3) and found(done) == {"junction": 1}
    assert empty.value("SELECT ST_NPoints(geom) FROM geoadjust.current_parcels WHERE id = 1") == 6


def test_overlapping_parcels_are_noded_and_reported(empty, bring):
    done = bring(box(0, 0, 10, 10), box(6, 6, 16, 16))
    assert graph_size(empty) == (10, 12, 3) and found(done) == {"crossing": 2, "overlap": 1}


def test_holes_and_islands(empty, bring):
    ring = box(0, 0, 30, 30) - box(5, 5, 25, 25)
    done = bring(ring, box(10, 10, 20, 20), box(40, 0, 50, 10))
    areas = empty.column("SELECT area FROM geoadjust.current_faces ORDER BY area")
    assert areas == [100, 100, 300, 500] and found(done) == {"gap": 1}


def test_the_area_of_the_thesis_ring(empty, bring):
    ring = [(-75173.05, 222216.97), (-75197.12, 222204.18), (-75170.05, 222171.91)]
    bring(shapely.Polygon([*ring, (-75143.51, 222189.28)]))
    assert round(empty.value("SELECT area FROM geoadjust.current_faces"), 2) == 1185.48


def test_a_line_splits_faces_but_not_the_parcel(empty, bring):
    bring(box(0, 0, 10, 10))
    bring(*placed("LINESTRING (-5 5, 15 5)", "LINESTRING (2 1, 4 2)"), layer="fences")
    assert graph_size(empty) == (10, 10, 2)
    assert empty.column("SELECT area FROM geoadjust.current_parcels") == [100]
    assert empty.value("SELECT count(*) FROM geoadjust.current_lines") == 2


def test_a_self_intersecting_ring_is_kept_and_reported(empty, bring):
    done = bring(*placed("POLYGON ((0 0, 10 10, 10 0, 0 10, 0 0))"))
    assert found(done) == {"crossing": 1, "invalid": 1} and graph_size(empty) == (5, 6, 2)


def test_a_feature_under_the_tolerance_keeps_its_attributes(empty, bring, tmp_path):
    done = bring(box(0, 0, 9, 9), box(20, 0, 20.0002, 0.0002), None, number=["a", "b", "c"])
    assert found(done)["collapsed"] == 1
    empty.db.export(tmp_path / "out.gpkg")
    geometries, attributes = read_layer(tmp_path / "out.gpkg", "parcels")
    assert [row["number"] for row in attributes] == ["a", "b", "c"]
    assert shapely.is_missing(geometries).tolist() == [False, True, True]


def test_points_give_nodes_their_number_and_survey(empty, bring):
    bring(box(0, 0, 10, 10))
    done = bring(
        *placed("POINT (0.0004 0)", "POINT (0 0)", "POINT (10 0)", "POINT (5 0)", "POINT (5 5)"),
        layer="points",
        NUMBER=[1.0, 2.0, 3.0, 4.0, 5.0],
        Survey=["125/1965", "9/1990", "0", " 125/1965 ", None],
    )
    labels = "SELECT number, survey FROM geoadjust.current_nodes WHERE number > '' ORDER BY 1"
    assert empty.sql(labels) == [("1", "125/1965"), ("3", None), ("4", "125/1965"), ("5", None)]
    assert found(done) == {"merged": 1, "junction": 1, "lone_point": 1, "survey_conflict": 1}


def test_one_survey_name_in_two_districts_is_two_surveys(empty, bring, tmp_path):
    bring(*placed("POINT (0 0)", "POINT (9 0)"), survey=["1/1960"] * 2, district=["A", "B"])
    surveys = tmp_path / "surveys.csv"
    surveys.write_text("survey,epoch\n1/1960,1950\n")
    with pytest.raises(GeoAdjustError, match="1/1960 is in several districts"):
        empty.db.assign_surveys(surveys)
    surveys.write_text("survey,district,epoch\n1/1960,A,1950\n1/1960,B,1969\n")
    empty.db.assign_surveys(surveys)
    assert empty.column("SELECT epoch FROM geoadjust.current_nodes ORDER BY id") == ["1950", "1969"]


def test_a_second_import_joins_the_first_along_their_border(empty, bring):
    bring(box(0, 0, 10, 20))
    done = bring(box(10.0005, 0, 20, 10), box(10.0005, 10, 20, 20))
    assert graph_size(empty) == (8, 10, 3) and found(done) == {"merged": 2, "junction": 1}
    inner = "SELECT count(*) FROM geoadjust.current_edges WHERE left_face_id + right_face_id > 0"
    assert empty.value(inner) == 3


def test_a_second_import_sees_the_far_side_of_a_gap_that_it_closes(empty, bring):
    bring(box(0, 0, 10, 1000), box(10, 0, 990, 10), box(990, 0, 1000, 1000))
    assert found(bring(box(10, 990, 990, 1000)))["gap"] == 1
    assert empty.value("SELECT max(area) FROM geoadjust.current_faces") == 980**2


def frame(side, step):
    """The parcels along the south, west, east and north of a square, each `step` wide."""
    starts = range(step, side - step, step)
    return (
        [box(at, 0, at + step, step) for at in range(0, side, step)],
        [box(0, at, step, at + step) for at in starts],
        [box(side - step, at, side, at + step) for at in starts],
        [box(at, side - step, at + step, side) for at in range(0, side, step)],
    )


def test_a_small_import_closes_a_ring_of_districts_around_a_large_gap(empty, bring):
    *sides, north = frame(30_000, 500)
    keystone, island = north.pop(30), box(9000, 2000, 9100, 2100)
    for district in (*sides, north, [island]):
        assert "gap" not in found(bring(*district))
    assert found(bring(keystone)) == {"gap": 1}
    assert empty.value("SELECT max(area) FROM geoadjust.current_faces") == 29_000**2 - 100**2


def test_a_ring_of_districts_takes_in_an_island_that_it_does_not_touch(empty, bring):
    bring(box(5000, 5000, 5100, 5100))
    assert found(bring(*(one for side in frame(10_000, 500) for one in side))) == {"gap": 1}
    assert empty.value("SELECT max(area) FROM geoadjust.current_faces") == 9000**2 - 100**2


def test_a_gap_between_two_long_edges_keeps_its_far_island(empty, bring):
    bring(*placed("LINESTRING (0 0, 20000 50, 0 4000)"), layer="walls")
    bring(box(15_000, 500, 15_010, 510))
    bring(*placed("LINESTRING (0 0, 0 4000)"), layer="walls")
    assert empty.value("SELECT max(area) FROM geoadjust.current_faces") == 20_000 * 2000 - 100


def test_buildings_are_not_parcels_unless_named_so(empty, bring, tmp_path):
    bring(box(0, 0, 20, 20))
    assert found(bring(box(5, 5, 10, 10), layer="Buildings")) == {}
    path = write_layer(tmp_path / "two.gpkg", "plots", [box(30, 0, 40, 10)])
    write_layer(path, "ponds", [box(32, 2, 34, 4)])
    empty.db.import_features(path, parcel_layers=["PLOTS"])
    layers = "SELECT layer FROM geoadjust.{} ORDER BY id"
    assert empty.column(layers.format("current_parcels")) == ["parcels", "plots"]
    assert empty.column(layers.format("current_areas")) == ["Buildings", "ponds"]


def test_the_same_features_again_change_nothing(village, village_files, tmp_path):
    village.db.run("1982", publish=True)
    village.db.export(tmp_path / "moved.gpkg")
    before = village.contents()
    for path in (village_files.map, tmp_path / "moved.gpkg"):
        done = village.db.import_features(path, path)
        assert done.version_id is None
        assert done.features_known == sum(village.db.status().features.values())
    assert village.contents() == before


def test_the_first_import_sets_the_crs_and_a_failed_one_does_not(blank, tmp_path):
    blank.db.init()
    collection = placed("GEOMETRYCOLLECTION (POINT (0 0))")
    with pytest.raises(GeoAdjustError):
        blank.db.import_features(write_layer(tmp_path / "bad.gpkg", "a", collection))
    assert blank.db.status().srid is None
    blank.db.import_features(write_layer(tmp_path / "good.shp", "good", [box(0, 0, 9, 9)]))
    assert blank.db.status().srid == SRID


def test_a_table_and_a_query_are_imported_with_their_types(empty, tmp_path):
    empty.sql(f"""
        CREATE TABLE "Plots; DROP" AS SELECT n, n::text AS number, 1.5 * n AS "50% share",
            DATE '2020-02-29' AS since, '{{"a": [1]}}'::jsonb AS extra, '\\x00ff'::bytea AS scan,
            ST_MakeEnvelope(10 * n, 0, 10 * n + 10, 10, {SRID}) AS "Shape"
        FROM generate_series(1, 2) n""")
    empty.db.import_features(table='"Plots; DROP"')
    query = """SELECT ST_Centroid("Shape"), number FROM "Plots; DROP" WHERE number LIKE '1%';"""
    assert empty.json("import", "--query", query, "--layer", "labels")["nodes_added"] == 1
    empty.db.export(tmp_path / "out.gpkg")
    first = read_layer(tmp_path / "out.gpkg", "Plots; DROP")[1][0]
    assert str(first.pop("since")) == "2020-02-29"
    assert first == {
        "n": 1, "number": "1", "50% share": 1.5, "extra": '{"a": [1]}', "scan": b"\x00\xff"
    }  # fmt: skip


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"table": "absent"}, "There is no table or view absent"),
        ({"table": "mine; DROP TABLE mine"}, "Table mine; DROP TABLE mine cannot be read"),
        ({"query": "TABLE mine; COMMIT; DROP TABLE mine", "layer": "a"}, "multiple commands"),
        ({"query": "SELECT 1", "layer": "a"}, "needs one geometry column, and the source has 0"),
        ({"query": "SELECT geom FROM mine WHERE false", "layer": "a"}, "has no geometries"),
        ({"query": "TABLE mine"}, "--layer"),
        ({"table": "mine"}, "Table mine mixes the SRIDs 4326, 31256"),
        ({}, "Name what to import"),
    ],
)
def test_a_bad_table_or_query_is_refused(empty, source, message):
    empty.sql(
        "CREATE TABLE mine AS SELECT ST_SetSRID(ST_MakePoint(1, 1), unnest(ARRAY[4326, 31256])) "
        "AS geom"
    )
    with pytest.raises(GeoAdjustError, match=message):
        empty.db.import_features(**source)
    assert empty.value("SELECT count(*) FROM mine") == 2
