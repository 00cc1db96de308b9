"""Carrying out one job from the queue, and what follows when it fails."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from geoadjust_db.errors import DatabaseFault, GeoAdjustError
from geoadjust_db.store import queue
from geoadjust_db.store.connection import Connection, KeptConnection
from geoadjust_db.store.queue import Job

log = logging.getLogger("geoadjust")

ATTEMPTS = 4


@dataclass(frozen=True)
class Task:
    owner: str
    """What its jobs are part of, for the log."""
    do: Callable[[Connection, int], None]
    """Takes the id of the job's tile, or of its owner if it has none."""
    give_up: Callable[[Connection, int, str], None]
    """Takes the owner's id and the cause."""


def carry_out(kept: KeptConnection, tasks: Mapping[str, Task], job: Job) -> None:
    """Raises only to have the job tried again."""
    task = tasks[job.task]
    owner = f"{task.owner} {job.owner_id}"
    name = f"{job.task} tile {job.tile_id}" if job.tile_id else job.task
    started = time.monotonic()
    try:
        with kept.use() as connection:
            queue.hold(connection, job)
            if job.earlier_attempts >= ATTEMPTS:
                raise GeoAdjustError(
                    f"The job '{name}' was cut off {job.earlier_attempts} times. If its workers "
                    "ran out of memory, lower the setting tile_nodes."
                )
            task.do(connection, job.tile_id or job.owner_id)
            queue.release(connection)
    except Exception as error:
        is_ours = isinstance(error, GeoAdjustError)
        cause = str(error) if is_ours else f"{type(error).__name__}: {error}"
        if not is_ours or isinstance(error, DatabaseFault):
            if job.earlier_attempts + 1 < ATTEMPTS:
                log.warning("%s: %s will be tried again. %s", owner, name, cause)
                raise
            cause = f"The job '{name}' failed {job.earlier_attempts + 1} times. {cause}"
        with kept.use() as connection:
            task.give_up(connection, job.owner_id, cause)
        log.info("%s failed. %s", owner, cause)
    else:
        log.info("%s: %s took %.1f s", owner, name, time.monotonic() - started)
