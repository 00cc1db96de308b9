"""Keep the server busy while the client computes."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import ParamSpec, TypeVar

import psycopg

from geoadjust_db.store.connection import Connection

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_SECONDS_BETWEEN_CANCELS = 0.1


class BackgroundQueries:
    """Calls that use the connection, made one after another on a second thread.

    The connection is theirs until the block ends, which waits for them. After a failure, the later
    ones fail alike. An error in the block drops those that have not begun.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._thread = ThreadPoolExecutor(1)
        self._sent: list[Future[object]] = []

    def send(
        self,
        query: Callable[Arguments, Result],
        *arguments: Arguments.args,
        **named: Arguments.kwargs,
    ) -> Future[Result]:
        before = self._sent[-1:]

        def in_turn() -> Result:
            for earlier in before:
                earlier.result()
            return query(*arguments, **named)

        future = self._thread.submit(in_turn)
        self._sent.append(future)  # type: ignore[arg-type]
        return future

    def finish(self) -> None:
        """Wait for all that were sent, and raise the first failure."""
        if self._sent:
            self._sent[-1].result()

    def __enter__(self) -> "BackgroundQueries":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                self.finish()
            elif issubclass(kind, Exception):
                self._thread.shutdown(cancel_futures=True)
        finally:
            self._thread.shutdown(wait=False, cancel_futures=True)
            # Only after Ctrl-C. A cancel is lost if it arrives between two statements.
            while running := [future for future in self._sent if not future.done()]:
                with suppress(psycopg.Error):
                    self._connection.cancel_safe()
                wait(running, _SECONDS_BETWEEN_CANCELS)
