"""Hold control points against the map's extent: which axis is which, and why they are far off."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from pyproj import CRS, Proj
from pyproj.aoi import AreaOfInterest
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import ProjError

from geoadjust_db.arrays import Floats, Mask, length
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.crs.datum import roughly_from
from geoadjust_db.formats.tables.control import Places

NEAR = 5000.0
_UNITS = {"millimetres": 0.001, "centimetres": 0.01, "kilometres": 1000.0, "feet": 0.3048}
Locate = Callable[[Floats], Floats]
"""Takes a file's coordinates to about their place in the map's CRS."""


@dataclass(frozen=True)
class Extent:
    bounds: Floats
    """West, south, east and north."""
    crs: CRS

    @property
    def centre(self) -> Floats:
        return self.bounds.reshape(2, 2).mean(axis=0)

    def distance(self, xy: Floats) -> Floats:
        return length(xy - np.clip(xy, self.bounds[:2], self.bounds[2:]))

    def near(self, xy: Floats) -> Mask:
        return self.distance(xy) < NEAR

    def __str__(self) -> str:
        return "the map lies around east {:.0f} and north {:.0f}".format(*self.centre)


def east_first(places: Places, extent: Extent | None, locate: Locate) -> tuple[Places, list[str]]:
    """A national file has points everywhere, so one point near the map settles the axes."""
    first, second = places.columns
    path = places.rows[0].path
    as_given = swapped = np.zeros(len(places.xy), bool)
    if extent:
        as_given, swapped = extent.near(locate(places.xy)), extent.near(locate(places.xy[:, ::-1]))
    if swapped.any() and not as_given.any():
        note = f"{path}: {second} was read as east and {first} as north, as the map's extent shows."
        return replace(places, xy=places.xy[:, ::-1], columns=(second, first)), [note]
    if places.axes_named:
        return places, []
    if as_given.any() and not swapped.any():
        note = f"{path}: {first} was read as east and {second} as north, as the map's extent shows."
        return places, [note]
    if extent is None:
        cause = "there is no map yet to show which. Import the map first, or name"
    elif as_given.any():
        cause = "both ways fit the map. Name"
    else:
        guess = why_far(places.xy, extent) or why_far(places.xy[:, ::-1], extent) or ""
        cause = f"neither way fits: {extent}. {guess} Check the CRS, and name".replace("  ", " ")
    prefix = first.removesuffix("X")
    raise GeoAdjustError(
        f"{path}: {first} means north in some countries and east in others, and {cause} the "
        f"columns {prefix}east and {prefix}north, in the header or with --columns."
    )


def why_far(xy: Floats, extent: Extent) -> str | None:
    """A sentence on what would put these points near the map."""
    degrees = roughly_from(extent.crs, CRS.from_epsg(4326), extent.centre[None])[0]
    if (np.abs(xy) <= 180).all() and min(length(np.vstack([xy, xy[:, ::-1]]) - degrees)) < 1:
        return "They seem to be degrees. Name their CRS with --crs."
    if systems := _systems_that_fit(xy, extent, degrees):
        return f"They would fit in {' or '.join(systems)}. Name their CRS with --crs."
    for unit, metres in _UNITS.items():
        if extent.near(xy * metres).all():
            return f"They would fit if they were {unit}. Give them in metres."
    for signs in ([-1, -1], [-1, 1], [1, -1]):
        if extent.near(xy * signs).any():
            return "They would fit with other signs."
    for axis, name in enumerate(["east", "north"]):
        offset = np.round((np.median(xy, axis=0) - extent.centre) / 500_000) * np.eye(2)[axis]
        if offset.any() and extent.near(xy - 500_000 * offset).any():
            return f"They would fit with {-500_000 * offset[axis]:+,.0f} m added to {name}."
    return None


def _systems_that_fit(xy: Floats, extent: Extent, degrees: Floats) -> list[str]:
    """Up to three projected CRSs that are meant for the map's region, the map's datum first."""
    if not (np.abs(degrees) <= (180, 90)).all():
        return []
    reach = NEAR + float(np.hypot(*(extent.bounds[2:] - extent.centre)))
    # A neighbouring strip or zone is often used beyond its border.
    longitude, latitude = degrees
    around = AreaOfInterest(longitude - 1.5, latitude, longitude + 1.5, latitude)
    fitting = []
    for one in query_crs_info("EPSG", PJType.PROJECTED_CRS, around):
        if one.area_of_use and one.area_of_use.north - one.area_of_use.south < 100:
            try:
                centre = Proj(f"EPSG:{one.code}")(longitude, latitude)
            except ProjError:
                continue
            if (length(xy - centre) < reach).any() and not extent.near(np.array([centre]))[0]:
                fitting.append(one)
    datum = extent.crs.name.partition(" / ")[0]
    likely = (f"{datum} / ", "ETRS89 / UTM")
    fitting.sort(key=lambda one: (not one.name.startswith(likely), "(" in one.name))
    return list(dict.fromkeys(f"EPSG:{one.code} ({one.name})" for one in fitting))[:3]
