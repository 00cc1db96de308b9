"""A link takes its node to its end, or the run says what held it."""

import numpy as np
import psycopg
import pytest
from support.blocks import block, index_of
from support.geometry import approx_metres, largest_distance, offset_changes
from support.links import distances, findings, link, position_errors
from support.maps import ORIGIN, box, placed, shift_field, write_csv, write_layer

from geoadjust_db import GeoAdjustError

CORNERS = ORIGIN + np.array([(0, 0), (210, 0), (210, 90), (0, 90)])
RESIDUALS = "SELECT residual FROM geoadjust.run_links WHERE run_id = %s ORDER BY link"
TRANSFORMATIONS = {
    "translation": [[0, 0], [0, 0]],
    "turn": [[np.cos(0.4) - 1, np.sin(0.4)], [-np.sin(0.4), np.cos(0.4) - 1]],
    "scale": [[0.3, 0], [0, 0.3]],
    "affine": [[0.002, 0.003], [-0.001, -0.002]],
}


@pytest.fixture
def blocks(empty, tmp_path):
    """With houses that touch no boundary, a straight in each of its sides, and a parcel apart."""
    empty.db.import_features(block(tmp_path / "block.gpkg"))
    empty.db.import_features(write_layer(tmp_path / "far.gpkg", "parcels", [box(300, 0, 330, 30)]))
    return empty


@pytest.fixture
def path(tmp_path):
    return tmp_path / "links.csv"


def transformed(xy, name):
    return xy + (xy - ORIGIN) @ np.array(TRANSFORMATIONS[name]) + [0.3, -0.2]


@pytest.mark.parametrize(
    ("name", "count"), [*((name, 4) for name in TRANSFORMATIONS), ("translation", 1), ("turn", 2)]
)
def test_few_links_give_their_transformation_to_every_node(blocks, path, name, count):
    old = blocks.nodes()
    link(blocks, path, CORNERS[:count], transformed(CORNERS[:count], name))
    run = blocks.db.run(settings={"max_shift": 1000}, publish=True)
    assert blocks.nodes() == approx_metres(transformed(old, name), 1e-5)
    assert (run.summary["links"], run.summary["links_missed"]) == (count, 0)
    # So few links say nothing of the other nodes.
    assert np.isfinite(position_errors(blocks)).sum() == count and blocks.db.verify() == []
    assert run.summary["nodes_without_error"] == len(old) - count


def test_a_held_area_and_a_fixed_node_outrank_the_trend(empty, tmp_path, path):
    parcels = [box(0, 0, 30, 30), box(100, 100, 130, 130)]
    empty.db.import_features(write_layer(tmp_path / "m.gpkg", "parcels", parcels, legal=[1, 0]))
    empty.sql("SELECT geoadjust.add_condition('fixed', %s)", ["-74900 222100"])
    starts = ORIGIN + np.array([(-50, -50), (200, 200)])
    link(empty, path, starts, starts + (starts - ORIGIN) * 0.002)
    empty.db.run(publish=True)
    areas = empty.column("SELECT area FROM geoadjust.current_parcels ORDER BY id")
    assert areas[0] == pytest.approx(900, abs=0.001) and areas[1] > 903
    assert distances(empty.nodes(), ORIGIN + 100).min() == 0


@pytest.mark.parametrize("sigma", [None, 0.01])
def test_each_link_of_a_bent_map_arrives_in_any_tiling(village, path, sigma):
    old, edges = village.nodes(), village.edges()
    truth = old + 3 * shift_field(old)
    chosen = np.random.default_rng(0).choice(len(old), 40, replace=False)
    link(village, path, old[chosen], truth[chosen], sigma)
    whole, tiled = (village.db.run(settings={"tile_nodes": size}) for size in (1000, 40))
    new = village.draft(whole.run_id)
    missed = distances(new, truth)[chosen]
    assert missed.max() < 0.005 and largest_distance(new, truth) < 0.05
    assert sorted(village.column(RESIDUALS, whole.run_id)) == approx_metres(sorted(missed))
    assert offset_changes(old, new, edges).max() < 0.0005
    assert tiled.tiles > 4 and largest_distance(village.draft(tiled.run_id), new) < 0.0005
    errors = position_errors(village, whole.run_id)
    assert errors[chosen] == approx_metres(np.sqrt(2) * (sigma or 0), 0.005)
    assert errors == approx_metres(position_errors(village, tiled.run_id), 1e-5)
    assert np.mean(distances(new, truth) <= 1.73 * errors + 1e-5) > 0.88


@pytest.fixture
def kinked(blocks, path):
    """The third link would push a node of the straight south side 0.2 m off it."""
    starts = ORIGIN + np.array([(0, 0), (210, 0), (90, 0), (0, 90), (210, 90)])
    ends = starts + 0.1
    ends[2, 1] -= 0.2
    link(blocks, path, starts, ends)
    return blocks, starts, ends


def test_a_straight_wins_and_the_miss_names_it(kinked):
    site, starts, ends = kinked
    old, said = site.nodes(), site.cli("run").stdout
    new = site.draft(1)
    assert offset_changes(old, new, site.edges()).max() < 0.0005
    missed = distances(new[index_of(old, starts)], ends)
    assert missed[2] > 0.1 and site.column(RESIDUALS, 1) == approx_metres(missed)
    details = findings(site, 1, "missed_link")
    assert len(details) == np.sum(missed > 0.01)
    assert f"Link links/3 is missed by {missed[2]:.3f} m. It is held by a straight" in details
    assert f"Missed: {len(details)}; the largest residual is {missed[2]:.3f} m" in said
    assert f"links/3  {missed[2]:.3f} m   0.200 m              missed, suspect" in said
    errors = position_errors(site, 1)[index_of(old, starts)]
    assert errors == approx_metres(np.where(np.arange(5) == 2, 0.2, missed), 0.001)


def test_the_links_win_if_asked_and_the_bent_straight_is_named(kinked):
    site, starts, ends = kinked
    old, run = site.nodes(), site.db.run(settings={"priority": "links"}, publish=True)
    assert site.nodes()[index_of(old, starts)] == approx_metres(ends, 0.005)
    assert 0 < len(findings(site, 1, "bent")) <= 3 and run.summary["links_missed"] == 0
    assert position_errors(site, 1)[index_of(old, starts[2])] == approx_metres(0.2, 0.001)


def test_a_link_is_left_out_by_name(kinked):
    site, *_ = kinked
    old, run = site.nodes(), site.db.run(settings={"exclude_control": ["links/3"]})
    assert site.draft(1) == approx_metres(old + 0.1, 1e-6) and run.summary["links"] == 4
    query = "SELECT link, residual, missed FROM geoadjust.run_links WHERE excluded"
    assert site.sql(query) == [("links/3", approx_metres(0.2, 1e-6), False)]


def test_a_link_that_starts_on_an_edge_is_judged_by_that_edge(blocks, path):
    starts = np.vstack([CORNERS, ORIGIN + np.array([15, 30])])
    link(blocks, path, starts, starts + np.outer([0, 0, 0, 0, 1], [0, 0.3]))
    old = blocks.nodes()
    blocks.db.run()
    ends = (blocks.draft(1) - old)[index_of(old, ORIGIN + np.array([(0, 30), (30, 30)]))]
    missed = np.linalg.norm(ends.mean(axis=0) - [0, 0.3])
    assert missed > 0.01 and blocks.column(RESIDUALS, 1)[4] == approx_metres(missed)
    assert "starts on no node" in findings(blocks, 1, "missed_link")[-1]


@pytest.mark.parametrize(
    "settings",
    [{"interpolation": "inverse_distance"}, {"control_smoothing": 200}, {"preset": "trafo3"}],
)
def test_the_thesis_is_still_there_for_links_and_its_misses_are_told(blocks, path, settings):
    old, ends = blocks.nodes(), transformed(CORNERS, "affine")
    link(blocks, path, CORNERS, ends)
    by_links = blocks.db.run(settings=settings)
    control = [
        (f"T{rank}", epoch, *place)
        for epoch, places in ((1990, CORNERS), (2020, ends))
        for rank, place in enumerate(places)
    ]
    blocks.db.load_control(write_csv(path, "point,epoch,east,north", control))
    by_epochs = blocks.db.run("2020", settings={"graphic_nodes": "follow"})
    new = blocks.draft(by_links.run_id)
    assert new == approx_metres(blocks.draft(by_epochs.run_id), 1e-6)
    missed = distances(new[index_of(old, CORNERS)], ends)
    assert missed.min() > 0.1 and blocks.column(RESIDUALS, 1) == approx_metres(missed)
    assert all("inverse_distance" in one for one in findings(blocks, 1, "missed_link"))
    assert by_links.summary["links_missed"] == 4


def test_in_an_area_the_nodes_arrive_and_the_rest_follows_later(blocks, path):
    old = blocks.nodes()
    truth, inside = transformed(old, "affine"), old[:, 0] < ORIGIN[0] + 75
    link(blocks, path, CORNERS, transformed(CORNERS, "affine"))
    first = blocks.db.run(area=box(-9, -9, 75, 99), publish=True)
    assert blocks.nodes()[inside] == approx_metres(truth[inside], 0.005)
    assert blocks.nodes()[-4:] == approx_metres(old[-4:])
    assert (first.summary["links"], first.summary["links_missed"]) == (2, 0)
    assert offset_changes(old, blocks.nodes(), blocks.edges()).max() < 0.0005
    blocks.db.run(publish=True)
    assert blocks.nodes() == approx_metres(truth, 0.005)


def test_rounding_keeps_the_position_errors_and_counts_in_the_residuals(blocks, path):
    link(blocks, path, CORNERS, CORNERS + 0.104, sigma=0.02)
    blocks.db.run(settings={"rounding": 0.01})
    blocks.db.run()
    assert blocks.column(RESIDUALS, 1) == approx_metres([0.004 * np.sqrt(2)] * 4, 1e-6)
    assert position_errors(blocks, 1) == approx_metres(position_errors(blocks, 2))


def test_links_that_mirror_the_map_are_refused(blocks, path):
    link(blocks, path, CORNERS, CORNERS[::-1])
    with pytest.raises(GeoAdjustError, match=r"would mirror the map.*swapped"):
        blocks.db.run()


def test_a_faulty_sigma_is_refused_and_a_corrected_one_outdates_the_draft(blocks, path):
    with pytest.raises(GeoAdjustError, match=r"links.csv, line 2: sigma is -1\. It must be"):
        link(blocks, path, CORNERS, CORNERS + 0.1, sigma=-1)
    with pytest.raises(psycopg.Error, match="Each link needs a sigma"):
        blocks.sql("SELECT geoadjust.load_links('a', '{1}', '{1}', '{1}', '{1}', '{NaN}')")
    link(blocks, path, CORNERS, CORNERS + 0.1, sigma=0.5)
    blocks.db.run()
    link(blocks, path, CORNERS, CORNERS + 0.1, sigma="")
    with pytest.raises(GeoAdjustError, match="out of date"):
        blocks.db.publish(1)
    blocks.db.run()
    sigmas = "SELECT DISTINCT run_id, sigma FROM geoadjust.run_links ORDER BY 1"
    assert blocks.sql(sigmas) == [(1, 0.5), (2, None)]


def test_riding_features_follow_the_links(blocks, tmp_path, path):
    labels = write_layer(tmp_path / "labels.gpkg", "labels", placed("POINT (15 15)"))
    blocks.db.import_features(labels, riding_layers=["labels"])
    old = blocks.nodes()
    link(blocks, path, CORNERS, transformed(CORNERS, "affine"))
    blocks.db.run(publish=True)
    assert blocks.nodes() == approx_metres(transformed(old, "affine"), 1e-5)
