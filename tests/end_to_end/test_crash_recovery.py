"""Processes and servers that die half-way. A lock that the test holds stops them there."""

import signal
from contextlib import contextmanager

import numpy as np
import pytest
from support.maps import Village

TILED = """SELECT geoadjust.request_run('1982', settings => '{"tile_nodes": 60}')"""


@contextmanager
def holding(site, table):
    connection = site.connect()
    connection.execute(f"LOCK geoadjust.{table} IN EXCLUSIVE MODE")
    yield
    connection.close()


@pytest.fixture
def undisturbed(village):
    return village.draft(village.db.run("1982", settings={"tile_nodes": 60}).run_id)


def crash_and_restart(server):
    assert server._run("pg_ctl", "stop", "--mode=immediate").returncode == 0
    server.start()


def test_another_worker_takes_over_from_one_killed_mid_tile(village, undisturbed):
    (victim,) = village.start_workers()
    with holding(village, "tile_seam"):  # the tile's nodes are written by then
        run_id = village.value(TILED)
        village.wait_until_blocked()
        victim.kill()
    heir = village.cli("worker", "--until-idle")
    assert "Took back 1 job" in heir.stderr and heir.returncode == 0
    assert village.wait_for_run(run_id) == "solved"
    assert np.array_equal(village.draft(run_id), undisturbed)


def test_a_slow_worker_keeps_its_tile(village):
    village.start_workers()
    with holding(village, "tile_seam"):
        village.value("SELECT geoadjust.request_run('1982')")
        village.wait_until_blocked()
        with village.connect() as connection:
            connection.execute(
                "UPDATE geoadjust_queue.procrastinate_workers "
                "SET last_heartbeat = now() - interval '1 minute'"
            )
            assert connection.execute("SELECT geoadjust._recover_jobs()").fetchone() == (0,)


@pytest.mark.parametrize("command", [["worker"], ["run", "--to", "1982", "--set", "tile_nodes=60"]])
def test_a_run_outlasts_a_database_crash(village, undisturbed, command):
    with holding(village, "tile_seam"):
        process = village.start(*command)
        if command == ["worker"]:
            village.value(TILED)
        village.wait_until_blocked()
        crash_and_restart(village.server)
    assert village.wait_for_run(2) == "solved"
    assert np.array_equal(village.draft(2), undisturbed)
    if command == ["worker"]:
        process.terminate()
    said, _ = process.communicate()
    assert process.returncode == 0 and "Traceback" not in said


def test_an_idle_worker_outlasts_a_restart(village):
    village.start_workers()
    village.server.stop()
    village.server.start()
    assert village.wait_for_run(village.value(TILED)) == "solved"


def test_on_sigterm_a_worker_finishes_its_tile_and_stops(village):
    (worker,) = village.start_workers()
    with holding(village, "tile_seam"):
        village.value(TILED)
        village.wait_until_blocked()
        worker.send_signal(signal.SIGTERM)
        assert any("Stopping" in line for line in worker.stdout)
    assert worker.wait() == 0
    assert village.sql("SELECT state, tiles_solved FROM geoadjust.runs") == [("running", 1)]
    left = "SELECT DISTINCT status::text FROM geoadjust_queue.procrastinate_jobs"
    assert village.column(left) == ["todo"]


@pytest.mark.parametrize("command", ["publish", "import"])
def test_a_client_killed_half_way_changes_nothing(village, tmp_path, command):
    village.db.run("1982")
    argument = 1 if command == "publish" else Village.write(tmp_path, west=999, prefix="n").map
    before = village.contents()
    with holding(village, "version"):  # written last
        client = village.start(command, argument)
        backend = village.wait_until_blocked()
        assert village.contents() == before  # and so a reader sees nothing of it
        client.kill()
        client.wait()
    village.wait_for("SELECT count(*) = 0 FROM pg_stat_activity WHERE pid = %s", backend)
    assert village.contents() == before
    assert village.json(command, argument)["version_id"] == 2
    assert village.db.verify() == []


def test_a_tile_that_keeps_failing_fails_its_run_with_the_cause(village):
    village.sql(
        "ALTER TABLE geoadjust.position_history ADD CONSTRAINT disk_on_fire CHECK (false) NOT VALID"
    )
    done = village.cli("run", "--to", "1982")
    assert done.returncode == 1 and "Traceback" not in done.stderr
    state, error = village.sql("SELECT state, error FROM geoadjust.runs")[0]
    assert (
        state == "failed" and "'solve tile 1' failed 4 times" in error and "disk_on_fire" in error
    )


def test_a_tile_that_keeps_killing_its_workers_fails_its_run(village):
    village.value(TILED)
    village.sql(
        "SET search_path = geoadjust_queue; "
        "UPDATE procrastinate_jobs SET attempts = 3, status = 'doing'"
    )
    village.db.work(until_idle=True)
    assert "cut off 4 times" in village.value("SELECT error FROM geoadjust.runs")


def test_every_job_may_run_twice(village, undisturbed):
    village.sql("""
        CREATE FUNCTION twice() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO geoadjust_queue.procrastinate_jobs (queue_name, task_name, args)
            VALUES (NEW.queue_name, NEW.task_name, NEW.args);
            RETURN NULL;
        END $$;
        CREATE TRIGGER twice AFTER INSERT ON geoadjust_queue.procrastinate_jobs
        FOR EACH ROW WHEN (pg_trigger_depth() = 0) EXECUTE FUNCTION twice()""")
    village.start_workers(2)
    assert village.wait_for_run(village.value(TILED)) == "solved"
    assert np.array_equal(village.draft(2), undisturbed)
    assert village.value("SELECT count(DISTINCT summary) FROM geoadjust.runs") == 1
