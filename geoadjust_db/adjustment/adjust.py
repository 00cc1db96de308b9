"""One adjustment: solve, let the guard tie what broke, and solve again."""

from dataclasses import dataclass, replace

import numpy as np

from geoadjust_db.adjustment.control import ControlPrior
from geoadjust_db.adjustment.factor import Triangle
from geoadjust_db.adjustment.guard import Guard, bent_straights
from geoadjust_db.adjustment.lines import straightening
from geoadjust_db.adjustment.neighbours import neighbour_rows
from geoadjust_db.adjustment.network import Network, design_matrix, normal_matrix
from geoadjust_db.adjustment.observations.rows import Assessment, ObservationRows, Observations
from geoadjust_db.adjustment.solver import System
from geoadjust_db.adjustment.straights import find_straights
from geoadjust_db.adjustment.ties import Ties
from geoadjust_db.arrays import NONE, Floats, Ints, Mask, length
from geoadjust_db.settings import Settings

_GUARD_ROUNDS = 20
_OWN_SHARE = 0.5  # of a straight's tolerance; the rest is left for the seams between tiles


@dataclass(frozen=True)
class Adjustment:
    shift: Floats
    """(n, 2)"""
    straights: Ints
    """(k, 3), found whether or not the settings keep them."""
    straightened: Mask
    """(k,)"""
    ties: Ties
    """What the guard tied together."""
    broken: Ties
    """What was still broken when the guard gave up; normally empty."""
    drag: Floats
    """(n,) how far the conditions took a node from its control shift, and from where it would
    have gone without them; the lesser of the two."""
    assessment: Assessment | None = None
    """Of the measurements, if there were observations."""

    @staticmethod
    def nothing(node_count: int) -> "Adjustment":
        shift, straights = np.zeros((node_count, 2)), np.empty((0, 3), np.int64)
        return Adjustment(
            shift, straights, np.empty(0, bool), Ties.none(), Ties.none(), np.zeros(node_count)
        )


def adjust(
    network: Network,
    prior: ControlPrior,
    settings: Settings,
    in_area: Mask | None = None,
    observations: Observations | None = None,
) -> Adjustment:
    """`in_area` limits straightening to the lines that have one of these nodes."""
    straights = find_straights(network, settings.straight_threshold)
    kept = straights[:0] if settings.straights == "off" else straights
    rows, fixed = None, np.empty(0, np.int64)
    if observations is not None:
        rows = ObservationRows(observations, network.xy, network.xy + prior.shift, kept, settings)
        fixed = observations.conditions.nodes_of("fixed")
    first_step, straightened = np.zeros_like(network.xy), np.zeros(len(straights), bool)
    if settings.straights == "straighten":
        chosen = np.ones(len(network.xy), bool) if in_area is None else in_area
        first_step, straightened = straightening(
            network, straights, settings.straight_threshold, chosen, fixed
        )
        network = replace(network, xy=network.xy + first_step)
    if rows is not None and len(kept):
        kept, straightened = kept[~rows.straightened], straightened | rows.straightened

    guard = Guard(network)
    system = System(
        network,
        *_normal_equations(network, prior, settings),
        kept,
        settings.condition_sigma,
        guard.likely_ties(),
        rows.border() if rows else None,
    )
    if rows is not None:
        rows.reweight(system, network.xy)
    ties = broken = Ties.none()
    for _ in range(_GUARD_ROUNDS):
        if broken:
            ties += broken
            system.tie(broken)
        shift = system.solve()
        shift[fixed] = -first_step[fixed]  # exactly, which no weight achieves
        if rows is not None and not ties:
            rows.refuse_yielding_areas(system, shift)
        bent = np.abs(system.offset_changes(shift)) > _OWN_SHARE * settings.straight_tolerance
        broken = guard.collisions(shift) + bent_straights(network, shift, kept, bent, ties)
        if not broken:
            break

    assessment = rows.assess(system, network.xy + shift) if rows else None
    free = system.solve_without_conditions()
    drag = np.minimum(length(shift - prior.shift), length(shift - free))
    return Adjustment(first_step + shift, straights, straightened, ties, broken, drag, assessment)


def _normal_equations(
    network: Network, prior: ControlPrior, settings: Settings
) -> tuple[Triangle, Floats]:
    """The normal matrix, (2n, 2n), and its right-hand side."""
    sigma = np.where(network.survey == NONE, settings.graphic_sigma, settings.control_sigma)
    blocks = prior.shape / sigma[:, None, None] ** 2
    own = design_matrix(np.arange(network.xy.size)[:, None] // 2, blocks, len(blocks))
    own.eliminate_zeros()
    neighbours = normal_matrix(neighbour_rows(network, settings))
    return Triangle.of(own) + Triangle.of(neighbours), own @ prior.shift.ravel()
