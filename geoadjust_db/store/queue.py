"""The job queue: Procrastinate, run in a thread of its own so that callers need no event loop."""

import asyncio
import contextlib
import logging
import os
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from procrastinate import App, JobContext, PsycopgConnector, RetryStrategy
from psycopg import AsyncConnection

from geoadjust_db.store.connection import SESSION, Address, Connection, value

_POLL_SECONDS = 0.5  # NOTIFY wakes a worker at once; this catches retries and a lost wake-up
_HEARTBEAT_SECONDS = 1
_FORGOTTEN_AFTER_SECONDS = 600


@dataclass(frozen=True)
class Job:
    id: int
    task: str
    owner_id: int
    """The run or the edit request that it is part of."""
    tile_id: int | None
    earlier_attempts: int


@contextlib.contextmanager
def consuming(
    address: Address, tasks: Sequence[str], handle: Callable[[Job], None], run_id: int | None
) -> Iterator[Callable[[], bool]]:
    """Take the jobs of one run, or of all, while the block lasts; then finish the one in hand.

    A job whose handler raises is tried again. The block gets a function that says whether jobs
    are still being taken, which ends when the database goes away.
    """
    stop = threading.Event()
    busy = threading.Lock()
    queues: dict[str, Any] = {} if run_id is None else {"queues": [f"run-{run_id}"]}

    def task(context: JobContext, id: int, tile_id: int | None = None) -> None:
        job = context.job
        with busy:
            handle(Job(job.id or 0, job.task_name, id, tile_id, job.attempts))

    async def consume() -> None:
        connector = PsycopgConnector(
            conninfo=address.conninfo, min_size=1, max_size=2, timeout=5, configure=_use_our_schema
        )
        app = App(connector=connector)
        for name in tasks:
            app.task(name=name, pass_context=True, retry=RetryStrategy(wait=1))(task)
        async with app.open_async():
            worker = asyncio.create_task(
                app.run_worker_async(
                    **queues,
                    install_signal_handlers=False,
                    delete_jobs="always",
                    fetch_job_polling_interval=_POLL_SECONDS,
                    update_heartbeat_interval=_HEARTBEAT_SECONDS,
                    stalled_worker_timeout=_FORGOTTEN_AFTER_SECONDS,
                )
            )
            while not (stop.is_set() or worker.done()):
                await asyncio.wait([worker], timeout=0.05)
            worker.cancel()
            if busy.locked():
                logging.getLogger("geoadjust").info("Stopping when the job in hand is done.")
            await worker

    def run() -> None:
        # The caller's own connection meets the same fault, and reports it.
        with (
            contextlib.suppress(Exception, asyncio.CancelledError),
            # psycopg cannot use the loop that is the default on Windows.
            asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner,
        ):
            runner.run(consume())

    thread = threading.Thread(target=run, name="geoadjust queue", daemon=True)
    thread.start()
    try:
        yield thread.is_alive
    finally:
        stop.set()
        thread.join()


def hold(connection: Connection, job: Job) -> None:
    """Show that the job is being worked on, until `release` or the end of this connection."""
    connection.execute("SELECT _hold_job(%s)", [job.id])


def release(connection: Connection) -> None:
    connection.execute("SELECT pg_advisory_unlock_all()")


def recover_jobs(connection: Connection) -> int:
    """Put the jobs of dead workers back in the queue."""
    return value(connection, "SELECT _recover_jobs()")


def show_alive(connection: Connection) -> None:
    query = "SELECT set_config('application_name', _sign_of_life(%s, %s), false)"
    connection.execute(query, [socket.gethostname(), os.getpid()])


def is_idle(connection: Connection) -> bool:
    return not value(
        connection,
        "SELECT EXISTS (SELECT FROM geoadjust_queue.procrastinate_jobs "
        "WHERE status IN ('todo', 'doing'))",
    )


async def _use_our_schema(connection: AsyncConnection) -> None:
    await connection.execute(f"{SESSION}; SET search_path = geoadjust_queue")
    await connection.commit()
