"""Links and homogenising on real maps. `benchmarks.compare_accuracy` has many more draws."""

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree
from support.geometry import crossings, largest_distance, offset_changes
from support.links import HOMOGENISE, distances, link, measure, position_errors, rms

from geoadjust_db.demo.district.distortions import distortion
from geoadjust_db.shift_field.fitting import fit_field
from geoadjust_db.shift_field.likelihood import Shifts


def real_links(path):
    return np.hsplit(np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 5)), 2)


def test_four_links_give_jama_their_transformation(blank, sample_data, tmp_path):
    blank.db.import_features(sample_data / "jama/map.gpkg")
    old = blank.nodes()
    arm = old - old.mean(axis=0)
    step = 100 / np.linalg.norm(arm, axis=1).max()
    four = (arm @ [[1, 1, -1, -1], [1, -1, 1, -1]]).argmax(axis=0)
    turn = [[np.cos(step), np.sin(step)], [-np.sin(step), np.cos(step)]] - np.eye(2)
    skew = step * np.array([[0.5, 0.3], [-0.1, -0.6]])
    for shift in (np.array([60, -80]), arm @ turn, arm * step, arm @ skew):
        truth = old + shift
        link(blank, tmp_path / "links.csv", old[four], truth[four].round(4))
        run = blank.db.run(settings={"max_shift": 101})
        assert largest_distance(blank.draft(run.run_id), truth) < 0.001 and run.blockers == []


def test_real_links_arrive_and_the_rest_of_the_land_base_is_near(blank, sample_data, tmp_path):
    blank.db.import_features(sample_data / "landbase/old.gpkg")
    old, edges = blank.nodes(), blank.edges()
    starts, ends = real_links(sample_data / "landbase/links.csv")
    distance, nodes = KDTree(old).query(starts)
    hits, errors = [], []
    for seed in range(5):
        used, rest = np.split(np.random.default_rng(seed).permutation(len(starts)), [400])
        link(blank, tmp_path / "links.csv", starts[used], ends[used])
        new = blank.draft(blank.db.run().run_id)
        used, rest = (some[distance[some] < 0.001] for some in (used, rest))
        hits.append(np.mean(distances(new[nodes[used]], ends[used]) < 0.01))
        errors.append(rms(new[nodes[rest]], ends[rest]))
        assert offset_changes(old, new, edges).max() < 0.0005 and not crossings(new, edges)
    assert np.mean(hits) >= 0.98 and np.mean(errors) <= 0.19


@pytest.mark.parametrize(
    ("name", "best"), [("gunzgen", 0.032), ("solothurn", 0.021), ("finland", 0.083)]
)
def test_ten_fold_cross_validation_on_real_points(sample_data, name, best):
    starts, ends = real_links(sample_data / f"links/{name}.csv")
    fold, found = np.random.default_rng(0).permutation(len(starts)) % 10, np.empty_like(ends)
    box = np.concatenate([starts.min(axis=0), starts.max(axis=0)])
    for out in (fold == one for one in range(10)):
        none = np.zeros(np.sum(~out))
        given = Shifts(starts[~out], (ends - starts)[~out], none, none > 0)
        found[out] = starts[out] + fit_field(given, box, 3.29).field.at(starts[out])
    assert rms(found, ends) <= 1.1 * best


@pytest.mark.parametrize("by_links", [True, False], ids=["links", "homogenise"])
def test_noisy_points_on_the_arcs_of_orpund_beat_a_spline_in_any_tiling(
    blank, sample_data, tmp_path, by_links
):
    blank.db.import_features(sample_data / "orpund/map.gpkg")
    old, edges, random = blank.nodes(), blank.edges(), np.random.default_rng(0)
    truth = old + distortion("noisy", old, random)
    used, rest = np.split(random.permutation(len(old)), [438])
    ends = truth[used] + random.normal(0, 0.02, (438, 2))
    (link if by_links else measure)(blank, tmp_path / "points.csv", old[used], ends, 0.02)
    settings = {} if by_links else HOMOGENISE
    whole, tiled = (blank.db.run(settings={**settings, "tile_nodes": n}) for n in (99_999, 1000))

    new = blank.draft(whole.run_id)
    spline = old + RBFInterpolator(old[used] - old[0], ends - old[used])(old - old[0])
    assert rms(new[rest], truth[rest]) < 0.95 * rms(spline[rest], truth[rest])
    inside = distances(new, truth) < 1.73 * position_errors(blank, whole.run_id)
    assert 0.88 < inside[rest].mean() < 0.99
    assert len(whole.summary["suspects"] + whole.summary["suspect_measurements"]) < 0.01 * 438
    assert offset_changes(old, new, edges).max() < 0.0005 and not crossings(new, edges)
    assert tiled.tiles >= 9 and largest_distance(blank.draft(tiled.run_id), new) < 0.0005
