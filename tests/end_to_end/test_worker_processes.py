"""The worker processes that a run starts for itself."""

import subprocess

WORKERS = "SELECT count(*) = %s FROM geoadjust_queue.procrastinate_workers"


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
