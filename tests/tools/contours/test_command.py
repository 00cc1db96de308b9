"""`geoadjust contours` as users meet it: files, tables, the map's layers, and its page."""

import json
import re
import shlex
import shutil
from pathlib import Path

import ezdxf
import numpy as np
import pyogrio
import pytest
import shapely
from support.manual import blocks, page
from support.maps import ORIGIN, SRID, shift_field, write_layer
from support.paths import DOCS
from support.terrain import geometry, plane, square, write_terrain
from typer.testing import CliRunner

from benchmarks.compare_contours import compare, drawn_contours
from benchmarks.terrains import TERRAINS
from geoadjust_db import GeoAdjustError
from geoadjust_db.api.tools import contours
from geoadjust_db.cli.main import app


def names_here():
    return sorted(file.name for file in Path().iterdir())


def lines_in(path):
    return shapely.from_wkb(pyogrio.raw.read(path)[2])


def lines_of(site, table):
    return shapely.from_wkb(site.column(f"SELECT ST_AsBinary(geom) FROM {table} ORDER BY id"))


def assert_is_the_plane(lines):
    xyz = shapely.get_coordinates(lines, include_z=True) - [*ORIGIN, 0]
    assert shapely.length(lines) == pytest.approx([60] * 11)
    assert np.abs(plane(*xyz.T[:2]) - xyz[:, 2]).max() < 0.001


@pytest.fixture
def plan(tmp_path):
    return write_terrain(tmp_path / "plan.gpkg", square())


@pytest.mark.parametrize("name", TERRAINS)
def test_analytic_terrain_and_the_pages_figures(name, tmp_path):
    terrain = TERRAINS[name]()
    lines = drawn_contours(terrain, tmp_path)
    one, other = shapely.STRtree(lines).query(lines, "intersects")
    assert (one == other).all() and shapely.is_simple(lines).all()

    heights = [line.coords[0][2] for line in lines]
    assert heights == list(np.arange(heights[0], heights[-1] + 1)) and len(heights) > 30
    if name == "Cone":
        assert shapely.is_closed(lines).all()
    else:
        for _, side in (terrain.lines[0], terrain.lines[2]):
            assert shapely.distance(shapely.boundary(lines), shapely.LineString(side)).max() < 0.2

    found = compare(terrain, lines)
    assert found.angle_errors.max() < 1
    assert found.errors.std() < found.triangulation_errors.std()
    assert np.abs(found.errors).max() < np.abs(found.triangulation_errors).max()
    stated, measured = (
        np.array(re.findall(r"\d[\d.]*", row), float)
        for row in (re.search(rf"\| {name} \|.*", page("contours.md"))[0], found.row(name))
    )
    assert measured == pytest.approx(stated, rel=0.03, abs=0.011)


def test_the_pages_first_examples_run_with_no_database(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DOCS / "terrain.geojson", tmp_path)
    environment = {"GEOADJUST_HOME": str(tmp_path / "home")}
    done = CliRunner().invoke(app, shlex.split(blocks("contours.md", "sh")[0])[1:], env=environment)
    assert done.stdout == blocks("contours.md", "text")[0], done.stderr
    assert names_here() == ["slope.gpkg", "slope.png", "terrain.geojson"]
    assert Path("slope.png").read_bytes().startswith(b"\x89PNG")
    assert pyogrio.read_info("slope.gpkg", "contours")["crs"] == f"EPSG:{SRID}"
    exec(blocks("contours.md", "python")[0])
    assert set(pyogrio.raw.read("fine.shp")[3][0]) == set(np.arange(410, 430.1, 0.25))


def test_terrain_in_the_map_follows_a_published_run_and_a_revert(village, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DOCS / "terrain.geojson", tmp_path)
    states = []
    for command in blocks("contours.md", "sh")[1].splitlines():
        environment = {"GEOADJUST_DATABASE_URL": village.url}
        done = CliRunner().invoke(app, [*shlex.split(command)[1:], "--json"], env=environment)
        assert done.exit_code == 0, done.output
        if "--layer" in command:
            states.append((json.loads(done.stdout)["version_id"], lines_of(village, "contours")))
    (imported, before), (published, after) = states
    assert published == imported + 1

    # The middle of a contour moves as the control points around it do.
    was, now = (shapely.get_coordinates(shapely.centroid(lines)) for lines in (before, after))
    assert np.hypot(*(now - was).T).min() > 0.05
    assert np.hypot(*(now - was).T).max() < np.hypot(*shift_field(was).T).max() + 0.05
    village.db.export("moved.gpkg")
    contours("moved.gpkg", output="from_export.gpkg")
    assert shapely.equals_exact(after, lines_in("from_export.gpkg"), 1e-6).all()

    village.db.revert(imported)
    village.db.contours(layers=["TERRAIN"], output_table="contours", overwrite=True)
    assert shapely.equals_exact(before, lines_of(village, "contours"), 1e-6).all()
    with pytest.raises(GeoAdjustError, match=r"no layer hills\. It has parcels, points, terrain"):
        village.db.contours(layers=["hills"], output="never.gpkg")


def test_layers_name_the_kinds_and_a_text_field_holds_the_height(tmp_path):
    left, right, low, high = (geometry(points) for _, points in square())
    falls = write_layer(
        tmp_path / "a.gpkg", "Quarry Fall Lines", [shapely.union(left, right), None]
    )
    write_layer(falls, "parcels", [left])
    flat = shapely.force_2d([low, high])
    bounds = write_layer(tmp_path / "contours.shp", "contours", flat, ELEV=["100", " 110,0"])
    drawn = contours(falls, bounds, output=tmp_path / "out.geojson")
    assert_is_the_plane(lines_in(tmp_path / "out.geojson"))
    assert "the first is feature 2" in drawn.notes[0] and "parcels names no kind" in drawn.notes[1]


def test_a_drawing_with_no_crs(tmp_path):
    drawing = ezdxf.new()
    for kind, points in square():
        drawing.modelspace().add_polyline3d(geometry(points).coords, dxfattribs={"layer": kind})
    drawing.saveas(plan := tmp_path / "plan.dxf")
    assert contours(plan, output=tmp_path / "local.gpkg").srid is None
    assert_is_the_plane(lines_in(tmp_path / "local.gpkg"))
    with pytest.raises(GeoAdjustError, match="name it with --srid"):
        contours(plan, output=tmp_path / "out.dxf")
    contours(plan, output=tmp_path / "out.dxf", srid=SRID)
    assert_is_the_plane(lines_in(tmp_path / "out.dxf"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interval": 0}, "interval is 0"),
        ({"interval": float("nan")}, "interval is nan"),
        ({"interval": 0.001, "tolerance": -1}, "tolerance is -1"),
        ({"interval": 75}, "gives no contour"),
        ({"srid": 31255}, "Bring them into one CRS"),
        ({"output": None, "picture": None}, "Say where the contours go"),
        ({"output": "out.txt"}, "the name tells the format"),
        ({"picture": "out.bmp"}, "the name of a picture"),
        ({"picture": "missing/out.png"}, "Cannot write missing/out.png"),
        ({"output": "plan.gpkg", "overwrite": True}, "is an input"),
        ({"picture": "old.png"}, "exists already"),
    ],
)
def test_a_refusal_leaves_no_file(plan, monkeypatch, options, message):
    monkeypatch.chdir(plan.parent)
    Path("old.png").write_text("old")
    with pytest.raises(GeoAdjustError, match=message):
        contours("plan.gpkg", **{"output": "out.gpkg", "picture": "out.png", **options})
    assert names_here() == ["old.png", "plan.gpkg"] and Path("old.png").read_text() == "old"


def test_a_shapefile_in_a_folder_of_input_is_not_replaced(tmp_path):
    plan = write_terrain(tmp_path / "plan.shp", square())
    with pytest.raises(GeoAdjustError, match="is an input"):
        contours(tmp_path, output=plan, overwrite=True)


def test_degrees_are_refused(tmp_path):
    line = shapely.LineString([(16.1, 48.1, 200), (16.101, 48.1, 210)])
    path = write_layer(tmp_path / "gps.gpkg", "fall_lines", [line], crs="EPSG:4326")
    with pytest.raises(GeoAdjustError, match="whose unit is the degree"):
        contours(path, output=tmp_path / "out.gpkg")


@pytest.fixture
def with_table(empty):
    empty.sql(f"CREATE TABLE skeleton (kind text, geom geometry(GeometryZ, {SRID}))")
    for kind, points in square():
        wkt = geometry(points).wkt
        empty.sql("INSERT INTO skeleton VALUES (%s, ST_GeomFromText(%s, %s))", kind, wkt, SRID)
    return empty


def test_from_a_table_to_a_table_that_keeps_its_views(with_table):
    site, name = with_table, '"Site ""7"" 100%; {x}"'
    drawn = site.db.contours(tables=["skeleton"], output_table=name)
    assert drawn.table == f"public.{name}" and drawn.srid == SRID
    assert_is_the_plane(lines_of(site, name))
    typed = "SELECT type, coord_dimension, srid FROM geometry_columns WHERE f_table_name ~ '^Site'"
    assert site.sql(typed) == [("LINESTRING", 3, SRID)]

    site.sql(f"CREATE VIEW heights AS SELECT height FROM {name}")
    with pytest.raises(GeoAdjustError, match="exists already"):
        site.db.contours(tables=["skeleton"], output_table=name, interval=5)
    with pytest.raises(GeoAdjustError, match="gives no contour"):
        site.db.contours(tables=["skeleton"], output_table=name, interval=75, overwrite=True)
    assert site.value("SELECT count(*) FROM heights") == 11
    site.db.contours(tables=["skeleton"], output_table=name, interval=5, overwrite=True)
    assert site.column("SELECT height FROM heights ORDER BY 1") == [100, 105, 110]


def test_tables_of_ones_own_need_postgis_but_no_map(blank):
    with pytest.raises(GeoAdjustError, match="PostGIS is not enabled"):
        blank.db.contours(tables=["skeleton"], output_table="drawn")
    blank.sql("CREATE SCHEMA gis; CREATE EXTENSION postgis SCHEMA gis")
    blank.sql('CREATE TABLE skeleton (gone int, "Kind" text, height numeric, "5%" gis.geometry)')
    blank.sql("ALTER TABLE skeleton DROP gone")
    for kind, points in square():
        line = geometry(points)
        height = points[0][2] if kind == "contour" else None
        wkb = shapely.set_srid(line if height is None else shapely.force_2d(line), SRID)
        wkb = shapely.to_wkb(wkb, hex=True, include_srid=True)
        blank.sql("INSERT INTO skeleton VALUES (%s, %s, %s)", kind, height, wkb)
    assert blank.db.contours(tables=["skeleton"], output_table="drawn").srid == SRID
    assert_is_the_plane(shapely.from_wkb(blank.column("SELECT gis.ST_AsBinary(geom) FROM drawn")))
    assert blank.value("SELECT to_regnamespace('geoadjust')") is None
    for source, cause in [
        ({"layers": ["terrain"]}, "no map yet"),
        ({"tables": ["missing"]}, "no table or view missing"),
        ({"tables": ["gis.spatial_ref_sys"]}, "has 0 geometry columns"),
        ({"tables": ["a.b.c.d"]}, "cannot be read"),
    ]:
        with pytest.raises(GeoAdjustError, match=cause):
            blank.db.contours(**source, output_table="more")


def test_tables_that_are_never_written(with_table, tmp_path):
    site, output = with_table, tmp_path / "out.gpkg"
    site.sql("CREATE VIEW seen AS SELECT * FROM skeleton")
    site.sql("CREATE TABLE notes AS SELECT 1 AS n; CREATE VIEW read AS SELECT * FROM notes")
    refusals = {
        "skeleton": "is an input",
        "SEEN": "is an input",
        "read": "no ordinary table",
        "notes": "other objects depend on it",
        "spatial_ref_sys": "extension postgis requires it",
        "geoadjust.node": "not for tables of yours",
        "GeoAdjust_Queue.new": "not for tables of yours",
        "pg_temp.new": "not for tables of yours",
        "nowhere.new": "there is no schema nowhere",
        "two words": "no name for a table",
        "": "no name for a table",
        "x" * 64: "no name for a table",
    }
    for name, message in refusals.items():
        with pytest.raises(GeoAdjustError, match=message):
            site.db.contours(tables=["seen"], output=output, output_table=name, overwrite=True)
    assert site.column("SELECT n FROM read") == [1] and not output.exists()

    site.sql("DROP VIEW read")
    site.db.contours(tables=["seen"], output_table="notes", overwrite=True)
    assert_is_the_plane(lines_of(site, "notes"))
