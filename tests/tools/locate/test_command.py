"""`geoadjust locate` as users call it."""

from xml.etree import ElementTree

import numpy as np
import pytest
from support.geometry import approx_metres
from support.manual import geoadjust, json_without_a_driver
from support.paths import DOCS

from geoadjust_db import GeoAdjustError, locate

SVG = "{http://www.w3.org/2000/svg}"


def test_the_how_to_shows_what_the_command_prints_and_draws(examples, tmp_path):
    assert len(examples["locate"]) == 2
    for command, shown in examples["locate"]:
        assert geoadjust(*command.split()).stdout == shown
    assert (tmp_path / "locate.svg").read_text() == (DOCS / "locate.svg").read_text()


@pytest.mark.end_to_end
def test_the_command_gives_json_and_loads_no_database_driver(examples):
    (point,) = json_without_a_driver("locate", "station.csv")["points"]
    assert (point["east"], point["north"]) == pytest.approx((-74980.35, 222105.62), abs=0.02)
    assert point["name"] == "N" and 0.005 < point["position_error"] < 0.02


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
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
        locate(edited(name, old, new))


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
    assert (found.points[0].east, found.points[0].north) == approx_metres((50, 50))
    assert found.degrees_of_freedom == 1 and found.observations[-1].value == 50


@pytest.mark.parametrize(
    "spelling",
    ["57 32 28.4", "57:32:28.4", "57d32m28.4s", "57° 32′ 28.4″", "57º32’28.4”", "57°32'28.4''"],
)
def test_degrees_minutes_and_seconds_in_the_usual_spellings(tmp_path, spelling):
    rows = ["kind,point,to,value,sigma,east,north", "fixed,A,,,,0,0", "distance,A,P,100,0.01"]
    (tmp_path / "in.csv").write_text("\n".join([*rows, f"azimuth,A,P,{spelling},0.001"]), "utf-8")
    (point,) = locate(tmp_path / "in.csv", degrees=True).points
    assert (point.east, point.north) == approx_metres((84.37779, 53.66926), 0.0001)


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
