"""Runs that events set off, with a worker in the background."""

import json

import numpy as np
import psycopg
import pytest
from support.blocks import block
from support.links import link, measure
from support.maps import ORIGIN, Village

RUNS = "SELECT count(*) FROM geoadjust.runs"


def add_rule(site, event, publish=False, settings="{}"):
    site.sql(
        "INSERT INTO geoadjust.run_rule (event, publish, settings) VALUES (%s, %s, %s)",
        event,
        publish,
        settings,
    )


def test_the_whole_job_from_sql_alone(village):
    village.start_workers()
    add_rule(village, "epoch_completed", settings='{"tile_nodes": 100}')
    with village.connect(autocommit=True) as psql:
        psql.execute("LISTEN geoadjust")
        psql.execute("""
            SELECT geoadjust.copy_epoch('1982', '2026');
            UPDATE geoadjust.control_points SET north = north + 0.1 WHERE epoch = '2026';
            SELECT geoadjust.complete_epoch('2026')""")
        states = [json.loads(note.payload) for note in psql.notifies(timeout=120, stop_after=3)]
    assert states == [{"run_id": 1, "state": state} for state in ("queued", "running", "solved")]
    assert village.sql("SELECT tiles, reason FROM geoadjust.runs") == [
        (3, "Rule 1: epoch 2026 is complete")
    ]
    assert village.value("SELECT bool_and(kept) FROM geoadjust.run_straights WHERE run_id = 1")
    assert village.value("SELECT count(*) FROM geoadjust.run_faces WHERE intact") == 12 * 9
    assert village.value("SELECT geoadjust.publish_run(1, 'Decree 12')") == 2


def test_nothing_happens_without_an_enabled_rule(village):
    village.db.complete_epoch("1969")
    add_rule(village, "epoch_completed")
    village.sql("UPDATE geoadjust.run_rule SET enabled = false")
    village.json("epoch", "complete", "1982")
    assert village.value(RUNS) == 0


def test_a_rolled_back_transaction_queues_nothing(village):
    add_rule(village, "epoch_completed")
    with village.connect() as connection:
        connection.execute("SELECT geoadjust.complete_epoch('1982')")
        assert connection.execute(RUNS).fetchone() == (1,)
        connection.rollback()
    assert village.value(RUNS) == 0
    assert village.value("SELECT count(*) FROM geoadjust_queue.procrastinate_jobs") == 0


def test_a_statement_over_ten_thousand_epochs_queues_one_run(village):
    add_rule(village, "epoch_completed")
    village.sql("INSERT INTO geoadjust.epoch (name) SELECT 'e' || generate_series(1, 10000)")
    village.sql("UPDATE geoadjust.epoch SET complete = true")
    village.sql("UPDATE geoadjust.epoch SET complete = true")
    assert village.column("SELECT target_epoch FROM geoadjust.runs") == ["e10000"]


def test_a_statement_over_ten_thousand_surveys_queues_one_run(village):
    village.db.complete_epoch("1982")
    add_rule(village, "older_features_imported")
    village.db.import_features(
        query="SELECT ST_SetSRID(ST_MakePoint(-74000 + n % 100, 222000 + n / 100), 31256), "
        "'s' || n AS survey FROM generate_series(1, 10000) n",
        layer="marks",
    )
    assert village.value(RUNS) == 0  # their epoch is not known yet
    village.sql("UPDATE geoadjust.survey SET epoch_id = 1 WHERE name LIKE 's%'")
    village.db.work(until_idle=True)
    assert village.column("SELECT summary -> 'surveys_moved' FROM geoadjust.runs") == [10_000]


def test_completing_an_older_epoch_does_not_take_the_map_back(village):
    village.db.complete_epoch("1982")
    add_rule(village, "epoch_completed")
    village.db.complete_epoch("1969")
    assert village.value(RUNS) == 0


def test_rules_publish_by_themselves_and_that_sets_off_nothing(village, tmp_path):
    add_rule(village, "epoch_completed", publish=True)
    add_rule(village, "older_features_imported", publish=True)
    village.db.complete_epoch("1982")
    village.db.work(until_idle=True)
    first = village.nodes()

    next_door = Village.write(tmp_path, west=3000, prefix="n")
    village.db.assign_surveys(next_door.surveys)
    village.db.import_features(next_door.map)
    village.db.work(until_idle=True)
    assert village.column("SELECT DISTINCT epoch FROM geoadjust.surveys") == ["1982"]
    assert np.array_equal(village.nodes()[: len(first)], first)
    village.db.revert(3)
    runs = village.sql("SELECT rule_id, state, version_id FROM geoadjust.runs ORDER BY id")
    assert runs == [(1, "published", 2), (2, "published", 4)]


def test_a_run_that_fails_its_checks_is_not_published(village):
    add_rule(village, "epoch_completed", publish=True, settings='{"control_max_distance": 1}')
    village.db.complete_epoch("1982")
    village.db.work(until_idle=True)
    assert village.sql("SELECT state, version_id FROM geoadjust.runs") == [("failed", None)]


def test_a_rule_with_a_misspelt_setting_is_refused(village):
    with pytest.raises(psycopg.Error, match="Did you mean halo_edges"):
        add_rule(village, "epoch_completed", settings='{"halo": 60}')


def test_a_rules_run_that_other_work_overtakes_is_made_again(village):
    village.sql("INSERT INTO geoadjust.run_rule (event, publish) VALUES ('epoch_completed', true)")
    village.db.complete_epoch("1982")
    with village.connect() as importer:
        importer.execute("SELECT FROM geoadjust.map FOR UPDATE")  # holds the publishing up
        worker = village.start("worker", "--until-idle")
        village.wait_until_blocked()
        importer.execute("UPDATE geoadjust.control_points SET east = east + 0.01 WHERE id = 1")
    assert "Run 1: Not published. Run 1 is out of date" in worker.communicate()[0]
    runs = village.sql("SELECT state, retry_of, right(error, 22) FROM geoadjust.runs ORDER BY id")
    assert runs == [("solved", None, "Run 2 takes its place."), ("published", 1, None)]
    published = village.nodes()
    assert village.db.prune() == 1
    assert village.column("SELECT state FROM geoadjust.runs ORDER BY id")[0] == "cancelled"
    assert village.column("SELECT DISTINCT run_id FROM geoadjust.run_nodes") == [2]
    assert np.array_equal(village.nodes(), published)


def outcomes(site):
    site.db.work(until_idle=True)
    return site.sql("SELECT state, error FROM geoadjust.runs ORDER BY id")


def test_a_mistyped_control_point_makes_the_run_wait_for_a_person(village):
    add_rule(village, "epoch_completed", publish=True)
    village.sql(
        "UPDATE geoadjust.control_points SET east = east + 3 WHERE (point, epoch) = ('T9', '1982')"
    )
    village.db.complete_epoch("1982")
    ((state, error),) = outcomes(village)
    assert state == "solved" and "waits for a person. Control point T9 shifts" in error
    assert village.db.prune() == 0
    assert village.db.publish(1).version_id == 2


def test_a_rule_publishes_despite_only_the_kinds_that_it_names(village, tmp_path):
    village.sql(
        "INSERT INTO geoadjust.run_rule (event, publish, publish_despite) "
        "VALUES ('epoch_completed', true, '{suspect_control, displaced}')"
    )
    # Three links on one straight, whose ends are not on a line.
    ring = """SELECT ST_X(d.geom), ST_Y(d.geom)
        FROM geoadjust.current_parcels p, ST_DumpPoints(p.geom) d
        WHERE number = '4/4' ORDER BY path LIMIT 3"""
    starts = np.array(village.sql(ring))
    epoch = link(
        village, tmp_path / "l.csv", starts, np.add(starts, [[0, 0], [0, 0.1], [0, 0]])
    ).epochs[1]
    village.db.complete_epoch(epoch)
    ((state, error),) = outcomes(village)
    assert state == "solved" and "(missed_link; " in error

    village.sql("UPDATE geoadjust.run_rule SET publish_despite = '{missed_link}'")
    village.sql("UPDATE geoadjust.epoch SET complete = false")
    village.db.complete_epoch(epoch)
    assert outcomes(village)[1] == ("published", None)
    with pytest.raises(psycopg.Error, match="may hold only suspect_control, "):
        village.sql("UPDATE geoadjust.run_rule SET publish_despite = '{broken}'")


def test_a_blunder_waits_and_its_draft_is_pruned_once_it_is_corrected(empty, tmp_path):
    empty.db.import_features(block(tmp_path / "map.gpkg"))
    add_rule(empty, "measurements_added", publish=True)
    corner = ORIGIN + 30
    measure(
        empty, tmp_path / "m.csv", [corner] * 3, np.add(corner, [[0.01, 0], [0.02, 0], [0.5, 0]])
    )
    ((state, error),) = outcomes(empty)
    assert state == "solved" and "(suspect_measurement; " in error
    empty.sql("UPDATE geoadjust.measurement SET east = east - 0.49 WHERE id = 3")
    assert outcomes(empty)[1] == ("published", None)
    assert empty.db.prune() == 1


def test_a_rules_version_names_the_person_and_the_reason(village, tmp_path):
    village.sql("CREATE ROLE rule_desk LOGIN IN ROLE geoadjust_editor")
    village.sql("CREATE ROLE rule_worker LOGIN IN ROLE geoadjust_worker")
    desk, worker = village.logged_in_as("rule_desk"), village.logged_in_as("rule_worker")
    add_rule(village, "epoch_completed", publish=True)
    add_rule(village, "older_features_imported", publish=True)
    desk.sql("SET LOCAL geoadjust.reason = 'GNSS'; SELECT geoadjust.complete_epoch('1982')")
    worker.db.work(until_idle=True)
    # An import that a worker carries out.
    desk.sql("""
        SELECT geoadjust.assign_surveys('{late}', '{1969}');
        CREATE TEMP TABLE marks AS SELECT ST_Point(-74900, 221950, 31256), 'late' AS survey;
        SELECT geoadjust.request_import('marks', reason => 'Plan 7')""")
    worker.db.work(until_idle=True)
    query = """SELECT made_by, summary ->> 'published_by_worker', reason
        FROM geoadjust.versions WHERE kind = 'run' ORDER BY id"""
    assert village.sql(query) == [
        ("rule_desk", "rule_worker", f"Rule {reason}")
        for reason in (
            "1: epoch 1982 is complete (GNSS)",
            "2: surveys older than epoch 1982 came into the map (Plan 7)",
        )
    ]
