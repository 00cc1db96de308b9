"""A long straight boundary is held and measured as a whole."""

import numpy as np
import pytest
import shapely
from support.geometry import approx_metres, bows
from support.links import findings, link
from support.maps import ORIGIN, write_layer

from geoadjust_db.adjustment import lines

LENGTH = 2000


def road(site, tmp_path, kink=0.0, fence=None):
    """Two parcels along a boundary with a node every 5 m. Links push its middle 0.3 m aside."""
    east = np.arange(0, LENGTH + 1, 5.0)
    north = np.random.default_rng(0).uniform(-0.003, 0.003, len(east))
    line = np.column_stack([east, north + kink * (east - 1500).clip(0)])
    sides = [np.vstack([line, [(LENGTH, far), (0, far)]]) + ORIGIN for far in (80, -80)]
    path = write_layer(tmp_path / "m.gpkg", "parcels", shapely.polygons(sides))
    if fence is not None:
        write_layer(path, "fences", [shapely.linestrings(ORIGIN + line[200] + fence)])
    site.db.import_features(path)
    starts = ORIGIN + np.array([(x, y) for x in range(0, LENGTH + 1, 250) for y in (-40, 40)])
    push = 0.3 * np.sin(np.pi * (starts[:, 0] - ORIGIN[0]) / LENGTH)
    link(site, tmp_path / "links.csv", starts, starts + np.outer(push, [0, 1]))
    return site.nodes(), site.edges()


@pytest.mark.parametrize("interpolation", ["collocation", "inverse_distance"])
def test_a_long_line_does_not_bow_in_any_tiling(empty, tmp_path, interpolation):
    old, edges = road(empty, tmp_path)
    for size in (1000, 150):
        run = empty.db.run(settings={"interpolation": interpolation, "tile_nodes": size})
        new = empty.draft(run.run_id)
        bow = bows(old, new, edges).max()
        assert bow < 0.0005 and run.summary["largest_bow"] == approx_metres(bow, 1e-6)
        assert np.median((new - old)[:, 1]) > 0.1 and not run.blockers
    assert run.tiles == 3 and new == approx_metres(empty.draft(1), 0.0005)


def test_a_line_with_a_faint_kink_is_two_lines(empty, tmp_path):
    old, edges = road(empty, tmp_path, kink=0.001)
    new = empty.draft(empty.db.run().run_id)
    west = (old[edges, 0] < ORIGIN[0] + 1480).all(axis=1)
    assert bows(old, new, edges[west]).max() < 0.0005


def test_a_line_stays_one_where_another_branches_off_at_a_faint_angle(empty, tmp_path):
    old, edges = road(empty, tmp_path, fence=np.array([[0, 0], [300, 0.5]]))
    new = empty.draft(empty.db.run().run_id)
    on_road = (np.abs(old[edges, 1] - ORIGIN[1]) < 0.004).all(axis=1)
    assert bows(old, new, edges[on_road]).max() < 0.0005


def test_a_line_that_bows_is_not_kept_though_each_straight_is(empty, tmp_path, monkeypatch):
    old, edges = road(empty, tmp_path)
    monkeypatch.setattr(lines, "_LONG_LINE", 10**6)  # a solver that knows only the straights
    monkeypatch.setattr(lines, "_MOST_BOW", np.inf)
    run = empty.db.run()
    bow = bows(old, empty.draft(1), edges).max()
    assert run.summary["largest_offset_change"] < 0.0005 and bow > 0.1
    assert run.summary["straights_kept"] < run.summary["straights"] / 2
    assert empty.value("SELECT max(abs(bow)) FROM geoadjust.run_straights") == approx_metres(bow)
    assert "A straight line bows by" in run.blockers[0] and findings(empty, 1, "bent")
