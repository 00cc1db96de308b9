"""Attached tables, and what a sync takes from them."""

from dataclasses import dataclass
from datetime import datetime

from geoadjust_db.results.edits import Finding


@dataclass(frozen=True)
class AttachedTable:
    name: str
    key: str
    geometry_column: str
    layer: str
    riding: bool
    rows: int
    """As of the last sync."""
    rows_edited: int
    """How many rows were written since."""
    synced_at: datetime | None
    fault: str | None
    """Why the table cannot be used as it is."""


@dataclass(frozen=True)
class SyncedTable:
    """Counts of rows."""

    table: str
    layer: str
    inserted: int
    redrawn: int
    attributes_changed: int
    """And not redrawn."""
    deleted: int


@dataclass(frozen=True)
class Sync:
    version_id: int | None
    """None for a dry run, and if nothing has changed."""
    tables: list[SyncedTable]
    nodes_added: int
    findings: list[Finding]
    dry_run: bool
