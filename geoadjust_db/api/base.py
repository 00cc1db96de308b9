"""What all methods of `Database` share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.progress import Progress
from geoadjust_db.store import connection as connections
from geoadjust_db.store import schema
from geoadjust_db.store.connection import Address, Connection

FilePath = str | os.PathLike[str]


class Connected:
    def __init__(self, address: Address, progress: Progress) -> None:
        self._address = address
        self._progress = progress

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        with connections.connect(self._address) as connection:
            schema.require_current(connection)
            yield connection


def check_state(state: str | None, *known: str) -> None:
    if state is not None and state not in known:
        raise GeoAdjustError(f"The state is {state!r}. It must be one of {', '.join(known)}.")
