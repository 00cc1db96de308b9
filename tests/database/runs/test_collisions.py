"""What no edge joins must not come to overlap, however far it moves."""

import numpy as np
import pytest
import shapely
from support.links import findings
from support.maps import ORIGIN, box, placed, write_csv, write_layer

from geoadjust_db import GeoAdjustError
from geoadjust_db.adjustment.guard import Guard
from geoadjust_db.adjustment.ties import Ties

FAR = {"max_shift": 100, "graphic_sigma": 100}


def load(site, tmp_path, parcels, surveys):
    """`surveys` are pairs of corners and the shift that takes them to the epoch 2020."""
    path = write_layer(tmp_path / "map.gpkg", "parcels", parcels)
    marks = [(f"S{rank}", xy) for rank, (corners, _) in enumerate(surveys) for xy in corners]
    points = placed(*(f"POINT ({east} {north})" for _, (east, north) in marks))
    site.db.import_features(write_layer(path, "marks", points, survey=[one for one, _ in marks]))
    control = ORIGIN + np.array([(-50, -50), (200, -50), (50, 200)])
    epochs = {2020: (0, 0)} | {2000 + rank: shift for rank, (_, shift) in enumerate(surveys)}
    rows = [
        (f"T{rank}", epoch, *(xy - shift))
        for epoch, shift in epochs.items()
        for rank, xy in enumerate(control)
    ]
    site.db.load_control(write_csv(tmp_path / "c.csv", "point,epoch,east,north", rows))
    rows = [(f"S{rank}", 2000 + rank) for rank in range(len(surveys))]
    site.db.assign_surveys(write_csv(tmp_path / "s.csv", "survey,epoch", rows))


def corners(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north)]


def overlap(site):
    parcels = shapely.from_wkb(site.column("SELECT geom::text FROM geoadjust.current_parcels"))
    return shapely.area(parcels).sum() - shapely.union_all(parcels).area


def beside_a_shed(site, tmp_path, shift, shed=(35.05, 5, 60, 25)):
    parcels = [box(0, 0, 30, 30), box(30, 0, 34.9, 30), box(*shed)]
    load(site, tmp_path, parcels, [(corners(0, 0, 30, 30), (shift, 0))])


@pytest.mark.parametrize(
    ("shift", "shed"), [(0.3, (35.05, 5, 60, 25)), (3, (35.05, 5, 60, 25)), (20, (45, 10, 47, 12))]
)
def test_a_parcel_pushes_its_detached_neighbour_along(empty, tmp_path, shift, shed):
    beside_a_shed(empty, tmp_path, shift, shed)
    run = empty.db.run(settings=FAR, publish=True)
    assert overlap(empty) < 1e-6 and findings(empty, 1, "tied")
    assert run.summary["largest_shift"] > 0.9 * shift


@pytest.mark.parametrize("tile_nodes", [100, 10])
@pytest.mark.parametrize(("shift", "shed"), [(3, (35.05, 5, 60, 25)), (20, (45, 10, 47, 12))])
def test_what_a_faulty_guard_lets_through_is_not_published(
    empty, tmp_path, monkeypatch, shift, shed, tile_nodes
):
    beside_a_shed(empty, tmp_path, shift, shed)
    monkeypatch.setattr(Guard, "collisions", lambda *_: Ties.none())
    empty.db.run(settings=FAR | {"tile_nodes": tile_nodes})
    with pytest.raises(GeoAdjustError, match="The map would overlap itself, at east"):
        empty.db.publish(1)


@pytest.mark.parametrize("way", [4, 12])
def test_two_drafts_that_move_blocks_into_each_other_are_not_both_published(empty, tmp_path, way):
    blocks = [(0, 0, 30, 30), (30 + 1.8 * way, 5, 90, 25)]
    surveys = [(corners(*blocks[0]), (way, 0)), (corners(*blocks[1]), (-way, 0))]
    load(empty, tmp_path, [box(*one) for one in blocks], surveys)
    for area in (box(-1, -1, 1, 1), box(89, 4, 91, 6)):
        empty.db.run(area=area, settings=FAR)
    empty.db.publish(1)
    with pytest.raises(GeoAdjustError, match="out of date"):
        empty.db.publish(2)
    empty.db.publish(empty.db.retry(2).run_id)
    assert overlap(empty) < 1e-6


def test_a_long_edge_that_a_far_version_has_swung_outdates_a_draft(empty, tmp_path):
    wedge = placed("POLYGON ((0 0, 2000 0, 2000 -50, 0 0))")[0]
    near, far = corners(1000, 14, 1020, 34), [(2000, 0), (2000, -50)]
    load(empty, tmp_path, [wedge, box(1000, 14, 1020, 34)], [(near, (0, -6)), (far, (0, 18))])
    alone = FAR | {"neighbours": "none"}
    for area in (box(999, 13, 1001, 15), box(1999, -1, 2001, 1)):
        empty.db.run(area=area, settings=alone)
    empty.db.publish(2)
    with pytest.raises(GeoAdjustError, match="out of date"):
        empty.db.publish(1)
