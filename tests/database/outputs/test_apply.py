"""A user's own layers follow a run, and stay on the boundaries."""

import re

import numpy as np
import psycopg
import pyarrow as pa
import pyogrio
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Transformer
from support.geometry import approx_metres, largest_distance
from support.maps import ORIGIN, SRID, Village, box, placed, read_layer, write_layer
from support.paths import DOCS
from support.shifted import (
    PARCELS,
    along_edges,
    load_with_run,
    moved_by_sql,
    moved_places,
    rough,
    turned,
)

from geoadjust_db import GeoAdjustError

EVERY_TYPE = [
    "POINT ZM (5 5 412.5 7)",
    "POINT EMPTY",
    "LINESTRING M (1 1 0, 8 3 9)",
    "MULTIPOINT Z (1 2 3, 4 5 6)",
    "POLYGON ((1 1, 9 1, 9 9, 1 1), (6 2, 8 2, 8 4, 6 2))",
    "MULTIPOLYGON (EMPTY, ((1 1, 9 1, 9 9, 1 1)))",
    "CIRCULARSTRING Z (1 1 5, 3 3 6, 5 1 7)",
    "MULTISURFACE (CURVEPOLYGON (COMPOUNDCURVE (CIRCULARSTRING (1 1, 3 3, 5 1), (5 1, 1 1))))",
    "GEOMETRYCOLLECTION (POINT EMPTY, GEOMETRYCOLLECTION (LINESTRING EMPTY, POINT (2 2)))",
    "TIN Z (((1 1 0, 9 1 1, 9 9 2, 1 1 0)))",
    "POLYHEDRALSURFACE Z (((1 1 0, 9 1 1, 9 9 2, 1 1 0)))",
]


@pytest.fixture
def awkward(empty, tmp_path):
    return load_with_run(empty, tmp_path, rough)


def geometries_in(path, layer):
    return read_layer(path, layer)[0]


def test_nodes_go_where_the_run_takes_them_and_edges_stay_linear(awkward):
    old, new, edges = awkward.nodes(), awkward.draft(1), awkward.edges()
    assert np.array_equal(moved_places(awkward, old), new)
    fractions = [1e-6, 0.13, 0.5, 0.97]
    moved = moved_places(awkward, along_edges(old, edges, fractions))
    assert largest_distance(moved, along_edges(new, edges, fractions)) < 1e-9


def test_a_turn_and_a_stretch_come_out_exactly_inside_every_face(empty, tmp_path):
    site = load_with_run(empty, tmp_path, turned)
    random = np.random.default_rng(1)
    xy = ORIGIN + np.vstack([random.uniform(0, 90, (400, 2)), random.uniform(-300, 400, (99, 2))])
    faces = shapely.union_all([*PARCELS, box(10, 10, 20, 20)])
    xy = np.vstack([xy[shapely.contains_xy(faces, *xy.T)], ORIGIN + np.array([-130, 230])])
    assert largest_distance(moved_places(site, xy), xy + turned(xy)) < 1e-9


def test_the_shift_has_no_jump(awkward):
    ends = placed(
        "LINESTRING (-9 -7, 99 66)", "LINESTRING (75 -5, 75 70)", "LINESTRING (20 59, 20 61)"
    )
    for line in ends:
        coarse = shapely.get_coordinates(line.segmentize(line.length / 400))
        shift = moved_places(awkward, coarse) - coarse
        steps = np.linalg.norm(np.diff(shift, axis=0), axis=1)
        # A jump would stay as large between places a hundred times closer.
        fine = np.linspace(*coarse[steps.argmax() :][:2], 101)
        closer = np.linalg.norm(np.diff(moved_places(awkward, fine) - fine, axis=0), axis=1)
        assert closer.max() < steps.max() / 20


def test_no_point_changes_its_parcel(awkward):
    moved_parcels = moved_by_sql(awkward, PARCELS)
    near = shapely.get_coordinates(shapely.segmentize(shapely.buffer(PARCELS[:3], -0.003), 2))
    moved = moved_places(awkward, near)
    for before, after in zip(PARCELS, moved_parcels, strict=True):
        assert np.array_equal(
            shapely.contains_xy(before, *near.T), shapely.contains_xy(after, *moved.T)
        )


def test_a_place_gets_the_same_shift_in_any_company(awkward):
    place = st.tuples(st.integers(-40, 200), st.integers(-40, 200))

    @settings(max_examples=15)
    @given(st.lists(place, min_size=2, max_size=6))
    def check(places):
        xy = ORIGIN + np.array(places) / 2
        alone = shapely.get_coordinates(moved_by_sql(awkward, shapely.points(xy)))
        assert np.array_equal(moved_places(awkward, xy), alone)

    check()


def test_crowded_places_get_the_shifts_that_each_gets_alone(awkward):
    grid = np.mgrid[-420:160:61.3, -140:500:61.3].reshape(2, -1).T
    xy = ORIGIN + np.vstack([grid, np.random.default_rng(3).uniform(0, 90, (30, 2))])
    alone = shapely.get_coordinates(moved_by_sql(awkward, shapely.points(xy), max_distance=900))
    assert np.array_equal(moved_places(awkward, xy, max_distance=900), alone)


def test_a_file_gains_the_same_vertices_as_the_function_gives(awkward, tmp_path):
    lines = placed(
        "LINESTRING (0 0, 40 0, 33 7)",
        "LINESTRING (40.0009 10, 40.0009 30)",  # passes the node at (40 20)
        "LINESTRING (40.0011 10, 40.0011 30)",
        "LINESTRING (40 10, 40 20.0011)",
        "LINESTRING (40 10, 40 20.0009)",
        "MULTILINESTRING ((30 10, 35 15), (45 25, 50 30))",
        "LINESTRING (93 9, 80 9)",
    )
    source, out = write_layer(tmp_path / "in.gpkg", "pipes", lines), tmp_path / "out.gpkg"
    done = awkward.db.apply(1, source, out)
    moved = geometries_in(out, "pipes")
    assert shapely.get_num_coordinates(moved).tolist() == [3, 3, 2, 3, 2, 4, 2]
    assert np.array_equal(*map(shapely.get_coordinates, (moved, moved_by_sql(awkward, lines))))
    assert (done.vertices, done.vertices_added, done.vertices_outside) == (19, 2, 1)
    assert done.largest_distance == approx_metres(3)
    with pytest.raises(GeoAdjustError, match="must lie between"):
        awkward.db.apply(1, source, out, max_distance=0, overwrite=True)


def test_a_segment_along_several_edges_gains_their_nodes_and_its_own_heights(awkward):
    there, back = moved_by_sql(
        awkward, placed("LINESTRING Z (40 10 100, 40 50 140)", "LINESTRING (40 50, 40 10)")
    )
    xyz = shapely.get_coordinates(there, include_z=True)
    assert xyz[:, 2] == approx_metres([100, 110, 135, 140])
    assert np.array_equal(xyz[::-1, :2], shapely.get_coordinates(back))
    border = moved_by_sql(awkward, PARCELS[:1])[0].exterior
    assert shapely.distance(shapely.points(there.segmentize(0.5).coords), border).max() < 1e-9


def test_outside_the_map_a_vertex_follows_the_border_and_far_from_it_is_refused(empty, tmp_path):
    site = load_with_run(empty, tmp_path, turned)
    near, foot = ORIGIN + np.array([[[93, 9]], [[90, 9]]])
    assert moved_places(site, near) - near == pytest.approx(turned(foot), abs=1e-9)

    path = write_layer(tmp_path / "in.gpkg", "wells", placed("POINT (5 5)", "POINT (20 -250)"))
    with pytest.raises(
        GeoAdjustError, match=r"wells: feature 2 .* north 221750.000, more than 100"
    ):
        site.db.apply(1, path, tmp_path / "out.gpkg")
    assert not (tmp_path / "out.gpkg").exists()
    done = site.db.apply(1, path, tmp_path / "out.gpkg", max_distance=300)
    assert (done.vertices, done.vertices_outside, done.vertices_unmoved) == (2, 1, 0)
    assert done.largest_distance == approx_metres(250)


def test_the_function_takes_every_type_and_keeps_z_and_m(empty, tmp_path):
    site = load_with_run(empty, tmp_path, lambda xy: np.array([0.25, -0.125]))
    query = """
        SELECT ST_AsEWKT(geoadjust.apply_run(1, geom)), ST_AsEWKT(ST_Translate(geom, 0.25, -0.125))
        FROM unnest(%s::text[]) wkt, ST_Translate(ST_GeomFromText(wkt, %s), %s, %s) geom"""
    rows = site.sql(query, EVERY_TYPE, SRID, *ORIGIN)
    assert len(rows) == len(EVERY_TYPE)
    for moved, expected in rows:
        assert moved == expected
    assert site.value("SELECT geoadjust.apply_run(1, NULL)") is None


def test_the_function_names_what_it_refuses(awkward):
    refusals = {
        "1, ST_Point(15, 47, 4326)": "SRID 4326, but the map has 31256",
        "1, ST_Point(0, 0)": "east 0.000, north 0.000 lies more than 100 m outside",
        "1, ST_Point('NaN', 0)": "no number",
        "1, 'LINESTRING (-75000 222000, 1e300 0)'": "too large",
        "1, ST_Point(0, 0), NULL": "must lie between",
        "7, ST_Point(0, 0)": "There is no run 7",
    }
    for arguments, cause in refusals.items():
        with pytest.raises(psycopg.errors.RaiseException, match=cause):
            awkward.sql(f"SELECT geoadjust.apply_run({arguments})")


def test_a_run_gives_the_same_long_after_it_and_to_a_reader(village, village_files, tmp_path):
    random = np.random.default_rng(2)
    xy = np.vstack([village.nodes()[::5], ORIGIN + random.uniform(-20, 290, (150, 2))])
    village.db.run("1982")
    as_draft = moved_places(village, xy)
    assert largest_distance(as_draft, xy) > 0.2

    village.db.publish(1)
    village.db.remove_features("0/0", "0/1", "4/4", "5/4", layer="parcels")
    village.db.import_features(
        write_layer(tmp_path / "new.gpkg", "houses", [box(99, 99, 150, 140)])
    )
    village.db.copy_epoch("1982", "2026")
    village.sql("UPDATE geoadjust.control_points SET east = east + 4 WHERE epoch = '2026'")
    settings = {"graphic_nodes": "follow", "graphic_epoch": "1982"}
    village.db.run("2026", settings=settings, publish=True)
    assert np.array_equal(moved_places(village, xy), as_draft)

    village.db.revert(0)
    with village.connect() as reader:
        reader.execute("SET ROLE geoadjust_reader; SET TRANSACTION READ ONLY")
        query = "SELECT ST_AsBinary(geoadjust.apply_run(1, ST_GeomFromWKB(%s)))"
        (moved,) = reader.execute(query, [shapely.multipoints(xy).wkb]).fetchone()
    assert np.array_equal(shapely.get_coordinates(shapely.from_wkb(moved)), as_draft)


def test_a_file_is_not_moved_by_nodes_that_were_gone_or_elsewhere_before_the_run(village, tmp_path):
    imported = village.nodes()
    village.db.run("1982", publish=True)
    village.db.remove_features("0/0", "0/1", layer="parcels")
    village.db.copy_epoch("1982", "2026")
    village.sql("UPDATE geoadjust.control_points SET east = east * 1.001 + 75 WHERE epoch = '2026'")
    village.db.run("2026", settings={"graphic_nodes": "follow", "graphic_epoch": "1982"})
    xy = np.vstack([imported, village.nodes()])
    source = write_layer(tmp_path / "in.gpkg", "wells", shapely.points(xy))
    village.db.apply(2, source, tmp_path / "out.gpkg")
    moved = shapely.get_coordinates(geometries_in(tmp_path / "out.gpkg", "wells"))
    assert np.array_equal(moved, moved_places(village, xy, run_id=2))
    assert np.array_equal(moved[len(imported) :], village.draft(2))


def test_only_the_surroundings_are_read(village, tmp_path):
    Village.write(tmp_path / "far", 40, 30, west=9000, prefix="far").load(village.db)
    village.db.run("1982", area=box(-50, -50, 400, 400))
    with village.connect() as connection:
        connection.execute("SELECT geoadjust.apply_run(1, ST_Point(%s, %s))", list(ORIGIN + 100))
        (read,) = connection.execute(
            """SELECT sum(seq_tup_read + idx_tup_fetch) FROM pg_stat_xact_user_tables
            WHERE relname IN ('node', 'edge', 'face', 'position_history')"""
        ).fetchone()
    assert 0 < read < 200 and len(village.nodes()) > 2500


def test_vertices_where_the_run_moved_nothing_are_counted(village, tmp_path):
    Village.write(tmp_path / "far", west=9000, prefix="far").load(village.db)
    village.db.run("1982", area=box(-50, -50, 400, 400))
    path = write_layer(tmp_path / "in.gpkg", "wells", placed("POINT (99 99)", "POINT (9099 99)"))
    assert village.db.apply(1, path, tmp_path / "out.gpkg").vertices_unmoved == 1


@pytest.mark.filterwarnings("ignore:Measured")
def test_the_command_gives_the_functions_coordinates_and_keeps_all_else(awkward, tmp_path):
    wkb = awkward.column(
        "SELECT ST_AsBinary(ST_Translate(wkt::geometry, %s, %s)) FROM unnest(%s::text[]) wkt",
        *(*ORIGIN, [*EVERY_TYPE[:1], *EVERY_TYPE[2:5], *EVERY_TYPE[6:8], None]),
    )
    columns = {"fid": [3, 4, 5, 8, 9, 20, 21], "size": pa.array([*range(6), None], pa.int16())}
    source, out = tmp_path / "pipes.gpkg", tmp_path / "moved.gpkg"
    pyogrio.write_arrow(
        pa.table({**columns, "wkb": wkb}),
        source,
        geometry_name="wkb",
        geometry_type="Unknown",
        crs=f"EPSG:{SRID}",
    )
    done = awkward.json("apply", 1, source, "-o", out)
    assert done["features"] == {"pipes": 7} and done["notes"][0].endswith("no coordinates: 7.")
    table = pyogrio.read_arrow(out)[1]
    assert table.select(list(columns)) == pa.table(columns)
    query = "SELECT ST_AsBinary(geoadjust.apply_run(1, wkb::geometry)) FROM unnest(%b::bytea[]) wkb"
    assert table["geom"].to_pylist() == awkward.column(query, wkb) != wkb

    for name in ("flat.shp", "flat.geojson", "flat.dxf"):
        notes = " ".join(awkward.db.apply(1, source, tmp_path / name).notes)
        assert "became chords" in notes
        assert ("measures (M)" in notes) == (name != "flat.shp")
    assert pyogrio.read_arrow(tmp_path / "flat_points_zm.shp")[1][-1][0].as_py() == (
        table["geom"][0].as_py()
    )


def test_a_layer_in_another_projection_comes_back_in_it(awkward, tmp_path):
    old, new = (
        np.column_stack(Transformer.from_crs(SRID, 31259, always_xy=True).transform(*xy.T))
        for xy in (awkward.nodes(), awkward.draft(1))
    )
    source = write_layer(tmp_path / "in.gpkg", "stones", shapely.points(old), crs="EPSG:31259")
    for crs, expected in ((None, new), (f"EPSG:{SRID}", awkward.draft(1))):
        awkward.db.apply(1, source, tmp_path / "out.gpkg", crs=crs, overwrite=True)
        moved = shapely.get_coordinates(geometries_in(tmp_path / "out.gpkg", "stones"))
        assert largest_distance(moved, expected) < 1e-6
        assert pyogrio.read_info(tmp_path / "out.gpkg")["crs"] == (crs or "EPSG:31259")


def test_bad_input_is_refused_by_its_cause_and_nothing_is_written(awkward, tmp_path):
    well = placed("POINT (5 5)")
    folder = tmp_path / "layers"
    folder.mkdir()
    good = write_layer(folder / "good.gpkg", "a", well)
    wild = write_layer(folder / "wild.gpkg", "a", [*well, shapely.Point(np.inf, 0)])
    utm = write_layer(folder / "utm.gpkg", "a", well, crs="EPSG:25833")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    for run_id, source, name, cause in [
        (1, good, "good.gpkg", "is an input"),
        (1, good, "out.csv", "the name tells the format"),
        (9, good, "out.gpkg", "There is no run 9"),
        (1, wild, "out.shp", "feature 2 has a coordinate that is no number"),
        (1, utm, "out.gpkg", "layer a is in another datum"),
        (1, folder / "none.gpkg", "out.gpkg", "No such file"),
    ]:
        with pytest.raises(GeoAdjustError, match=cause):
            awkward.db.apply(run_id, source, folder / name, overwrite=True)
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_the_examples_in_the_manual_run(village, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    village.db.run("1982")
    node, new = village.nodes()[:1], village.draft(1)[:1]
    write_layer(tmp_path / "pipes.gpkg", "pipes", shapely.points(node))
    village.sql(
        "CREATE TABLE pipes AS SELECT geom FROM geoadjust.current_nodes ORDER BY id LIMIT 1"
    )
    page = (DOCS / "outputs.md").read_text(encoding="utf-8")
    for arguments in re.findall(r"^geoadjust (.*?) *(?:#.*)?$", page, re.MULTILINE):
        village.json(*arguments.split())
    village.sql(re.search(r"```sql\n(.*?)```", page, re.DOTALL)[1])
    names = dict(zip(("east", "north"), node.T, strict=True))
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    for xy in (
        village.sql("SELECT ST_X(geom), ST_Y(geom) FROM pipes"),
        shapely.get_coordinates(geometries_in(tmp_path / "pipes_moved.gpkg", "pipes")),
        np.column_stack([names["new_east"], names["new_north"]]),
    ):
        assert largest_distance(np.array(xy), new) < 1e-6 < largest_distance(node, new)
