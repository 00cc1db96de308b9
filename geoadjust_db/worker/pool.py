"""More processes for one run, so that `geoadjust run` uses all cores by itself.

They are plain child processes: multiprocessing would import the user's script again.
"""

import json
import logging
import os
import subprocess
import sys
import threading
from contextlib import suppress
from types import TracebackType

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.results import Run
from geoadjust_db.settings import Settings
from geoadjust_db.store.connection import Address
from geoadjust_db.threads import ONE_THREAD
from geoadjust_db.worker.loop import work
from geoadjust_db.worker.memory import bytes_needed, machine_bytes
from geoadjust_db.worker.run_life import RUN_TASKS

_WORTH_A_PROCESS = 20_000  # nodes; fewer are solved before it has started


class WorkerPool:
    """Whatever becomes of a member, the queue sees its job done."""

    def __init__(self, address: Address, workers: int | None) -> None:
        self._address, self._workers = address, workers
        self._tiles_seen: int | None = None
        self._members: list[subprocess.Popen[bytes]] = []

    def grow_for(self, run: Run, nodes: int) -> None:
        """The caller is one of the workers. `nodes` is a guess, until the run has its tiles."""
        if run.tiles == self._tiles_seen:
            return
        self._tiles_seen, settings = run.tiles, Settings(**run.settings)
        fitting = machine_bytes() // (2 * bytes_needed(settings.tile_nodes, settings))
        tiles = run.tiles or nodes // settings.tile_nodes
        worthwhile = tiles * settings.tile_nodes // _WORTH_A_PROCESS
        wanted = self._workers or min(_cores(), fitting, worthwhile)
        while len(self._members) + 1 < min(wanted, tiles):
            self._members.append(self._start(run.run_id))

    def __enter__(self) -> "WorkerPool":
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        for member in self._members:
            with suppress(BrokenPipeError), member:
                member.kill()  # the run has ended, so no job of it counts any more

    def _start(self, run_id: int) -> subprocess.Popen[bytes]:
        member = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            env={**ONE_THREAD, **os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,  # Ctrl-C is for the caller to handle
        )
        assert member.stdin
        # Not as an argument, where every user could read the password.
        member.stdin.write(json.dumps([self._address.conninfo, run_id]).encode() + b"\n")
        return member


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _serve() -> None:
    def end_with_the_caller() -> None:
        sys.stdin.read()
        os._exit(0)

    logging.disable()
    conninfo, run_id = json.loads(sys.stdin.readline())
    threading.Thread(target=end_with_the_caller, daemon=True).start()
    with suppress(GeoAdjustError):  # the caller meets the same fault, and reports it
        work(Address(conninfo), RUN_TASKS, lambda _: False, threading.Event(), run_id=run_id)


if __name__ == "__main__":
    _serve()
