"""The map has one CRS, projected and in metres."""

from pyproj import CRS
from pyproj.exceptions import CRSError

from geoadjust_db.errors import GeoAdjustError

LARGEST_COORDINATE = 1e8

_REPROJECT = "for example with `ogr2ogr -t_srs EPSG:{} new.gpkg old.gpkg`"


def check_srid(srid: int) -> None:
    try:
        crs = CRS.from_epsg(srid)
    except CRSError:
        raise GeoAdjustError(f"EPSG:{srid} is not a known CRS.") from None
    if crs.is_compound or not _is_metric(crs):
        raise GeoAdjustError(
            f"EPSG:{srid} ({crs.name}) will not do. Choose a projected 2D CRS in metres."
        )


def srid_for(source: str, described: str | None, map_srid: int | None) -> int:
    """The SRID that the map has once it takes in a layer with this CRS."""
    crs = horizontal_crs(source, described)
    if crs is None:
        if map_srid is None:
            raise GeoAdjustError(
                f"{source} names no CRS. Name it with --crs EPSG:N, or set the map's first, with "
                "`geoadjust init --srid N`."
            )
        return map_srid
    advice = _REPROJECT.format(map_srid or "N")
    if not _is_metric(crs):
        raise GeoAdjustError(
            f"{source} is in {crs.name}, whose unit is the {crs.axis_info[0].unit_name}. "
            f"Project it to a metric CRS, {advice}."
        )
    srid = crs.to_epsg()
    if map_srid is None:
        if srid is None:
            raise GeoAdjustError(
                f"{source} is in {crs.name}, which has no EPSG code. "
                "Name the code with `geoadjust init --srid N`."
            )
        return srid
    if srid != map_srid and not (srid is None and _same_coordinates(crs, CRS.from_epsg(map_srid))):
        raise GeoAdjustError(
            f"{source} is in {crs.name}{f' (EPSG:{srid})' if srid else ''}, but the map is in "
            f"EPSG:{map_srid}. Reproject it, {advice}."
        )
    return map_srid


def horizontal_crs(source: str, described: str | None) -> CRS | None:
    if not described:
        return None
    try:
        crs = CRS.from_user_input(described)
    except CRSError:
        raise GeoAdjustError(f"{source} has a CRS that PROJ does not know.") from None
    if crs.name.lower().startswith("undefined"):  # GeoPackage's placeholders
        return None
    if crs.is_compound:
        crs = crs.sub_crs_list[0]
    return crs.source_crs if crs.is_bound else crs


def _is_metric(crs: CRS) -> bool:
    return crs.is_projected and all(axis.unit_conversion_factor == 1 for axis in crs.axis_info)


def _same_coordinates(one: CRS, other: CRS) -> bool:
    """Whatever their names and their order of axes; the files always hold east first."""
    return (one.datum, one.coordinate_operation) == (other.datum, other.coordinate_operation)
