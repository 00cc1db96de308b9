"""Layers to import from the database, and the meaning of any layer's fields."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.vector import position_errors
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph.user_tables import Rows, read_rows
from geoadjust_db.workflows.importing.options import ImportOptions

_MEANINGS = ("number", "survey", "district", "legal", position_errors.MEANING)


def with_meanings(
    layers: Sequence[Layer], fields: Mapping[str, str | Sequence[str]]
) -> tuple[list[Layer], list[str]]:
    """The layers with the meanings that the user gave their fields, and notes."""
    named = {
        meaning: [names] if isinstance(names, str) else names for meaning, names in fields.items()
    }
    for meaning, names in named.items():
        if meaning not in _MEANINGS:
            raise GeoAdjustError(f"A field cannot mean {meaning!r}, only {listing(_MEANINGS)}.")
        for name in names:
            if not any(layer.column_named(name) for layer in layers):
                known = list(dict.fromkeys(field for layer in layers for field in layer.fields))
                raise GeoAdjustError(
                    f"No layer has a field {name!r}. The fields are: {listing(known, 30)}."
                )
    layers = [layer.meaning(named) for layer in layers]
    return layers, [
        f"{layer.source}: field {layer.meanings.get('legal', 'legal')} has values that say "
        f"neither yes nor no ({listing(unknown)}). Those features count as not legally binding."
        for layer in layers
        if (unknown := layer.unknown_legal_values())
    ]


def database_layers(connection: Connection, options: ImportOptions) -> list[Layer]:
    if options.query is not None and options.layer is None:
        raise GeoAdjustError("Name the query's layer with --layer.")
    tables: list[str | None] = [*dict.fromkeys(options.tables)] or [None]
    layers = [layer_of(read_rows(connection, table, options.query)) for table in tables]
    return [one if options.layer is None else replace(one, name=options.layer) for one in layers]


def layer_of(table: Rows) -> Layer:
    srids = sorted({srid for srid, _, _ in table.rows} - {None})
    if len(srids) != 1:
        fault = f"mixes the SRIDs {listing(srids)}" if srids else "has no geometries"
        raise GeoAdjustError(f"{table.source} {fault}.")
    return Layer(
        name=table.name,
        source=table.source,
        crs=f"EPSG:{srids[0]}" if srids[0] else None,
        wkb=[wkb for _, wkb, _ in table.rows],
        fields=table.fields,
        columns={name: [row[name] for _, _, row in table.rows] for name in table.fields},
    )
