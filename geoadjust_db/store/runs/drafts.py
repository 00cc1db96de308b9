"""Write a tile's part of a draft."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psycopg.types.json import Jsonb

from geoadjust_db.arrays import NONE, Floats, Ints, Mask, index_in
from geoadjust_db.store import bulk
from geoadjust_db.store.connection import Connection, value
from geoadjust_db.store.observations import run_observations
from geoadjust_db.store.runs.accuracy import COLUMNS, Accuracy
from geoadjust_db.store.runs.tiles import Tile


@dataclass(frozen=True)
class Places:
    """Findings of one kind."""

    kind: str
    nodes: Ints
    details: Sequence[str]
    sizes: Floats | None = None


@dataclass(frozen=True)
class Positions:
    """Of a tile's whole neighbourhood. Masks and indexes elsewhere refer to these arrays."""

    node_ids: Ints
    survey_ids: Ints
    flags: Ints
    old_xy: Floats
    xy: Floats
    owned: Mask
    old_accuracy: Accuracy
    accuracy: Accuracy

    def changed(self) -> Mask:
        moved = (self.xy != self.old_xy).any(axis=1)
        return moved | self.accuracy.differs_from(self.old_accuracy)


@dataclass(frozen=True)
class Draft:
    positions: Positions
    on_seam: Mask
    """Nodes of other tiles on which this one must agree with their owner."""
    straights: Ints
    """(k, 3)"""
    straightened: Mask
    line_ends: Ints
    """(k, 2)"""
    findings: Sequence[Places]
    summary: Mapping[str, Any]
    reach: Floats
    assessment: tuple[run_observations.Columns, run_observations.Columns] | None = None
    """Of the tile's measurements, and its ellipses."""


def save(connection: Connection, tile: Tile, draft: Draft) -> None:
    """Does nothing if another worker was quicker, or the run has ended."""
    with connection.transaction():
        if not value(connection, "SELECT _claim_tile(%s, %s)", tile.id, tile.widenings):
            return
        writer = Writer(connection, tile, draft.positions)
        writer.nodes_and_findings(draft.findings)
        if draft.assessment is not None:
            run_observations.note_assessment(connection, tile.run_id, *draft.assessment)
        writer.seam(np.flatnonzero(draft.on_seam))
        ids = draft.positions.node_ids
        straights = np.column_stack(
            [ids[draft.straights], draft.straightened, ids[draft.line_ends]]
        )
        bulk.execute(
            connection,
            "SELECT _tile_solved(%s, %s::float8[], %s, %b)",
            *(tile.id, draft.reach.tolist(), Jsonb(draft.summary), bulk.IdArray(straights)),
        )


def save_rounded(
    connection: Connection,
    tile: Tile,
    positions: Positions,
    findings: Sequence[Places],
    figures: Mapping[str, Any],
) -> None:
    with connection.transaction():
        if value(connection, "SELECT _claim_rounding(%s, %s)", tile.id, Jsonb(figures)):
            Writer(connection, tile, positions).nodes_and_findings(findings)


def draft_rows(
    connection: Connection, run_id: int, node_ids: Ints, columns: str, kinds: str
) -> list[NDArray[Any]]:
    """The ids of those of these sorted nodes that the draft lists, and their columns."""
    where = f"change_id = {run_id:d}"
    return bulk.copy_out_by_id(
        connection, "position_history", "node_id", node_ids, columns, kinds, where
    )


def drafted(
    connection: Connection, run_id: int, node_ids: Ints, xy: Floats, accuracy: Accuracy
) -> tuple[Floats, Accuracy, Ints]:
    """These sorted nodes and their accuracy with the draft laid over them, and their flags."""
    columns = f"flags::bigint, ST_X(geom), ST_Y(geom), {COLUMNS}"
    ids, flags, *axes, errors, measured = draft_rows(connection, run_id, node_ids, columns, "ifffi")
    row = index_in(node_ids, ids)
    xy, all_flags = xy.copy(), np.zeros(len(xy), np.int64)
    xy[row], all_flags[row] = np.column_stack(axes), flags
    return xy, accuracy.replaced(row, errors, measured > 0), all_flags


def before_run(connection: Connection, run_id: int, node_ids: Ints, xy: Floats) -> Floats:
    """These sorted nodes, less the shifts that the run gave them."""
    columns = "ST_X(geom) - ST_X(old_geom), ST_Y(geom) - ST_Y(old_geom)"
    ids, *axes = draft_rows(connection, run_id, node_ids, columns, "ff")
    xy = xy.copy()
    xy[index_in(node_ids, ids)] -= np.column_stack(axes)
    return xy


class Writer:
    def __init__(self, connection: Connection, tile: Tile, positions: Positions) -> None:
        self._connection, self._tile, self._positions = connection, tile, positions
        self._srid = value(connection, "SELECT _srid()")

    def nodes_and_findings(self, findings: Sequence[Places]) -> None:
        owned = np.flatnonzero(self._positions.owned)
        accuracy = self._positions.accuracy
        errors, measured = accuracy.errors[owned], accuracy.measured[owned]
        self._write(
            "position_history",
            owned,
            changed=bulk.numbers(self._positions.changed()[owned], "?"),
            position_error=bulk.null_where(np.isnan(errors), bulk.numbers(errors, "f8")),
            measured=bulk.null_where(~measured, bulk.numbers(measured, "?")),
            old_geom=bulk.points(self._positions.old_xy[owned], self._srid),
            survey_id=bulk.ids(self._positions.survey_ids[owned], "i4"),
            flags=bulk.numbers(self._positions.flags[owned], "i2"),
            number=self._numbers(self._positions.node_ids[owned]),
        )
        for places in findings:
            sizes = np.full(len(places.nodes), NONE) if places.sizes is None else places.sizes
            self._write(
                "run_finding",
                places.nodes,
                kind=bulk.texts([places.kind] * len(places.nodes)),
                detail=bulk.texts(places.details),
                size=bulk.null_where(sizes == NONE, bulk.numbers(sizes, "f8")),
            )

    def seam(self, nodes: Ints) -> None:
        old_geom = bulk.points(self._positions.old_xy[nodes], self._srid)
        self._write("tile_seam", nodes, old_geom=old_geom)

    def _numbers(self, node_ids: Ints) -> bulk.Column:
        columns, where = "length(textsend(number))::bigint, number", "number IS NOT NULL"
        ids, sizes, characters = bulk.copy_out_by_id(
            self._connection, "node", "id", node_ids, columns, "it", where
        )
        rows = np.full(len(node_ids), NONE)
        rows[np.searchsorted(node_ids, ids)] = np.arange(len(ids))
        return bulk.cut_texts(characters, sizes).take(np.ma.masked_equal(rows, NONE))

    def _write(self, table: str, nodes: Ints, **more: bulk.Column) -> None:
        keys = {"tile_id": self._tile.id}
        if run_column := {"position_history": "change_id", "run_finding": "run_id"}.get(table):
            keys[run_column] = self._tile.run_id
        columns = {name: bulk.ids(np.full(len(nodes), key), "i4") for name, key in keys.items()}
        columns["node_id"] = bulk.ids(self._positions.node_ids[nodes])
        columns["geom"] = bulk.points(self._positions.xy[nodes], self._srid)
        bulk.copy_in(self._connection, table, columns | more)
