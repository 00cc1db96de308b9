"""Replacing and removing features."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from support.maps import box, placed, read_layer, write_layer

from geoadjust_db import GeoAdjustError

PARCELS = "SELECT number, round(ST_Area(geom)) FROM geoadjust.{} ORDER BY number"


@pytest.fixture
def pair(empty, tmp_path):
    parcels = [box(0, 0, 20, 10), box(0, 10, 20, 20)]
    empty.db.import_features(
        write_layer(tmp_path / "a.gpkg", "parcels", parcels, number=["1", "2"])
    )
    return empty


@pytest.fixture
def halves(tmp_path):
    parcels = [box(0, 0, 5, 10), box(5, 0, 20, 10)]
    return write_layer(tmp_path / "split.gpkg", "parcels", parcels, number=["1/1", "1/2"])


def test_a_split_is_a_new_version_and_the_old_one_stays(pair, halves):
    moment = pair.value("SELECT clock_timestamp()")
    done = pair.json("import", halves, "--replace", "--reason", "Plan 7/2026")
    assert (done["version_id"], done["features_removed"]) == (2, 1)
    assert pair.sql(PARCELS.format("current_parcels")) == [("1/1", 50), ("1/2", 150), ("2", 200)]
    assert pair.sql(PARCELS.format("parcels_at(1)")) == [("1", 200), ("2", 200)]
    assert pair.sql(PARCELS.format("parcels_as_of(%s)"), moment) == [("1", 200), ("2", 200)]
    corners = "SELECT ST_NPoints(geom) - 1 FROM geoadjust.parcels_at(%s) WHERE number = '2'"
    assert (pair.value(corners, 1), pair.value(corners, 2)) == (4, 5)
    assert pair.column("SELECT change FROM geoadjust.compare_versions(1, 2)") == ["added"] * 2
    assert pair.db.verify() == []


def test_a_parcel_on_top_of_another_needs_replace(pair, halves):
    with pytest.raises(GeoAdjustError, match=r"split.gpkg, layer parcels: .* lies on parcel 1 "):
        pair.db.import_features(halves)


def test_a_replacement_names_what_it_removes_and_the_ground_that_it_leaves(pair, halves, tmp_path):
    half = write_layer(tmp_path / "half.gpkg", "parcels", [box(0, 0, 5, 10)], number=["1/1"])
    said = pair.cli("import", half, "--replace").stdout
    assert "Features replaced (1 in parcels): 1" in said
    assert "now in no parcel (150.00 m² of 1 in parcels): 1, the first at east -74987.500" in said
    pair.db.revert(1)
    whole = pair.db.import_features(halves, replace=True)
    assert [finding.kind for finding in whole.findings] == ["replaced", "junction"]


@pytest.mark.parametrize(
    ("again", "known"),
    [
        ("LINESTRING Z (10 -5 110, 10 5 100)", True),
        ("LINESTRING Z (10 -5 110, 10 5 100.5)", False),
        ("LINESTRING Z (10 -5 110, 10 0 107, 10 5 100)", False),
        ("LINESTRING (10 -5, 10 5)", False),
    ],
)
def test_a_feature_with_other_heights_is_another_feature(pair, tmp_path, again, known):
    def wall(name, wkt):
        return write_layer(tmp_path / name, "walls", placed(wkt))

    pair.db.import_features(wall("w.gpkg", "LINESTRING Z (10 5 100, 10 -5 110)"))
    done = pair.db.import_features(wall("x.gpkg", again), replace=True)
    assert (done.features_known, done.features_removed) == (known, not known)


def test_the_same_parcels_in_another_layer_overlap(pair, tmp_path):
    done = pair.db.import_features(tmp_path / "a.gpkg", layer="copy")
    assert [(finding.kind, finding.count) for finding in done.findings] == [("overlap", 2)]


def test_a_point_number_that_the_district_has_already_is_reported(pair, tmp_path):
    def repeats(east, district, replace=False):
        point = placed(f"POINT ({east} 0)")
        path = write_layer(tmp_path / "p.gpkg", "points", point, number=[7], survey=[f"{replace}"])
        done = pair.db.import_features(path, district=district, replace=replace)
        return [one.places for one in done.findings if one.kind == "repeated_number"]

    assert repeats(0, "A") == repeats(20, "B") == repeats(0, "A", replace=True) == []
    assert repeats(0.5, "A") == [[(-74999.5, 222000)]]


def test_a_point_of_no_district_repeats_a_number_of_any(pair, tmp_path):
    def repeats(*points):
        numbers, surveys, districts = map(list, zip(*points, strict=True))
        north = pair.value("SELECT geoadjust.current_version()")
        places = placed(*(f"POINT ({number} {north})" for number in numbers))
        fields = {"number": numbers, "survey": surveys, "district": districts}
        done = pair.db.import_features(write_layer(tmp_path / "p.gpkg", "points", places, **fields))
        found = [one.places for one in done.findings if one.kind == "repeated_number"]
        return [east + 75000 for places in found for east, _ in places]

    assert repeats((1, "a", "A"), (2, "b", "B"), (3, "c", "A"), (4, "d", ""), (5, "", "")) == []
    assert repeats(*((number, "e", "A") for number in range(1, 7))) == [1, 3, 4, 5]
    assert repeats((2, "f", ""), (6, "", ""), (7, "", "")) == [2, 6]


def test_a_merger_takes_the_old_boundary_out(pair, tmp_path):
    merged = write_layer(tmp_path / "m.gpkg", "parcels", [box(0, 0, 20, 20)], number=["3"])
    assert pair.db.import_features(merged, replace=True).features_removed == 2
    status = pair.db.status()
    assert (status.nodes, status.edges, status.faces) == (4, 4, 1)
    assert pair.db.verify() == []


def test_a_full_delivery_replaces_only_what_changed(pair, tmp_path):
    parcels = [box(0, 0, 20, 10), box(0, 10, 20, 20)]
    renamed = write_layer(tmp_path / "b.gpkg", "parcels", parcels, number=["1", "7"])
    done = pair.db.import_features(renamed, replace=True)
    assert (done.features_known, done.features_removed, done.nodes_added) == (1, 1, 0)
    assert pair.sql(PARCELS.format("current_parcels")) == [("1", 200), ("7", 200)]


def test_reverts_go_back_and_forth_over_edits(pair, halves):
    def graph():
        views = ("current_edges", "current_faces", "current_parcels", "current_features")
        # What a revert brings back is in the map since that revert.
        query = "SELECT to_jsonb(v) - 'since_version_id' FROM geoadjust.{} v ORDER BY id"
        return [pair.sql(query.format(view)) for view in views]

    first = graph()
    pair.db.import_features(halves, replace=True)
    pair.json("remove", "2")
    third = graph()
    for version, expected in ((1, first), (3, third), (0, [[]] * 4), (4, first)):
        pair.db.revert(version)
        assert graph() == expected and pair.db.verify() == []


def test_removing_or_replacing_a_point_changes_its_node(pair, tmp_path):
    def point(name, survey):
        return write_layer(tmp_path / name, "points", placed("POINT (0 0)"), survey=[survey])

    surveys = "SELECT survey FROM geoadjust.current_nodes WHERE survey IS NOT NULL"
    pair.db.import_features(point("p.gpkg", "1/1960"))
    pair.db.import_features(point("q.gpkg", "2/1990"), replace=True)
    assert pair.column(surveys) == ["2/1990"]
    pair.db.remove_features(ids=[4])
    assert pair.column(surveys) == [] and pair.db.status().nodes == 6
    assert pair.column("SELECT survey FROM geoadjust.nodes_at(2) WHERE survey > ''") == ["1/1960"]


def test_a_removal_must_name_one_feature(pair, tmp_path):
    label = write_layer(tmp_path / "p.gpkg", "labels", placed("POINT (3 3)"), number=["1"])
    pair.db.import_features(label)
    for numbers, ids, message in (
        (["1"], [], "id 1 in parcels, id 3 in labels"),
        (["2", "9"], [], "No feature has the number '9'"),
        ([], [2, 10**30], f"no feature with the id {10**30}"),
    ):
        with pytest.raises(GeoAdjustError, match=message):
            pair.db.remove_features(*numbers, ids=ids)
    assert pair.db.remove_features("1", layer="labels").version_id == 3


def test_features_drawn_before_a_run_do_not_slip_in_after_it(village, village_files, tmp_path):
    corners = shapely.get_coordinates(read_layer(village_files.map, "parcels")[0][0])[[0, 5]]
    neighbour = shapely.Polygon([*corners, *(corners[::-1] - np.array([40, 0]))])
    late = write_layer(tmp_path / "late.gpkg", "parcels", [neighbour])
    village.db.run("1982", publish=True)
    with pytest.raises(GeoAdjustError, match=r"where a node was in version 1.*\(2 such in all\)"):
        village.db.import_features(late)
    done = village.db.import_features(late, join_moved=True)
    assert (done.nodes_added, done.edges_added, done.faces_added) == (2, 3, 1)
    assert [(finding.kind, finding.count) for finding in done.findings] == [("joined_moved", 2)]


def test_edits_can_be_requested_in_sql(pair):
    pair.sql("""
        CREATE VIEW halves AS SELECT number || '/' || path[1] AS number, part.geom
        FROM geoadjust.current_parcels p,
            ST_Dump(ST_Split(p.geom, ST_Translate(ST_GeomFromText(
                'LINESTRING (10 -1, 10 30)', 31256), -75000, 222000))) part
        WHERE number = '1'""")
    with pair.connect() as connection:
        connection.execute("SELECT geoadjust.request_import('halves', 'parcels')")
        connection.execute("SELECT geoadjust.request_import('halves', 'parcels', replace => true)")
        connection.execute("SELECT geoadjust.request_import('halves', 'parcels')")
        connection.execute("SELECT geoadjust.request_removal('{2}', 'Now a lake')")
    pair.db.work(until_idle=True)
    edits = pair.sql("SELECT state, version_id, left(error, 27) FROM geoadjust.edits ORDER BY id")
    assert edits == [
        ("failed", None, "Table halves: the parcel at"),
        ("done", 2, None),
        ("done", None, None),
        ("done", 3, None),
    ]
    assert pair.sql(PARCELS.format("current_parcels")) == [("1/1", 100), ("1/2", 100)]
    assert pair.value("SELECT count(*) FROM geoadjust.edit_row") == 0


corner = st.tuples(st.integers(0, 8), st.integers(0, 8))
triangles = st.tuples(corner, corner, corner).map(lambda ring: shapely.Polygon(np.array(ring) * 40))
batches = st.lists(triangles.filter(lambda one: one.area), min_size=1, max_size=3)


@settings(max_examples=12)
@given(steps=st.lists(batches, min_size=2, max_size=3), data=st.data())
def test_any_edits_leave_the_faces_that_the_features_enclose(empty, tmp_path_factory, steps, data):
    empty.db.revert(0)
    folder = tmp_path_factory.mktemp("steps")
    for number, batch in enumerate(steps):
        path = write_layer(folder / f"{number}.gpkg", "landuse", batch, step=[number] * len(batch))
        empty.db.import_features(path)
    ids = empty.column("SELECT id FROM geoadjust.current_areas ORDER BY id")
    gone = data.draw(st.sets(st.sampled_from(range(len(ids))), min_size=1, max_size=len(ids) - 1))
    empty.db.remove_features(ids=[ids[index] for index in gone])

    left = np.delete([one for batch in steps for one in batch], list(gone))
    lines = shapely.union_all(shapely.boundary(left), grid_size=1e-7)
    areas = shapely.area(shapely.get_parts(shapely.polygonize([lines])))
    stored = empty.column("SELECT area FROM geoadjust.current_faces ORDER BY area")
    assert stored == pytest.approx(sorted(areas[areas > 0.001]), abs=0.001)
    assert empty.db.verify() == []


@pytest.mark.parametrize("seed", range(3))
def test_districts_in_any_order_leave_the_faces_that_they_enclose(empty, tmp_path, seed):
    cells = np.random.default_rng(seed).permutation(list(np.ndindex(6, 6)))[:26] * 1000
    districts = [box(east, north, east + 1000, north + 1000) for east, north in cells]
    for done in range(2, len(districts) + 1, 2):
        empty.db.import_features(
            write_layer(tmp_path / f"{done}.gpkg", "parcels", districts[done - 2 : done])
        )
        lines = shapely.union_all(shapely.boundary(districts[:done]))
        areas = shapely.area(shapely.get_parts(shapely.polygonize([lines])))
        stored = empty.column("SELECT area FROM geoadjust.current_faces ORDER BY area")
        assert stored == pytest.approx(sorted(areas))
    assert empty.db.verify() == []
