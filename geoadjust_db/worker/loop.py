"""A worker's life: take jobs, take over those of the dead, and outlast the database's restarts."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial

from threadpoolctl import threadpool_limits

from geoadjust_db.errors import DatabaseFault
from geoadjust_db.store import queue, schema
from geoadjust_db.store.connection import Address, Connection, KeptConnection, connect
from geoadjust_db.worker.jobs import Task, carry_out, log

_LOOK_SECONDS = 0.1
_UPKEEP_SECONDS = 1.0


def work(
    address: Address,
    tasks: Mapping[str, Task],
    finished: Callable[[Connection], bool],
    stop: threading.Event,
    *,
    run_id: int | None = None,
    patience: float = math.inf,
) -> None:
    """Go on until `finished` or `stop`; with no tasks, just wait.

    `patience` is how many seconds the database may stay away.
    """
    address = replace(address, server=None)  # a server that the user stops must stay stopped
    lost_since = None
    while not stop.is_set():
        kept = KeptConnection(address)
        jobs = queue.consuming(address, list(tasks), partial(carry_out, kept, tasks), run_id)
        try:
            # A program that calls us has loaded NumPy before ONE_THREAD could be set.
            with connect(address) as connection, closing(kept), threadpool_limits(1):
                schema.require_current(connection)
                with jobs if tasks else nullcontext(lambda: True) as is_consuming:
                    next_upkeep = time.monotonic()
                    while not (stop.is_set() or finished(connection)):
                        if not is_consuming():
                            raise DatabaseFault("The connection to the job queue was lost.")
                        if tasks and time.monotonic() >= next_upkeep:
                            _upkeep(connection, is_for_all=run_id is None)
                            next_upkeep = time.monotonic() + _UPKEEP_SECONDS
                        stop.wait(_LOOK_SECONDS)
                        if lost_since is not None and is_consuming():
                            log.warning("Connected again.")
                            lost_since = None
            return
        except DatabaseFault as fault:
            if lost_since is None:
                lost_since = time.monotonic()
                log.warning("%s Trying again.", str(fault).splitlines()[0].rstrip(".") + ".")
            if time.monotonic() - lost_since > patience:
                raise
            stop.wait(_UPKEEP_SECONDS)


def _upkeep(connection: Connection, is_for_all: bool) -> None:
    schema.require_current(connection)  # an upgrade must not leave old workers at work
    if is_for_all:
        queue.show_alive(connection)
    if recovered := queue.recover_jobs(connection):
        log.warning("Took back %s job(s) from a worker that is gone.", recovered)
