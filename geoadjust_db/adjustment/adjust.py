"""One adjustment: solve, let the guard tie what broke, and solve again."""

from dataclasses import dataclass, replace

import numpy as np

from geoadjust_db.adjustment.control import ControlPrior
from geoadjust_db.adjustment.factor import Triangle
from geoadjust_db.adjustment.guard import Guard, bent_straights
from geoadjust_db.adjustment.held_joints import HeldJoints
from geoadjust_db.adjustment.joints import corners_with_arcs, joints_among
from geoadjust_db.adjustment.lines import HeldLines, spans_of
from geoadjust_db.adjustment.neighbours import neighbour_rows
from geoadjust_db.adjustment.network import Network, design_matrix, normal_matrix
from geoadjust_db.adjustment.observations.rows import Assessment, ObservationRows, Observations
from geoadjust_db.adjustment.remainders import FieldPrior, Pins, normal_equations
from geoadjust_db.adjustment.solver import System
from geoadjust_db.adjustment.straightening import straightening
from geoadjust_db.adjustment.straights import find_straights
from geoadjust_db.adjustment.ties import Ties
from geoadjust_db.arrays import NONE, Floats, Ints, Mask, length
from geoadjust_db.node_flags import NodeFlag
from geoadjust_db.settings import Settings

_GUARD_ROUNDS = 25
_OWN_SHARE = 0.5  # of a straight's tolerance; the rest is left for the seams between tiles


@dataclass(frozen=True)
class Adjustment:
    shift: Floats
    """(n, 2)"""
    straights: Ints
    """(k, 3), found whether or not the settings keep them."""
    straightened: Mask
    """(k,)"""
    spans: Ints
    """(k, 3): each straight's middle, between the ends of its true line."""
    joints: Ints
    """(j, 3) nodes that are held to each other for the sake of an arc."""
    ties: Ties
    """What the guard tied together."""
    broken: Ties
    """What was still broken when the guard gave up; normally empty."""
    drag: Floats
    """(n,) how far the conditions took a node from its control shift, and from where it would
    have gone without them; the lesser of the two."""
    holders: Ints
    """(n,) the `NodeFlag`s of what acts on each node."""
    assessment: Assessment | None = None
    """Of the measurements, if there were observations."""

    @staticmethod
    def nothing(node_count: int) -> "Adjustment":
        shift, straights = np.zeros((node_count, 2)), np.empty((0, 3), np.int64)
        no_ties, zeros = Ties.none(), np.zeros(node_count, np.int64)
        return Adjustment(
            shift,
            straights,
            np.empty(0, bool),
            straights,
            straights,
            no_ties,
            no_ties,
            shift[:, 0],
            zeros,
        )


def adjust(
    network: Network,
    prior: ControlPrior | FieldPrior,
    settings: Settings,
    in_area: Mask | None = None,
    observations: Observations | None = None,
) -> Adjustment:
    """`in_area` limits straightening to the lines that have one of these nodes."""
    straights = find_straights(network, settings.straight_threshold)
    corners, is_joint = joints_among(
        corners_with_arcs(network), network.xy, settings.straight_threshold
    )
    triples = np.vstack([straights, corners.triples])
    held = np.append(np.ones(len(straights), bool), is_joint) & (settings.straights != "off")

    def holding(held: Mask) -> Adjustment:
        kept, of_joints = np.split(held, [len(straights)])
        tolerance = _OWN_SHARE * settings.straight_tolerance
        joints = HeldJoints(corners, of_joints, network.xy, tolerance)
        return _adjusted(network, prior, settings, in_area, observations, straights, kept, joints)

    result = holding(held)
    if settings.priority == "links" and isinstance(prior, FieldPrior):
        # A line first gets a kink at the link, and only then beside it.
        for columns in ([1], [1], [0, 1, 2], [0, 1, 2]):
            targets = prior.targets
            missed = targets.nodes[targets.is_link & targets.missed(result.shift)]
            if (given_up := held & np.isin(triples[:, columns], missed).any(axis=1)).any():
                held = held & ~given_up
                result = holding(held)
    return result


def _adjusted(
    network: Network,
    prior: ControlPrior | FieldPrior,
    settings: Settings,
    in_area: Mask | None,
    observations: Observations | None,
    straights: Ints,
    held: Mask,
    joints: HeldJoints,
) -> Adjustment:
    kept = straights[held]
    rows, fixed = None, np.empty(0, np.int64)
    if observations is not None:
        rows = ObservationRows(observations, network.xy, prior, kept, settings)
        fixed = observations.conditions.nodes_of("fixed")
    first_step, straightened = np.zeros_like(network.xy), np.zeros(len(straights), bool)
    if settings.straights == "straighten":
        chosen = np.ones(len(network.xy), bool) if in_area is None else in_area
        first_step, straightened = straightening(
            network, straights, settings.straight_threshold, chosen, fixed
        )
        network = replace(network, xy=network.xy + first_step)
    in_lines = held | (settings.straights == "off")  # lines that are not held are still measured
    if rows is not None and len(kept):
        kept = kept[~rows.straightened]
        straightened[held] |= rows.straightened
        in_lines[held] = ~rows.straightened
    spans = _spans(network.xy, straights, in_lines, straightened, settings.straight_threshold)

    pins, growth, wanted = None, np.zeros(network.held.count), prior.shift
    if isinstance(prior, FieldPrior):
        # The rest is linearised after the trend, which may be too large a turn for that.
        growth = network.held.sizes(network.xy) - network.held.sizes(network.xy + prior.trend)
        network = replace(network, xy=network.xy + prior.trend)
        first_step, wanted, pins = (
            first_step + prior.trend,
            wanted - prior.trend,
            Pins(prior, first_step),
        )
        normals = normal_equations(network, prior, pins, settings)
    else:
        normals = _normal_equations(network, prior, settings)

    guard = Guard(network)
    lines = HeldLines(network.xy, kept, spans[held & in_lines], settings.straight_tolerance)
    size = NONE
    ties = broken = Ties.none()
    for _ in range(_GUARD_ROUNDS):
        triples, slack, bend = lines.conditions()
        if len(triples) != size:  # at first, and when a line or a joint needs more rows
            sigma, likely, size = settings.condition_sigma, guard.likely_ties(), len(triples)
            border, slack = rows.border() if rows else None, slack * joints.slack(triples)
            system = System(
                network,
                *normals,
                triples,
                sigma,
                likely,
                border,
                pins,
                growth,
                slack,
                joints.rows(network.xy),
            )
            if rows is not None:
                rows.reweight(system, network.xy)
            if ties:
                system.tie(ties)
        if broken:
            ties += broken
            system.tie(broken)
        system.bend = bend
        shift = system.solve()
        shift[fixed] = -first_step[fixed]  # exactly, which no weight achieves
        if joints.mend(network.xy + shift):  # first, as what it mends misleads the guard
            size, broken = NONE, Ties.none()
            continue
        if rows is not None and not ties:
            rows.refuse_yielding_areas(system, shift)
        changes = np.abs(system.offset_changes(shift)[: len(kept)])
        bent = changes > _OWN_SHARE * settings.straight_tolerance
        broken = guard.collisions(shift) + bent_straights(network, shift, kept, bent, ties)
        if not broken and not lines.mend(shift):
            break

    assessment = rows.assess(system, network.xy + shift) if rows else None
    free = system.solve_without_conditions()
    drag = np.minimum(length(shift - wanted), length(shift - free))
    holders = _holders(network, prior, kept, ties, observations)
    holders[joints.triples()] |= NodeFlag.ON_ARC
    shift += first_step
    return Adjustment(
        shift,
        straights,
        straightened,
        spans,
        joints.triples(),
        ties,
        broken,
        drag,
        holders,
        assessment,
    )


def _spans(
    xy: Floats, straights: Ints, in_lines: Mask, straightened: Mask, threshold: float
) -> Ints:
    """A line is either straightened or kept, so the two kinds of straights never share one."""
    spans = straights.copy()
    for alike in (in_lines & straightened, in_lines & ~straightened):
        spans[alike] = spans_of(xy, straights[alike], threshold)
    return spans


def _holders(
    network: Network,
    prior: ControlPrior | FieldPrior,
    kept: Ints,
    ties: Ties,
    observations: Observations | None,
) -> Ints:
    flags = np.zeros(len(network.xy), np.int64)
    flags[kept] |= NodeFlag.ON_STRAIGHT
    flags[network.held.segments] |= NodeFlag.ON_HELD_AREA
    flags[ties.nodes()] |= NodeFlag.TIED
    if observations is not None:
        flags[observations.conditions.nodes] |= NodeFlag.IN_CONDITION
    if isinstance(prior, FieldPrior):
        flags[np.bincount(prior.targets.nodes, minlength=len(flags)) > 1] |= NodeFlag.PLACED_TWICE
    return flags


def _normal_equations(
    network: Network, prior: ControlPrior, settings: Settings
) -> tuple[Triangle, Floats]:
    """The normal matrix, (2n, 2n), and its right-hand side."""
    sigma = np.where(network.survey == NONE, settings.graphic_sigma, settings.control_sigma)
    if prior.own_sigma is not None:
        sigma = np.minimum(sigma, prior.own_sigma)
    blocks = prior.shape / sigma[:, None, None] ** 2
    own = design_matrix(np.arange(network.xy.size)[:, None] // 2, blocks, len(blocks))
    own.eliminate_zeros()
    rows, right = neighbour_rows(network, settings), own @ prior.shift.ravel()
    if prior.field_ids is not None and rows.shape[0]:
        fields = prior.field_ids[rows.indices // 2]
        lowest, highest = (f.reduceat(fields, rows.indptr[:-1]) for f in (np.minimum, np.maximum))
        right += rows.T @ ((lowest == highest) * (rows @ prior.shift.ravel()))
    return Triangle.of(own) + Triangle.of(normal_matrix(rows)), right
