"""Graphic nodes that follow the control points do so once, or the run says why it cannot tell."""

import re

import numpy as np
import pyogrio
import pytest
from support.geometry import approx_metres
from support.maps import ORIGIN, box, placed, write_csv, write_layer

from geoadjust_db import GeoAdjustError

WEST = box(-9, -9, 30, 30)
UNKNOWN = "epoch of some graphic nodes is not known.*"


@pytest.fixture
def plain(empty, tmp_path):
    """No surveys, and epochs that each lie 0.25 m east of the one before."""
    parcels = [box(0, 0, 20, 10), box(500, 0, 520, 10)]
    empty.db.import_features(write_layer(tmp_path / "map.gpkg", "parcels", parcels))
    control = [
        (f"T{number}", epoch, *(ORIGIN + place + (0.25 * rank, 0)))
        for number, place in enumerate([(-50, -50), (600, -50), (200, 300)])
        for rank, epoch in enumerate(["old", "new", "newest"])
    ]
    empty.db.load_control(write_csv(tmp_path / "c.csv", "point,epoch,east,north", control))
    return empty


def follow(site, epoch, area=None, **settings):
    """How far each parcel's west side then lies from a whole metre."""
    site.db.run(epoch, settings={"graphic_nodes": "follow", **settings}, publish=True, area=area)
    wests = site.column("SELECT ST_XMin(geom) FROM geoadjust.current_parcels ORDER BY id")
    return [round(west % 1, 6) for west in wests]


def test_graphic_nodes_follow_each_epoch_once(plain):
    with pytest.raises(GeoAdjustError, match="graphic_nodes=follow"):
        plain.db.run("new")
    assert follow(plain, "new") == follow(plain, "new") == [0.25, 0.25]
    assert follow(plain, "newest") == [0.5, 0.5]
    plain.db.revert(1)
    assert follow(plain, "new", area=box(-9, -9, 30, 30)) == [0.25, 0]
    assert follow(plain, "newest") == [0.5, 0.5]
    plain.db.revert(2)
    assert follow(plain, "newest") == [0.5, 0.5]


def test_a_run_goes_to_the_newest_epoch_and_follows_unasked_once_the_old_one_is_known(plain):
    follow(plain, "new")
    run = plain.db.run(publish=True)
    assert (run.target_epoch, run.settings["graphic_nodes"]) == ("newest", "follow")
    assert run.summary["largest_shift"] == approx_metres(0.25)
    plain.db.revert(1)
    plain.sql("UPDATE geoadjust.epoch SET starts_on = '2001-01-01' WHERE name = 'newest'")
    assert plain.db.run(settings={"graphic_epoch": "old"}).target_epoch == "new"


def test_a_run_exports_its_result_and_checks_the_file_first(plain, tmp_path):
    out, settings = tmp_path / "out.gpkg", {"graphic_epoch": "old"}
    out.write_text("mine")
    with pytest.raises(GeoAdjustError, match="exists already"):
        plain.db.run(settings=settings, output=out)
    with pytest.raises(GeoAdjustError, match="name tells the format"):
        plain.db.run(settings=settings, output=tmp_path / "out.doc")
    assert out.read_text() == "mine" and plain.db.status().runs == []
    for publish in (False, True):
        run = plain.db.run(settings=settings, output=out, overwrite=True, publish=publish)
        assert run.export.files == [str(out)]
        assert pyogrio.read_bounds(out)[1][0] - ORIGIN[0] == approx_metres([0.5, 500.5])


def test_labels_that_come_after_a_run_leave_no_doubt_about_the_next(plain, tmp_path):
    follow(plain, "new")
    labels = write_layer(tmp_path / "labels.gpkg", "labels", placed("POINT (5 5)"))
    plain.db.import_features(labels, riding_layers=["labels"])
    assert follow(plain, "newest") == [0.5, 0.5]
    assert plain.nodes()[-1] - ORIGIN == approx_metres([5.25, 5])


def test_links_that_correct_earlier_ones_need_no_setting_either(empty, tmp_path):
    empty.db.import_features(write_layer(tmp_path / "map.gpkg", "parcels", [box(0, 0, 20, 10)]))
    places = ORIGIN + np.array([(-50, -50), (60, -50), (20, 30)])
    for name, east in (("first.csv", 0.5), ("second.csv", 0.25)):
        links = np.hstack([places, places + np.array([east, 0])])
        header = "old_east,old_north,new_east,new_north"
        empty.db.load_control(write_csv(tmp_path / name, header, links))
    said = empty.cli("run", "--publish").stdout
    assert empty.nodes().min(axis=0) - ORIGIN == approx_metres([0.25, 0])
    assert "published" in said and not re.search("survey|epoch", said, re.IGNORECASE)


def survey(site, tmp_path, epoch, *points):
    path = write_layer(tmp_path / "s.gpkg", "points", placed(*points), survey=["s"] * len(points))
    site.db.import_features(path)
    site.sql("SELECT geoadjust.assign_surveys('{s}', %s)", [epoch])


def test_the_first_epoch_can_be_named(plain):
    assert follow(plain, "newest", graphic_epoch="new") == [0.25, 0.25]


@pytest.mark.parametrize(("west", "epoch"), [(20.25, "new"), (200.25, "new"), (200, "old")])
def test_the_epoch_of_what_came_in_after_a_run_must_be_named(plain, tmp_path, west, epoch):
    follow(plain, "new")
    parcel = box(west, 0, west + 10, 10)
    plain.db.import_features(write_layer(tmp_path / "more.gpkg", "parcels", [parcel]))
    with pytest.raises(GeoAdjustError, match=f"{UNKNOWN}version 3 brought.*new is likely"):
        follow(plain, "newest")
    assert follow(plain, "newest", graphic_epoch=epoch) == follow(plain, "newest") == [0.5] * 3


def test_the_epoch_of_nodes_that_a_run_may_have_dragged_must_be_named(plain, tmp_path):
    survey(plain, tmp_path, "old", "POINT (0 0)")
    plain.db.run("new", area=WEST, publish=True)
    assert follow(plain, "new", area=box(400, -9, 600, 30))[1] == 0.25
    with pytest.raises(GeoAdjustError, match=f"{UNKNOWN}version 3 moved them"):
        follow(plain, "new")
    plain.db.revert(2)
    assert follow(plain, "new") == [0.25, 0.25]


def test_the_epoch_of_nodes_that_lost_their_survey_must_be_named(plain, tmp_path):
    survey(plain, tmp_path, "old", "POINT (0 0)", "POINT (500 0)")
    follow(plain, "new", area=WEST)
    plain.db.remove_features(ids=[4])
    with pytest.raises(GeoAdjustError, match=f"{UNKNOWN}version 4"):
        follow(plain, "new")


def test_an_old_survey_on_a_node_that_has_moved_is_refused(plain, tmp_path):
    follow(plain, "new")
    survey(plain, tmp_path, "old", "POINT (0.25 0)")
    with pytest.raises(GeoAdjustError, match=r"Survey s is in epoch old.*shifted twice"):
        plain.db.run("new")


@pytest.mark.parametrize("change", ["older epoch", "import"])
def test_a_draft_is_out_of_date_when_other_nodes_would_follow_now(plain, tmp_path, change):
    plain.db.run("new", settings={"graphic_nodes": "follow"})
    if change == "import":
        far = box(2000, 0, 2020, 10)
        plain.db.import_features(write_layer(tmp_path / "far.gpkg", "parcels", [far]))
    else:
        plain.db.copy_epoch("old", "1900")
    with pytest.raises(GeoAdjustError, match=r"out of date.*graphic nodes"):
        plain.db.publish(1)
