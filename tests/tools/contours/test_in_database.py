"""`geoadjust contours` from and to tables, and from the map's layers."""

import json
import shlex
import shutil

import numpy as np
import pytest
import shapely
from support.manual import blocks
from support.maps import SRID, shift_field
from support.paths import DOCS
from support.terrain import assert_is_the_plane, geometry, lines_in, square
from typer.testing import CliRunner

from geoadjust_db import GeoAdjustError
from geoadjust_db.api.tools import contours
from geoadjust_db.cli.main import app


def lines_of(site, table):
    return shapely.from_wkb(site.column(f"SELECT ST_AsBinary(geom) FROM {table} ORDER BY id"))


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


def test_a_source_that_cannot_be_read_is_refused_by_cause(blank):
    blank.sql("CREATE SCHEMA gis; CREATE EXTENSION postgis SCHEMA gis")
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
