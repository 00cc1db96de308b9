"""See a run through to its end."""

import threading
from contextlib import suppress

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.progress import Progress
from geoadjust_db.results import Run
from geoadjust_db.store.connection import Address, Connection, connect
from geoadjust_db.store.runs import run_requests
from geoadjust_db.worker.loop import work
from geoadjust_db.worker.pool import WorkerPool
from geoadjust_db.worker.run_life import RUN_TASKS

_PATIENCE_SECONDS = 120


def finish_run(address: Address, run_id: int, workers: int | None, progress: Progress) -> Run:
    """Work on the run's jobs, beside any other workers. A role that may not only waits for them."""
    with connect(address) as connection:
        may_work = run_requests.may_call(connection, "_begin_run")
        nodes = run_requests.nodes_expected(connection, run_id)

    pool = WorkerPool(address, workers)

    def finished(connection: Connection) -> bool:
        run = run_requests.run(connection, run_id)
        if may_work and run.state in ("queued", "running"):
            pool.grow_for(run, nodes)
        if run.state == "queued":
            progress("Planning tiles" if may_work else "Waiting for a worker", 0, 0)
        elif run.tiles_solved < run.tiles:
            progress("Solving tiles", run.tiles_solved, run.tiles)
        elif run.state == "running":
            progress("Checking seams and faces", 0, 0)
        return run.state not in ("queued", "running")

    try:
        with pool:
            tasks = RUN_TASKS if may_work else {}
            work(
                address,
                tasks,
                finished,
                threading.Event(),
                run_id=run_id,
                patience=_PATIENCE_SECONDS,
            )
    except KeyboardInterrupt:
        with suppress(GeoAdjustError), connect(address) as connection:
            run_requests.cancel(connection, run_id, "interrupted")
        raise
    with connect(address) as connection:
        run = run_requests.run(connection, run_id)
    if run.state in ("failed", "cancelled"):
        raise GeoAdjustError(f"Run {run_id} made no draft. {run.error}")
    return run
