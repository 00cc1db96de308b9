"""Read layers that pass through to another file, with geometries of any type."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely

from geoadjust_db.arrays import Geometries
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.vector.attributes import lost_in_export
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.formats.vector.outgoing import Feature, OutLayer
from geoadjust_db.formats.vector.reading import read_layers
from geoadjust_db.wkb import WITH_M, WITH_Z, WkbType, types_and_axes

Wkb = Sequence[bytes | None]


def read_own_layers(path: Path) -> tuple[list[Layer], list[str]]:
    """The layers, and a note on each thing that will not come through."""
    layers, notes = read_layers(path, passing_through=True)
    if path.suffix.lower() == ".dxf":
        notes.append(
            f"{path} was read as plain features: blocks are exploded, texts are points, and "
            "styles are left out. The field Layer names the drawing's layers."
        )
    for layer in layers:
        kinds, simple = types_and_axes(layer.wkb)[0], simple_geometries(layer.wkb)
        unread = (
            (kinds != WkbType.NONE) & (kinds <= WkbType.MULTIPOLYGON) & shapely.is_missing(simple)
        )
        if unread.any():
            raise GeoAdjustError(
                f"{layer.source}: feature {unread.argmax() + 1} has a geometry that cannot be "
                "read, such as an open ring or a line of one point."
            )
        # GDAL reads some damaged geometries as empty or as none.
        bare = (kinds == WkbType.NONE) | shapely.is_empty(simple)
        if empty := (np.flatnonzero(bare) + 1).tolist():
            notes.append(f"{layer.source}: these features have no coordinates: {listing(empty)}.")
        for name, kind in layer.fields.items():
            if loss := lost_in_export(kind, layer.columns[name]):
                notes.append(f"{layer.source}: field {name} {loss}.")
    return layers, notes


def simple_geometries(wkb: Wkb) -> Geometries:
    """None for all but readable points, lines and polygons."""
    simple = np.array(wkb, object)
    simple[types_and_axes(wkb)[0] > WkbType.MULTIPOLYGON] = None
    with np.errstate(invalid="ignore"):
        return shapely.from_wkb(simple, on_invalid="ignore")


def outgoing(layer: Layer, wkb: Wkb, crs: str) -> OutLayer:
    """The layer with other geometries."""
    rows = zip(wkb, layer.labels("number"), *layer.columns.values(), strict=True)
    features = [
        Feature(one, dict(zip(layer.columns, values, strict=True)), number)
        for one, number, *values in rows
    ]
    types, axes = types_and_axes(wkb)
    # With measures, a layer is of no plain type.
    types = np.where(axes & WITH_M, WkbType.GEOMETRYCOLLECTION, types)
    kinds = sorted(set(types.tolist()) - {WkbType.NONE})
    has_heights = bool((axes == WITH_Z).any())
    return OutLayer(layer.name, layer.fields, crs, kinds, has_heights, [features])
