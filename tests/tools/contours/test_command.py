"""`geoadjust contours` on files, and its page in the manual."""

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
from support.maps import SRID, write_layer
from support.paths import DOCS
from support.terrain import assert_is_the_plane, geometry, lines_in, square, write_terrain
from typer.testing import CliRunner

from benchmarks.compare_contours import compare, drawn_contours
from benchmarks.terrains import TERRAINS
from geoadjust_db import GeoAdjustError
from geoadjust_db.api.tools import contours
from geoadjust_db.cli.main import app


def names_here():
    return sorted(file.name for file in Path().iterdir())


@pytest.fixture
def plan(tmp_path):
    return write_terrain(tmp_path / "plan.gpkg", square())


@pytest.mark.parametrize("name", TERRAINS)
@pytest.mark.end_to_end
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


@pytest.mark.end_to_end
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
