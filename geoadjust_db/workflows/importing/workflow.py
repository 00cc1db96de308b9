"""Import features, from files or from the user's own tables, and remove them."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from geoadjust_db.arrays import distinct
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.crs.map_crs import horizontal_crs, srid_for
from geoadjust_db.formats.vector.curves import with_chords
from geoadjust_db.formats.vector.geopackage import new_geopackage
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.progress import Progress
from geoadjust_db.results import Edit
from geoadjust_db.store import schema
from geoadjust_db.store.background import BackgroundQueries
from geoadjust_db.store.connection import Address, Connection, Rollback, connect
from geoadjust_db.store.first_use import import_transaction
from geoadjust_db.store.graph import edits
from geoadjust_db.store.graph.position_errors import FIELDS_SETTING
from geoadjust_db.store.graph.resurvey import STITCHED_SETTING
from geoadjust_db.workflows.datum import to_map
from geoadjust_db.workflows.importing.accounting import accounted, on_repeats
from geoadjust_db.workflows.importing.comparing import compare
from geoadjust_db.workflows.importing.deliveries import file_layers, refuse_output_among
from geoadjust_db.workflows.importing.editing import Change, apply_edit
from geoadjust_db.workflows.importing.findings import as_findings, write_findings
from geoadjust_db.workflows.importing.incoming import Incoming, register
from geoadjust_db.workflows.importing.options import SMALLEST_TOLERANCE, ImportOptions
from geoadjust_db.workflows.importing.resurvey import ADVICE
from geoadjust_db.workflows.importing.sources import database_layers, with_meanings

_WEB_MERCATOR = 3857


def import_features(address: Address, options: ImportOptions, progress: Progress) -> Edit:
    """From files, a table or a query. Files are read before the database is touched."""
    paths = options.paths
    if [bool(paths), bool(options.tables), options.query is not None].count(True) != 1:
        raise GeoAdjustError("Name what to import: files, or a --table, or a --query.")
    if options.only_layers and not paths:
        raise GeoAdjustError("--only-layer chooses among the layers of files.")
    if options.findings is not None:
        refuse_output_among(paths, options.findings)
    if paths:
        layers, notes = file_layers(options, progress)
    with connect(address) as connection, import_transaction(connection, options.dry_run):
        if not paths:
            layers, notes = database_layers(connection, options), []
        layers, on_fields = with_meanings(layers, options.fields)
        layers, on_crs = to_map(
            connection, layers, crs=options.crs, pipeline=options.pipeline, grid=options.grid
        )
        return import_layers(connection, layers, notes + on_fields + on_crs, options, progress)


def import_layers(
    connection: Connection,
    layers: Sequence[Layer],
    notes: Sequence[str],
    options: ImportOptions,
    progress: Progress,
) -> Edit:
    with (
        _findings_file(options) as temporary_path,
        _without_cycle_collection(),
        connection.transaction(),
    ):
        srid = _new_srid(connection, layers)
        notes = [*notes, *_notes_on(layers)]
        if (srid or schema.map_srid(connection)) == _WEB_MERCATOR:
            notes.append(
                "The map is in Web Mercator, whose lengths and areas are far from the true ones. "
                "For a cadastre, start again with `geoadjust init --srid N` and a national CRS."
            )
        layers = list(map(with_chords, layers))
        progress("Comparing with the map", 0, 0)
        with BackgroundQueries(connection) as background:
            if srid is not None:
                background.send(schema.set_srid, connection, srid)
            background.send(edits.begin, connection)
            given, repeats = register(connection, background, layers, options)
        compared = compare(connection, given, options)
        incoming, found, resurvey = compared.incoming, compared.found, compared.resurvey
        known = len(given) - len(incoming)
        riding = {
            layer.name.lower() for layer in edits.layers(connection) if layer.role == "riding"
        }
        notes += [*_riders_with_errors(layers, riding, options), *on_repeats(repeats)]
        notes += resurvey.notes
        done = Edit(None, {}, known, 0, 0, 0, 0, as_findings(notes))
        if len(incoming) or len(compared.known_errors):
            settings = {**options.recorded(), "sources": [layer.source for layer in layers]}
            if error_fields := _error_fields(layers, riding):
                settings[FIELDS_SETTING] = error_fields
            if resurvey.match_ids:
                settings[STITCHED_SETTING] = resurvey.match_ids
            change = Change(
                incoming,
                compared.removed_ids,
                options.tolerance,
                options.reason,
                settings,
                options.dry_run,
                features_known=known,
                noticed=found,
                notes=notes,
                known_errors=compared.known_errors,
                stitches=resurvey.stitches,
                on_slivers=ADVICE if len(compared.removed_ids) and not resurvey.match_ids else None,
            )
            done, found = apply_edit(connection, change, progress)
            notes += [one.description for one in done.findings if one.description == ADVICE]
        done = accounted(done, layers, repeats)
        if temporary_path:
            progress("Writing the findings", 0, 0)
            write_findings(temporary_path, found, notes, schema.map_srid(connection) or 0)
        if done.version_id is None:
            raise Rollback
    findings_path = None if temporary_path is None else str(options.findings)
    return replace(done, dry_run=options.dry_run, findings_path=findings_path)


def remove_features(
    connection: Connection,
    numbers: Sequence[str],
    ids: Sequence[int],
    layer: str | None,
    reason: str | None,
    progress: Progress,
) -> Edit:
    if not numbers and not ids:
        raise GeoAdjustError("Name the features to remove, by number or with --id.")
    with connection.transaction():
        edits.begin(connection)
        chosen = list(ids)
        numbered = edits.features_numbered(connection, numbers, layer)
        for number in numbers:
            found = [feature for feature in numbered if feature["number"] == number]
            if not found:
                within = f" in layer {layer}" if layer else ""
                raise GeoAdjustError(f"No feature{within} has the number {number!r}.")
            if len(found) > 1:
                several = listing([f"id {one['id']} in {one['layer']}" for one in found])
                raise GeoAdjustError(
                    f"Several features have the number {number!r}: {several}. "
                    "Choose with --layer or --id."
                )
            chosen.append(found[0]["id"])
        removed_ids = distinct(np.array([one for one in chosen if 0 < one < 2**63], np.int64))
        if absent := set(chosen) - set(edits.attributes_of(connection, removed_ids)):
            raise GeoAdjustError(f"The map has no feature with the id {listing(sorted(absent))}.")
        settings = {"removed_feature_ids": removed_ids.tolist()}
        change = Change(Incoming.nothing(), removed_ids, SMALLEST_TOLERANCE, reason, settings)
        return apply_edit(connection, change, progress)[0]


@contextmanager
def _findings_file(options: ImportOptions) -> Iterator[Path | None]:
    """An unfit place is refused before the map is touched."""
    if options.findings is None:
        yield None
        return
    path = options.findings
    if path.exists() and any(one.exists() and path.samefile(one) for one in options.paths):
        raise GeoAdjustError(f"{path} is an input, and is never replaced. Name another file.")
    with new_geopackage(path, options.overwrite) as temporary_path:
        yield temporary_path


@contextmanager
def _without_cycle_collection() -> Iterator[None]:
    """Geometries form no cycles, but making so many sets off search after search for them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _new_srid(connection: Connection, layers: Sequence[Layer]) -> int | None:
    """For a map that has none. Refuses layers that do not fit."""
    srid = before = schema.map_srid(connection)
    for layer in sorted(layers, key=lambda layer: not layer.crs):
        if any(layer.wkb):
            srid = srid_for(layer.source, layer.crs, srid)
    return srid if before is None else None


def _error_fields(layers: Sequence[Layer], riding: set[str]) -> dict[str, str]:
    return {
        layer.name.lower(): name
        for layer in layers
        if layer.name.lower() not in riding and (name := layer.position_error_field())
    }


def _riders_with_errors(
    layers: Sequence[Layer], riding: set[str], options: ImportOptions
) -> list[str]:
    names = [
        layer.name
        for layer in layers
        if layer.name.lower() in riding
        and (options.position_error is not None or layer.position_error_field())
    ]
    return [f"Riding features get no position error: {listing(names)}."] if names else []


def _notes_on(layers: Sequence[Layer]) -> Iterator[str]:
    for layer in layers:
        if horizontal_crs(layer.source, layer.crs) is None:
            yield f"{layer.source} names no CRS, and is taken to be in the map's."
        if bare := [rank for rank, wkb in enumerate(layer.wkb, 1) if wkb is None]:
            yield f"{layer.source} has no geometry in its features no. {listing(bare)}."
        yield from layer.losses()
