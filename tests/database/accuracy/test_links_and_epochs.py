"""Links improve the map within its epoch, so they stand in the way of nothing that comes later."""

import numpy as np
import pytest
from support.geometry import approx_metres, largest_distance
from support.links import link
from support.maps import ORIGIN, box, placed, shift_field, write_csv, write_layer

from geoadjust_db import GeoAdjustError

AROUND = ORIGIN + np.array([(-50, -50), (600, -50), (200, 300), (0, 400)])


@pytest.fixture(params=["plain", "surveyed"])
def site(request, empty, tmp_path):
    path = write_layer(tmp_path / "map.gpkg", "parcels", [box(0, 0, 20, 10), box(20, 0, 50, 10)])
    if request.param == "surveyed":
        marks = [f"POINT ({east} {north})" for east in (0, 20, 50) for north in (0, 10)]
        write_layer(path, "marks", placed(*marks), survey=["7/2021"] * 6)
    empty.db.import_features(path)
    empty.imported = empty.nodes()
    return empty


def control(site, tmp_path, **easts):
    rows = [
        (f"T{rank}", epoch[1:], east + x, y)
        for epoch, east in easts.items()
        for rank, (x, y) in enumerate(AROUND)
    ]
    return site.db.load_control(write_csv(tmp_path / "c.csv", "point,epoch,east,north", rows))


def follow_links(site, tmp_path, north):
    starts = AROUND + site.value("SELECT geoadjust.current_version()")
    link(site, tmp_path / "links.csv", starts, starts + np.array([0, north]))
    site.db.run(publish=True)


@pytest.mark.parametrize("first_epoch_is_known", [False, True])
def test_control_points_that_come_after_links_are_followed_once(
    site, tmp_path, first_epoch_is_known
):
    if first_epoch_is_known:
        control(site, tmp_path, y2020=0)
    follow_links(site, tmp_path, 0.5)
    assert control(site, tmp_path, y2020=0, y2026=0.25).newest_epoch == "2026"
    for _ in range(2):
        site.db.run(publish=True)
        assert site.nodes() - site.imported == approx_metres(np.tile([0.25, 0.5], (6, 1)), 1e-6)
    assert all(epoch.frozen_by_version_id for epoch in site.db.status().epochs)


@pytest.mark.parametrize(("epoch", "east"), [("2020", 0.25), ("2026", 0)])
def test_links_between_two_known_epochs_leave_a_doubt_that_the_user_can_settle(
    site, tmp_path, epoch, east
):
    control(site, tmp_path, y2020=0, y2026=0.25)
    follow_links(site, tmp_path, 0.5)
    with pytest.raises(GeoAdjustError, match=r"not known.*graphic_epoch: one of 2020, 2026\."):
        site.db.run("2026")
    site.db.run("2026", settings={"graphic_epoch": epoch}, publish=True)
    site.db.run(publish=True)
    assert site.nodes() - site.imported == approx_metres(np.tile([east, 0.5], (6, 1)), 1e-6)


@pytest.mark.parametrize("first_run", ["links", "epochs"])
def test_what_was_drawn_after_a_run_follows_new_links_with_the_rest(site, tmp_path, first_run):
    if first_run == "links":
        follow_links(site, tmp_path, 0.5)
    else:
        control(site, tmp_path, y2020=0, y2026=0.25)
        site.db.run(publish=True)
    path = write_layer(tmp_path / "more.gpkg", "parcels", [box(100, 0, 120, 10)])
    site.db.import_features(write_layer(path, "marks", placed("POINT (100 0)"), survey=["new"]))
    before = site.nodes()
    follow_links(site, tmp_path, 0.2)
    assert site.nodes() - before == approx_metres(np.tile([0, 0.2], (10, 1)), 1e-6)


def test_a_run_between_epochs_says_when_collocation_is_better_and_then_it_is(village):
    old = village.nodes()
    village.sql("UPDATE geoadjust.survey SET epoch_id = (SELECT min(id) FROM geoadjust.epoch)")
    follow = ["--to", "1982", "--set", "graphic_nodes=follow"]
    said = village.cli("run", *follow).stdout
    assert "interpolation=collocation would fit these points better" in said
    fitted = village.json("run", *follow, "--set", "interpolation=collocation")
    errors = [largest_distance(village.draft(run), old + shift_field(old)) for run in (1, 2)]
    assert errors[1] < 0.005 and errors[0] > 0.02 and fitted["summary"]["advice"] is None
    assert village.column("SELECT DISTINCT position_error FROM geoadjust.run_nodes") == [None]


def test_noisy_control_points_get_no_such_advice(village):
    village.sql("""
        SELECT setseed(0.5);
        UPDATE geoadjust.control_points SET east = east + random() / 2, north = north + random() / 2
        WHERE epoch = '1982'""")
    summary = village.db.run("1982").summary
    assert summary["advice"] is None and 0.15 < summary["cross_validated_error"] < 0.35
