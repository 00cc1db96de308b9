"""Solve one tile: read its neighbourhood, adjust it, and keep what the tile owns."""

from dataclasses import replace

import numpy as np

from geoadjust_db.adjustment.adjust import Adjustment, adjust
from geoadjust_db.adjustment.guard import CLEARANCE
from geoadjust_db.adjustment.remainders import FieldPrior
from geoadjust_db.arrays import Floats, Mask, distinct, length
from geoadjust_db.cells import boxes_of, widened
from geoadjust_db.store.connection import Connection, snapshot
from geoadjust_db.store.runs import accuracy, drafts, run_inputs, tiles
from geoadjust_db.worker.fields.fitting import check_control
from geoadjust_db.worker.fields.prior import Prior, prior_of
from geoadjust_db.worker.findings import displaced, findings_of, flags_of, shift_figures
from geoadjust_db.worker.neighbourhood import Neighbourhood, holds_all_in, read_neighbourhood
from geoadjust_db.worker.observations import assessment_columns, observations_among

# Influence never quite reaches zero. Without a floor, every node in sight would get a history row.
SMALLEST_SHIFT = 0.00001


def solve(connection: Connection, tile_id: int) -> None:
    tile = tiles.tile_in_state(connection, tile_id, "pending")
    if tile is None:
        return
    settings, widenings = tile.settings, tile.widenings
    if widenings == 0 and (focus := tiles.focus_if_first(connection, tile)) is not None:
        check_control(connection, tile.run_id, settings, focus)
    while True:
        with snapshot(connection):
            around = read_neighbourhood(connection, tile, widenings)
            to_straighten = np.zeros(len(around.nodes.ids), bool)
            if settings.straights == "straighten":
                to_straighten = run_inputs.in_area(connection, tile.run_id, around.nodes.ids)
            observations = None
            if tile.has_observations:
                observations = observations_among(
                    connection, tile.run_id, around.groups, around.nodes.ids
                )
            before = accuracy.of_nodes(connection, around.nodes.ids)
            measured = observations.measurements if observations else None
            prior = prior_of(connection, tile, around.nodes, before, measured)
        control = prior.control
        is_fitted = isinstance(control.prior, FieldPrior)
        if is_fitted and observations is not None:
            observations = observations.without_coordinates()  # they are among the targets
        idle = not to_straighten.any() and (observations is None or observations.is_idle())
        if skipped := idle and not control.moving.any() and not prior.targets.shift.any():
            result = Adjustment.nothing(len(around.nodes.ids))
            break
        result = adjust(around.network, control.prior, settings, to_straighten, observations)
        if _has_read_enough(connection, tile, around, prior, result):
            break
        widenings += 1
    draft = _draft(tile, around, prior, result, bool(skipped), widenings)
    if observations is not None and result.assessment is not None:
        columns = assessment_columns(observations, result.assessment, draft.positions, is_fitted)
        draft = replace(draft, assessment=columns)
    drafts.save(connection, tile, draft)


def _has_read_enough(
    connection: Connection,
    tile: tiles.Tile,
    around: Neighbourhood,
    prior: Prior,
    result: Adjustment,
) -> bool:
    owned, field = tile.owns(around.nodes.xy), prior.control.prior
    moves = length(result.shift) > tile.settings.seam_tolerance
    # What the tile owns but did not read stays in place, so the motion must have died out.
    if (moves & owned & around.rim).any():
        return False
    # A trend moves all alike, and so brings nothing closer.
    trend = field.trend if isinstance(field, FieldPrior) else 0
    return holds_all_in(connection, around, _swept(around, owned, result.shift - trend))


def _swept(around: Neighbourhood, owned: Mask, shift: Floats) -> Floats:
    """A box around each of the tile's edges and nodes that moves, with twice its way as a margin.
    Of two that move towards each other, the faster one thus sees the other."""
    network, lone = around.network, around.network.lone_nodes()
    ends = np.vstack([network.edges, np.column_stack([lone, lone])])
    bulges, further = (np.pad(network.bulges(xy), (0, len(lone))) for xy in (network.xy, shift))
    way = length(shift)[ends].max(axis=1, initial=0) + further
    moving = owned[ends].any(axis=1) & (way > CLEARANCE / 3)
    return widened(boxes_of(around.nodes.xy[ends[moving]]), (2 * way + bulges)[moving] + CLEARANCE)


def _draft(
    tile: tiles.Tile,
    around: Neighbourhood,
    prior: Prior,
    result: Adjustment,
    skipped: bool,
    widenings: int,
) -> drafts.Draft:
    nodes, settings, control = around.nodes, tile.settings, prior.control
    old, owned = nodes.xy, tile.owns(nodes.xy)
    new = np.where(length(result.shift)[:, None] >= SMALLEST_SHIFT, old + result.shift, old)
    flags = flags_of(control, result, settings)
    positions = drafts.Positions(
        nodes.ids,
        nodes.survey_ids,
        flags,
        old,
        new,
        owned & (not skipped),
        prior.before,
        prior.accuracy_after(new - old),
    )
    own = owned[result.straights[:, 1]]
    bulging = around.network.bulges(new - old)[owned[around.network.edges].any(axis=1)]
    corners = np.vstack([around.reach.reshape(2, 2), new])
    return drafts.Draft(
        positions,
        on_seam=_on_seam(around, owned, result),
        straights=result.straights[own],
        straightened=result.straightened[own],
        line_ends=result.spans[own][:, [0, 2]],
        findings=[
            *findings_of(positions, around.network.edges, control, result, settings),
            displaced(positions, prior.targets),
        ],
        summary={
            "skipped": skipped,
            "widenings": widenings,
            "nodes_read": len(old),
            "nodes_tied": int(owned[distinct(result.ties.node)].sum()),
            "largest_bulge_shift": float(bulging.max(initial=0)),
            **shift_figures(positions),
        },
        reach=np.concatenate([corners.min(axis=0), corners.max(axis=0)]),
    )


def _on_seam(around: Neighbourhood, owned: Mask, result: Adjustment) -> Mask:
    edges, held = around.network.edges, around.network.held
    watched = around.seeds.copy()
    watched[edges[owned[edges].any(axis=1)]] = True
    for together in (result.ties.nodes(), result.spans, result.joints):
        watched[together[owned[together].any(axis=1)]] = True
    shared = np.bincount(held.owner, owned[held.segments[:, 0]], held.count) > 0
    watched[held.segments[shared[held.owner]]] = True
    groups = around.groups
    linked, key = (
        np.searchsorted(around.nodes.ids, groups.node_ids),
        np.repeat(groups.owner, groups.size),
    )
    watched[linked[np.isin(key, key[owned[linked]])]] = True
    # A rim node lacks some of its edges here, so its owner knows better.
    return watched & ~owned & ~around.rim
