"""The changed rows of a table as a layer in the map's CRS. A bad row is refused by its key."""

from collections import Counter

import numpy as np
import shapely

from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.crs import datum
from geoadjust_db.formats.crs.map_crs import horizontal_crs, srid_for
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.store import schema
from geoadjust_db.store.attached.tables import ChangedRow, ChangedTable
from geoadjust_db.store.connection import Connection
from geoadjust_db.workflows.datum import map_crs, to_map
from geoadjust_db.workflows.importing.sources import with_meanings


def layer_of(
    connection: Connection, table: ChangedTable, rows: list[ChangedRow]
) -> tuple[Layer, list[str]]:
    """Also gives notes."""
    srids = Counter(row.srid for row in rows if row.srid is not None)
    srid = srids.most_common(1)[0][0] if srids else 0
    layer = Layer(
        name=table.layer,
        source=f"Table {table.name}",
        crs=f"EPSG:{srid}" if srid else None,
        wkb=[row.wkb for row in rows],
        fields=table.fields,
        columns={name: [row.attributes[name] for row in rows] for name in table.fields},
        keys=list(map(table.row_name, rows)),
    )
    (layer,), notes = with_meanings([layer], table.options.get("fields", {}))
    layer.refuse(np.array([row.change == "key" for row in rows]), "needs a key of its own")
    layer.refuse(
        np.array([row.srid not in (None, srid) for row in rows]),
        f"has another SRID than the others, which have {srid}",
    )
    layer.refuse(
        np.isin(np.arange(len(rows)), layer.curved()),
        "is of a curved type, which cannot be written back",
    )
    notes += _on_invalid_polygons(layer, table, rows)
    return _in_map_crs(connection, layer), notes


def _on_invalid_polygons(layer: Layer, table: ChangedTable, rows: list[ChangedRow]) -> list[str]:
    """Old maps have them, so those that come with the table pass. A new one is a slip."""
    geometries = layer.geometries()
    is_drawn = np.array([row.change != "attributes" for row in rows])
    invalid = is_drawn & (shapely.get_dimensions(geometries) == 2) & ~shapely.is_valid(geometries)
    if not invalid.any():
        return []
    if not table.is_new:
        reason = shapely.is_valid_reason(geometries[invalid.argmax()])
        layer.refuse(invalid, f"is no valid polygon: {reason}")
    names = [table.row_name(rows[rank]) for rank in np.flatnonzero(invalid)]
    return [f"{layer.source} has invalid polygons, in the rows with {listing(names, 20)}."]


def _in_map_crs(connection: Connection, layer: Layer) -> Layer:
    if not any(layer.wkb):
        return layer
    crs, srid = horizontal_crs(layer.source, layer.crs), schema.map_srid(connection)
    if (
        crs
        and srid
        and not (datum.is_the_maps(crs, srid) or datum.exact(crs.to_2d(), map_crs(connection)))
    ):
        raise GeoAdjustError(
            f"{layer.source} is in {datum.name_of(crs)}, which has another datum than the "
            f"map's {datum.name_of(map_crs(connection))}. Only a table in the map's datum "
            "can be attached. `geoadjust import --table` takes a copy of any other."
        )
    (layer,), _ = to_map(connection, [layer], crs=None, pipeline=None, grid=None)
    if schema.map_srid(connection) is None:
        schema.set_srid(connection, srid_for(layer.source, layer.crs, None))
    return layer
