"""Drafts lie in the map's own tables, but do not show in it and can be pruned."""

import numpy as np
import pytest
import shapely
from support.maps import Village, box, placed, write_layer

SHAPES = ("current_nodes", "current_edges", "current_faces", "current_parcels", "current_lines")


def shapes(site):
    return [site.sql(f"SELECT * FROM geoadjust.{view} ORDER BY id") for view in SHAPES]


def test_drafts_do_not_show_in_the_map_or_its_history(village, tmp_path):
    before, history = shapes(village), village.sql("TABLE geoadjust.node_history ORDER BY id")
    village.db.run("1982")
    assert shapes(village) == before and village.db.verify() == []
    assert village.sql("TABLE geoadjust.node_history ORDER BY id") == history
    assert village.db.status().edges == len(before[1])
    village.db.import_features(write_layer(tmp_path / "a.gpkg", "buildings", [box(9, 9, 40, 15)]))
    assert village.db.verify() == []


@pytest.mark.parametrize("order", [(1, 2), (2, 1)])
def test_two_drafts_far_apart_both_move_a_feature_that_they_share(village, tmp_path, order):
    Village.write(tmp_path, west=3000, prefix="n").load(village.db)
    fence = placed("MULTILINESTRING ((100 10, 100 50), (3100 10, 3100 50))")
    village.db.import_features(write_layer(tmp_path / "fence.gpkg", "fences", fence))
    for west in (-50, 2950):
        village.db.run("1982", area=box(west, -50, west + 550, 500))
    for run_id in order:
        village.db.publish(run_id)
    moved = shapely.from_wkb(village.value("SELECT ST_AsBinary(geom) FROM geoadjust.current_lines"))
    assert (shapely.hausdorff_distance(moved.geoms, fence[0].geoms) > 0.01).all()
    assert village.db.verify() == []


def test_pruning_takes_only_discarded_drafts(village):
    def rows():
        tables = ("position_history", "edge", "run_straight", "run_face", "drawing", "tile")
        return [village.value(f"SELECT count(*) FROM geoadjust.{table}") for table in tables]

    village.db.run("1982", publish=True)
    village.db.revert(1)
    village.db.run("1982")
    before, draft, counts = shapes(village), village.draft(2), rows()
    summary = village.db.run("1982", settings={"tile_nodes": 60}).summary
    village.db.cancel(3)
    assert village.json("prune") == {"drafts_pruned": 1} and village.db.prune() == 0
    assert rows() == counts and shapes(village) == before
    assert village.db.status().runs[0].summary == summary
    assert village.db.publish(2).version_id == 4 and np.array_equal(village.nodes(), draft)
    assert village.db.verify() == []
