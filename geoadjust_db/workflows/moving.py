"""Move many geometries as `apply_run` moves one.

All rules are in sql/apply/. Taking a geometry apart there is slow, so a plain one, with no arcs and
no vertex to gain, is taken apart here, and only the shifts of its vertices are asked for.
"""

import numpy as np
import shapely

from geoadjust_db.arrays import (
    NONE,
    Floats,
    Ints,
    Mask,
    batches,
    distance_to_segment,
    length,
    rows_in,
    spatial_order,
)
from geoadjust_db.cells import boxes_of, widened
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.formats.vector.own_layers import Wkb
from geoadjust_db.formats.vector.wkb_positions import Positions
from geoadjust_db.progress import Progress
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.runs import shifts
from geoadjust_db.wkb import WkbType, types_and_axes

# These only choose what SQL must look at, so they lie well on the safe side of its limits.
_LARGEST_COORDINATE = 5e7
_NEAR_SEGMENT, _AT_END = 0.002, 0.0005

_CELL = 500.0  # metres; the vertices in a cell share one search for nodes
_VERTICES_PER_BATCH = 200_000
_SEGMENTS_PER_SEARCH = 2000  # a long one may have the whole map in its box
_BYTES_PER_BATCH = 500_000


class Mover:
    def __init__(
        self, connection: Connection, run_id: int, max_distance: float, progress: Progress
    ) -> None:
        shifts.require_fit(connection, run_id, max_distance)
        self._connection, self._run_id, self._max_distance = connection, run_id, max_distance
        self._progress = progress
        self._moves = [np.empty((0, 3))]
        self.vertices_added = 0

    def moves(self) -> Floats:
        """Of each vertex so far: its shift east and north, and its distance outside the map."""
        return np.vstack(self._moves)

    def moved(self, layer: Layer, wkb: Wkb) -> Wkb:
        is_plain = types_and_axes(wkb)[0] <= WkbType.MULTIPOLYGON
        simple = [one if plain else None for one, plain in zip(wkb, is_plain.tolist(), strict=True)]
        positions = Positions(layer.source, simple)
        xy, owners = positions.xy, positions.owners
        is_plain[owners[~(np.abs(xy) < _LARGEST_COORDINATE).all(axis=1)]] = False

        moves = np.full((len(xy), 3), np.nan)
        vertices = np.flatnonzero(is_plain[owners])
        vertices = vertices[spatial_order(xy[vertices])]
        for rank, batch in enumerate(batches(vertices, _VERTICES_PER_BATCH)):
            self._progress(f"Moving {layer.name}", rank * _VERTICES_PER_BATCH, len(vertices))
            segments = np.stack([xy[positions.previous[batch]], xy[batch]], axis=1)
            nodes, shift = shifts.shifted_nodes(self._connection, self._run_id, _boxes(segments))
            is_plain[owners[batch[_may_gain_nodes(segments, nodes)]]] = False
            batch = batch[is_plain[owners[batch]]]
            moves[batch] = self._moves_at(xy[batch], nodes, shift)
        is_plain[owners[np.isnan(moves[:, 0])]] = False  # too far, which SQL puts in words

        self._moves.append(moves[is_plain[owners]])
        new = positions.wkb_with(xy + moves[:, :2])
        others = np.flatnonzero(~is_plain)
        sizes = np.cumsum([len(wkb[rank] or b"") for rank in others.tolist()], dtype=np.int64)
        for batch in np.split(others, np.flatnonzero(np.diff(sizes // _BYTES_PER_BATCH)) + 1):
            if len(batch):
                self._progress(f"Moving {layer.name}", int(batch[0]), len(wkb))
                self._move_in_sql(layer, wkb, batch, new)
        return new

    def _moves_at(self, xy: Floats, nodes: Floats, shift: Floats) -> Floats:
        moves, node = np.zeros((len(xy), 3)), rows_in(nodes, xy)
        moves[node != NONE, :2] = shift[node[node != NONE]]
        moves[node == NONE] = shifts.moves_at(
            self._connection, self._run_id, xy[node == NONE], self._max_distance
        )
        return moves

    def _move_in_sql(self, layer: Layer, old: Wkb, ranks: Ints, new: list[bytes | None]) -> None:
        too_far, batch = [], [old[rank] for rank in ranks.tolist()]
        for row in shifts.moved(
            self._connection, self._run_id, layer.source, batch, self._max_distance
        ):
            rank = int(ranks[row["index"]])
            new[rank] = row["wkb"]
            self._moves.append(row["moves"])
            self.vertices_added += row["added"]
            if row["wild"]:
                raise GeoAdjustError(
                    f"{layer.source}: feature {rank + 1} has a coordinate that is no number, "
                    "or too large for metres."
                )
            if row["too_far"]:
                too_far.append((rank + 1, row["too_far"]))
        if too_far:
            others = listing([rank for rank, _ in too_far[1:]])
            raise GeoAdjustError(
                f"{layer.source}: feature {too_far[0][0]} has a vertex at {too_far[0][1]}, "
                f"more than {self._max_distance:g} m outside the map, where run {self._run_id} "
                f"has no shifts{f' (so have {others})' if others else ''}. Check the layer's "
                "CRS, or clip it. With a larger --max-distance such a vertex takes the shift "
                "of the nearest boundaries."
            )


def _boxes(segments: Floats) -> Floats:
    """For each cell, one around the segments that end in it."""
    cells = np.floor(segments[:, 1] / _CELL) @ [1 << 24, 1]
    order = np.argsort(cells)
    starts = np.flatnonzero(np.diff(cells[order], prepend=np.inf))
    low, high = np.hsplit(widened(boxes_of(segments[order]), _NEAR_SEGMENT), 2)
    return np.hstack([np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)])


def _may_gain_nodes(segments: Floats, nodes: Floats) -> Mask:
    gains = np.zeros(len(segments), bool)
    proper = np.flatnonzero((segments[:, 0] != segments[:, 1]).any(axis=1))
    tree = shapely.STRtree(shapely.points(nodes if len(proper) else nodes[:0]))
    for batch in batches(proper, _SEGMENTS_PER_SEARCH):
        diagonals = widened(boxes_of(segments[batch]), _NEAR_SEGMENT).reshape(-1, 2, 2)
        rank, node = tree.query(shapely.linestrings(diagonals))
        start, end, xy = segments[batch[rank], 0], segments[batch[rank], 1], nodes[node]
        is_near = distance_to_segment(xy, start, end) <= _NEAR_SEGMENT
        is_between = np.minimum(length(xy - start), length(xy - end)) > _AT_END
        gains[batch[rank[is_near & is_between]]] = True
    return gains
