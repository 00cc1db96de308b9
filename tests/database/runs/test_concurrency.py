"""Several workers, publishers and readers at once."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psycopg
import pytest
from support.maps import Village, box

from geoadjust_db import GeoAdjustError


def publish_at_once(site, *run_ids):
    """Each one's version, or its error."""

    def publish(run_id):
        try:
            return site.db.publish(run_id).version_id
        except GeoAdjustError as error:
            return str(error)

    with ThreadPoolExecutor() as pool:
        with site.connect() as gate:
            gate.execute("SELECT FROM geoadjust.map FOR UPDATE")
            outcomes = pool.map(publish, run_ids)
            site.wait_for(
                "SELECT count(*) = %s FROM pg_stat_activity WHERE wait_event_type = 'Lock'",
                len(run_ids),
            )
        return sorted(outcomes, key=str)


def test_four_workers_give_the_same_coordinates_as_one(empty, tmp_path):
    Village.write(tmp_path, columns=36, rows=27).load(empty.db)
    settings = {"tile_nodes": 120, "halo_edges": 4}
    empty.db.run("1982", settings=settings)
    workers = empty.start_workers(4)
    empty.db.run("1982", settings=settings, wait=False)
    assert empty.wait_for_run(2) == "solved"
    assert empty.draft(2).tobytes() == empty.draft(1).tobytes()
    for worker in workers:
        worker.terminate()
        assert "solve tile" in worker.communicate()[0]


def test_of_two_conflicting_drafts_one_wins_and_the_other_is_told_why(village):
    village.db.run("1982")
    village.db.run("1982", settings={"straights": "off"})
    won, lost = publish_at_once(village, 1, 2)
    winner = village.value("SELECT run_id FROM geoadjust.versions WHERE id = 2")
    assert won == 2
    assert f"Run {3 - winner} is out of date" in lost and f"version 2 (run {winner} by" in lost
    assert np.array_equal(village.nodes(), village.draft(winner))


def test_drafts_for_areas_far_apart_both_publish(village, tmp_path):
    Village.write(tmp_path, west=3000, prefix="n").load(village.db)
    village.db.run("1982", area=box(-50, -50, 500, 500))
    village.db.run("1982", area=box(2950, -50, 3500, 500))
    whole = village.draft(village.db.run("1982").run_id)
    assert publish_at_once(village, 1, 2) == [3, 4]
    assert np.abs(village.nodes() - whole).max() < 1e-7
    assert village.db.verify() == []


def test_a_reader_sees_whole_versions_only(village):
    view = """
        SELECT (SELECT sum(ST_X(geom)::numeric) FROM geoadjust.current_nodes),
            (SELECT sum(ST_Length(geom)::numeric) FROM geoadjust.current_edges),
            (SELECT sum(area::numeric) FROM geoadjust.current_parcels),
            (SELECT count(*) FROM geoadjust.surveys WHERE epoch = '1982')"""
    first = village.sql(view)[0]
    village.db.run("1982", publish=True)
    second = village.sql(view)[0]
    done = threading.Event()

    def read():
        seen = set()
        with village.connect(autocommit=True) as connection:
            while not done.is_set():
                seen.add(connection.execute(view).fetchone())
        return seen

    with ThreadPoolExecutor() as pool:
        reader = pool.submit(read)
        for version in (1, 2) * 5:
            village.db.revert(version)
        done.set()
    assert reader.result() == {first, second}


def test_control_points_cannot_change_under_a_publication(village):
    village.db.run("1982")
    with ThreadPoolExecutor() as pool, village.connect() as publisher:
        publisher.execute("SELECT geoadjust.publish_run(1)")
        change = pool.submit(village.sql, "SELECT geoadjust.set_control('T0', '1982', 1, 1)")
        village.wait_until_blocked()
    with pytest.raises(psycopg.Error, match="frozen"):
        change.result()


def test_two_imports_at_once_join_their_borders(empty):
    def bring(west):
        query = f"SELECT ST_MakeEnvelope({west}, 0, {west + 10}, 10, 31256)"
        return empty.db.import_features(query=query, layer="parcels").version_id

    with ThreadPoolExecutor() as pool:
        assert sorted(pool.map(bring, (0, 10, 20))) == [1, 2, 3]
    assert empty.db.status().nodes == 8 and empty.db.verify() == []


def test_a_run_ends_when_its_last_two_tiles_finish_at_the_same_moment(village):
    waiting = """
        SELECT count(*) = 2 FROM pg_stat_activity
        WHERE datname = current_database() AND wait_event_type = 'Lock' AND query ~ %s"""
    village.start_workers(2)
    with village.connect() as before_the_end:
        with village.connect() as before_writing:
            before_writing.execute("LOCK geoadjust.run_straight IN EXCLUSIVE MODE")
            village.db.run("1982", settings={"tile_nodes": 150}, wait=False)
            village.wait_for(waiting, "run_straight")
            before_the_end.execute("SELECT FROM geoadjust.run FOR NO KEY UPDATE")
        village.wait_for(waiting, "_tile_drawn")
    village.wait_for("SELECT count(*) = 0 FROM geoadjust_queue.procrastinate_jobs")
    assert village.sql("SELECT state, tiles FROM geoadjust.runs") == [("solved", 2)]
