"""Features in the coordinates from before a run."""

import numpy as np
import pytest
import shapely
from support.maps import ORIGIN, box, placed, read_layer, write_csv, write_layer

from geoadjust_db import GeoAdjustError

SHIFT = np.array([0.3, 0.2])
PARCELS = [box(0, 0, 20, 20), box(100, 0, 120, 20)]


@pytest.fixture
def bring(empty, tmp_path):
    files = iter(range(100))

    def import_layer(layer, geometries, join=False, **columns):
        path = write_layer(tmp_path / f"{next(files)}.gpkg", layer, geometries, **columns)
        return empty.db.import_features(path, join_moved=join)

    return import_layer


@pytest.fixture
def site(empty, bring, tmp_path):
    """Two parcels apart (ids 1, 2) with points (3 to 6) on their southern corners."""
    bring("parcels", PARCELS, number=["1", "2"])
    corners = placed("POINT (0 0)", "POINT (20 0)", "POINT (100 0)", "POINT (120 0)")
    bring("points", corners, survey=["A"] * 4)
    old = ORIGIN + np.array([[-50, -50], [200, -50], [200, 90], [-50, 90]])
    control = [
        (f"T{rank}", epoch, *xy)
        for epoch, places in ((1969, old), (1982, old + SHIFT))
        for rank, xy in enumerate(places)
    ]
    empty.db.load_control(write_csv(tmp_path / "c.csv", "point,epoch,east,north", control))
    epochs = [("A", 1969), ("old", 1969), ("new", 1982)]
    empty.db.assign_surveys(write_csv(tmp_path / "s.csv", "survey,epoch", epochs))
    return empty


def run(site):
    return site.db.run("1982", publish=True)


def now_at(site, east, north):
    nodes = site.nodes()
    return nodes[np.abs(nodes - ORIGIN - (east, north)).sum(axis=1).argmin()]


def kinds(edit):
    return {finding.kind: finding.count for finding in edit.findings}


@pytest.mark.parametrize(
    ("point", "survey", "said"),
    [
        ("POINT (0 20)", "old", "is in epoch 1969"),
        ("POINT (0 20)", "unknown", "has no epoch"),
        ("POINT (0 0)", "old", "is in epoch 1969"),
    ],
)
def test_a_moved_node_gets_no_survey_that_would_move_it_again(site, bring, point, survey, said):
    run(site)
    before = site.contents()
    with pytest.raises(GeoAdjustError, match=f"survey {survey}, which {said}, .* to epoch 1982"):
        bring("more", placed(point), join=True, survey=[survey])
    assert site.contents() == before


@pytest.mark.parametrize("survey", ["A", "new"])
def test_a_moved_node_takes_a_survey_of_its_epoch(site, bring, survey):
    run(site)
    moved = site.nodes()
    assert bring("more", placed("POINT (0 20)"), join=True, survey=[survey]).nodes_added == 0
    assert np.array_equal(site.nodes(), moved)


@pytest.mark.parametrize("measured_since", [False, True])
def test_a_point_on_the_new_place_of_a_node_must_not_be_of_an_older_epoch(
    site, bring, measured_since
):
    run(site)
    if measured_since:
        east, north = now_at(site, 0, 20)
        add = "SELECT geoadjust.add_measurement('coordinates', %s, 0.01, east => %s, north => %s)"
        site.sql(add, [f"POINT({east} {north})"], east + 0.04, north)
        site.db.run(settings={"epochs": "keep"}, publish=True)
        assert now_at(site, 0, 20)[0] > east + 0.03
    point = shapely.Point(now_at(site, 0, 20))
    with pytest.raises(GeoAdjustError, match="survey old, which is in epoch 1969"):
        bring("more", [point], survey=["old"])
    assert bring("more", [point], survey=["unknown"]).nodes_added == 0


def test_a_removal_after_a_run_does_not_let_the_old_coordinates_back_in(site, bring):
    run(site)
    moved = np.unique(site.nodes(), axis=0)
    site.db.remove_features(ids=[2, 5, 6])
    with pytest.raises(GeoAdjustError, match=r"that node has moved \(4 such in all"):
        bring("parcels", PARCELS[1:], number=["2"])
    with pytest.raises(GeoAdjustError, match="shift it a second time"):
        bring("points", placed("POINT (100 0)"), join=True, survey=["old"])
    bring("parcels", PARCELS[1:], join=True, number=["2"])
    assert np.array_equal(np.unique(site.nodes(), axis=0), moved)


def test_a_removal_before_a_run_does_not_let_the_old_coordinates_back_in(site, bring):
    site.db.remove_features(ids=[2, 5, 6])
    run(site)
    with pytest.raises(GeoAdjustError, match="was removed, and a run has moved the map there"):
        bring("parcels", PARCELS[1:], join=True, number=["2"])


def test_a_removed_parcel_comes_back_in_its_new_coordinates(site, tmp_path):
    run(site)
    site.db.export(tmp_path / "moved.gpkg")
    site.db.remove_features(ids=[2, 5, 6])
    assert site.db.import_features(tmp_path / "moved.gpkg").nodes_added == 4


@pytest.mark.parametrize(("reverts", "fits"), [([0], True), ([2, 4], False), ([0, 4, 5], True)])
def test_old_coordinates_fit_again_while_the_run_is_reverted(site, bring, reverts, fits):
    run(site)
    site.db.remove_features(ids=[2, 5, 6])
    for version in reverts:
        site.db.revert(version)
    if fits:
        assert bring("parcels", PARCELS[1:]).nodes_added == 4
    else:
        with pytest.raises(GeoAdjustError, match="that node has moved"):
            bring("parcels", PARCELS[1:])


def test_a_converted_copy_of_moved_features_is_known(village, village_files, tmp_path):
    geometries, rows = read_layer(village_files.map, "parcels")
    numbers = [row["number"] for row in rows]
    copy = write_layer(tmp_path / "parcels.shp", "parcels", geometries, number=numbers)
    run(village)
    done = village.db.import_features(copy)
    assert (done.version_id, done.features_known) == (None, len(rows))


@pytest.mark.parametrize("neighbour", [box(20, 5, 40, 15), box(20, -5, 40, 25)])
def test_a_neighbour_that_shares_only_an_edge_with_a_moved_border(site, bring, neighbour):
    run(site)
    with pytest.raises(GeoAdjustError, match=r"east -74980.000, .* but that border has moved"):
        bring("parcels", [neighbour])
    assert kinds(bring("parcels", [neighbour], join=True))["former_border"] == 1


def test_a_neighbour_in_the_new_coordinates_joins_the_moved_border(site, bring):
    run(site)
    border = np.linspace(now_at(site, 20, 0), now_at(site, 20, 20), 4)
    neighbour = shapely.Polygon([*border[1:3], ORIGIN + np.array([40, 10])])
    assert kinds(bring("parcels", [neighbour])) == {"junction": 2}
