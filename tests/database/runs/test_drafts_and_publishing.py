"""Drafts, publishing and reverting."""

import asyncio

import numpy as np
import psycopg
import pytest
import shapely
from support.geometry import approx_metres, largest_distance, offset_changes
from support.maps import ORIGIN, Village, box, placed, write_csv, write_layer

from geoadjust_db import GeoAdjustError, connect

EPOCHS = "SELECT name, epoch FROM geoadjust.surveys ORDER BY name"


def test_a_planted_shift_is_recovered(empty, tmp_path):
    parcels = [box(0, 0, 20, 10), box(0, 10, 10, 20), box(10, 10, 20, 20)]
    corners = shapely.points(np.unique(shapely.get_coordinates(parcels), axis=0))
    path = write_layer(tmp_path / "map.gpkg", "parcels", parcels)
    empty.db.import_features(write_layer(path, "points", corners, survey=["1/1960"] * 8))
    control = [
        (f"T{number}", epoch, *(ORIGIN + place + shift))
        for number, place in enumerate([(900, 0), (900, 50), (950, 20)])  # all to one side
        for epoch, shift in (("old", (0, 0)), ("new", (0.25, -0.125)))
    ]
    empty.db.load_control(write_csv(tmp_path / "c.csv", "point,epoch,east,north", control))
    empty.db.assign_surveys(write_csv(tmp_path / "s.csv", "survey,epoch", [("1/1960", "old")]))
    before = empty.nodes()
    empty.db.run("new", publish=True)
    assert largest_distance(empty.nodes(), before + np.array([0.25, -0.125])) < 1e-7
    union = "SELECT ST_NRings(ST_Union(geom)) FROM geoadjust.current_parcels"
    assert empty.value(union) == 1  # no gap at the T-junction


def test_a_run_is_a_draft_until_it_is_published(village):
    before, epochs = village.nodes(), village.sql(EPOCHS)
    run = village.db.run("1982", settings={"control_sigma": 0.2}, reason="New network")
    assert run.state == "solved" and run.settings["control_sigma"] == 0.2
    assert run.settings["graphic_sigma"] == 1.0
    assert np.array_equal(village.nodes(), before) and village.sql(EPOCHS) == epochs

    draft = village.draft(1)
    changes = offset_changes(before, draft, village.edges())
    assert run.summary["straights"] == run.summary["straights_kept"] == len(changes)
    assert run.summary["largest_offset_change"] == pytest.approx(changes.max(), abs=1e-9)
    assert run.summary["largest_shift"] == approx_metres(largest_distance(before, draft))
    areas = village.column("SELECT area FROM geoadjust.run_faces ORDER BY face_id")

    version = village.db.publish(1)
    assert (version.version_id, version.reason) == (2, "New network")
    assert np.array_equal(village.nodes(), draft)
    assert village.column("SELECT area FROM geoadjust.current_faces ORDER BY id") == areas
    assert {epoch for _, epoch in village.sql(EPOCHS)} == {"1982"}
    assert village.db.verify() == []
    with pytest.raises(GeoAdjustError, match="published already, as version 2"):
        village.db.publish(1)

    village.db.revert(1)
    assert village.nodes().tobytes() == before.tobytes() and village.sql(EPOCHS) == epochs


def test_face_categories_count_the_surveys_on_the_ring(village):
    village.db.run("1982")
    pairs = village.sql("""
        SELECT DISTINCT category, (
            SELECT count(DISTINCT survey) FROM geoadjust.current_nodes n
            WHERE ST_Intersects(n.geom, f.geom))
        FROM geoadjust.run_faces r JOIN geoadjust.current_faces f ON f.id = r.face_id""")
    assert {1, 2} <= {category for category, _ in pairs}
    assert all(category == min(surveys, 2) for category, surveys in pairs)


def test_loading_the_surveys_again_does_not_shift_twice(village, village_files):
    village.db.run("1982", publish=True)
    assert village.db.assign_surveys(village_files.surveys).moved_on > 0
    assert village.db.run("1982").summary["nodes_moved"] == 0
    with pytest.raises(psycopg.Error, match="shifted twice"):
        village.sql("UPDATE geoadjust.survey SET epoch_id = 1")


def test_a_halo_that_is_too_small_is_widened(village):
    whole = village.db.run("1982")
    tiled = village.db.run("1982", settings={"tile_nodes": 40, "halo_edges": 1})
    assert tiled.tiles >= 6 and tiled.summary["tiles_widened"] > 0
    assert largest_distance(village.draft(2), village.draft(1)) < 0.0001
    for count in ("straights", "faces", "nodes_moved"):
        assert tiled.summary[count] == whole.summary[count]


def test_an_area_chooses_whole_surveys_and_keeps_lines_straight_beyond_it(village):
    before, epochs = village.nodes(), dict(village.sql(EPOCHS))
    dot = village.value(
        "SELECT ST_AsText(ST_Buffer(geom, 1)) FROM geoadjust.current_nodes WHERE survey = '1-1' "
        "LIMIT 1"
    )
    village.json("run", "--to", "1982", "--area", dot, "--publish")
    assert dict(village.sql(EPOCHS)) == {**epochs, "1-1": "1982"} != epochs
    least = "SELECT min(shift) FROM geoadjust.node_history WHERE survey = '1-1' AND version_id = 2"
    assert village.value(least) > 0.1
    assert offset_changes(before, village.nodes(), village.edges()).max() < 0.0005


def test_an_area_may_be_a_box_a_geometry_or_a_file(village, tmp_path):
    area = box(0, 0, 100, 100)
    forms = [area, ",".join(map(str, area.bounds)), write_layer(tmp_path / "a.gpkg", "a", [area])]
    for form in forms:
        village.db.run("1982", area=form, wait=False)
    assert village.column("SELECT ST_Area(area) FROM geoadjust.runs") == [10_000] * 3


def test_tiles_with_nothing_to_move_are_skipped(village, tmp_path):
    for prefix, west in (("m", 5000), ("e", 10_000)):
        Village.write(tmp_path / prefix, west=west, prefix=prefix).load(village.db)
    ends = box(-50, -50, 500, 500) | box(9950, -50, 10_500, 500)
    run = village.db.run("1982", area=ends, settings={"tile_nodes": 60})
    assert 0 < run.summary["tiles_skipped"] < run.tiles
    moved = (village.draft(1) != village.nodes()).any(axis=1)
    assert set(((village.nodes()[moved] - ORIGIN)[:, 0] / 5000).round()) == {0, 2}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("SELECT geoadjust.set_control('T0', '1982', -74993, 222007)", "points of epoch 1982"),
        ("SELECT geoadjust.assign_surveys('{1-1}', '{1982}')", "survey 1-1 has changed its epoch"),
        ("SELECT geoadjust.assign_surveys('{0-0}', '{1969}')", "survey 0-0 has changed its epoch"),
        (
            "SELECT geoadjust.revert_to(0)",
            r"version 2 \(revert by geoadjust_owner\) has changed the map",
        ),
    ],
)
def test_a_draft_whose_inputs_changed_is_refused(village, change, cause):
    village.db.run("1982")
    village.sql(change)
    with pytest.raises(GeoAdjustError, match=f"Run 1 is out of date: .*{cause}"):
        village.db.publish(1)


@pytest.mark.parametrize("added", ["POINT (3 40)", "LINESTRING (50 50, 52 51)"])
def test_a_draft_does_not_publish_over_an_import(village, tmp_path, added):
    village.db.run("1982")
    village.db.import_features(write_layer(tmp_path / "new.gpkg", "new", placed(added)))
    with pytest.raises(GeoAdjustError, match=r"version 2 \(import"):
        village.db.publish(1)
    assert village.db.publish(village.db.retry(1).run_id).version_id == 3


def test_a_published_epoch_is_frozen_and_corrected_in_a_copy(village):
    village.db.run("1982", publish=True)
    with pytest.raises(psycopg.Error, match=r"Epoch 1982 is frozen(.|\n)*copy_epoch"):
        village.sql("DELETE FROM geoadjust.control_points WHERE epoch = '1982'")
    assert village.json("epoch", "copy", "1982", "1982b")["control_points"] == 20
    before = village.nodes()
    assert village.db.run("1982b").summary["nodes_moved"] == 0  # all control shifts are zero
    village.sql("UPDATE geoadjust.control_points SET east = east + 0.05 WHERE epoch = '1982b'")
    village.db.run("1982b", publish=True)
    assert (village.nodes() - before).mean(axis=0) == pytest.approx([0.05, 0], abs=0.002)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("UPDATE geoadjust.survey SET epoch_id = NULL WHERE name = '1-1'", "without an epoch: 1-1"),
        ("SELECT geoadjust.assign_surveys('{1-1}', '{1883}')", "Epoch 1883 shares 0 control"),
        ("UPDATE geoadjust.control_points SET east = east + 9000", "no control point near east"),
    ],
)
def test_a_run_that_lacks_inputs_fails_with_the_cause(village, change, cause):
    village.sql(change)
    with pytest.raises(GeoAdjustError, match=f"Run 1 made no draft. .*{cause}"):
        village.db.run("1982", publish=True)
    assert village.sql("SELECT state, version_id FROM geoadjust.runs") == [("failed", None)]


def test_cancel_and_retry(village):
    village.json("run", "--to", "1982", "--no-wait", "--set", "tile_nodes=100")
    assert village.json("cancel", 1, "--reason", "Too early")["error"].endswith(": Too early")
    village.json("worker", "--until-idle")
    with pytest.raises(GeoAdjustError, match="cannot be published: it is cancelled"):
        village.db.publish(1)
    again = village.json("retry", 1)
    assert (again["run_id"], again["state"], again["settings"]["tile_nodes"]) == (2, "solved", 100)
    assert village.json("publish", 2)["version_id"] == 2


def test_an_interrupted_run_is_cancelled(village):
    def interrupt(stage, done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        connect(village.url, progress=interrupt).run("1982")
    assert village.value("SELECT state FROM geoadjust.runs") == "cancelled"


def test_the_api_works_inside_an_event_loop_and_reports_progress(village):
    stages = []

    async def as_in_a_notebook():
        return connect(village.url, progress=lambda *step: stages.append(step[0])).run(
            "1982", publish=True
        )

    assert asyncio.run(as_in_a_notebook()).state == "published"
    assert stages[0] == "Planning tiles" and stages[-1] == "Publishing"


def test_a_survey_list_with_districts_fits_a_map_that_names_none(empty, village_files):
    empty.db.import_features(village_files.map)
    assign = "SELECT geoadjust.assign_surveys('{1-1}', %s, %s)"
    assert empty.value(assign, ["1969"], ["63243"])["assigned"] == 1
    assert empty.value(assign, ["1950"], ["63244"])["not_in_map"] == 1  # another district's 1-1
    assert empty.db.assign_surveys(village_files.surveys).unchanged == 1


def test_sql_follows_a_node_through_its_versions(village):
    before = village.nodes()
    village.db.run("1982")
    node, shift = village.sql("SELECT node_id, shift FROM geoadjust.run_nodes ORDER BY shift")[-1]

    moment = village.value("SELECT now()")
    assert village.value("SELECT geoadjust.publish_run(1, 'Decree 12')") == 2
    assert village.value("SELECT geoadjust.revert_to(1, 'Appeal')") == 3
    history = village.sql(
        "SELECT kind, made_by, reason, shift, old_east, old_north FROM geoadjust.node_history "
        "WHERE node_id = %s ORDER BY version_id",
        node,
    )
    assert history == [
        ("import", "geoadjust_owner", "First delivery", None, None, None),
        ("run", "geoadjust_owner", "Decree 12", shift, *before[node - 1]),
        ("revert", "geoadjust_owner", "Appeal", shift, *village.draft(1)[node - 1]),
    ]
    assert village.nodes().tobytes() == before.tobytes()
    xy = "SELECT ST_X(geom), ST_Y(geom) FROM geoadjust.{}(%s) ORDER BY id"
    assert np.array_equal(village.sql(xy.format("nodes_at"), 2), village.draft(1))
    assert np.array_equal(village.sql(xy.format("nodes_as_of"), moment), before)
    assert village.value("SELECT max(shift) FROM geoadjust.compare_versions(1, 2)") == shift
    assert village.sql("SELECT * FROM geoadjust.compare_versions(1, 3)") == []
