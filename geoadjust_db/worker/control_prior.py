"""The shift that a run's control points give each node, and how well they support it."""

from dataclasses import dataclass, replace

import numpy as np

from geoadjust_db.adjustment.control import ControlPrior, control_prior, lack_of_support
from geoadjust_db.adjustment.remainders import FieldPrior
from geoadjust_db.arrays import NONE, Floats, Ints, Mask, distinct
from geoadjust_db.settings import Settings
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.runs import run_inputs, shift_fields
from geoadjust_db.store.runs.neighbourhoods import Nodes


@dataclass(frozen=True)
class Control:
    """One entry per node. The distances are zero for a node that keeps its epoch."""

    moving: Mask
    """The nodes that move of their own accord."""
    epoch_ids: Ints
    prior: ControlPrior | FieldPrior
    beyond_hull: Floats
    to_nearest: Floats


def control_of(
    connection: Connection,
    run_id: int,
    nodes: Nodes,
    settings: Settings,
    own_sigma: Floats | None = None,
) -> Control:
    """`own_sigma` is as in `ControlPrior`."""
    epoch_ids = run_inputs.source_epochs(connection, run_id, nodes, settings)
    prior = ControlPrior.evenly(np.zeros_like(nodes.xy))
    beyond_hull, to_nearest = np.zeros((2, len(nodes.xy)))
    is_fitted = settings.interpolation == "collocation"
    for epoch_id in distinct(epoch_ids[epoch_ids != NONE]).tolist():
        points = run_inputs.control_shifts(connection, run_id, epoch_id)
        chosen = epoch_ids == epoch_id
        if is_fitted and (field := shift_fields.epoch_field(connection, run_id, epoch_id)):
            points.nearest(nodes.xy[chosen], 1, settings)  # refuses a node with none near it
            own = ControlPrior.evenly(field.at(nodes.xy[chosen]))
        else:
            own = control_prior(nodes.xy[chosen], points, settings)
        prior.shift[chosen], prior.shape[chosen] = own.shift, own.shape
        beyond_hull[chosen], to_nearest[chosen] = lack_of_support(nodes.xy[chosen], points.old)
    prior = replace(prior, field_ids=epoch_ids if is_fitted else None, own_sigma=own_sigma)
    return Control(epoch_ids != NONE, epoch_ids, prior, beyond_hull, to_nearest)
