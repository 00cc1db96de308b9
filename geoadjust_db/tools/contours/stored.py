"""Contours whose terrain or whose output is in the database."""

from collections.abc import Sequence
from dataclasses import replace

import shapely

from geoadjust_db.arrays import Floats, Geometries
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.progress import Progress
from geoadjust_db.results.tools import Contours
from geoadjust_db.store import schema
from geoadjust_db.store.connection import Connection, snapshot
from geoadjust_db.store.graph import edits, features
from geoadjust_db.store.tools import contour_tables
from geoadjust_db.tools.contours.workflow import Request, draw
from geoadjust_db.workflows.importing.sources import layer_of


def draw_with_database(
    connection: Connection,
    request: Request,
    tables: Sequence[str],
    layer_names: Sequence[str],
    output_table: str | None,
    progress: Progress,
) -> Contours:
    rows = [contour_tables.read_terrain(connection, table) for table in tables]
    stored = [layer_of(table) for table in rows if table.rows]
    notes = [f"{table.source} is empty." for table in rows if not table.rows]
    version = None
    if layer_names:
        schema.require_current(connection)
        with snapshot(connection):
            version, _ = features.version_and_draft(connection, None, None)
            stored += [_map_layer(connection, name, version) for name in layer_names]
    if notes and not stored and not request.files:
        raise GeoAdjustError(notes[0])

    if output_table is None:
        drawn = draw(request, progress, stored)
    else:
        target = contour_tables.target_table(connection, output_table, request.overwrite, tables)

        def write(lines: Geometries, heights: Floats, srid: int | None) -> str:
            wkb = shapely.to_wkb(shapely.set_srid(lines, srid or 0), hex=True, include_srid=True)
            numbered = zip(range(1, len(lines) + 1), heights.tolist(), wkb, strict=True)
            contour_tables.write_contours(connection, target, srid or 0, numbered)
            return target.shown

        with connection.transaction():  # it outlasts the files, so that their failure undoes it
            drawn = draw(request, progress, stored, write)
    return replace(drawn, version_id=version, notes=notes + drawn.notes)


def _map_layer(connection: Connection, name: str, version: int) -> Layer:
    known = edits.layers(connection, version)
    layer = next((layer for layer in known if layer.name.lower() == name.lower()), None)
    if layer is None:
        names = f" It has {listing([layer.name for layer in known], 20)}." if known else ""
        raise GeoAdjustError(f"The map has no layer {name}.{names}")
    rows = [
        row
        for batch in features.feature_batches(connection, layer.id, version, None)
        for row in batch
    ]
    return Layer(
        name=layer.name,
        source=f"Layer {layer.name}",
        crs=f"EPSG:{schema.map_srid(connection)}",
        wkb=[wkb for wkb, *_ in rows],
        fields=layer.fields,
        columns={field: [values.get(field) for _, values, *_ in rows] for field in layer.fields},
    )
