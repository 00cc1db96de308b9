"""What a surveyor checks before publishing: held areas, suspects, findings, figures and limits."""

import numpy as np
import psycopg
import pytest
import shapely
from support.geometry import approx_metres, crossings, largest_distance, offset, straights_of
from support.maps import ORIGIN, box, placed, read_layer, write_layer

from geoadjust_db import GeoAdjustError

AREAS = "SELECT number, area FROM geoadjust.current_parcels"
FINDINGS = "SELECT kind, detail, size FROM geoadjust.run_findings WHERE run_id = %s AND kind = %s"
LEGAL = ["2/2", "5/3", "5/4", "6/4"]


@pytest.fixture
def with_legal(empty, village_files, tmp_path):
    parcels, attributes = read_layer(village_files.map, "parcels")
    numbers = [row["number"] for row in attributes]
    status = ["G" if number in LEGAL else "E" for number in numbers]
    path = write_layer(tmp_path / "map.gpkg", "parcels", parcels, number=numbers, RSTATUS=status)
    points, rows = read_layer(village_files.map, "points")
    empty.db.import_features(
        write_layer(path, "points", points, survey=[r["survey"] for r in rows])
    )
    empty.db.load_control(village_files.control)
    empty.db.assign_surveys(village_files.surveys)
    return empty


def blunder(site, point, epoch, metres):
    move = "UPDATE geoadjust.control_points SET north = north + %s WHERE (point, epoch) = (%s, %s)"
    site.sql(move, metres, point, epoch)


def test_grenzkataster_parcels_keep_their_area_by_default_also_on_seams(with_legal):
    before = dict(with_legal.sql(AREAS))
    tiled = with_legal.db.run("1982", settings={"tile_nodes": 30, "halo_edges": 2})
    run = with_legal.db.run("1982")
    assert tiled.tiles > 6 and largest_distance(with_legal.draft(1), with_legal.draft(2)) < 0.0001
    with_legal.db.publish(2)
    change = {number: abs(area - before[number]) for number, area in with_legal.sql(AREAS)}
    assert sorted(number for number in change if change[number] < 0.001) == LEGAL
    assert run.summary["legal_parcels"] == tiled.summary["legal_parcels"] == 4
    largest = max(change[number] for number in LEGAL)
    assert run.summary["largest_legal_area_change"] == pytest.approx(largest, abs=1e-6)


def test_keep_areas_all_holds_every_parcel_and_flags_what_that_costs(village):
    run = village.db.run("1982", settings={"keep_areas": "all", "flag_drag": 0.05})
    assert run.summary["largest_area_change"] < 0.001
    village.db.run("1982", settings={"preset": "trafo2", "flag_drag": 0.05})
    assert village.sql(FINDINGS, 2, "dragged") == []
    far = village.column("SELECT node_id FROM geoadjust.compare_runs(1, 2) WHERE difference > 0.05")
    flagged = village.column("SELECT node_id FROM geoadjust.run_nodes WHERE dragged")
    assert 0 < len(village.sql(FINDINGS, 1, "dragged")) < len(flagged) and set(flagged) <= set(far)


def test_a_limit_blocks_publishing_and_an_override_is_on_record(with_legal):
    before = with_legal.nodes()
    limits = ["--set", "max_shift=0.1", "--set", "keep_areas=none"]
    refused = with_legal.cli("run", "--to", "1982", "--publish", *limits)
    assert refused.returncode == 1 and "Run 1 is blocked" in refused.stderr
    assert "max_shift is 0.1" in refused.stderr and "Grenzkataster parcel" in refused.stderr
    for reason in (None, " "):
        with pytest.raises(GeoAdjustError, match="An override needs a reason"):
            with_legal.db.publish(1, override=True, reason=reason)
    with pytest.raises(psycopg.Error, match="is blocked"):
        with_legal.sql("SELECT geoadjust.publish_run(1, 'A reason alone', NULL)")
    assert np.array_equal(with_legal.nodes(), before)

    version = with_legal.json("publish", 1, "--override", "--reason", "Checked in the field")
    assert (
        version["reason"] == "Checked in the field" and len(version["summary"]["overridden"]) == 2
    )
    assert with_legal.sql(
        "SELECT changed_by, version_id, new_row ->> 'override_reason' FROM geoadjust.audit_log "
        "WHERE table_name = 'run'"
    ) == [("geoadjust_owner", 2, "Checked in the field")]


def test_broken_topology_blocks_publishing(empty, tmp_path):
    path = write_layer(tmp_path / "map.gpkg", "parcels", [box(0, 0, 20, 20), box(5, 20.01, 9, 30)])
    corners = placed("POINT (0 20)", "POINT (20 20)", "POINT (5 20.01)", "POINT (9 20.01)")
    empty.db.import_features(write_layer(path, "points", corners, survey=["a", "a", "b", "b"]))
    empty.sql("SELECT geoadjust.assign_surveys('{a, b}', '{old, new}')")
    for epoch, north in (("old", 0), ("new", 0.5)):
        empty.sql("SELECT geoadjust.set_control('T', %s, %s, %s)", epoch, *(ORIGIN + [0, north]))  # noqa: RUF005
    # With ties this loose, the guard cannot hold the two parcels apart.
    loose = {"control_points": 1, "control_sigma": 0.001, "condition_sigma": 0.01}
    run = empty.db.run("new", settings=loose)
    assert crossings(empty.draft(1), empty.edges()) and "meets an edge" in run.blockers[0]
    with pytest.raises(GeoAdjustError, match="is blocked"):
        empty.db.publish(1)


@pytest.mark.parametrize(("point", "epoch"), [("T0", "1982"), ("T9", "1969"), ("T18", "1982")])
def test_a_planted_blunder_is_the_first_suspect_and_can_be_left_out(village, point, epoch):
    assert not any(check.suspect for check in village.db.screen_control("1982"))
    blunder(village, point, epoch, 1.0)
    first, second, *_ = village.json("screen", "--to", "1982")["points"]
    assert (first["point"], first["suspect"], second["suspect"]) == (point, True, False)
    assert first["residual"] == pytest.approx(1, abs=0.1)
    assert village.db.run("1982").summary["suspects"] == [point]

    without = village.json("run", "--to", "1982", "--set", f"exclude_control={point}")
    assert without["summary"]["suspects"] == []
    village.sql("DELETE FROM geoadjust.control_points WHERE point = %s", point)
    village.db.run("1982")
    assert np.array_equal(village.draft(2), village.draft(3))
    assert largest_distance(village.draft(1), village.draft(2)) > 0.01


def test_nodes_outside_or_far_from_the_control_points_are_flagged(village):
    village.sql("DELETE FROM geoadjust.control_points WHERE east > -74800")
    village.db.run("1982", settings={"flag_control_distance": 100})
    control = shapely.multipoints(
        village.sql("SELECT east, north FROM geoadjust.control_points WHERE epoch = '1969'")
    )
    rows = village.sql("""
        SELECT ST_X(old_geom), ST_Y(old_geom), epoch IS NOT DISTINCT FROM '1969', extrapolated,
            far_from_control
        FROM geoadjust.run_nodes r JOIN geoadjust.current_nodes n ON n.id = r.node_id""")
    east, north, moves, extrapolated, far = map(np.array, zip(*rows, strict=True))
    nodes = shapely.points(east, north)
    outside = shapely.distance(control.convex_hull, nodes) * moves
    assert np.array_equal(extrapolated, outside > 0) and 0 < far.sum() < extrapolated.sum()
    assert np.array_equal(far, moves & (shapely.distance(control, nodes) > 100))
    ((_, detail, size),) = village.sql(FINDINGS, 1, "extrapolated")
    assert detail.startswith(f"{extrapolated.sum()} nodes") and size == approx_metres(outside.max())


def test_the_evaluation_agrees_with_an_independent_computation(village):
    old, areas = village.nodes(), dict(village.sql("SELECT id, area FROM geoadjust.current_faces"))
    village.db.run("1982")
    summary = village.db.run("1982", settings={"preset": "trafo1"}, publish=True).summary
    new = village.nodes()

    straights = straights_of(old, village.edges())
    bounds = [row["at_least"] for row in summary["offsets"]] + [np.inf]
    for when, xy in (("before", old), ("after", new)):
        counts, _ = np.histogram([abs(offset(*xy[list(one)])) for one in straights], bounds)
        assert [row[f"straights_{when}"] for row in summary["offsets"]] == counts.tolist()
    assert summary["straights_kept"] < summary["straights"] / 2

    faces = village.sql("""
        SELECT category, f.id, f.area FROM geoadjust.current_faces f
        JOIN geoadjust.run_faces r ON r.face_id = f.id AND run_id = 2""")
    assert len(summary["areas"]) == len({face[0] for face in faces})
    for row in summary["areas"]:
        change = [abs(area - areas[id]) for kind, id, area in faces if kind == row["category"]]
        expected = [len(change), np.mean(change), max(change)]
        assert [row["faces"], row["mean_change"], row["largest_change"]] == pytest.approx(expected)

    size = np.linalg.norm(new - old, axis=1)
    size = size[size > 0]
    expected = (len(size), size.mean(), np.sqrt(np.mean(size**2)), size.max())
    names = ("nodes_moved", "mean_shift", "rms_shift", "largest_shift")
    assert tuple(summary[name] for name in names) == pytest.approx(expected)
    view = f"SELECT {', '.join(names)}, median_shift FROM geoadjust.run_shifts WHERE run_id = 2"
    assert village.sql(view) == [pytest.approx((*expected, np.median(size)))]

    apart = village.column("SELECT difference FROM geoadjust.compare_runs(1, 2) ORDER BY node_id")
    assert apart == approx_metres(np.linalg.norm(village.draft(1) - new, axis=1))


@pytest.mark.parametrize("tile_nodes", [30, 1000])
def test_rounding_puts_moved_nodes_on_the_grid_and_keeps_straights(with_legal, tile_nodes):
    old = with_legal.nodes()
    with_legal.db.run("1982")
    settings = {"rounding": 0.01, "tile_nodes": tile_nodes}
    run = with_legal.db.run("1982", settings=settings, publish=True)
    new = with_legal.nodes()
    moved = new[(new != old).any(axis=1)]
    assert len(moved) == run.summary["nodes_moved"] > 150
    assert moved.tolist() == [[float(f"{value:.2f}") for value in place] for place in moved]
    assert largest_distance(new, with_legal.draft(1)) < 0.03
    offsets = sorted(abs(offset(*new[list(one)])) for one in straights_of(old, with_legal.edges()))
    stored = "SELECT abs(new_offset) FROM geoadjust.run_straights WHERE run_id = 2 ORDER BY 1"
    assert offsets[-1] < 0.01 and with_legal.column(stored) == pytest.approx(offsets, abs=1e-9)
    one_step_at_one_corner = 0.01 * 15
    assert run.summary["largest_legal_area_change"] < one_step_at_one_corner
    assert with_legal.db.verify() == []


def test_straightening_needs_no_new_epoch_and_stays_in_its_area(village, tmp_path):
    crooked = [f"LINESTRING (0 {y}, 7 {y + 0.004}, 20 {y - 0.003}, 30 {y})" for y in (-50, -80)]
    village.db.run("1982", publish=True)
    village.db.import_features(write_layer(tmp_path / "fences.gpkg", "fences", placed(*crooked)))
    area = box(5, -55, 10, -45)
    village.db.run("1982", settings={"straights": "straighten"}, area=area, publish=True)
    lines = village.column("SELECT ST_AsBinary(geom) FROM geoadjust.current_lines ORDER BY id")
    inside, outside = shapely.get_coordinates(shapely.from_wkb(lines)).reshape(2, 4, 2)
    assert max(abs(offset(inside[0], middle, inside[3])) for middle in inside[1:3]) < 0.0001
    assert np.array_equal(outside, shapely.get_coordinates(placed(crooked[1])))
