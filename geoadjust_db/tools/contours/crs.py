"""The one CRS of a terrain's layers. A local survey may have none."""

from collections.abc import Sequence

import numpy as np
import shapely
from pyproj import CRS

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.crs.map_crs import check_srid, horizontal_crs
from geoadjust_db.formats.vector.layer import Layer

_WIDEST_IN_DEGREES = 2


def common_crs(
    layers: Sequence[Layer], srid: int | None
) -> tuple[str | None, int | None, list[str]]:
    """The CRS, its EPSG code, and notes. `srid` is for layers that name none."""
    systems: dict[str, CRS] = {}
    if srid is not None:
        check_srid(srid)
        systems["--srid"] = CRS.from_epsg(srid)
    notes = []
    for layer in layers:
        crs = horizontal_crs(layer.source, layer.crs)
        if crs is None:
            continue
        if crs.is_geographic and not _could_be_degrees(layers):
            notes.append(f"{layer.source} is labelled {crs.name}, but was taken to be in metres.")
        elif crs.is_geographic or crs.axis_info[0].unit_conversion_factor != 1:
            raise GeoAdjustError(
                f"{layer.source} is in {crs.name}, whose unit is the {crs.axis_info[0].unit_name}. "
                "Project it to a metric CRS, as `ogr2ogr -t_srs EPSG:N new.gpkg old.gpkg` does."
            )
        elif crs.is_projected:
            systems[layer.source] = crs
    if not systems:
        return None, None, notes
    (first, crs), *others = systems.items()
    code = crs.to_epsg()
    for source, other in others:
        if not other.equals(crs, ignore_axis_order=True) and (not code or other.to_epsg() != code):
            raise GeoAdjustError(
                f"{source} is in {other.name}, but {first} has {crs.name}. Bring them into one CRS."
            )
    return f"EPSG:{code}" if code else crs.to_wkt(), code, notes


def _could_be_degrees(layers: Sequence[Layer]) -> bool:
    """GDAL takes any GeoJSON that names no CRS to be in degrees."""
    xy = np.vstack([shapely.get_coordinates(layer.geometries()) for layer in layers])
    return bool((np.abs(xy) <= [360, 90]).all() and np.ptp(xy, axis=0).max() < _WIDEST_IN_DEGREES)
