"""Measurements and conditions group their nodes as a held area does, so a tile reads them alike.

As `Rings` they have negative keys: −2·id for a condition, and −2·id − 1 for a measurement.
"""

import numpy as np

from geoadjust_db.arrays import Ints, distinct
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.observations import run_observations
from geoadjust_db.store.runs.neighbourhoods import Rings


def groups_at(connection: Connection, run_id: int, node_ids: Ints, known: Rings) -> Rings:
    """Those that name one of these nodes, and are not known yet."""
    node_ids = distinct(node_ids)
    new_measurements, new_conditions = (
        np.setdiff1d(run_observations.ids_at(connection, relation, node_ids), ids)
        for relation, ids in zip(("measurement", "condition"), grouped_ids(known), strict=True)
    )
    measured = run_observations.measurements(connection, run_id, new_measurements)
    conditions = run_observations.conditions(connection, run_id, new_conditions)
    keys = np.concatenate([-2 * measured.ids - 1, -2 * conditions.ids[conditions.path_owners]])
    return Rings(
        np.concatenate([measured.nodes.ravel(), conditions.nodes]),
        np.concatenate([np.full(len(measured), 3), conditions.path_sizes]),
        keys,
        np.zeros(len(keys), bool),
        np.zeros(measured.nodes.size + len(conditions.nodes)),
    )


def grouped_ids(rings: Rings) -> tuple[Ints, Ints]:
    """Of the measurements, and of the conditions."""
    keys = distinct(-rings.owner[rings.owner < 0])
    return keys[keys % 2 == 1] // 2, keys[keys % 2 == 0] // 2


def groups_and_held(connection: Connection, rings: Rings) -> tuple[Rings, Rings]:
    """An area that is prescribed is not held at its present size."""
    groups = rings.keep(rings.owner < 0)
    prescribed = run_observations.prescribed_areas(connection, grouped_ids(groups)[1])
    return groups, rings.keep((rings.owner >= 0) & ~np.isin(rings.owner, prescribed))
