"""What makes large runs fast must not change their results: processes, drafts in place, pruning."""

import resource
import subprocess

import numpy as np
import psycopg
import pytest
import shapely
from support.maps import Village, box, placed, write_layer
from support.site import GEOADJUST

from geoadjust_db import GeoAdjustError
from geoadjust_db.worker import memory

SHAPES = ("current_nodes", "current_edges", "current_faces", "current_parcels", "current_lines")
WORKERS = "SELECT count(*) = %s FROM geoadjust_queue.procrastinate_workers"


def shapes(site):
    return [site.sql(f"SELECT * FROM geoadjust.{view} ORDER BY id") for view in SHAPES]


def test_a_runs_own_processes_give_the_same_result_and_end_with_it(village):
    village.db.run("1982", settings={"tile_nodes": 60}, workers=1)
    with village.connect() as gate:
        gate.execute("LOCK geoadjust.tile_seam IN EXCLUSIVE MODE")
        run = village.start("run", "--to", "1982", "--set", "tile_nodes=60", "--workers", 3)
        village.wait_for(WORKERS, 3)
        children = subprocess.check_output(["ps", "-o", "args=", "--ppid", str(run.pid)], text=True)
    assert len(children.splitlines()) == 2 and village.name not in children
    assert "Traceback" not in run.communicate()[0] and run.returncode == 0
    assert village.draft(2).tobytes() == village.draft(1).tobytes()
    others = "SELECT count(*) = 1 FROM pg_stat_activity WHERE datname = current_database()"
    assert village.wait_for(others)


def test_a_runs_own_processes_end_when_the_command_is_killed(village):
    with village.connect() as gate:
        gate.execute("LOCK geoadjust.tile_seam IN EXCLUSIVE MODE")
        run = village.start("run", "--to", "1982", "--set", "tile_nodes=60", "--workers", 2)
        village.wait_for(WORKERS, 2)
        run.kill()
        run.communicate(timeout=60)  # a surviving child would hold the pipe open
    village.db.work(until_idle=True)
    assert village.wait_for_run(1) == "solved"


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


def test_a_worker_cannot_add_to_the_map_or_its_history(village):
    village.db.run("1982", publish=True)
    village.sql("CREATE ROLE forger LOGIN IN ROLE geoadjust_worker")
    for change in (0, 1, -2, 99):
        for statement in (
            f"position_history (change_id, node_id) VALUES ({change}, 0)",
            "edge (run_id, id, version_id, start_node_id, end_node_id, geom) "
            f"SELECT {change}, 0, 1, 1, 2, geom FROM geoadjust.edge LIMIT 1",
        ):
            with pytest.raises(psycopg.Error, match="cannot be written directly"):
                village.logged_in_as("forger").sql(f"INSERT INTO geoadjust.{statement}")


def test_a_tile_that_cannot_fit_is_refused(village, monkeypatch):
    monkeypatch.setattr(memory, "machine_bytes", lambda: 100_000_000)
    with pytest.raises(GeoAdjustError, match=r"needs about 0\.3 GB.*has 0\.1 GB.*tile_nodes"):
        village.db.run("1982")


def test_the_limit_of_the_process_counts():
    def limit():
        resource.setrlimit(resource.RLIMIT_DATA, (1_500_000_000,) * 2)

    program = "from geoadjust_db.worker.memory import machine_bytes; print(machine_bytes())"
    said = subprocess.check_output([GEOADJUST[0], "-c", program], preexec_fn=limit)
    assert int(said) == 1_500_000_000


@pytest.mark.parametrize("with_reader", [False, True])
def test_a_large_first_import_leaves_the_same_indexes(empty, tmp_path, with_reader):
    indexes = "SELECT indexdef FROM pg_indexes WHERE schemaname = 'geoadjust' ORDER BY 1"
    before, files = empty.sql(indexes), Village.write(tmp_path, columns=80, rows=64)
    with empty.connect() as reader:
        if with_reader:
            reader.execute("TABLE geoadjust.current_edges")
        assert empty.db.import_features(files.map).nodes_added > 10_000
    assert empty.sql(indexes) == before


@pytest.mark.parametrize(
    "call", ["count(*) FROM geoadjust.compare_versions(1, 2)", "geoadjust.revert_to(1)"]
)
def test_look_ups_are_not_planned_anew_for_each_parcel(empty, tmp_path, call):
    Village.write(tmp_path, columns=30, rows=20).load(empty.db)
    empty.db.run("1982", publish=True)
    plannings = []
    with empty.connect() as connection:
        connection.add_notice_handler(lambda notice: plannings.append(notice.message_primary))
        connection.execute("SET log_planner_stats = on; SET client_min_messages = log")
        connection.execute(f"SELECT {call}")
    assert 0 < plannings.count("PLANNER STATISTICS") < 30 * 20
