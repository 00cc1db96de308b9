"""Take the inserts, updates and deletes of attached tables into the map, as one version."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import shapely

from geoadjust_db.arrays import NONE, Ints, Mask
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.progress import Progress
from geoadjust_db.results import Sync, SyncedTable
from geoadjust_db.store.attached import tables
from geoadjust_db.store.attached.tables import ChangedRow, ChangedTable
from geoadjust_db.store.background import BackgroundQueries
from geoadjust_db.store.connection import Address, Connection, connect
from geoadjust_db.store.first_use import import_transaction
from geoadjust_db.store.graph import edits, surroundings
from geoadjust_db.workflows.attached.adopting import adopted
from geoadjust_db.workflows.attached.rows import joined_wkb, layer_of
from geoadjust_db.workflows.importing.editing import Change, apply_edit, features_under
from geoadjust_db.workflows.importing.incoming import Incoming, register
from geoadjust_db.workflows.importing.moved import MovedMap
from geoadjust_db.workflows.importing.options import ImportOptions, layer_choices
from geoadjust_db.workflows.importing.position_errors import Errors

_TOLERANCE = 0.001  # as _row_tolerance in SQL, which decides when a write-back adds a vertex


@dataclass(frozen=True)
class _Part:
    """What one table brings. The arrays have an entry for each of `rows`."""

    table: ChangedTable
    rows: list[ChangedRow]
    incoming: Incoming
    redrawn: Mask
    """The others leave the graph alone."""
    joined: list[bytes | None]
    """The geometry of a row that was put on moved nodes, or None."""
    removed_ids: Ints
    notes: list[str]
    lasting: str | None
    """In words, what a revert cannot take back."""


def attach(
    address: Address,
    table: str,
    key: str | None,
    geometry_column: str | None,
    layer: str | None,
    options: Mapping[str, Any],
    join_moved: bool,
    reason: str | None,
    progress: Progress,
) -> Sync:
    """A database with no schema gets one, unless the table is refused."""
    with connect(address) as connection, import_transaction(connection, dry_run=False):
        attachment_id = tables.attach(connection, table, key, geometry_column, layer, options)
        return sync(connection, reason, join_moved, progress, attachment_id=attachment_id)


def sync(
    connection: Connection,
    reason: str | None,
    join_moved: bool,
    progress: Progress,
    *,
    attachment_id: int | None = None,
    dry_run: bool = False,
) -> Sync:
    """That attachment, or all."""
    with connection.transaction(force_rollback=dry_run):
        edits.begin(connection)
        progress("Reading the changed rows", 0, 0)
        changed = tables.changed_tables(connection, attachment_id)
        if not changed:
            raise GeoAdjustError("No table is attached. Attach one with `geoadjust attach TABLE`.")
        parts = [_part(connection, table, join_moved) for table in changed]
        parts = _with_ids(parts, surroundings.next_ids(connection).feature)
        synced = Sync(None, list(map(_counted, parts)), 0, [], dry_run)
        if any(part.rows or len(part.removed_ids) for part in parts):
            done, _ = apply_edit(connection, _change(parts, reason, join_moved), progress)
            version_id = None if dry_run else done.version_id
            synced = Sync(version_id, synced.tables, done.nodes_added, done.findings, dry_run)
        tables.note_rows(connection, [row for part in parts for row in _noted(part)])
    return synced


def _part(connection: Connection, table: ChangedTable, join_moved: bool) -> _Part:
    rows = [row for row in table.rows if row.change != "delete"]
    gone = np.array([row.feature_id for row in table.rows if row.change == "delete"], np.int64)
    incoming, notes = Incoming.nothing(), list[str]()
    if rows:
        layer, wkb, notes = layer_of(connection, table, rows)
        options = ImportOptions(
            district=table.options.get("district"), **layer_choices(layer.name, table.options)
        )
        with BackgroundQueries(connection) as background:
            incoming, _ = register(connection, background, [layer], options)
        ids = np.array([row.feature_id or NONE for row in rows], np.int64)
        incoming = replace(incoming, ids=ids)

    is_drawn = np.array([row.change != "attributes" for row in rows], bool)
    geometries = incoming.geometries.copy()
    joined: list[bytes | None] = [None] * len(rows)
    if is_drawn.any():
        drawn = incoming.keep(is_drawn)
        boxes, stored = features_under(connection, drawn, _TOLERANCE)
        admitted, _ = MovedMap(connection, stored, boxes, _TOLERANCE).admit(drawn, join_moved)
        geometries[is_drawn] = admitted.geometries
        was_moved = ~shapely.equals_exact(geometries, incoming.geometries)
        for rank in np.flatnonzero(was_moved & ~shapely.is_missing(geometries)).tolist():
            joined[rank] = joined_wkb(wkb[rank], incoming.geometries[rank], geometries[rank])
        incoming = replace(incoming, geometries=geometries)
    if table.is_new:
        ids, left = adopted(connection, table, rows, incoming, _TOLERANCE)
        incoming, gone = replace(incoming, ids=ids), np.append(gone, left)

    before = surroundings.stored_features(connection, incoming.ids[incoming.ids != NONE])
    known = np.flatnonzero(incoming.ids != NONE)
    known = known[np.argsort(incoming.ids[known])]
    # A point gives its number and its survey to its node, so a change of these is one of the graph.
    redrawn = is_drawn.copy()
    redrawn[known] |= (
        (shapely.get_dimensions(before.geometries) == 0)
        & ~before.riding
        & (
            (before.numbers != incoming.numbers[known])
            | (before.survey_ids != incoming.survey_ids[known])
        )
    )
    had_no_place = [rows[rank] for rank in known[shapely.is_missing(before.geometries)]]
    lasting = _lasting(table, had_no_place)
    return _Part(table, rows, incoming, redrawn, joined, gone, notes, lasting)


def _lasting(table: ChangedTable, had_no_place: list[ChangedRow]) -> str | None:
    updated = [row for row in table.rows if row.change in ("geometry", "attributes")]
    kinds = {
        "inserted": [row for row in table.rows if row.change == "insert"],
        "deleted": [row for row in table.rows if row.change == "delete"],
        "given other attributes": [row for row in updated if row.attributes_differ],
        "given a first geometry": [row for row in had_no_place if row.change == "geometry"],
    }
    said = [
        f"{kind} ({table.key_column} = {listing([row.key for row in rows])})"
        for kind, rows in kinds.items()
        if rows
    ]
    return f"in {table.name}, rows were {', '.join(said)}" if said else None


def _with_ids(parts: list[_Part], next_id: int) -> list[_Part]:
    numbered = []
    for part in parts:
        numbered.append(replace(part, incoming=part.incoming.with_ids(next_id)))
        next_id += int((part.incoming.ids == NONE).sum())
    return numbered


def _counted(part: _Part) -> SyncedTable:
    changes = [row.change for row in part.rows]
    inserted, redrawn, restated = map(changes.count, ("insert", "geometry", "attributes"))
    table = part.table
    return SyncedTable(table.name, table.layer, inserted, redrawn, restated, len(part.removed_ids))


def _change(parts: list[_Part], reason: str | None, join_moved: bool) -> Change:
    incoming = sum((part.incoming for part in parts), Incoming.nothing())
    redrawn = np.concatenate([part.redrawn for part in parts])
    restated = incoming.keep(~redrawn)
    summary = [
        {
            **asdict(_counted(part)),
            "attachment_id": part.table.id,
            "changed_by": part.table.changed_by,
            "lasting": part.lasting,
        }
        for part in parts
        if part.rows or len(part.removed_ids)
    ]
    return Change(
        incoming.keep(redrawn),
        np.sort(np.concatenate([part.removed_ids for part in parts])),
        _TOLERANCE,
        reason,
        {"join_moved": join_moved, "sources": [f"Table {one['table']}" for one in summary]},
        notes=[note for part in parts for note in part.notes],
        known_errors=Errors.smallest(restated.ids, restated.errors),
        restated=restated,
        tables=summary,
    )


def _noted(part: _Part) -> list[tuple[int, str, int, bytes | None]]:
    return [
        (part.table.id, row.key or "", feature_id, wkb)
        for row, feature_id, wkb in zip(
            part.rows, part.incoming.ids.tolist(), part.joined, strict=True
        )
        if row.change == "insert" or wkb is not None
    ]
