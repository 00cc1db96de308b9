"""Each layer has a view with its own fields."""

import datetime
import math
import subprocess

import psycopg
import pyarrow as pa
import pytest
from psycopg import sql
from psycopg.rows import dict_row
from support.maps import SRID, box, placed, read_layer, write_layer

from geoadjust_db import GeoAdjustError

VIEWS = "SELECT layer, shape, view_name FROM geoadjust.layers ORDER BY id"


def rows(site, view):
    query = sql.SQL("SELECT * FROM geoadjust_layers.{} ORDER BY 1, 2").format(sql.Identifier(view))
    with site.connect(row_factory=dict_row, options="-c timezone=UTC") as connection:
        return connection.execute(query).fetchall()


def fields(site, view):
    ours = ("feature_id", "node_id", "geom", "curve")
    return [{name: row[name] for name in row if name not in ours} for row in rows(site, view)]


@pytest.fixture
def add(empty, tmp_path_factory):
    def imported(name, geometries, **columns):
        path = tmp_path_factory.mktemp("layer") / "map.gpkg"
        empty.db.import_features(write_layer(path, "given", geometries, **columns), layer=name)

    return imported


def test_values_come_back_with_their_types_and_names_stay_text(empty, add):
    name = "Grundstücke \"neu\"; <b>'%s'"
    given = {
        "id": ["007", "'); DROP TABLE node; --"],
        "xmin": [2**63 - 1, None],
        'Größe "%I" <': [0.1 + 0.2, math.inf],
        "legal": [True, False],
        "since": [datetime.date(1883, 5, 23), None],
        "seen": [datetime.datetime(2020, 1, 2, 3, 4, 5, 678000, datetime.UTC), None],
        "scan": [b"\0\xff", None],
    }
    add(name, [box(0, 0, 9, 9), box(9, 0, 19, 9)], **given, single=pa.array([0.1, 3], pa.float32()))
    assert empty.sql(VIEWS) == [(name, "polygons", name)]
    assert fields(empty, name) == pa.table({**given, "single": [0.1, 3]}).to_pylist()


def test_long_and_taken_names_are_told_apart(empty, add):
    long = "ä" * 40
    add(f"{long} east", [box(0, 0, 9, 9)], **{f"{long}1": [1], f"{long}2": [2], "curve": [3]})
    add(f"{long} west", [box(20, 0, 29, 9)])
    first, second = "ä" * 31, "ä" * 30 + "_2"
    assert [view for _, _, view in empty.sql(VIEWS)] == [first, second]
    assert fields(empty, first) == [{first: 1, second: 2, "curve_2": 3}]


def test_every_feature_of_a_mixed_layer_is_in_one_view(empty, tmp_path):
    shapes = placed("POINT (30 0)", "MULTIPOINT ((40 0), (41 0))", "LINESTRING (0 50, 9 50)")
    shapes = [*shapes, box(0, 0, 9, 9), None]
    path = write_layer(tmp_path / "map.gpkg", "plan", shapes, mark=list("abcde"))
    empty.db.import_features(write_layer(path, "notes", [None], mark=["f"]))
    found = {view: [row["mark"] for row in rows(empty, view)] for *_, view in empty.sql(VIEWS)}
    assert found == {
        "plan": ["d", "e"],
        "plan_lines": ["c"],
        "plan_points": ["a", "b", "b"],
        "notes": ["f"],
    }


def test_a_reader_sees_the_published_map_and_cannot_write_it(village, tmp_path):
    village.db.run("1982", publish=True)
    village.db.run("1969")
    village.db.export(tmp_path / "out.gpkg")
    village.sql("CREATE ROLE layer_reader LOGIN IN ROLE geoadjust_reader")
    reader = village.logged_in_as("layer_reader")
    for view, kind in (("parcels", "MULTIPOLYGON"), ("points", "POINT")):
        shapes, attributes = read_layer(tmp_path / "out.gpkg", view)
        query = (
            f"SELECT ST_XMin(geom), ST_YMax(geom) FROM geoadjust_layers.{view} ORDER BY feature_id"
        )
        assert reader.sql(query) == [(shape.bounds[0], shape.bounds[3]) for shape in shapes]
        assert fields(reader, view) == attributes
        query = """SELECT type, srid FROM geometry_columns
            WHERE (f_table_schema, f_table_name, f_geometry_column)
                = ('geoadjust_layers', %s, 'geom')"""
        assert reader.sql(query, view) == [(kind, SRID)]
        command = ["ogrinfo", "-ro", "-so", f"PG:{reader.url}", f"geoadjust_layers.{view}"]
        assert f"Feature Count: {len(shapes)}\n" in subprocess.check_output(command, text=True)
        with pytest.raises(psycopg.Error, match="cannot delete from view"):
            village.sql(f"DELETE FROM geoadjust_layers.{view}")


@pytest.mark.parametrize("view", ["parcels", "points"])
@pytest.mark.parametrize("wanted", ["feature_id = 1", "geom && ST_MakeEnvelope(0, 0, 9, 9)"])
def test_a_key_and_a_box_are_found_by_index(village, view, wanted):
    with village.connect(options="-c enable_seqscan=off") as connection:
        plan = connection.execute(f"EXPLAIN SELECT * FROM geoadjust_layers.{view} WHERE {wanted}")
        conditions = [line for (line,) in plan if "Index Cond" in line]
    assert any(("&&" if "&&" in wanted else "id = 1") in line for line in conditions)


def test_the_view_follows_the_fields_and_keeps_grants_and_views_on_it(empty, add):
    add("lots", [box(0, 0, 9, 9)], size=pa.array([1], pa.int16()))
    empty.sql("""
        CREATE ROLE valuer LOGIN; GRANT USAGE ON SCHEMA geoadjust_layers TO valuer;
        GRANT SELECT ON geoadjust_layers.lots TO valuer;
        CREATE VIEW mine AS SELECT size FROM geoadjust_layers.lots""")
    add("lots", [box(10, 0, 19, 9)], size=[2**40], owner=["Huber"])
    assert fields(empty, "lots") == [{"size": 1, "owner": None}, {"size": 2**40, "owner": "Huber"}]
    empty.db.init()
    before = empty.contents()
    with pytest.raises(GeoAdjustError, match=r"fields of layer lots, .* view mine depends"):
        add("lots", [box(20, 0, 29, 9)], size=[2.5])
    assert empty.contents() == before

    empty.sql("DROP VIEW mine")
    add("lots", [box(20, 0, 29, 9)], size=[2.5])
    assert [row["size"] for row in fields(empty, "lots")] == [1, 2**40, 2.5]
    empty.db.revert(1)
    assert fields(empty, "lots") == [{"size": 1}]
    assert empty.logged_in_as("valuer").column("SELECT size FROM geoadjust_layers.lots") == [1]


def test_init_brings_back_a_view_that_was_dropped(village):
    before = rows(village, "parcels")
    village.sql("DROP VIEW geoadjust_layers.parcels")
    village.db.init()
    assert rows(village, "parcels") == before != []
