"""Measurements and conditions in the jobs of a run. A run that has none never comes here."""

from dataclasses import replace

import numpy as np

from geoadjust_db.adjustment.observations.conditions import Conditions, to_enforce, tolerance
from geoadjust_db.adjustment.observations.rows import Assessment, Observations
from geoadjust_db.arrays import NONE, Floats, Ints, Mask, length
from geoadjust_db.settings import Settings
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.observations import run_observations
from geoadjust_db.store.observations.run_observations import Columns
from geoadjust_db.store.runs import draft_shapes
from geoadjust_db.store.runs.draft_shapes import DraftedNodes
from geoadjust_db.store.runs.drafts import Positions
from geoadjust_db.store.runs.neighbourhoods import Rings, nodes_in
from geoadjust_db.store.runs.tiles import Tile
from geoadjust_db.worker.observation_groups import grouped_ids

_EXACT = 0.00001  # a condition that is missed by less moves no node


def plan_observations(connection: Connection, run_id: int, settings: Settings) -> Floats:
    """Choose the conditions to enforce. Returns the (k, 2) places that the tiles must cover."""
    asked, linked = run_observations.conditions_in_area(connection, run_id)
    conditions, nodes = _with_nodes(connection, run_id, linked)
    off = conditions.worst(conditions.equations(nodes.old_xy), nodes.old_xy)
    enforced = to_enforce(conditions, off, np.isin(conditions.ids, asked), settings)
    columns = {"condition_id": conditions.ids[enforced], "enforced": enforced[enforced]}
    run_observations.note_conditions(connection, run_id, columns)
    moving = conditions.nodes[(enforced & (off > _EXACT))[conditions.node_owners()]]
    return np.vstack([nodes.old_xy[moving], run_observations.assessed_places(connection, run_id)])


def observations_among(
    connection: Connection, run_id: int, groups: Rings, node_ids: Ints
) -> Observations:
    """With indexes into the sorted `node_ids`, which hold all nodes of the groups."""
    measurement_ids, condition_ids = grouped_ids(groups)
    measured = run_observations.measurements(connection, run_id, measurement_ids)
    conditions = run_observations.conditions(connection, run_id, condition_ids)
    return Observations(
        replace(measured, nodes=np.searchsorted(node_ids, measured.nodes)),
        replace(conditions, nodes=np.searchsorted(node_ids, conditions.nodes)),
        np.searchsorted(node_ids, run_observations.ellipse_nodes(connection, run_id, node_ids)),
    )


def assessment_columns(
    observations: Observations, found: Assessment, positions: Positions, fitted: bool
) -> tuple[Columns, Columns]:
    """The tile's own rows of run_measurement and of run_ellipse.

    After a `fitted` shift field, the solver knows an ellipse's shape and the field its size.
    """
    node_ids, owned = positions.node_ids, positions.owned
    is_point = observations.measurements.kinds == "coordinates"
    east, north = found.residuals.T
    measured = {
        "measurement_id": observations.measurements.ids,
        "residual": np.where(is_point, length(found.residuals), east),
        "residual_east": np.where(is_point, east, np.nan),
        "residual_north": np.where(is_point, north, np.nan),
        "redundancy": found.redundancy,
        "normalised_residual": found.normalised,
        "suspect": found.suspect,
        "weight": found.weight,
    }
    axes = found.ellipses
    scale = np.ones(len(axes.nodes))
    if fitted:
        scale = positions.accuracy.errors[axes.nodes] / np.hypot(axes.major, axes.minor)
        scale = np.nan_to_num(scale, nan=1)
    ellipses = {
        "node_id": node_ids[axes.nodes],
        "major": axes.major * scale,
        "minor": axes.minor * scale,
        "bearing": axes.bearing,
    }
    return _only(measured, owned[observations.measurements.places()]), _only(
        ellipses, owned[axes.nodes]
    )


def condition_columns(connection: Connection, tile: Tile, box: Floats) -> Columns:
    """The tile's own rows of run_condition, from the final positions and apart from the solver."""
    ids = run_observations.ids_at(connection, "condition", nodes_in(connection, box).ids)
    conditions, nodes = _with_nodes(connection, tile.run_id, ids)
    equations = conditions.equations(nodes.old_xy)
    after = conditions.worst(equations, nodes.xy)
    columns = {
        "condition_id": conditions.ids,
        "enforced": conditions.enforced,
        "old_misclosure": conditions.worst(equations, nodes.old_xy),
        "misclosure": after,
        "met": after <= tolerance(tile.settings),
    }
    # What lies on a seam belongs to the first of its tiles.
    tile_ids = np.where(nodes.tile_ids == NONE, np.inf, nodes.tile_ids)
    first = np.full(len(conditions), np.inf)
    np.minimum.at(first, conditions.node_owners(), tile_ids[conditions.nodes])
    return _only(columns, first == tile.id)


def _with_nodes(connection: Connection, run_id: int, ids: Ints) -> tuple[Conditions, DraftedNodes]:
    conditions = run_observations.conditions(connection, run_id, ids)
    node_ids, index = np.unique(conditions.nodes, return_inverse=True)
    nodes = draft_shapes.drafted_nodes(connection, run_id, node_ids)
    return replace(conditions, nodes=index), nodes


def _only(columns: Columns, chosen: Mask) -> Columns:
    return {name: column[chosen] for name, column in columns.items()}
