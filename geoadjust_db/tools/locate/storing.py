"""Store located points as control coordinates, unless they look as if they do not belong there."""

import math
from dataclasses import replace

import numpy as np

from geoadjust_db.arrays import length
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.tables.table import tidy
from geoadjust_db.results.tools import Location
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.control import control_points
from geoadjust_db.store.control.control_points import coordinates_in
from geoadjust_db.tools.locate.network_file import NetworkFile
from geoadjust_db.workflows.control import store_coordinates

_SAME = 0.001
_NEAR_THE_MAP = 20_000.0


def store_located(
    connection: Connection,
    file: NetworkFile,
    location: Location,
    epoch: str,
    override: bool,
    reason: str | None,
) -> Location:
    if not (epoch := tidy(epoch)):
        raise GeoAdjustError("The name of the epoch is empty.")
    doubts = " ".join(_doubts(connection, file, location, epoch))
    if doubts and not override:
        raise GeoAdjustError(
            f"{file.path}: nothing was stored. {doubts} Pass --override to store it all the same."
        )
    overridden = [f"Overridden: {doubts}"] if doubts else []
    why = ". ".join([reason or f"Located from {file.path.name}", *overridden])
    names = [point.name for point in location.points]
    xy = [(point.east, point.north) for point in location.points]
    store_coordinates(connection, epoch, names, xy, why)
    return replace(location, epoch=epoch, warnings=location.warnings + overridden)


def _doubts(connection: Connection, file: NetworkFile, location: Location, epoch: str) -> list[str]:
    doubts = []
    if lines := [row.line for row in location.observations if row.suspect]:
        doubts.append(f"Observations are suspect, on line {listing(lines)}.")

    new = {point.name: (point.east, point.north) for point in location.points}
    used = {name for observation in file.observations for name in observation.ends}
    here = {name: new.get(name) or file.coordinates[name] for name in sorted(used)}
    stored = coordinates_in(connection, epoch, list(here))
    differing = [name for name in sorted(stored) if math.dist(stored[name], here[name]) > _SAME]
    if fixed := [name for name in differing if name not in new]:
        doubts.append(f"Epoch {epoch} has other coordinates for the fixed {listing(fixed)}.")
    if replaced := [name for name in differing if name in new]:
        doubts.append(f"Epoch {epoch} already has other coordinates for {listing(replaced)}.")

    if bounds := control_points.map_bounds(connection):
        xy = np.array(list(new.values()))
        away = length(xy - np.clip(xy, bounds[:2], bounds[2:])).min()
        if away > _NEAR_THE_MAP:
            doubts.append(
                f"The points lie {away / 1000:,.0f} km from the map, so the file may be in "
                "another CRS."
            )
    return doubts
