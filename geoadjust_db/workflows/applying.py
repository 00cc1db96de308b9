"""Move a user's own layers by a run's shifts."""

from functools import partial
from pathlib import Path

import numpy as np
import shapely

from geoadjust_db.arc_rules import CHORD_TOLERANCE
from geoadjust_db.arrays import length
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
from geoadjust_db.wkb import WITH_M, WkbType, types_and_axes
from geoadjust_db.workflows.datum import Outbound, from_map
from geoadjust_db.workflows.moving import Mover

_OUTSIDE = 0.001  # metres from the map, from which on a vertex counts as outside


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
        mover = Mover(connection, run_id, max_distance, progress)
        progress("Reading files", 0, 0)
        layers, notes = read_own_layers(source)
        carrier = _Carrier(connection, mover, notes)
        asked = None if crs is None else _way_to(connection, "The output", crs)
        moved = [carrier.layer(layer, asked, path) for layer in layers]
        progress("Writing features", 0, 0)
        written = write_layers(file, moved)
    moves = mover.moves()
    shift, outside = length(moves[:, :2]), moves[moves[:, 2] > _OUTSIDE, 2]
    return Applied(
        path=str(path),
        run_id=run_id,
        features={layer.name: len(layer.wkb) for layer in layers},
        vertices=len(moves),
        vertices_added=mover.vertices_added,
        vertices_unmoved=int((shift == 0).sum()),
        vertices_outside=len(outside),
        largest_distance=float(outside.max(initial=0)),
        largest_shift=float(shift.max(initial=0)),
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


class _Carrier:
    """Takes a layer into the map's CRS, has it moved, and fits it to the output."""

    def __init__(self, connection: Connection, mover: Mover, notes: list[str]) -> None:
        self._connection, self._mover, self._notes = connection, mover, notes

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
        new = self._mover.moved(layer, old)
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
