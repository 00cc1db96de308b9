"""Measurements and conditions in runs: their results, across tiles, areas and rounding."""

from unittest.mock import Mock

import numpy as np
import pytest
import shapely
from support.blocks import block, index_of, strips
from support.geometry import crossings, offset_changes, straights_of
from support.maps import ORIGIN, Village, box, read_layer, shift_field, write_csv, write_layer
from support.observations import angle, at, offset

from geoadjust_db import GeoAdjustError
from geoadjust_db.store.observations import run_observations

KEEP = {"epochs": "keep"}


def coordinates(path, old, new, sigma=0.02):
    rows = [(at(one), *other, sigma) for one, other in zip(old, new, strict=True)]
    return write_csv(path, "point,east,north,sigma", rows)


def add_condition(site, kind, *nodes, **more):
    named = "".join(f", {name} => %s" for name in more)
    query = f"SELECT geoadjust.add_condition(%s, %s::text[]{named})"
    return site.value(query, kind, list(nodes), *more.values())


def findings(site, run, kind):
    query = "SELECT detail FROM geoadjust.run_findings WHERE run_id = %s AND kind = %s"
    return site.column(query, run.run_id, kind)


def test_coordinates_at_a_twentieth_of_the_nodes_halve_the_error_of_a_map_with_no_epoch(
    empty, tmp_path
):
    files = Village.write(tmp_path, columns=24, rows=20)
    parcels, _ = read_layer(files.map, "parcels")
    empty.db.import_features(write_layer(tmp_path / "plain.gpkg", "parcels", parcels))
    old, edges = empty.nodes(), empty.edges()
    truth = old + 2 * shift_field(old)
    random = np.random.default_rng(0)
    chosen = np.isin(np.arange(len(old)), random.choice(len(old), len(old) // 20, replace=False))
    measured = truth[chosen] + random.normal(0, 0.02, (chosen.sum(), 2))
    empty.db.load_measurements(coordinates(tmp_path / "gnss.csv", old[chosen], measured))

    whole, tiled = (empty.db.run(settings={"tile_nodes": size}, workers=1) for size in (9999, 300))
    new = empty.draft(whole.run_id)
    before, after = (np.sqrt(((xy - truth)[~chosen] ** 2).sum(1).mean()) for xy in (old, new))
    assert whole.target_epoch is None and after < before / 2
    straights = straights_of(old, edges)
    assert len(straights) > 400 and np.abs(offset_changes(old, new, edges)).max() < 0.0005
    assert tiled.tiles >= 4 and np.abs(empty.draft(tiled.run_id) - new).max() < 0.0001

    figures = "SELECT residual, redundancy, normalised_residual FROM geoadjust.run_measurements"
    one, other = (
        np.array(empty.sql(f"{figures} WHERE run_id = %s ORDER BY id", run.run_id))
        for run in (whole, tiled)
    )
    assert one == pytest.approx(other, abs=0.001)
    assert one[:, 0] == pytest.approx(np.linalg.norm(new[chosen] - measured, axis=1), abs=1e-6)
    empty.db.publish(tiled.run_id)
    assert empty.db.verify() == []


def test_blunders_are_the_top_suspects_in_the_findings_and_the_report(village, tmp_path):
    village.db.run("1982", publish=True)
    xy, edges = village.nodes(), village.edges()
    random = np.random.default_rng(0)
    gnss = xy + random.normal(0, 0.01, xy.shape)
    gnss[100, 0] += 0.1
    taped = np.linalg.norm(np.diff(xy[edges], axis=1), axis=2)[:, 0]
    taped += random.normal(0, 0.01, len(edges)) - 0.1 * (np.arange(len(edges)) == 200)
    rows = [
        ("coordinates", f"<i>g{i}", at(xy[i]), "", "", *p, "", 0.01) for i, p in enumerate(gnss)
    ]
    rows += [
        ("distance", f"t{i}", "", *map(at, xy[edges[i]]), "", "", one, 0.01)
        for i, one in enumerate(taped)
    ]
    header = "kind,name,point,from,to,east,north,value,sigma"
    village.db.load_measurements(write_csv(tmp_path / "m.csv", header, rows))
    run = village.db.run(settings={"tile_nodes": 80, "ellipses": "measured"}, workers=1)
    found = village.db.residuals(run.run_id)
    assert {one.name for one in found.measurements[:2]} == {"<i>g100", "t200"}
    assert run.summary["suspect_measurements"][:2] == [
        one.measurement_id for one in found.measurements[:2]
    ]
    assert len(found.ellipses) == len(xy) and max(one.major for one in found.ellipses) < 0.01
    assert any("t200" in detail for detail in findings(village, run, "suspect_measurement"))
    village.db.report(run.run_id, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Suspect measurements" in page and "&lt;i&gt;g100" in page and "<i>g100" not in page


def test_a_bundle_across_seams_is_parallel_at_its_distances_and_then_moves_nothing(empty, tmp_path):
    lines = strips(tmp_path / "strips.gpkg")
    empty.db.import_features(tmp_path / "strips.gpkg")
    old = empty.nodes()
    gaps = np.where(np.arange(len(lines)) % 2, 15.05, 14.95)
    rows = [
        ("bundle", "plan", at(line[0]), at(line[-1]), gap)
        for line, gap in zip(lines, gaps, strict=True)
    ]
    rows[0] = (*rows[0][:4], "")
    empty.db.load_conditions(write_csv(tmp_path / "plan.csv", "kind,name,from,to,gap", rows))
    assert empty.value("SELECT nodes FROM geoadjust.conditions") == len(old)
    run = empty.db.run(settings={"tile_nodes": 100, "halo_edges": 4}, workers=1, publish=True)

    new = empty.nodes()[index_of(old, lines)]
    across = np.abs(offset(new[0, 0], new, new[0, -1]))
    worst = np.abs(across - (np.cumsum(gaps) - gaps[0])[:, None]).max()
    assert run.tiles >= 4 and worst < 0.0001 and np.abs(new - lines).max() < 0.6
    assert run.summary["straights_kept"] == run.summary["straights"] > 100
    published = empty.nodes()
    again = empty.db.run(publish=True)
    assert again.summary["nodes_moved"] == 0 and np.array_equal(empty.nodes(), published)


def test_conditions_last_through_a_change_of_epoch_whatever_the_tiles(village):
    old, edges = village.nodes(), village.edges()
    corner = index_of(old, ORIGIN + 30.0 * np.array([(6, 4), (0, 0), (12, 0), (0, 9), (12, 9)]))
    start, end = old[corner[1]], old[corner[2]]
    add_condition(village, "fixed", at(old[corner[0]]))
    add_condition(village, "bundle", at(start), at(end))
    area = village.value("SELECT area FROM geoadjust.current_parcels WHERE number = '7/7'") + 3
    add_condition(village, "area", parcel="7/7", value=area)
    rest = np.flatnonzero(np.abs(offset(old[corner[3]], old, old[corner[4]])) > 200)
    pairs = old[edges[np.isin(edges, rest).all(axis=1)]]
    far = old[edges][np.argsort(-old[edges][:, :, 1].min(axis=1))[0]]
    near = pairs[np.abs(angle(far[1] - far[0], 0, pairs[:, 1] - pairs[:, 0]) % 200 - 100).argmax()]
    add_condition(village, "parallel", *map(at, [*near, *far]))

    given = {"keep_areas": "all"}
    whole = village.db.run("1982", settings=given)
    tiled = village.db.run("1982", settings=given | {"tile_nodes": 40, "halo_edges": 3}, workers=1)
    new = village.draft(tiled.run_id)
    assert np.abs(new - village.draft(whole.run_id)).max() < 0.0002
    assert tiled.summary["conditions_met"] == 4 and not tiled.blockers
    village.db.publish(tiled.run_id)
    village.db.run("1969", publish=True)
    new = village.nodes()
    assert (new[corner[0]] == old[corner[0]]).all() and not crossings(new, edges)
    query = "SELECT area FROM geoadjust.current_parcels WHERE number = '7/7'"
    assert village.value(query) == pytest.approx(area, abs=0.001)
    (one, two), (three, four) = new[index_of(old, [near, far])]
    assert (angle(two - one, 0, four - three) + 100) % 200 == pytest.approx(100, abs=0.001)


@pytest.fixture
def houses(empty, tmp_path):
    empty.db.import_features(block(tmp_path / "block.gpkg"))
    return empty


def test_proposed_right_angles_count_once_they_are_accepted(houses):
    assert houses.db.propose_right_angles(area=box(30, 30, 60, 60)) == 4
    assert houses.db.propose_right_angles(max_deviation=1) == 2  # not the two skew corners
    assert houses.db.propose_right_angles() == 0
    assert houses.db.run(settings=KEEP).summary["nodes_moved"] == 0
    assert houses.db.accept_conditions([1, 2, 3, 4]) == 4
    assert houses.db.remove_conditions(proposed=True) == 2
    houses.db.run(publish=True)
    query = "SELECT ST_AsBinary(geom) FROM geoadjust.current_areas ORDER BY ST_XMin(geom) LIMIT 1"
    house = shapely.from_wkb(houses.value(query))
    assert house.area == pytest.approx(shapely.oriented_envelope(house).area, abs=0.0001)
    assert max(abs(one.deviation) for one in houses.db.conditions()) < 0.0001


def test_an_area_run_enforces_its_own_conditions_and_keeps_the_others_as_they_are(houses):
    houses.db.propose_right_angles()
    houses.db.accept_conditions()
    houses.sql(
        "SELECT geoadjust.add_measurement('distance', %s, 0.01, 70.3)",
        [at(ORIGIN + 35), at(ORIGIN + np.array([105, 35]))],
    )
    houses.sql("SELECT geoadjust.add_measurement('distance', '{70, 71}', 0.01, 30.1)")
    before = houses.db.conditions()
    run = houses.db.run(area=box(34, 34, 36, 36), publish=True)
    for old, new in zip(before, houses.db.conditions(), strict=True):
        wanted = 0 if old.east < ORIGIN[0] + 60 else old.deviation
        assert new.deviation == pytest.approx(wanted, abs=0.0001) and new.east != old.east
    assert [one.state for one in houses.db.measurements()] == ["used", "waiting"]
    assert (run.summary["conditions"], run.summary["conditions_met"], run.blockers) == (6, 4, [])


def test_rounding_suits_the_conditions_and_a_second_run_moves_nothing(empty, tmp_path):
    random = np.random.default_rng(0)
    outline = np.array([(0, 0), (12, 0), (12, 5), (7, 5), (7, 9), (0, 9)])
    rings = [
        ORIGIN + 40 * np.array(divmod(i, 6)) + random.normal(0, 0.03, (6, 2))
        + outline @ [[np.cos(i), np.sin(i)], [-np.sin(i), np.cos(i)]]
        for i in range(36)
    ]  # fmt: skip
    path = write_layer(tmp_path / "map.gpkg", "parcels", [box(-20, -20, 250, 250)])
    empty.db.import_features(write_layer(path, "buildings", shapely.polygons(np.round(rings, 2))))
    empty.db.propose_right_angles()
    assert empty.db.accept_conditions() == 216
    given = {"rounding": 0.01, "tile_nodes": 60}
    run = empty.db.run(settings=given, workers=1, publish=True)
    new = empty.nodes()
    assert np.abs(new * 100 - (new * 100).round()).max() < 1e-6
    corners = new[index_of(new, rings)]
    turned = angle(np.roll(corners, 1, 1), corners, np.roll(corners, -1, 1)) % 200 - 100
    arms = np.linalg.norm(corners - np.roll(corners, 1, 1), axis=2)
    missed = np.abs(turned) * np.pi / 200 * np.minimum(arms, np.roll(arms, -1, 1))
    assert missed.max() <= 0.01 and run.summary["conditions_met"] == 216
    assert empty.db.run(settings=given).summary["nodes_moved"] == 0


def test_a_contradiction_fails_the_run_with_ids_and_place(houses):
    add_condition(houses, "fixed", "73")
    ids = [add_condition(houses, "fixed", number) for number in ("00", "01", "10", "11")]
    ids.append(add_condition(houses, "area", parcel="0/0", value=905))
    with pytest.raises(GeoAdjustError, match=r"contradict each other, at east -7[45]") as refusal:
        houses.db.run()
    named = ", ".join(f"{one} (fixed)" for one in ids[:4])
    assert f"Conditions {named}, {ids[4]} (area) contradict" in str(refusal.value)
    houses.db.remove_conditions(ids[3])
    assert houses.db.retry(1).summary["conditions_met"] == 5 and houses.db.prune() == 1


def test_a_condition_that_would_break_the_map_blocks_publishing(houses):
    for number in ("11", "12", "21", "22"):
        add_condition(houses, "fixed", number)
    wall = at(ORIGIN + np.array([34.9, 43.1])), at(ORIGIN + 35)
    add_condition(houses, "bundle", "11", "12", *wall, gaps=[0.0])
    run = houses.db.run()
    assert any("is missed by" in blocker for blocker in run.blockers), run.blockers
    with pytest.raises(GeoAdjustError, match="is blocked"):
        houses.db.publish(run.run_id)


def test_the_deviations_in_sql_are_the_solvers_residuals_once_the_run_is_published(houses):
    for arguments in (
        "'angle', '{12, 11, 21}', 0.05, 100.4",
        "'angle', '{41, 51, 31}', 0.02, 399.9",
        "'offset', '{11, 22, 21}', 0.05, 30.3",
        "'offset', '{41, 50, 51}', 0.05, -29.8",
        "'distance', '{60, 73}', 0.05, 95",
    ):
        houses.sql(f"SELECT geoadjust.add_measurement({arguments})")
    before = [one.deviation for one in houses.db.measurements()]
    assert before == pytest.approx([-0.4, 0.1, -0.3, -0.2, np.hypot(30, 90) - 95])
    run = houses.db.run(settings={"straights": "off"}, publish=True)
    found = sorted(houses.db.residuals(run.run_id).measurements, key=lambda r: r.measurement_id)
    after = [one.deviation for one in houses.db.measurements()]
    assert after == pytest.approx([one.residual for one in found], abs=1e-6)
    assert (np.abs(after) < np.abs(before) / 4).all()


def test_the_area_of_a_parcel_with_a_hole_and_two_parts_outranks_its_held_faces(empty, tmp_path):
    holed = box(0, 0, 40, 40) - box(10, 10, 20, 20)
    parcels = [holed | box(50, 0, 60, 10), box(10, 10, 20, 20)]
    path = write_layer(tmp_path / "map.gpkg", "parcels", parcels, number=["1", "2"], legal=[1, 1])
    marks = shapely.points(ORIGIN + np.array([(0, 0), (50, 0)]))
    empty.db.import_features(write_layer(path, "points", marks, survey=["a", "a"]))
    add_condition(empty, "area", parcel=at(ORIGIN + 5), value=1600.8)
    empty.db.run(settings={"keep_areas": "single_survey"}, publish=True)
    areas = empty.column("SELECT area FROM geoadjust.current_parcels ORDER BY number")
    assert areas == pytest.approx([1600.8, 100], abs=0.001)


def test_the_tiles_of_a_run_without_observations_do_not_look_for_any(village, monkeypatch):
    looked = Mock(wraps=run_observations.ids_at)
    monkeypatch.setattr(run_observations, "ids_at", looked)
    village.db.propose_right_angles(layer="parcels")
    village.db.run("1982", settings={"rounding": 0.01}, workers=1)
    assert not looked.called
    village.db.accept_conditions([1])
    village.db.run("1982", workers=1)
    assert looked.called
