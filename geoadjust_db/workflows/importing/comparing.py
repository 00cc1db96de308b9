"""Decide what of an import is new to the map, and whose place it takes."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from geoadjust_db.arrays import Ints
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph import edits
from geoadjust_db.workflows.importing import counterparts
from geoadjust_db.workflows.importing.editing import features_under
from geoadjust_db.workflows.importing.findings import Places
from geoadjust_db.workflows.importing.incoming import Incoming
from geoadjust_db.workflows.importing.moved import MovedMap
from geoadjust_db.workflows.importing.options import ImportOptions
from geoadjust_db.workflows.importing.position_errors import Errors
from geoadjust_db.workflows.importing.resurvey import Resurvey, find_resurvey


@dataclass(frozen=True)
class Compared:
    incoming: Incoming
    """The features that are new to the map."""
    removed_ids: Ints
    found: dict[str, Places]
    known_errors: Errors
    """The position errors that are stated for features of the map."""
    resurvey: Resurvey


def compare(connection: Connection, given: Incoming, options: ImportOptions) -> Compared:
    tolerance = options.tolerance
    resurvey = find_resurvey(connection, given, options)
    # A block's coordinates are right, even where the map has them nearly, or had them once.
    block, incoming = given.keep(resurvey.in_block), given.keep(~resurvey.in_block)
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
    removed_ids, found = resurvey.removed_ids, resurvey.found
    if len(incoming) == 0:
        return Compared(block, removed_ids, found, known, resurvey)
    incoming, on_moved = moved.admit(incoming, options.join_moved)

    if options.replace:
        confirmed = [*stored.ids[old], *(one for ids in before.values() for one in ids)]
        if len(block):  # a new point on a vertex takes the place of the one that is stitched there
            incoming = replace(incoming, geometries=resurvey.carried(incoming.geometries))
            _, stored = features_under(connection, block + incoming, tolerance)
            stored = replace(stored, geometries=resurvey.carried(stored.geometries))
        _, taken = counterparts.successions(incoming, stored, tolerance)
        removed_ids = np.union1d(removed_ids, np.setdiff1d(stored.ids[taken], confirmed))
    else:
        parcel_layers = [one.id for one in edits.layers(connection) if one.role == "parcel"]
        is_parcel = np.isin(incoming.layer_ids, parcel_layers)
        counterparts.refuse_covered_parcels(incoming, stored, is_parcel, tolerance)
    repeated = counterparts.repeated_points(connection, incoming, removed_ids)
    found = {**found, **on_moved, "repeated_number": repeated}
    return Compared(block + incoming, removed_ids, found, known, resurvey)


def _stated_for(before: dict[bytes, list[int]], incoming: Incoming) -> Errors:
    stating = np.flatnonzero(~np.isnan(incoming.errors)) if before else np.empty(0, np.int64)
    ids = [before.get(fingerprint, []) for fingerprint in incoming.fingerprints[stating]]
    return Errors.smallest(
        np.fromiter(chain.from_iterable(ids), np.int64),
        incoming.errors[stating].repeat(np.fromiter(map(len, ids), np.int64)),
    )
