"""The area of a run, in the forms that users have it."""

import math
import os
import re
from pathlib import Path

import shapely

from geoadjust_db.errors import GeoAdjustError

_WKT = re.compile(r"\s*[a-z ]+(\(|empty\s*$)", re.IGNORECASE)
_FOUR_NUMBERS = re.compile(r"\s*[-+.\de]+([,\s]+[-+.\de]+){3}\s*")


def area_wkb(area: object, srid: int | None) -> bytes:
    """The database checks that it is a valid polygon."""
    if isinstance(area, shapely.Geometry):
        return shapely.to_wkb(area, include_srid=True)
    if not isinstance(area, str | os.PathLike):
        raise GeoAdjustError("The area must be a shapely polygon, a text or a path.")
    text = os.fspath(area)
    try:
        if _FOUR_NUMBERS.fullmatch(text):
            return shapely.to_wkb(_box(text))
        if _WKT.match(text) and text.rstrip().lower().endswith((")", "empty")):
            return shapely.to_wkb(shapely.from_wkt(text))
    except (ValueError, NotImplementedError, shapely.errors.ShapelyError) as error:
        raise GeoAdjustError(f"The area {text[:80]!r} cannot be read: {error}") from None
    if not os.path.exists(text):  # noqa: PTH110 (Path.exists raises on a long text)
        raise GeoAdjustError(
            f"The area {text[:80]!r} is no file, no polygon in WKT, and not west,south,east,north."
        )
    return shapely.to_wkb(_polygons_in(Path(text), srid))


def _box(text: str) -> shapely.Geometry:
    west, south, east, north = map(float, text.replace(",", " ").split())
    if not (-math.inf < west < east < math.inf and -math.inf < south < north < math.inf):
        raise ValueError("the order is west,south,east,north.")
    return shapely.box(west, south, east, north)


def _polygons_in(path: Path, srid: int | None) -> shapely.Geometry:
    from geoadjust_db.formats.crs.map_crs import srid_for
    from geoadjust_db.formats.vector.reading import read_layers

    polygons = []
    for layer in read_layers(path)[0]:
        srid_for(layer.source, layer.crs, srid)
        geometries = layer.geometries()
        polygons.extend(geometries[shapely.get_dimensions(geometries) == 2])
    if not polygons:
        raise GeoAdjustError(f"{path} holds no polygons to take as the area.")
    return shapely.union_all(shapely.make_valid(polygons, method="structure", keep_collapsed=False))
