"""Measured coordinates improve the whole map, and what they have made accurate stays so."""

import numpy as np
import pytest
from support.blocks import block, index_of
from support.geometry import approx_metres, largest_distance
from support.links import HOMOGENISE, distances, findings, link, measure, position_errors, rms
from support.maps import ORIGIN, Village, box, shift_field, write_csv, write_layer

OWN_ERROR = 0.02 * np.sqrt(2)


class Campaigns:
    """A map with no control points that is bent by metres, and points measured on it to 2 cm."""

    def __init__(self, site, folder):
        site.db.import_features(Village.write(folder).map)
        self.site, self.path, self.old = site, folder / "points.csv", site.nodes()
        random = np.random.default_rng(0)
        self.truth = self.old + 6 * shift_field(ORIGIN + 2 * (self.old - ORIGIN))
        self.measured = self.truth + random.normal(0, 0.02, self.old.shape)
        self.first, self.second, self.rest = np.split(random.permutation(len(self.old)), [24, 48])

    def run(self, nodes, by_links=False, publish=True, **settings):
        starts, ends = self.site.nodes()[nodes], self.measured[nodes]
        if by_links:
            link(self.site, self.path, starts, ends, sigma=0.02)
        else:
            measure(self.site, self.path, starts, ends)
            settings = {**HOMOGENISE, **settings}
        return self.site.db.run(settings=settings, publish=publish)

    def error(self):
        return rms(self.site.nodes()[self.rest], self.truth[self.rest])


@pytest.fixture
def campaigns(empty, tmp_path):
    return Campaigns(empty, tmp_path)


def test_each_node_gets_a_position_error_that_holds_and_is_versioned(campaigns):
    site, first = campaigns.site, campaigns.first
    assert np.isnan(position_errors(site)).all()
    run = campaigns.run(first)
    errors = position_errors(site)
    assert errors == approx_metres(position_errors(site, run.run_id))
    assert errors[first] == approx_metres(OWN_ERROR, 1e-6)
    assert np.mean(distances(site.nodes(), campaigns.truth) < 1.73 * errors) > 0.88
    assert campaigns.error() < 0.1 and np.median(errors) < 0.15
    assert run.summary["largest_position_error"] == approx_metres(errors.max())
    assert run.summary["suspect_measurements"] == []

    site.db.revert(1)
    assert np.isnan(position_errors(site)).all()
    site.db.revert(2)
    assert position_errors(site) == approx_metres(errors) and site.db.verify() == []
    history = (
        "SELECT position_error FROM geoadjust.node_history WHERE node_id = 1 ORDER BY version_id"
    )
    assert site.column(history) == [None, errors[0], None, errors[0]]


@pytest.mark.parametrize("by_links", [False, True], ids=["measurements", "links"])
def test_a_second_campaign_leaves_the_first_and_is_as_good_as_both_at_once(
    campaigns, new_site, tmp_path, by_links
):
    both = Campaigns(new_site("empty"), tmp_path / "both")
    both.run(np.append(both.first, both.second), by_links)
    campaigns.run(campaigns.first, by_links)
    site, first = campaigns.site, campaigns.first
    between, errors = site.nodes(), position_errors(site)
    summary = campaigns.run(campaigns.second, by_links).summary
    assert largest_distance(site.nodes()[first], between[first]) < 0.002
    assert position_errors(site)[first] == approx_metres(errors[first])
    assert campaigns.error() < 1.2 * both.error()
    assert summary["shift_field"]["accurate_nodes"] == 24


def test_a_run_without_the_preset_respects_accurate_nodes_too(campaigns):
    campaigns.run(campaigns.first)
    site, between, edges = campaigns.site, campaigns.site.nodes(), campaigns.site.edges()
    accurate, beside = next(
        e for e in edges if np.isin(e, campaigns.first).tolist() == [True, False]
    )
    measure(site, campaigns.path, between[[beside]], between[[beside]] + 0.1)
    moved = [
        distances(site.draft(site.db.run(settings={"accurate_nodes": choice}).run_id), between)
        for choice in ("auto", "move")
    ]
    assert moved[0][accurate] < 0.06 and moved[0][accurate] < moved[1][accurate] / 2


def test_a_change_of_epoch_moves_accurate_nodes_and_keeps_their_errors(campaigns):
    campaigns.run(campaigns.first)
    site, between, errors = campaigns.site, campaigns.site.nodes(), position_errors(campaigns.site)
    places = ORIGIN + np.array([(0, 0), (400, 0), (0, 300)])
    rows = [(f"T{i}", 2020 + s, *(xy + s / 12)) for s in (0, 6) for i, xy in enumerate(places)]
    site.db.load_control(write_csv(campaigns.path, "point,epoch,east,north", rows))
    site.sql(
        "SELECT geoadjust.assign_surveys(array_agg(name), array_agg('2020'::text)) "
        "FROM geoadjust.survey"
    )
    site.db.run(settings={"graphic_nodes": "follow"}, publish=True)
    assert site.nodes() == approx_metres(between + 0.5, 1e-6)
    assert position_errors(site) == approx_metres(errors)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_links_that_agree_on_one_shift_move_the_whole_map_and_say_so(campaigns, noise):
    campaigns.run(campaigns.first)
    site, between, errors = campaigns.site, campaigns.site.nodes(), position_errors(campaigns.site)
    starts = ORIGIN + np.array([(-50, -50), (450, -50), (450, 350), (-50, 350), (200, -50)])
    link(
        site,
        campaigns.path,
        starts,
        starts + 0.3 + np.random.default_rng(0).normal(0, noise, (5, 2)),
    )
    assert "The whole map moves, with its 24 accurate nodes" in site.cli("run").stdout
    assert site.draft(2) == approx_metres(between + 0.3, 3 * noise + 1e-6)
    assert (position_errors(site, 2) >= errors).all()
    held = site.db.run(settings={"accurate_nodes": "stay"})
    assert site.draft(held.run_id)[campaigns.first] == approx_metres(
        between[campaigns.first], 0.002
    )


@pytest.mark.parametrize("preset", ["homogenise", "default"])
def test_only_the_blunder_is_a_suspect_however_bad_the_map(campaigns, preset):
    nodes = np.random.default_rng(1).permutation(len(campaigns.old))[:120]
    middle = index_of(campaigns.old[nodes], campaigns.old.mean(axis=0))
    campaigns.measured[nodes[middle]] += [0.2, 0]
    run = campaigns.run(nodes, publish=False, preset=preset)
    assert run.summary["suspect_measurements"] == [middle + 1]
    assert (run.summary["advice"] is not None) == (preset == "default")
    robust = campaigns.site.db.run(settings={"preset": preset, "reweighting": "robust"})
    worst = campaigns.site.db.residuals(robust.run_id).measurements[0]
    assert (worst.measurement_id, worst.suspect) == (middle + 1, True) and worst.weight < 0.05
    if preset == "homogenise":
        node = nodes[middle]
        assert campaigns.site.draft(robust.run_id)[node] == approx_metres(
            campaigns.truth[node], 0.04
        )


def test_a_correction_reaches_detached_shapes_and_fades_beyond_an_area(empty, tmp_path):
    empty.db.import_features(block(tmp_path / "block.gpkg"))
    apart = [box(300, 0, 330, 30), box(900, 0, 930, 30), box(9000, 0, 9030, 30)]
    empty.db.import_features(write_layer(tmp_path / "far.gpkg", "parcels", apart))
    old = empty.nodes()
    east, starts = old[:, 0] - ORIGIN[0], ORIGIN + np.array([(0, 0), (210, 0), (210, 90), (0, 90)])
    measure(empty, tmp_path / "gnss.csv", starts, starts + 0.5)
    whole, part = (
        empty.draft(empty.db.run(settings=HOMOGENISE, area=area).run_id) - old
        for area in (None, box(-1, -1, 211, 91))
    )
    assert whole[east < 1000] == approx_metres(0.5, 1e-5) and not whole[east > 1000].any()
    assert part[east <= 210] == approx_metres(0.5, 0.001) and not part[east > 500].any()
    assert (np.abs(part[(east > 210) & (east < 500)] - 0.25) < 0.2).all()
    assert np.isnan(position_errors(empty, 2)[east > 500]).all()


def test_a_measurement_that_a_straight_holds_off_is_a_finding(empty, tmp_path):
    empty.db.import_features(block(tmp_path / "block.gpkg"))
    starts = ORIGIN + np.array([(0, 0), (90, 0), (210, 0)])
    measure(empty, tmp_path / "gnss.csv", starts, starts + np.outer([0, 1, 0], [0, 0.3]), 0.01)
    empty.db.run(settings=HOMOGENISE)
    middle = findings(empty, 1, "missed_measurement")[1]
    missed = float(middle.removeprefix("Measurement 2 is missed by ").split()[0])
    assert missed == approx_metres(0.2, 0.002)
    assert all(one.endswith("a straight") for one in findings(empty, 1, "missed_measurement"))


def test_an_accurate_node_that_has_to_give_way_is_a_finding(empty, tmp_path):
    empty.db.import_features(block(tmp_path / "block.gpkg"))
    starts = ORIGIN + np.array([(0, 0), (210, 0)])
    link(empty, tmp_path / "links.csv", starts, starts + 0.1)
    empty.db.run(publish=True)
    empty.sql("SELECT geoadjust.add_measurement('distance', '{00, 70}', 0.001, 210.5)")
    empty.db.run(settings={"epochs": "keep"})
    assert len(findings(empty, 2, "displaced")) == 2
    assert np.nanmax(position_errors(empty, 2)) > 0.2
