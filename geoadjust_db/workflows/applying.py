"""Move a user's own layers by a run's shifts."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from geoadjust_db.arc_rules import CHORD_TOLERANCE
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.crs.map_crs import horizontal_crs
from geoadjust_db.formats.vector.carried_arcs import largest_departure
from geoadjust_db.formats.vector.curves import chords_of
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.formats.vector.outgoing import AS_CHORDS, OutLayer
from geoadjust_db.formats.vector.own_layers import (
    Wkb,
    outgoing,
    read_own_layers,
    simple_geometries,
)
from geoadjust_db.formats.vector.wkb_positions import with_positions
from geoadjust_db.formats.vector.writing import (
    holds_arcs,
    holds_curves,
    new_map_file,
    paths_of,
    write_layers,
)
from geoadjust_db.progress import Progress
from geoadjust_db.results.outputs import Applied
from geoadjust_db.store.connection import Connection, snapshot
from geoadjust_db.store.graph import curves
from geoadjust_db.store.runs import shifts
from geoadjust_db.wkb import WITH_M, WkbType, types_and_axes
from geoadjust_db.workflows.datum import Outbound, from_map

_BYTES_PER_BATCH = 500_000


def apply(
    connection: Connection,
    run_id: int,
    source: Path,
    path: Path,
    *,
    crs: str | None,
    max_distance: float,
    overwrite: bool,
    progress: Progress,
) -> Applied:
    inputs = list(source.iterdir()) if source.is_dir() else [source]
    with new_map_file(path, overwrite, inputs=inputs) as file, snapshot(connection):
        shifts.require_draft(connection, run_id)
        progress("Reading files", 0, 0)
        layers, notes = read_own_layers(source)
        mover = _Mover(connection, run_id, max_distance, notes, progress)
        asked = None if crs is None else _way_to(connection, "The output", crs)
        moved = [mover.layer(layer, asked, path) for layer in layers]
        progress("Writing features", 0, 0)
        written = write_layers(file, moved)
    rows = mover.rows
    return Applied(
        path=str(path),
        run_id=run_id,
        features={layer.name: len(layer.wkb) for layer in layers},
        vertices=sum(row["vertices"] for row in rows),
        vertices_added=sum(row["added"] for row in rows),
        vertices_unmoved=sum(row["unmoved"] for row in rows),
        vertices_outside=sum(row["outside"] for row in rows),
        largest_distance=max((row["farthest"] for row in rows if row["outside"]), default=0.0),
        largest_shift=max((row["largest_shift"] for row in rows), default=0.0),
        files=paths_of(path, file, written),
        notes=notes + written.notes,
    )


def _way_to(connection: Connection, what: str, crs: str | None) -> Outbound:
    """Only by an exact conversion, or by the pipeline that the map has recorded."""
    try:
        return from_map(connection, crs=crs, pipeline=None, grid=None)
    except GeoAdjustError as refusal:
        if "another datum" not in str(refusal):
            raise
        raise GeoAdjustError(
            f"{what} is in another datum than the map, and no pipeline between them is recorded. "
            f"Use the map's CRS, {from_map(connection, crs=None, pipeline=None, grid=None).crs}."
        ) from None


class _Mover:
    def __init__(
        self,
        connection: Connection,
        run_id: int,
        max_distance: float,
        notes: list[str],
        progress: Progress,
    ) -> None:
        self._connection, self._run_id, self._max_distance = connection, run_id, max_distance
        self._notes, self._progress = notes, progress
        self.rows: list[dict[str, Any]] = []
        """The counts of each geometry."""

    def layer(self, layer: Layer, asked: Outbound | None, path: Path) -> OutLayer:
        own = horizontal_crs(layer.source, layer.crs)
        way_in = _way_to(self._connection, layer.source, own.to_wkt() if own else None)
        if own is None:
            self._notes.append(f"{layer.source} names no CRS, and was taken to be in the map's.")
        old = layer.wkb
        if way_in.change:
            old = with_positions(layer.source, old, partial(way_in.change.forward, layer.source))
        if not holds_curves(path) and (types_and_axes(old)[0] > WkbType.MULTISURFACE).any():
            raise GeoAdjustError(f"{layer.source} has 3D surfaces, which only a GeoPackage holds.")
        new = self._moved(layer, old)
        self._note_broken(layer, old, new)

        way_out = asked or way_in
        if (
            way_out.change
            and way_out.crs != way_in.crs
            and largest_departure(new, way_out.positions) > CHORD_TOLERANCE
        ):
            new = self._with_chords(layer, new, "a circle of the map is no circle in that CRS")
        elif not holds_curves(path):
            new = self._with_chords(
                layer, new, "this format cannot hold its curves", holds_arcs(path)
            )
        if way_out.change:
            new = with_positions(layer.source, new, way_out.positions)
        crs = layer.crs if own and not asked else way_out.crs  # its own may name the heights' too
        assert crs is not None
        return outgoing(layer, new, crs)

    def _moved(self, layer: Layer, wkb: Wkb) -> Wkb:
        new, too_far = list(wkb), []
        for start, end in _batches(wkb):
            self._progress(f"Moving {layer.name}", start, len(wkb))
            batch = wkb[start:end]
            for row in shifts.moved(
                self._connection, self._run_id, layer.source, batch, self._max_distance
            ):
                index = start + row.pop("index")
                new[index] = row.pop("wkb")
                self.rows.append(row)
                if row["wild"]:
                    raise GeoAdjustError(
                        f"{layer.source}: feature {index + 1} has a coordinate that is no number, "
                        "or too large for metres."
                    )
                if row["too_far"]:
                    too_far.append((index + 1, row["too_far"]))
            if too_far:
                others = listing([rank for rank, _ in too_far[1:]])
                raise GeoAdjustError(
                    f"{layer.source}: feature {too_far[0][0]} has a vertex at {too_far[0][1]}, "
                    f"more than {self._max_distance:g} m outside the map, where run {self._run_id} "
                    f"has no shifts{f' (so have {others})' if others else ''}. Check the layer's "
                    "CRS, or clip it. With a larger --max-distance such a vertex takes the shift "
                    "of the nearest boundaries."
                )
        return new

    def _with_chords(self, layer: Layer, wkb: Wkb, why: str, keeps_arcs: bool = False) -> Wkb:
        """The same as an export has, so that the two still fit each other."""
        kinds, axes = types_and_axes(wkb)
        is_curved = (kinds >= WkbType.CIRCULARSTRING) & (kinds <= WkbType.MULTISURFACE)
        has_measures = is_curved & (axes & WITH_M > 0)
        ranks = np.flatnonzero(has_measures | (kinds == WkbType.GEOMETRYCOLLECTION)).tolist()
        lines = curves.linearised(self._connection, layer.source, [wkb[rank] for rank in ranks])
        replaced = dict(zip(ranks, lines, strict=True))
        drawn: Wkb = [replaced.get(rank, one) for rank, one in enumerate(wkb)]
        if not keeps_arcs:
            drawn = chords_of(drawn)[0]
        if drawn != wkb:
            self._notes.append(f"{layer.source}: {why}, {AS_CHORDS}.")
        return drawn

    def _note_broken(self, layer: Layer, old: Wkb, new: Wkb) -> None:
        before, after = (shapely.is_valid(simple_geometries(wkb)) for wkb in (old, new))
        if broken := (np.flatnonzero(before & ~after) + 1).tolist():
            self._notes.append(
                f"{layer.source}: these features were valid, and are not once moved: "
                f"{listing(broken)}."
            )


def _batches(wkb: Wkb) -> Iterator[tuple[int, int]]:
    batch = np.cumsum([len(one or b"") for one in wkb], dtype=np.int64) // _BYTES_PER_BATCH
    starts = np.flatnonzero(np.diff(batch, prepend=-1)).tolist()
    return zip(starts, [*starts[1:], len(wkb)], strict=False)
