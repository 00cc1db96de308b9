"""The state of the map."""

from dataclasses import dataclass, field
from datetime import datetime

from geoadjust_db.results.attached import AttachedTable
from geoadjust_db.results.control import Epoch
from geoadjust_db.results.runs import Run, Version


@dataclass(frozen=True)
class Worker:
    login: str
    host: str
    process_id: int
    last_seen: datetime


@dataclass(frozen=True)
class Status:
    database: str
    """Without any password."""
    srid: int | None
    version_id: int
    """0 for the empty map."""
    nodes: int
    edges: int
    faces: int
    features: dict[str, int]
    """By layer."""
    surveys_without_epoch: int
    epochs: list[Epoch]
    runs: list[Run]
    """The newest few."""
    versions: list[Version]
    """The newest few."""
    attached_tables: list[AttachedTable] = field(default_factory=list)
    workers: list[Worker] = field(default_factory=list)
    """Those that are alive."""
    jobs_waiting: int = 0
    longest_wait: float | None = None
    """Of those jobs, in seconds."""


@dataclass(frozen=True)
class Violation:
    """A broken invariant of the stored map."""

    invariant: str
    detail: str
    east: float | None
    north: float | None
