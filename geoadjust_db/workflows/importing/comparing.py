"""Decide what of an import is new to the map, and whose place it takes."""

from itertools import chain

import numpy as np

from geoadjust_db.arrays import Floats, Ints
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph import edits, surroundings
from geoadjust_db.store.graph.surroundings import StoredFeatures
from geoadjust_db.workflows.importing import counterparts
from geoadjust_db.workflows.importing.editing import boxes_over
from geoadjust_db.workflows.importing.findings import Places
from geoadjust_db.workflows.importing.incoming import Incoming
from geoadjust_db.workflows.importing.moved import MovedMap
from geoadjust_db.workflows.importing.options import ImportOptions
from geoadjust_db.workflows.importing.position_errors import Errors


def compare(
    connection: Connection, incoming: Incoming, options: ImportOptions
) -> tuple[Incoming, Ints, dict[str, Places], Errors]:
    """The features that are new to the map, the ids of those that they replace, findings, and the
    position errors that are stated for features of the map."""
    tolerance = options.tolerance
    before = edits.imported_before(connection, incoming.fingerprints)
    known = _stated_for(before, incoming)
    incoming = incoming.unless_among(before)

    boxes, stored = features_under(connection, incoming, tolerance)
    moved = MovedMap(connection, stored, boxes, tolerance)
    carried = moved.carried_along(incoming)
    if carried is not incoming:
        _, stored = features_under(connection, carried, tolerance)
    new, old = counterparts.twins(connection, carried, stored, tolerance)
    known += Errors.smallest(stored.ids[old], incoming.errors[new])
    incoming = incoming.keep(~np.isin(np.arange(len(incoming)), new))
    removed_ids = stored.ids[:0]
    if len(incoming) == 0:
        return incoming, removed_ids, {}, known
    incoming, found = moved.admit(incoming, options.join_moved)

    if options.replace:
        _, taken = counterparts.successions(incoming, stored, tolerance)
        confirmed = [*stored.ids[old], *(one for ids in before.values() for one in ids)]
        removed_ids = np.setdiff1d(stored.ids[taken], confirmed)
    else:
        parcel_layers = [one.id for one in edits.layers(connection) if one.role == "parcel"]
        is_parcel = np.isin(incoming.layer_ids, parcel_layers)
        counterparts.refuse_covered_parcels(incoming, stored, is_parcel, tolerance)
    found["repeated_number"] = counterparts.repeated_points(connection, incoming, removed_ids)
    return incoming, removed_ids, found, known


def features_under(
    connection: Connection, features: Incoming, tolerance: float
) -> tuple[Floats, StoredFeatures]:
    boxes = boxes_over(connection, features.geometries, tolerance)
    nearby = surroundings.feature_ids_in(connection, boxes, riding=bool(features.riding.any()))
    return boxes, surroundings.stored_features(connection, nearby)


def _stated_for(before: dict[bytes, list[int]], incoming: Incoming) -> Errors:
    stating = np.flatnonzero(~np.isnan(incoming.errors)) if before else np.empty(0, np.int64)
    ids = [before.get(fingerprint, []) for fingerprint in incoming.fingerprints[stating]]
    return Errors.smallest(
        np.fromiter(chain.from_iterable(ids), np.int64),
        incoming.errors[stating].repeat(np.fromiter(map(len, ids), np.int64)),
    )
