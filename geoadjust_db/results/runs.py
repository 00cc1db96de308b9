"""Runs and versions."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from geoadjust_db.results.outputs import Export


@dataclass(frozen=True)
class Run:
    run_id: int
    state: str
    """queued, running, solved, failed, cancelled or published."""
    target_epoch: str | None
    """None if the run changes no epoch."""
    version_id: int | None
    tiles: int
    tiles_solved: int
    error: str | None
    reason: str | None
    settings: dict[str, Any]
    summary: dict[str, Any] | None
    blockers: list[str]
    """Why the draft can be published only with an override."""
    export: Export | None = None
    """What was written, if the run was given an output file."""
    out_of_date: str | None = None
    """Why the draft no longer fits its inputs."""


@dataclass(frozen=True)
class Report:
    path: str
    run_id: int


@dataclass(frozen=True)
class Version:
    version_id: int
    kind: str
    """import, edit, sync, run, revert or undo."""
    made_at: datetime
    made_by: str
    reason: str | None
    run_id: int | None
    reverted_to: int | None
    summary: dict[str, Any]
    """That of a revert or an undo lists the versions `taken_back`, and those `not_taken_back`."""
    rows_written: dict[str, int] = field(default_factory=dict)
    """By attached table, for a version that was made just now."""
    dry_run: bool = False
    """Whether this is only the version that would be made."""
