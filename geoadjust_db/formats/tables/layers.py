"""A layer of points, or of lines with two points each, as a table of its fields and coordinates."""

from pathlib import Path

import numpy as np
import shapely

from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.tables.readings import of_cells
from geoadjust_db.formats.tables.table import TableFile

_ENDINGS = (".gpkg", ".shp", ".geojson", ".json", ".gml", ".fgb", ".dxf", ".zip")
_AXES = {1: ["east", "north"], 2: ["old_east", "old_north", "new_east", "new_north"]}


def table_or_layer(path: Path) -> TableFile:
    if path.suffix.lower() not in _ENDINGS:
        return TableFile(path)
    from geoadjust_db.formats.vector.reading import read_layers  # GDAL is slow to load

    layer, *others = layers = [one for one in read_layers(path)[0] if any(one.wkb)]
    if others:
        names = listing([one.name for one in layers])
        raise GeoAdjustError(f"{path} has the layers {names}. Save the one that you mean alone.")
    geometries = layer.geometries()
    dimensions, sizes = shapely.get_dimensions(geometries), shapely.get_num_coordinates(geometries)
    size = 1 if dimensions[0] == 0 else 2
    layer.refuse(
        (sizes != size) | (dimensions != size - 1),
        "is not one point" if size == 1 else "is no link, which is a line of two points",
    )
    places = np.reshape(shapely.get_coordinates(geometries), (len(geometries), -1)).tolist()
    # The geometry counts, and not a field of the same name.
    fields = [name for name in layer.columns if name.casefold() not in _AXES[size]]
    values = [["" if one is None else str(one) for one in layer.columns[name]] for name in fields]
    rows = [[*map(repr, xy), *own] for xy, *own in zip(places, *values, strict=True)]
    reading = of_cells(layer.name, enumerate([[*_AXES[size], *fields], *rows]))
    return TableFile(path, [reading], layer.crs)
