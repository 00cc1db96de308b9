"""The CRS that a new map takes from its first layer."""

import numpy as np
from pyproj import CRS
from pyproj.aoi import AreaOfInterest
from pyproj.database import query_crs_info
from pyproj.enums import PJType

from geoadjust_db.arrays import Floats
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.crs.datum import name_of, roughly_from
from geoadjust_db.formats.crs.map_crs import horizontal_crs, srid_for
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.formats.vector.wkb_positions import with_positions


def srid_of_new_map(layer: Layer) -> int:
    """Degrees and feet are refused, because the choice of a projection is the user's for good."""
    crs = horizontal_crs(layer.source, layer.crs)
    if crs is None or (crs.is_projected and _is_metric(crs) and crs.to_epsg()):
        return srid_for(layer.source, layer.crs, None)
    if crs.is_engineering:
        raise GeoAdjustError(
            f"{layer.source} is in {crs.name}, a local grid with no place on the earth. Choose the "
            "map's CRS with `geoadjust init --srid N`, and import with a --pipeline that leads "
            "there. `--pipeline +proj=noop` takes the coordinates as they are."
        )
    unit, example = crs.axis_info[0].unit_name, _metric_twin(crs, layer)
    fault = "which has no EPSG code" if _is_metric(crs) else f"whose unit is the {unit}"
    raise GeoAdjustError(
        f"{layer.source} is in {crs.name}, {fault}. "
        "Choose a metric CRS for the map with `geoadjust init --srid N` and import again: the "
        "layer is then projected to it." + (f" {name_of(example)} would do." if example else "")
    )


def _is_metric(crs: CRS) -> bool:
    return not crs.is_geographic and crs.axis_info[0].unit_conversion_factor == 1


def _metric_twin(crs: CRS, layer: Layer) -> CRS | None:
    """Of the same datum, around the first feature: the same zone in metres, or the smallest."""
    places: list[Floats] = []

    def noted(xy: Floats) -> Floats:
        places.append(xy[:1])
        return xy

    with_positions(layer.source, [next(filter(None, layer.wkb))], noted)
    if not places or crs.geodetic_crs is None:
        return None
    degrees = roughly_from(crs, CRS.from_epsg(4326), places[0]).ravel()
    if not len(degrees) or not (np.abs(degrees) <= (180, 90)).all():
        return None
    around = AreaOfInterest(*degrees, *degrees)
    ranks = {
        one.code: (
            not crs.name.startswith(f"{one.name} ("),
            (area.east - area.west) % 360.001 * (area.north - area.south),
        )
        for one in query_crs_info("EPSG", PJType.PROJECTED_CRS, around, contains=True)
        if (area := one.area_of_use) and one.name.startswith(f"{crs.geodetic_crs.name} / ")
    }
    return next(filter(_is_metric, map(CRS.from_epsg, sorted(ranks, key=ranks.__getitem__))), None)
