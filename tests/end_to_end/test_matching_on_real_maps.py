"""Matching on real maps. `benchmarks.compare_matching` has more maps and more draws."""

import numpy as np
from scipy.spatial import KDTree
from support.geometry import crossings
from support.links import HOMOGENISE, distances, measure, rms
from support.maps import write_csv

from geoadjust_db.demo.district.accurate_points import accurate_points, corner_nodes
from geoadjust_db.demo.district.distortions import distortion

PAIRS = """
    SELECT ST_X(a), ST_Y(a), ST_X(b), ST_Y(b)
    FROM geoadjust.matches, ST_StartPoint(geom) a, ST_EndPoint(geom) b WHERE state = 'accepted'"""


def links_in(folder):
    return np.hsplit(
        np.loadtxt(folder / "links.csv", delimiter=",", skiprows=1, usecols=range(1, 5)), 2
    )


def test_points_on_a_noisy_jama_fit_it_as_well_as_the_true_pairs(new_site, sample_data, tmp_path):
    site, random = new_site(), np.random.default_rng(0)
    site.db.import_features(sample_data / "jama/map.gpkg")
    old, twin = site.nodes(), new_site(site.name)
    truth = old + distortion("smooth", old, random, 2) + random.normal(0, 0.15, old.shape)
    corners = corner_nodes(old, site.edges())
    nodes = random.choice(corners, round(0.15 * len(corners)), replace=False)
    points = accurate_points(truth, nodes, random)
    site.db.match(write_csv(tmp_path / "gnss.csv", "east,north", points), accept=True)
    pairs = np.array(site.sql(PAIRS))
    right = KDTree(np.hstack([old[nodes], points[: len(nodes)]])).query(pairs)[0] < 1e-6
    assert right.mean() >= 0.99 and right.sum() >= 0.9 * len(nodes)

    measure(twin, tmp_path / "true.csv", old[nodes], points[: len(nodes)])
    best = rms(twin.draft(twin.db.run(settings=HOMOGENISE).run_id), truth)
    assert rms(site.draft(site.db.run().run_id), truth) <= 1.25 * best


def test_the_land_bases_links_are_found(blank, sample_data):
    blank.db.import_features(sample_data / "landbase/old.gpkg")
    blank.db.match(sample_data / "landbase/new.gpkg", accept=True)
    (starts, ends), pairs = links_in(sample_data / "landbase"), np.array(blank.sql(PAIRS))
    apart, pair = KDTree(pairs[:, :2]).query(starts)
    is_paired, is_same = apart < 0.001, distances(pairs[pair, 2:], ends) < 0.001
    assert np.mean(is_paired & is_same) >= 0.97 and np.mean(is_paired & ~is_same) <= 0.01


def test_a_napoleonic_sheet_comes_nearer_to_pass_points_that_it_is_not_given(blank, sample_data):
    blank.db.import_features(sample_data / "napoleonic/old.gpkg")
    blank.db.match(sample_data / "napoleonic/new.gpkg", accept=True)
    (starts, ends), run = links_in(sample_data / "napoleonic"), blank.db.run()
    applied = """
        SELECT ST_X(moved), ST_Y(moved) FROM unnest(%s::float8[], %s::float8[]) given(x, y),
            geoadjust.apply_run(1, ST_Point(x, y, 2154), 1000) moved"""
    before, after = distances(starts, ends), distances(blank.sql(applied, *starts.T.tolist()), ends)
    assert after.mean() < before.mean() and np.median(after) < 0.9 * np.median(before)
    assert not crossings(blank.draft(run.run_id), blank.edges())
