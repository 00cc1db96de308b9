"""The project in the QGIS desktop, used with its mouse, its forms and its actions."""

import numpy as np
import pytest
import shapely
from psycopg.conninfo import conninfo_to_dict
from support.maps import ORIGIN, box, placed, write_csv, write_layer
from support.qgis import Qgis

import geoadjust_db

SHOWN = "What is shown"
LINES = "Right angles, straights and parallels"
REQUEST, PUBLISH = "Request a run for the whole map", "Publish this draft"
NASTY = """Ö'); DROP TABLE x; -- \\ "<b>é</b>" [% 1 + 1 %] ''' &amp;"""


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    return tmp_path_factory.mktemp("services") / "pg_service.conf"


@pytest.fixture(scope="module")
def desktop(tmp_path_factory, services):
    desktop = Qgis(tmp_path_factory.mktemp("qgis"), PGSERVICEFILE=str(services))
    yield desktop
    desktop.close()


@pytest.fixture
def opened(desktop, tmp_path):
    """Writes a project as that person, and opens it."""

    def open_as(database):
        valid = desktop.open_project(database.qgis(tmp_path / "map.qgz", overwrite=True).path)
        assert len(valid) > 20 and [title for title in valid if not valid[title]] == []
        desktop.look_at(*(ORIGIN + 45), 1000)
        return desktop

    yield open_as
    desktop.close_project()


def near(site, *places):
    """The nodes that are nearest to places in the village."""
    nodes = site.nodes()
    return [nodes[np.linalg.norm(nodes - ORIGIN - place, axis=1).argmin()] for place in places]


def clicks(*places):
    """A hand is a few pixels off."""
    return [(east + 0.7, north - 0.5) for east, north in places]


def test_an_editor_links_and_runs_a_publisher_publishes_and_a_reader_looks(village, staff, opened):
    qgis = opened(staff["editor"].db)
    starts = near(village, (0, 0), (90, 0), (30, 90), (45, 30))
    ends = np.add(starts, [(0.3, 0.2), (0.4, 0.1), (0.2, 0.3), (0.3, 0.2)])
    for start, end in zip(starts, ends, strict=True):
        typed = {"New east": end[0], "New north": end[1]}
        assert qgis.draw("Links", clicks(start, start + 8), typed) == ""
    assert "A link is a line of two points" in qgis.draw("Links", clicks(*starts))
    assert qgis.edit("Links", "link = 'drawn/drawn-4'", {"σ": 0.02}) == ""
    places = "SELECT old_east, old_north, new_east, new_north FROM geoadjust.links ORDER BY id"
    assert np.array_equal(village.sql(places), np.hstack([starts, ends]))

    assert "role geoadjust_publisher" in qgis.act(SHOWN, PUBLISH)["messages"][0]
    (said,) = qgis.act(SHOWN, REQUEST, values={"Reason": NASTY})["messages"]
    assert said.startswith("Run 1 is requested.") and said.endswith("geoadjust worker")
    asked = "SELECT requested_by, reason FROM geoadjust.runs"
    assert village.sql(asked) == [("the_editor", NASTY)]
    village.sql("""UPDATE geoadjust.run SET settings = settings || '{"max_shift": 0.4}'""")
    village.db.work(until_idle=True)

    assert qgis.edit("Findings", "kind = 'large_shift'", {"Reviewed": True, "Remark": NASTY}) == ""
    reviews = "SELECT reviewed_by, remark FROM geoadjust.run_findings WHERE reviewed"
    assert village.sql(reviews) == [("the_editor", NASTY)]
    qgis.tick("Position errors")
    drawn = qgis.drawn()
    expected = {"Links", "Link residuals", "Shifts", "Position errors", "Old boundaries"}
    assert expected | {"New boundaries", "Draft: change of area", "parcels"} <= {*drawn["layers"]}
    assert "1/1" in drawn["labels"]
    assert any(label.startswith(f"Draft of run 1: {NASTY}") for label in drawn["labels"])

    qgis = opened(staff["reader"].db)
    assert not any(map(qgis.is_editable, ["Links", "Findings", "Matches", "Measured coordinates"]))
    assert "role geoadjust_editor" in qgis.act(SHOWN, REQUEST)["messages"][0]
    assert "role geoadjust_publisher" in qgis.act("Runs", PUBLISH)["messages"][0]

    qgis = opened(staff["publisher"].db)
    assert qgis.act(SHOWN, PUBLISH, values={"Reason": " "})["messages"][0].startswith(
        "Give a reason"
    )
    (refusal,) = qgis.act(SHOWN, PUBLISH)["messages"]
    assert refusal.startswith("Run 1 is blocked.") and refusal.endswith("an override and a reason.")
    done = qgis.act(SHOWN, PUBLISH, values={"Reason": "Decree 7", "Override": True})
    assert done["messages"] == ["Run 1 is published as version 2."]
    assert np.array(near(village, *(ends[:3] - ORIGIN))) == pytest.approx(ends[:3], abs=1e-3)

    point = f"abs(east - {ends[0][0]}) < 0.01 AND abs(north - {ends[0][1]}) < 0.01"
    _, moved = qgis.act("By survey", "History of this point", point)["dialog"]
    assert (moved["Who"], moved["Why"], moved["Moved by (m)"]) == (
        "the_publisher",
        "Decree 7",
        "0.361",
    )
    steps = qgis.act("parcels", "History of this parcel", "number = '1/1'")["dialog"]
    assert [step["Change"] for step in steps] == ["added", "moved"]

    qgis.act(SHOWN, "Choose a draft or a version", values={"Show": "Version 1"})
    assert qgis.rows(SHOWN)[0]["version_id"] == 1 and qgis.rows("Findings") == []
    qgis.act("Runs", "Show this draft")
    assert qgis.rows(SHOWN)[0]["version_id"] == 2
    assert qgis.is_told_of("By survey", "SELECT geoadjust.revert_to(1)")


def test_an_editor_measures_sets_conditions_and_decides(village, staff, opened, tmp_path):
    village.db.import_features(write_layer(tmp_path / "b.gpkg", "buildings", [box(40, 40, 50, 48)]))
    village.db.propose_right_angles()
    village.db.match(write_csv(tmp_path / "gnss.csv", "east,north", village.nodes()[::3] + 0.2))
    qgis = opened(staff["editor"].db)
    a, b, c, d = near(village, (0, 0), (0, 30), (15, 30), (15, 0))

    measured = {"Measured east": a[0] + 0.02, "Measured north": a[1], "σ": 0.01}
    assert qgis.draw("Measured coordinates", clicks(a), measured) == ""
    lines, length = "Distances, angles and offsets", round(np.linalg.norm(a - b), 2)
    assert qgis.draw(lines, clicks(a, b), {"Value": length, "σ": 0.01, "Name": NASTY}) == ""
    assert qgis.draw(lines, clicks(a, b, c), {"Value": 300, "σ": 0.01}) == ""
    missed = qgis.draw(lines, clicks(a, a + 7), {"Value": 9, "σ": 0.01})
    assert "No node lies within 0.05 m of east" in missed
    assert qgis.edit(lines, "kind = 'distance'", {"σ": 0.02}) == ""
    assert qgis.delete(lines, "kind = 'angle'") == ""
    coordinates, distance = village.db.measurements()
    assert (coordinates.east, coordinates.deviation) == (a[0] + 0.02, pytest.approx(0.02))
    assert (distance.name, distance.sigma) == (NASTY, 0.02) and abs(distance.deviation) < 0.006

    assert qgis.draw("Fixed points and areas", clicks(b)) == ""
    area = {"Kind": "area", "Area": 900}
    assert qgis.draw("Fixed points and areas", clicks(np.add(ORIGIN, (15, 75))), area) == ""
    assert qgis.draw(LINES, clicks(a, b, d, c)) == ""
    first, second, third, _ = (one.condition_id for one in village.db.conditions(state="proposed"))
    assert qgis.edit(LINES, f"id = {first}", {"State": "active"}) == ""
    assert qgis.act(LINES, "Accept this proposal", f"id = {second}")["messages"] == ["Accepted: 1"]
    qgis.act(LINES, "Reject this proposal", f"id = {third}")
    assert [(one.kind, one.state) for one in village.db.conditions()] == [
        *[("right_angle", state) for state in ("active", "active", "proposed")],
        *[(kind, "active") for kind in ("fixed", "area", "parallel")],
    ]

    qgis.select("Matches", "id <= 3")
    assert qgis.act("Matches", "Accept this match", "id = 2")["messages"] == ["Accepted: 3"]
    qgis.act("Matches", "Reject this match", "id = 4")
    assert qgis.edit("Matches", "id = 5", {"State": "accepted"}) == ""
    decided = village.column("SELECT state FROM geoadjust.matches WHERE id <= 6 ORDER BY id")
    assert decided == [*["accepted"] * 3, "rejected", "accepted", "proposed"]
    assert qgis.edit("Control points", "point = 'T0' AND epoch = '1982'", {"East": -74990}) == ""
    audited = "SELECT DISTINCT table_name FROM geoadjust.audit_log WHERE changed_by = 'the_editor'"
    assert {*village.column(audited)} == {"measurement", "condition", "match", "control_coordinate"}

    qgis.select("parcels", "number IN ('0/0', '5/5')")
    around = {"Follow": "The control points of epoch 1982", "Surroundings": 10}
    qgis.act("parcels", "Request a run around this parcel", "number = '5/5'", around)
    ((epoch, wkt),) = village.sql("SELECT target_epoch, ST_AsText(area) FROM geoadjust.runs")
    inside = shapely.intersects(
        shapely.from_wkt(wkt), placed("POINT (-5 15)", "POINT (165 165)", "POINT (90 90)")
    )
    assert (epoch, list(inside)) == ("1982", [True, True, False])
    expected = {
        "Measured coordinates",
        lines,
        "Fixed points and areas",
        LINES,
        "Matches",
        "buildings",
    }
    assert expected <= {*qgis.drawn()["layers"]}


def test_names_stay_text_and_a_service_is_enough(empty, opened, services, tmp_path, monkeypatch):
    fields = {NASTY: [NASTY], "größe": [1.5], "a<b": [2]}
    path = write_layer(tmp_path / "p.gpkg", "x", [box(30, 30, 60, 60)], number=[NASTY], **fields)
    empty.db.import_features(path, layer=NASTY, parcel_layers=[NASTY], reason=NASTY)
    empty.sql("SELECT geoadjust.set_control('1', %s, 0, 0)", NASTY)
    keywords = [f"{name}={value}" for name, value in conninfo_to_dict(empty.url).items()]
    services.write_text("\n".join(["[office]", *keywords, "password=SECRET", ""]))
    monkeypatch.setenv("PGSERVICEFILE", str(services))

    qgis = opened(geoadjust_db.connect("service=office"))
    assert qgis.source(NASTY).startswith("service='office' key=")
    assert qgis.rows(NASTY)[0].items() >= {name: one for name, (one,) in fields.items()}.items()
    (step,) = qgis.act(NASTY, "History of this parcel")["dialog"]
    assert step["Number"] == step["Why"] == NASTY
    qgis.act(NASTY, "Request a run around this parcel", values={"Follow": "The control points"})
    assert empty.column("SELECT target_epoch FROM geoadjust.runs") == [NASTY]
    drawn = qgis.drawn()
    assert NASTY in drawn["layers"] and "There is no draft yet." in drawn["labels"]

    qgis.save_project(tmp_path / "saved.qgz")
    assert all(qgis.open_project(tmp_path / "saved.qgz").values())
    assert "box" in qgis.source("Old boundaries")
