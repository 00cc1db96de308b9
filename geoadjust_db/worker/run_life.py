"""The life of a run: its jobs, in their order. `sql/runs/life.sql` has the steps between them.

    request_run                                          the run is queued
      plan      copy the inputs, and cut the tiles       the run is running, its tiles pending
      solve     per tile: adjust its neighbourhood       the tile is solved
      stitch    compare the seams; where tiles differ, solve them again with a wider halo
      round     per tile, in turn, if rounding is set    the tile goes from rounding to stitched
      ride      per tile, if the map has riders          the tile goes from riding to stitched
      measure   per tile: draw and check its shapes      the tile is done, and with the last
                                                         one the run is solved: a draft
      publish   only if a rule has asked for it
    publish_run                                          the run is published: a version

Until it is solved, a fault makes the run failed. Until it is published, `cancel_run` makes it
cancelled. A job commits its result together with the jobs that follow it, and does nothing if its
work is done, so it may safely run twice. The queue stores these names, so they outlive a release.
"""

from geoadjust_db.store.connection import Connection
from geoadjust_db.store.runs import tiles
from geoadjust_db.worker.draft_shapes import draw_shapes
from geoadjust_db.worker.jobs import Task, log
from geoadjust_db.worker.planning import plan
from geoadjust_db.worker.riding import ride
from geoadjust_db.worker.rounding import round_tile
from geoadjust_db.worker.solving import solve


def _auto_publish(connection: Connection, run_id: int) -> None:
    if cause := tiles.auto_publish(connection, run_id):
        log.warning("Run %s: %s", run_id, cause)


RUN_TASKS = {
    name: Task("Run", job, tiles.fail_run)
    for name, job in {
        "plan": plan,
        "solve": solve,
        "stitch": tiles.stitch,
        "round": round_tile,
        "ride": ride,
        "measure": draw_shapes,
        "publish": _auto_publish,
    }.items()
}
