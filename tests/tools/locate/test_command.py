"""`bundle` and `locate` as users call them."""

import json
import os
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from support.manual import geoadjust, write_examples
from support.paths import CHECKOUT, DOCS

from geoadjust_db import GeoAdjustError, fit_bundle, locate

SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture
def examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_examples("bundle.md", tmp_path) + write_examples("locate.md", tmp_path)


@pytest.fixture
def edited(examples, tmp_path):
    def edit(name, old, new):
        text, count = re.subn(old, new, (tmp_path / name).read_text())
        assert count
        (tmp_path / "edited.csv").write_text(text)
        return tmp_path / "edited.csv"

    return edit


def test_the_how_tos_show_what_the_commands_print_and_draw(examples, tmp_path):
    assert len(examples) == 4
    for command, shown in examples:
        assert geoadjust(*command.split()).stdout == shown
    assert (tmp_path / "locate.svg").read_text() == (DOCS / "locate.svg").read_text()


def test_neither_command_loads_a_database_driver(examples):
    script = """
import sys
from geoadjust_db.cli.main import app
for command in ("bundle points.csv --free-scale --json", "locate station.csv --json"):
    app(command.split(), standalone_mode=False)
assert "psycopg" not in sys.modules"""
    path = os.pathsep.join([str(CHECKOUT), *sys.path])
    shown = subprocess.check_output([sys.executable, "-c", script], env={"PYTHONPATH": path})
    fit, found = map(json.loads, shown.splitlines())
    assert (round(fit["direction_gon"], 6), round(fit["scale"], 6)) == (127.280343, 1.010318)
    assert round(fit["sum_vv"], 4) == 0.2301 and "p" in fit
    first = fit["points"][0]
    assert (first["name"], round(first["east"], 4), round(first["north"], 4)) == (
        "1",
        6.5903,
        10.4588,
    )
    (point,) = found["points"]
    assert (point["east"], point["north"]) == pytest.approx((-74980.35, 222105.62), abs=0.02)
    assert point["name"] == "N" and 0.005 < point["position_error"] < 0.02


def test_a_gap_can_be_scalable_without_the_flag(edited):
    fit = fit_bundle(edited("strips.csv", r"(?m)(,[37]0,)$", r"\1Scalable"))
    assert fit == fit_bundle("strips.csv", free_scale=True)
    assert [line.adjusted_offset for line in fit.lines] == pytest.approx(
        [0, 29.85, 69.65, 75.65], abs=0.002
    )


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("strips.csv", "fixed", "firm", "line 7: gap is 'firm'"),
        ("strips.csv", "222010.01,0,", "222010.01,0,fixed", "line 2: gap describes the way"),
        ("strips.csv", ",,,30,", ",,,76,scalable", "line 7: this gap is fixed, but not on line 4"),
        ("strips.csv", "a2", "a1", "line 3: point a1 is on line 2 already"),
        ("strips.csv", ",,,30", "b,,,30", "line 4: east is empty"),
        ("strips.csv", "-74750.00", "1e999", "line 3: east is 1e999, too large"),
        ("arcs.csv", "new,P.*\n", "", "ambiguous for point P"),
        ("arcs.csv", "new,P", "new,A", "line 4: point A is both fixed and new"),
        ("arcs.csv", "fixed,B", "fixed,A", "line 3: point A was given other coordinates"),
        ("arcs.csv", "fixed", "new", "no datum"),
        ("arcs.csv", "new", "fixed", "has no new point"),
        ("arcs.csv", "distance.*\n", "", "holds no direction"),
        ("arcs.csv", "distance,P,A", "slope,P,A", "line 5: kind is 'slope'"),
        ("arcs.csv", "distance,P,A", "angle,P,A", "line 5: an angle needs the column backsight"),
        ("arcs.csv", "P,A", "P,P", "line 5: the distance names the same point twice"),
        ("arcs.csv", "A,50", "A,-50", "line 5: -50 m cannot be a distance"),
        ("arcs.csv", "A,50,0.01", "A,50,0", "line 5: 0 m cannot be the standard deviation"),
        ("arcs.csv", "A,50,0.01", "A,50,5", "line 5: sigma is 5. Give it in metres"),
        ("arcs.csv", "A,50,0.01", "A,50,0,01", "line 5: a row of kind distance takes no east"),
        ("station.csv", "N,A,0.0000,0.001", "N,A,0,10", "line 6: 10 gon cannot be the standard"),
        ("station.csv", "N,A,0.0000", "N,A,0-00-00", "line 6: 0-00-00 is in degrees"),
        ("station.csv", "distance,N,D", "distance,N,d", "leave point d undetermined"),
    ],
)
def test_bad_tables_are_refused_with_place_and_cause(edited, name, old, new, cause):
    with pytest.raises(GeoAdjustError, match=f"edited.csv.*{cause}"):
        (fit_bundle if name == "strips.csv" else locate)(edited(name, old, new))


def test_degrees_sets_and_angles_in_a_table(tmp_path):
    (tmp_path / "in.csv").write_text(
        "kind;from;to;backsight;set;value;sigma;east;north\n"
        "fixed;A;;;;;;0;0\nfixed;B;;;;;;100;0\n"
        "direction;A;B;;1;10-30-00;0,001\ndirection;A;P;;1;325,5;0,001\n"
        "direction;A;B;;2;100;0,001\ndirection;A;P;;2;55°00'00\";0,001\n"
        "angle;B;P;A;;45;0,001\n",
        encoding="utf-8",
    )
    found = locate(tmp_path / "in.csv", degrees=True)
    assert (found.points[0].east, found.points[0].north) == pytest.approx((50, 50))
    assert found.degrees_of_freedom == 1 and found.observations[-1].value == 50


def test_the_figure_draws_lines_and_ellipse_to_scale_and_keeps_names_as_text(edited, tmp_path):
    found = locate(edited("station.csv", ",N,", ",<b>&\x07$N$,"), figure="out.svg")
    svg = ElementTree.parse(tmp_path / "out.svg")
    assert "Point <b>&?$N$" in [text.text for text in svg.iter(f"{SVG}text")]
    (oval,) = svg.iter(f"{SVG}ellipse")
    zoom = float(oval.get("ry")) / found.points[0].ellipse_major
    lines = [line for line in svg.iter(f"{SVG}line") if line.get("class") == "error-line"]
    assert len(lines) == 8 and svg.find(".//*[@class='merged-line']") is not None
    # The last is the distance to D. It holds where the point is moved towards D by its residual.
    x1, y1, x2, y2 = (float(lines[-1].get(name)) for name in ("x1", "y1", "x2", "y2"))
    to_d = np.array([-75710.93 + 74980.35, 222540.02 - 222105.62])
    expected = found.observations[-1].residual * to_d / np.hypot(*to_d)
    assert np.array([x1 + x2, -y1 - y2]) / 2 / zoom == pytest.approx(expected, abs=1e-5)


def test_a_figure_replaces_a_file_only_when_asked(edited, tmp_path):
    (tmp_path / "old.svg").write_text("old")
    ambiguous = edited("arcs.csv", "new.*\n", "")
    for arguments in (["station.csv"], [ambiguous, "--overwrite"]):
        assert geoadjust("locate", *arguments, "--figure", "old.svg").exit_code == 1
        assert (tmp_path / "old.svg").read_text() == "old"
    assert geoadjust("locate", "station.csv", "-o", "old.svg", "--overwrite").exit_code == 0
    assert "<svg" in (tmp_path / "old.svg").read_text()


def stored(site):
    return site.sql("""
        SELECT ST_X(geom), ST_Y(geom) FROM geoadjust.control_coordinate c
        JOIN geoadjust.control_point p ON p.id = point_id JOIN geoadjust.epoch e ON e.id = epoch_id
        WHERE p.name = 'N' AND e.name = '2024'""")


def test_points_are_stored_in_an_epoch_unless_they_are_in_doubt(village, edited, tmp_path):
    def refused(path, cause):
        before = village.contents()
        with pytest.raises(GeoAdjustError, match=f"nothing was stored.*{cause}"):
            locate(path, epoch="2024", database=village.db, figure="never.svg")
        assert village.contents() == before and not (tmp_path / "never.svg").exists()

    refused(edited("station.csv", "N,A,0.0000", "N,A,0.0200"), "suspect, on line 6")
    refused("arcs.csv", "km from the map")
    (point,) = village.json("locate", "station.csv", "--epoch", 2024)["points"]
    assert stored(village) == [(point["east"], point["north"])]

    moved = edited("station.csv", "-75620.41", "-75620.43")
    refused(moved, "already has other coordinates for N")
    village.sql("SELECT geoadjust.set_control('A', '2024', -75620.41, 221480.17)")
    refused(moved, "other coordinates for the fixed A")
    found = locate(moved, epoch="2024", database=village.db, override=True)
    assert stored(village) == [(found.points[0].east, found.points[0].north)]
    assert found.epoch == "2024" and "Overridden" in found.warnings[-1]
