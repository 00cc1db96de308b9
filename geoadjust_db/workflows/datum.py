"""Bring coordinates into the map's CRS and take them back out, by one recorded pipeline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely
from pyproj import CRS

from geoadjust_db.arrays import Floats, Geometries, length
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.crs import datum
from geoadjust_db.formats.crs.datum import Change, name_of
from geoadjust_db.formats.crs.grid import Grid
from geoadjust_db.formats.crs.map_crs import horizontal_crs
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.formats.vector.new_crs import srid_of_new_map
from geoadjust_db.formats.vector.wkb_positions import with_positions
from geoadjust_db.store import schema
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.control import datum as recorded

_SAME_RESULT = 0.0001


def to_map(
    connection: Connection,
    layers: Sequence[Layer],
    *,
    crs: str | None,
    pipeline: str | None,
    grid: Path | None,
) -> tuple[list[Layer], list[str]]:
    """The layers in the map's CRS, and notes. `crs` is the CRS of those that name none.

    Call it first thing INSIDE the import's transaction, so that a refusal or a dry run takes back
    what it writes: the pipeline, and maybe the CRS of a new map (that of the first metric layer).
    Arcs stay arcs, so turn them into lines afterwards. Heights are left as they are.
    A layer with no CRS, if `crs` is None too, comes back as it is.
    """
    layers, notes = _with_crs(layers, crs)
    srid = _settled_srid(connection, layers)
    inbound = Inbound(connection, pipeline, grid)
    for rank, layer in enumerate(layers):
        source = horizontal_crs(layer.source, layer.crs)
        if srid and source and any(layer.wkb) and not datum.is_the_maps(source, srid):
            bring = partial(inbound.bring, layer.source, source.to_2d())
            wkb = with_positions(layer.source, layer.wkb, bring)
            layers[rank] = replace(layer, crs=f"EPSG:{srid}", wkb=wkb)
    inbound.finish()
    return layers, notes + inbound.notes


class Inbound:
    """One command's --pipeline and --grid, for all that it brings in. Needs a transaction."""

    def __init__(self, connection: Connection, pipeline: str | None, grid: Path | None) -> None:
        self._connection = connection
        self._pipeline, self._grid = pipeline, Grid.read(grid) if grid else None
        self._unused = pipeline is not None or grid is not None
        self._used_ids: set[int] = set()
        self.notes: list[str] = []

    def change(self, what: str, source: CRS, xy: Floats) -> Change:
        """The change that `bring` would apply. `xy` shows which way round a pipeline is written."""
        target = map_crs(self._connection)
        if self._is_explicit(source, target):
            steps = datum.chosen(source, target, self._pipeline, self._grid)
            return Change(source, target, steps).oriented(xy)
        return _usual_change(self._connection, what, source, target)

    def bring(
        self,
        what: str,
        source: CRS,
        xy: Floats,
        points: Sequence[str] = (),
        epochs: Sequence[str] = (),
    ) -> Floats:
        """For control points, `points` and `epochs` name all that the command writes."""
        recorded.lock(self._connection)
        change = self.change(what, source, xy)
        moved = change.forward(what, xy)
        used_id, before = _recorded_change(self._connection, source, change.target)
        if self._is_explicit(source, change.target):
            self._unused = False
            if before is None or not _agree(before, change, xy):
                if used_id in self._used_ids:
                    raise GeoAdjustError(f"{what} would need a second pipeline for one datum.")
                code = datum.code_of(source)
                used_id = recorded.record(
                    self._connection, code, change.pipeline, used_id, points, epochs
                )
        if used_id is not None:
            self._used_ids.add(used_id)
        how = "which has the same datum" if used_id is None else f"by {change.pipeline.text}"
        self.notes.append(
            f"{what} was brought from {name_of(source)} to {name_of(change.target)}, {how}"
        )
        return moved

    def finish(self, epochs: Sequence[str] = ()) -> None:
        """Note what came in: these epochs, or else features."""
        for used_id in self._used_ids:
            recorded.note_use(self._connection, used_id, epochs)
        if self._unused:
            raise GeoAdjustError(
                "--pipeline and --grid have nothing to do: all is in the map's datum, or names "
                "no CRS. Name the file's CRS with --crs. A new map takes the CRS of its first "
                "import, unless `geoadjust init --srid N` has set another."
            )

    def _is_explicit(self, source: CRS, target: CRS) -> bool:
        return (self._pipeline is not None or self._grid is not None) and not datum.exact(
            source, target
        )


@dataclass(frozen=True)
class Outbound:
    crs: str | None
    """As GDAL takes it: EPSG:N, or WKT. None while the map has no CRS."""
    change: Change | None = None

    def apply(self, geometries: Geometries) -> Geometries:
        """New shapely geometries, east first. Heights and missing geometries stay as they are."""
        if self.change is None:
            return geometries
        xyz = shapely.get_coordinates(geometries, include_z=True)
        xyz[:, :2] = self.positions(xyz[:, :2])
        return shapely.set_coordinates(np.array(geometries, object), xyz)

    def positions(self, xy: Floats) -> Floats:
        """The same for an (n, 2) array."""
        return self.change.backward("The map", xy) if self.change else xy


def from_map(
    connection: Connection, *, crs: str | None, pipeline: str | None, grid: Path | None
) -> Outbound:
    """The way out to `crs`, or with None to the map's own. It only reads, so any snapshot will do.

    A pipeline or grid must agree with the recorded one, if there is one.
    """
    srid = schema.map_srid(connection)
    source = datum.named_crs(crs) if crs is not None else None
    if srid is None or source is None or datum.is_the_maps(source, srid):
        if srid is not None and (pipeline is not None or grid is not None):
            raise GeoAdjustError("--pipeline and --grid need --crs, with a CRS of another datum.")
        return Outbound(f"EPSG:{srid}" if srid else None)

    target, inbound = map_crs(connection), Inbound(connection, pipeline, grid)
    if (pipeline is not None or grid is not None) and datum.exact(source, target):
        raise GeoAdjustError(f"{name_of(source)} is of the map's datum, and needs no pipeline.")
    probes = datum.roughly_from(
        target, source, np.reshape(recorded.some_nodes(connection), (-1, 2))
    )
    change = inbound.change("The export", source, probes)
    _, before = _recorded_change(connection, source, target)
    if before and not _agree(before, change, probes):
        raise GeoAdjustError(
            f"Another pipeline or grid is recorded for this datum: {before.pipeline.text}. The "
            "export must go the way that coordinates came in, so leave out --pipeline and --grid."
        )
    code = source.to_epsg()
    return Outbound(f"EPSG:{code}" if code else source.to_wkt(), before or change)


def _with_crs(layers: Sequence[Layer], crs: str | None) -> tuple[list[Layer], list[str]]:
    if crs is None:
        return list(layers), []
    given, named, notes = datum.named_crs(crs), [], []
    for layer in layers:
        own = horizontal_crs(layer.source, layer.crs)
        named.append(layer if own else replace(layer, crs=given.to_wkt()))
        if own and datum.code_of(own) != datum.code_of(given):
            notes.append(f"{layer.source} names its own CRS, {name_of(own)}, so --crs is not used.")
    return named, notes


def _settled_srid(connection: Connection, layers: Sequence[Layer]) -> int | None:
    if srid := schema.map_srid(connection):
        return srid
    refusals = []
    for layer in sorted(layers, key=lambda layer: not horizontal_crs(layer.source, layer.crs)):
        if any(layer.wkb):
            try:
                srid = srid_of_new_map(layer)
            except GeoAdjustError as refusal:
                refusals.append(refusal)
            else:
                # With nothing to bring in, the import sets it later, while it does other work.
                if any(other.crs != f"EPSG:{srid}" for other in layers):
                    schema.set_srid(connection, srid)
                return srid
    if refusals:
        raise refusals[0]
    return None


def map_crs(connection: Connection) -> CRS:
    srid = schema.map_srid(connection)
    if srid is None:
        raise GeoAdjustError(
            "The map has no CRS yet to bring coordinates into. Import it first, or set its CRS "
            "with `geoadjust init --srid N`."
        )
    return CRS.from_epsg(srid)


def _usual_change(connection: Connection, what: str, source: CRS, target: CRS) -> Change:
    if steps := datum.exact(source, target):
        return Change(source, target, steps)
    if change := _recorded_change(connection, source, target)[1]:
        return change
    raise GeoAdjustError(
        f"{what} is in {name_of(source)}, but the map is in {name_of(target)}, which has another "
        f"datum. {datum.how_to_choose(source, target)}"
    )


def _recorded_change(
    connection: Connection, source: CRS, target: CRS
) -> tuple[int, Change] | tuple[None, None]:
    for found_id, code in recorded.recorded_crs(connection).items():
        if code == datum.code_of(source):
            return found_id, Change(source, target, recorded.pipeline(connection, found_id))
        if first := datum.exact(source, datum.named_crs(code)):
            return found_id, Change(source, target, first + recorded.pipeline(connection, found_id))
    return None, None


def _agree(one: Change, other: Change, xy: Floats) -> bool:
    """The same grid and the same results, however the pipelines are written."""
    first, second = one.pipeline, other.pipeline
    if (first.grid and first.grid.sha256) != (second.grid and second.grid.sha256):
        return False
    with np.errstate(invalid="ignore"):
        apart = length(first.forward(xy) - second.forward(xy))
    return not (apart > _SAME_RESULT).any()
