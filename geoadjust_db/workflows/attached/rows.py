"""The changed rows of a table as a layer in the map's CRS. A bad row is refused by its key."""

from collections import Counter

import numpy as np
import shapely

from geoadjust_db.arrays import Floats
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.crs import datum
from geoadjust_db.formats.crs.map_crs import horizontal_crs, srid_for
from geoadjust_db.formats.vector.curves import with_chords
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.formats.vector.own_layers import Wkb
from geoadjust_db.formats.vector.wkb_positions import with_positions
from geoadjust_db.store import schema
from geoadjust_db.store.attached.tables import ChangedRow, ChangedTable
from geoadjust_db.store.connection import Connection
from geoadjust_db.topology.validity import is_valid
from geoadjust_db.workflows.datum import map_crs, to_map
from geoadjust_db.workflows.importing.sources import with_meanings


def layer_of(
    connection: Connection, table: ChangedTable, rows: list[ChangedRow]
) -> tuple[Layer, Wkb, list[str]]:
    """With chords for arcs. Also gives the geometries in their own types, and notes."""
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
    curved = _in_map_crs(connection, layer)
    drawn = with_chords(curved)
    # A fault is named at its place in the table. Arcs can only be judged in the map's metres.
    notes += _on_invalid_polygons(drawn if layer.curved() else layer, table, rows)
    return drawn, curved.wkb, notes


def _on_invalid_polygons(layer: Layer, table: ChangedTable, rows: list[ChangedRow]) -> list[str]:
    """Old maps have them, so those that come with the table pass. A new one is a slip."""
    geometries = layer.geometries()
    is_drawn = np.array([row.change != "attributes" for row in rows])
    invalid = is_drawn & (shapely.get_dimensions(geometries) == 2)
    is_curved = np.array([one is not None for one in layer.curves or [None] * len(rows)], bool)
    invalid[invalid] = ~is_valid(geometries[invalid], is_curved[invalid])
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


def joined_wkb(given: bytes | None, drawn: shapely.Geometry, joined: shapely.Geometry) -> bytes:
    """A row in its own type, with its vertices moved as those of `drawn` were to give `joined`."""
    old, new = (shapely.get_coordinates(one).tolist() for one in (drawn, joined))
    places = dict(zip(map(tuple, old), new, strict=True))

    def change(xy: Floats) -> Floats:
        return np.array([places.get(tuple(one), one) for one in xy.tolist()])

    return with_positions("", [given], change)[0] or b""
