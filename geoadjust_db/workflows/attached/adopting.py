"""A table whose layer the map has already, from an import or from before it was detached."""

import numpy as np

from geoadjust_db.arrays import NONE, Ints
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.store.attached import tables
from geoadjust_db.store.attached.tables import ChangedRow, ChangedTable
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph import surroundings
from geoadjust_db.workflows.importing.counterparts import same_shapes
from geoadjust_db.workflows.importing.incoming import Incoming


def adopted(
    connection: Connection,
    table: ChangedTable,
    rows: list[ChangedRow],
    incoming: Incoming,
    tolerance: float,
) -> tuple[Ints, Ints]:
    """The feature of each row or NONE, found by key or else by shape; and those with no row."""
    keys, ids = tables.features_without_row(connection, table), incoming.ids.copy()
    if not keys:
        return ids, np.empty(0, np.int64)
    stored = surroundings.stored_features(connection, np.array(list(keys), np.int64))
    new, old = same_shapes(incoming, stored, tolerance)
    by_key = {key: feature_id for feature_id, key in keys.items() if key is not None}
    pairs = [(rank, by_key[row.key]) for rank, row in enumerate(rows) if row.key in by_key]
    free = set(keys)
    for rank, feature_id in [*pairs, *zip(new.tolist(), stored.ids[old].tolist(), strict=True)]:
        if ids[rank] == NONE and feature_id in free:
            ids[rank] = feature_id
            free.remove(feature_id)

    # Only where the layer clearly stems from this table is a missing row taken for a deleted one.
    strangers = [feature_id for feature_id in free if keys[feature_id] is None]
    if strangers or 2 * len(set(old)) < len(keys):
        raise GeoAdjustError(
            f"The map has a layer {table.layer} already, and table {table.name} has no row like "
            f"{len(strangers) or len(keys) - len(set(old)):,} of its {len(keys):,} features. "
            "Remove those features first, or name another layer with --layer."
        )
    return ids, np.array(sorted(free), np.int64)
