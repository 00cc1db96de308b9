"""Put the coordinates of control files in the map's CRS, east first, or say why they miss it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyproj import CRS

from geoadjust_db.arrays import Floats, length
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.formats.crs import datum
from geoadjust_db.formats.crs.map_crs import horizontal_crs
from geoadjust_db.formats.tables.control import Places
from geoadjust_db.formats.tables.placing import NEAR, Extent, east_first, why_far
from geoadjust_db.store import schema
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.control import control_points
from geoadjust_db.workflows.datum import Inbound


class Placer:
    """For one command. Needs a transaction."""

    def __init__(
        self, connection: Connection, crs: str | None, pipeline: str | None, grid: Path | None
    ) -> None:
        self._crs = None if crs is None else datum.named_crs(crs)
        self._inbound = Inbound(connection, pipeline, grid)
        self._srid, bounds = schema.map_srid(connection), control_points.map_bounds(connection)
        self._extent = None
        if bounds and self._srid:
            self._extent = Extent(np.array(bounds), CRS.from_epsg(self._srid))
        self._notes: list[str] = []

    def finish(self, epochs: Sequence[str]) -> list[str]:
        """Call it once the coordinates are stored in these epochs. Returns the notes."""
        self._inbound.finish(epochs)
        return list(dict.fromkeys(self._notes + self._inbound.notes))

    def points(self, groups: Sequence[Places]) -> list[Places]:
        """Those that were in the map's CRS come first."""
        written = [(name, places.epoch) for places in groups for name in places.names]
        placed = [
            self._placed(places, self._source(places), written)
            for places in sorted(groups, key=lambda places: self._source(places) is not None)
        ]
        for key in dict.fromkeys((places.rows[0].path, places.epoch) for places in placed):
            self._report_far([one for one in placed if (one.rows[0].path, one.epoch) == key])
        return placed

    def link(self, old: Places, new: Places) -> tuple[Places, Places]:
        """Old places with no CRS are in that of the new ones only if they miss the map."""
        source, extent = self._source(new), self._extent
        fits = extent is None or extent.near(np.vstack([old.xy, old.xy[:, ::-1]])).any()
        written = [
            (f"{old.epoch}/{name}", f"{old.epoch}-{side}")
            for side in ("old", "new")
            for name in old.names
        ]
        old = self._placed(old, None if fits and old.crs is None else source, written)
        new = self._placed(new, source, written)
        if extent and not extent.near(old.xy).any():
            cause = why_far(old.xy, extent) or "They must be in the map's coordinates, not pixels."
            raise GeoAdjustError(
                f"{old.rows[0].where}: no link starts near the map. This one starts at "
                f"{place(*old.xy[0])}, but {extent}. {cause}"
            )
        self._report_far([old])
        lengths = length(new.xy - old.xy)
        if lengths.max() > NEAR:
            cause = (extent and lengths.min() > NEAR and why_far(new.xy, extent)) or ""
            raise GeoAdjustError(
                f"{old.rows[lengths.argmax()].where}: this link is {lengths.max() / 1000:,.0f} km "
                f"long, so check its new coordinates. {cause}".strip()
            )
        return old, new

    def _source(self, places: Places) -> CRS | None:
        """None for the map's CRS."""
        crs = self._crs or horizontal_crs(str(places.rows[0].path), places.crs)
        return None if crs is None or datum.is_the_maps(crs, self._srid) else crs.to_2d()

    def oriented(self, places: Places) -> tuple[Places, list[str]]:
        """East first, but still in their own CRS; and notes."""
        return self._oriented(places, self._source(places))

    def _oriented(self, places: Places, source: CRS | None) -> tuple[Places, list[str]]:
        what = str(places.rows[0].path)

        def locate(xy: Floats) -> Floats:
            if source is None or self._extent is None:
                return xy
            if source.is_engineering:
                return self._inbound.change(what, source, xy).pipeline.forward(xy)
            return datum.roughly_from(source, self._extent.crs, xy)

        with np.errstate(invalid="ignore"):
            return east_first(places, self._extent, locate)

    def _placed(
        self, places: Places, source: CRS | None, written: Sequence[tuple[str, str]]
    ) -> Places:
        what = str(places.rows[0].path)
        places, notes = self._oriented(places, source)
        self._notes += notes
        if source is None:
            return places
        points, epochs = [name for name, _ in written], [epoch for _, epoch in written]
        return replace(places, xy=self._inbound.bring(what, source, places.xy, points, epochs))

    def _report_far(self, groups: Sequence[Places]) -> None:
        """Points with no fault to be found may belong to a district that is imported later."""
        if (extent := self._extent) is None:
            return
        xy, first = np.vstack([places.xy for places in groups]), groups[0]
        if (near := extent.near(xy)).any():
            if not near.all():
                rows = [row for places in groups for row in places.rows]
                self._notes.append(
                    f"{rows[near.argmin()].where}: more than {NEAR / 1000:g} km from the map "
                    f"({np.sum(~near):,} such of {len(rows):,})."
                )
            return
        fault = (
            f"{first.rows[0].where}: no point of epoch {first.epoch} is near the map. Point "
            f"{first.names[0]} is at {place(*xy[0])}, but {extent}."
        )
        if self._crs is None and first.crs is None and (cause := why_far(xy, extent)):
            raise GeoAdjustError(
                f"{fault} {cause} If they are right as they are, give --crs EPSG:{self._srid}."
            )
        self._notes.append(
            f"{fault} The nearest is {extent.distance(xy).min() / 1000:,.0f} km off."
        )
