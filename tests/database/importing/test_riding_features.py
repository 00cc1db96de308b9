"""Features that ride along with the map, and take no part in its graph."""

import pyarrow as pa
import pytest
import shapely
from support.importing import bring
from support.maps import box, placed, read_layer, write_layer

from geoadjust_db import GeoAdjustError

RIDERS = placed(
    "POINT (10 10)",
    "POINT (10 10)",
    "MULTIPOINT (5 0.0004, 100 100)",
    "LINESTRING Z (-5 5 401, 45 5 402.5, 100 70 399)",
    "POLYGON ((2 2, 48 48, 48 2, 2 48, 2 2))",
    "MULTIPOLYGON (((60 60, 90 60, 90 90, 60 90, 60 60), (70 70, 70 80, 80 80, 70 70)))",
)
RIDING_NODES = 1 + 1 + 2 + 3 + 4 + 7


def exported(site, path, **which):
    site.db.export(path, overwrite=True, **which)
    return read_layer(path, "marks")[0]


@pytest.fixture
def marks(tmp_path):
    numbers = list("abcdef")
    return write_layer(tmp_path / "marks.gpkg", "marks", RIDERS, number=numbers, survey=numbers)


@pytest.fixture
def parcel(tmp_path):
    return write_layer(tmp_path / "parcel.gpkg", "parcels", [box(0, 0, 10, 10)])


@pytest.mark.parametrize("riders_first", [True, False])
def test_riders_and_the_graph_ignore_each_other(empty, marks, parcel, tmp_path, riders_first):
    steps = [(parcel, []), (marks, ["MARKS"])][:: -1 if riders_first else 1]
    edits = [bring(empty, path, riding_layers=names) for path, names in steps]
    assert [edit.findings for edit in edits] == [[], []]
    status = empty.db.status()
    assert (status.nodes, status.edges, status.faces) == (4 + RIDING_NODES, 4, 1)
    assert empty.value("SELECT count(number) + count(survey) FROM geoadjust.current_nodes") == 0
    assert empty.value("SELECT count(*) FROM geoadjust.surveys") == 0
    for view, rows in (("parcels", 1), ("areas WHERE riding", 2), ("lines WHERE riding", 1)):
        assert empty.value(f"SELECT count(geom) FROM geoadjust.current_{view}") == rows
    assert shapely.equals_identical(exported(empty, tmp_path / "out.gpkg"), RIDERS).all()


def test_riders_are_replaced_removed_and_reverted(empty, marks, tmp_path):
    bring(empty, marks, {"role": "riding"})
    assert bring(empty, marks).features_known == 6
    renamed = write_layer(tmp_path / "new.gpkg", "marks", RIDERS[3:4], number=["D"])
    done = bring(empty, renamed, replace=True)
    assert (done.features_removed, done.nodes_added, done.edges_added) == (1, 3, 0)
    empty.db.remove_features("a", "f")
    assert empty.db.status().nodes == RIDING_NODES - 8 and empty.db.verify() == []
    assert len(exported(empty, tmp_path / "out.gpkg")) == 4
    empty.db.revert(1)
    assert empty.db.verify() == []
    assert shapely.equals_identical(exported(empty, tmp_path / "out.gpkg"), RIDERS).all()
    assert bring(empty, tmp_path / "out.gpkg").version_id is None


def test_riders_that_were_drawn_before_a_run(village, tmp_path):
    def labels(name, text, **options):
        path = write_layer(
            tmp_path / name, "marks", drawn, text=text, note=pa.nulls(2, pa.string())
        )
        return bring(village, path, **options)

    drawn = placed("POINT (15 15)", "LINESTRING (40 40, 200 100)")
    path = write_layer(tmp_path / "first.gpkg", "marks", drawn, text=["a", "b"])
    bring(village, path, riding_layers=["marks"])
    village.db.run("1982", publish=True)
    moved = exported(village, tmp_path / "out.gpkg")
    assert (shapely.hausdorff_distance(moved, drawn) > 0.002).all()
    assert labels("copy.gpkg", ["a", "b"]).version_id is None
    with pytest.raises(GeoAdjustError, match="--join-moved"):
        labels("late.gpkg", ["a", "B"], replace=True)
    assert labels("late.gpkg", ["a", "B"], replace=True, join_moved=True).features_removed == 1
    assert shapely.equals_identical(exported(village, tmp_path / "out.gpkg"), moved).all()

    # Neither the former nor the present place of a rider means anything to the graph.
    posts = write_layer(tmp_path / "posts.gpkg", "posts", [drawn[0], moved[0]])
    done = bring(village, posts)
    assert done.nodes_added == 2 and [one.kind for one in done.findings] == ["lone_point"]


def test_a_layer_with_features_cannot_change_sides(empty, marks, parcel):
    bring(empty, parcel)
    bring(empty, marks, riding_layers=["marks"])
    for path, options, cause in (
        (parcel, {"riding_layers": ["parcels"]}, "is part of the graph"),
        (marks, {"parcel_layers": ["marks"]}, "rides along"),
        (marks, {"parcel_layers": ["marks"], "riding_layers": ["marks"]}, "cannot both"),
        (marks, {"riding_layers": ["labels"]}, "no layer labels to ride along"),
    ):
        with pytest.raises(GeoAdjustError, match=cause):
            bring(empty, path, **options)
    empty.db.revert(1)
    assert bring(empty, marks, parcel_layers=[]).edges_added > 0


def test_riders_with_no_extent(empty, tmp_path):
    shapes = [*placed("POLYGON ((0 0, 5 5, 0 0))", "LINESTRING (1 1, 1 1)"), None]
    path = write_layer(tmp_path / "odd.gpkg", "marks", shapes)
    done = bring(empty, path, riding_layers=["marks"])
    assert [(one.kind, one.count) for one in done.findings] == [("collapsed", 1), ("note", 1)]
    assert list(exported(empty, tmp_path / "out.gpkg")) == [None, shapes[1], None]


def test_sql_imports_riders(empty):
    empty.sql("CREATE TABLE pipes AS SELECT ST_GeomFromText(%s, 31256) AS geom", RIDERS[3].wkt)
    empty.sql("SELECT geoadjust.request_import('pipes', riding => true)")
    empty.db.work(until_idle=True)
    assert empty.column("SELECT riding FROM geoadjust.current_features") == [True]
    assert empty.db.status().edges == 0


def test_verify_sees_a_rider_with_a_survey_or_a_number(empty, marks):
    bring(empty, marks, riding_layers=["marks"])
    empty.sql(
        "ALTER TABLE geoadjust.node DISABLE TRIGGER USER; "
        "UPDATE geoadjust.node SET number = '7' WHERE id = 3"
    )
    assert empty.column("SELECT detail FROM geoadjust.verify() WHERE invariant = 'features'") == [
        "node 3 rides, but is not one riding feature's own"
    ]


def test_the_stated_role_and_legal_status_count_and_last(empty, tmp_path):
    boxes = [box(0, 0, 10, 10), box(10, 0, 20, 10)]
    path = write_layer(tmp_path / "a.gpkg", "land_use", boxes, GK=["ja", "nein"], status=["E", "G"])
    bring(empty, path, {"role": "parcel", "meanings": {"legal": "GK"}})
    bring(empty, write_layer(tmp_path / "b.gpkg", "fence", placed("LINESTRING (-1 5, 21 5)")))
    query = "SELECT legal FROM geoadjust.current_parcels ORDER BY id"
    assert empty.column(query) == [True, False]
    empty.db.remove_features(ids=[1, 2])
    empty.db.revert(1)
    assert empty.column(query) == [True, False]
