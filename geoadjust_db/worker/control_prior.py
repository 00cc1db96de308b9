"""The shift that a run's control points give each node, and how well they support it."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.adjustment.control import ControlPrior, control_prior, lack_of_support
from geoadjust_db.arrays import NONE, Floats, Ints, distinct
from geoadjust_db.settings import Settings
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.runs import run_inputs
from geoadjust_db.store.runs.neighbourhoods import Nodes


@dataclass(frozen=True)
class Control:
    """One entry per node. The distances are zero for a node that keeps its epoch."""

    epoch_ids: Ints
    prior: ControlPrior
    beyond_hull: Floats
    to_nearest: Floats


def control_of(connection: Connection, run_id: int, nodes: Nodes, settings: Settings) -> Control:
    graphic_too = settings.graphic_nodes == "follow"
    epoch_ids = run_inputs.source_epochs(
        connection, run_id, nodes.ids, nodes.survey_ids, graphic_too
    )
    prior = ControlPrior.evenly(np.zeros_like(nodes.xy))
    beyond_hull, to_nearest = np.zeros((2, len(nodes.xy)))
    for epoch_id in distinct(epoch_ids[epoch_ids != NONE]).tolist():
        points = run_inputs.control_shifts(connection, run_id, epoch_id)
        chosen = epoch_ids == epoch_id
        own = control_prior(nodes.xy[chosen], points, settings)
        prior.shift[chosen], prior.shape[chosen] = own.shift, own.shape
        beyond_hull[chosen], to_nearest[chosen] = lack_of_support(nodes.xy[chosen], points)
    return Control(epoch_ids, prior, beyond_hull, to_nearest)
