"""What a correction asks of a tile's nodes, and how accurate they are afterwards."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.adjustment.control import lack_of_support
from geoadjust_db.adjustment.observations.measurements import Measurements
from geoadjust_db.adjustment.remainders import FieldPrior, Targets
from geoadjust_db.arrays import NONE, Floats, Mask, distinct, index_in, length
from geoadjust_db.settings import Settings
from geoadjust_db.shift_field.anchors import ACCURATE
from geoadjust_db.shift_field.correction import Correction
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.runs import drafts, run_inputs, shift_fields
from geoadjust_db.store.runs.accuracy import Accuracy
from geoadjust_db.store.runs.neighbourhoods import Nodes
from geoadjust_db.store.runs.shift_fields import Scope
from geoadjust_db.store.runs.tiles import Tile
from geoadjust_db.worker.control_prior import Control, control_of

_FIRMEST = 0.005  # metres; a node that was linked exactly still yields to a new measurement


@dataclass(frozen=True)
class Prior:
    control: Control
    before: Accuracy
    between: Accuracy
    """Once each node has taken its prior shift, and before its own observations count."""
    targets: Targets
    """Those observations."""
    doubts: Floats
    """For each node, the error that it has if its suspect link is wrong; else zero."""

    def accuracy_after(self, shift: Floats) -> Accuracy:
        """An observed node has its own σ, unless it was held further off, its link is a suspect,
        or the field knows the place much better."""
        targets = self.targets
        nodes, rank = np.unique(targets.nodes, return_inverse=True)
        weights = np.maximum(targets.sigma, 1e-9) ** -2.0
        total = np.bincount(rank, weights)
        mean = np.column_stack([np.bincount(rank, weights * one) for one in targets.shift.T])
        own, miss = np.sqrt(2 / total), length(shift[nodes] - mean / total[:, None])
        stays = self.before.measured[nodes] & (np.bincount(rank, length(targets.shift)) == 0)
        own = np.where(stays, self.before.errors[nodes], own)
        errors = np.where(miss > np.maximum(own, 0.001), miss, own)
        errors = np.maximum(errors, self.doubts[nodes]).round(6)
        is_own = stays | ~(own > np.maximum(2 * self.between.errors[nodes], ACCURATE))
        return self.between.replaced(nodes[is_own], errors[is_own], True)


def prior_of(
    connection: Connection,
    tile: Tile,
    nodes: Nodes,
    before: Accuracy,
    measured: Measurements | None,
) -> Prior:
    scope = shift_fields.scope(connection, tile.run_id)
    if (correction := shift_fields.correction(connection, tile.run_id)) is not None:
        return _corrected(connection, tile, scope, correction, nodes, before)
    targets, sigma = _measured_places(measured, nodes.xy), None
    if not scope.changes_epoch and tile.settings.accurate_nodes != "move":
        sigma = np.where(before.measured, np.maximum(before.errors / np.sqrt(2), _FIRMEST), np.inf)
        targets += _staying(before, before.errors <= ACCURATE, targets)
    control = control_of(connection, tile.run_id, nodes, tile.settings, sigma)
    return Prior(control, before, before, targets, np.zeros(len(nodes.ids)))


def trend_of(connection: Connection, tile: Tile, xy: Floats) -> Floats:
    """The part of these nodes' shifts that the run takes as one affine map."""
    correction = shift_fields.correction(connection, tile.run_id)
    scope = shift_fields.scope(connection, tile.run_id)
    return _trend(correction, scope, tile.settings, xy)


def _trend(correction: Correction | None, scope: Scope, settings: Settings, xy: Floats) -> Floats:
    is_for_all = scope.area is None and settings.graphic_nodes == "follow"
    if correction is None or correction.fading or not is_for_all or scope.earlier_run_ids:
        return np.zeros_like(xy)
    return correction.field.trend.at(xy)


def _corrected(
    connection: Connection,
    tile: Tile,
    scope: Scope,
    correction: Correction,
    nodes: Nodes,
    before: Accuracy,
) -> Prior:
    count, start = len(nodes.ids), nodes.xy
    epoch_ids, follows = np.full(count, NONE), np.ones(count, bool)
    if correction.fading:
        strength = correction.strength(nodes.xy, scope.area)
    else:
        epoch_ids = run_inputs.source_epochs(connection, tile.run_id, nodes, tile.settings)
        strength, follows = (epoch_ids != NONE).astype(float), epoch_ids != NONE
        # An earlier run for another area has brought some home, and taken others along a little.
        for run_id in reversed(scope.earlier_run_ids):
            then = run_inputs.settings(connection, run_id)
            follows |= run_inputs.source_epochs(connection, run_id, nodes, then) != NONE
            start = drafts.before_run(connection, run_id, nodes.ids, start)

    moving = strength > 0
    whole, variance = correction.field.predict(start[moving], tile.owns(nodes.xy[moving]))
    shift, estimate = np.zeros_like(start), np.full(count, np.nan)
    shift[moving] = strength[moving, None] * whole + (start - nodes.xy)[moving]
    left = (1 - strength[moving]) * length(whole)
    estimate[moving] = np.hypot(np.sqrt(2 * variance) * correction.error_scale, left).round(6)

    node = index_in(nodes.ids, correction.node_ids)
    here = node != NONE
    wanted = correction.ends[here] - nodes.xy[node[here]]
    targets = Targets(node[here], wanted, correction.sigmas[here], correction.is_link[here])
    doubts = np.zeros(count)
    np.maximum.at(doubts, node[here], correction.doubts[here])
    if correction.moves_all:
        errors = np.fmax(np.hypot(before.errors, estimate), np.fmax(before.errors, estimate))
        between = Accuracy(
            errors, before.measured & ~(errors > np.maximum(before.errors, ACCURATE))
        )
    else:
        changed = np.flatnonzero(
            np.isfinite(estimate) & ~((strength < 1) & (before.errors < estimate))
        )
        between = before.replaced(changed, estimate[changed], False)
        targets += _staying(before, before.errors <= correction.anchor_error, targets)

    support = np.zeros((2, count))
    if not correction.fading:
        support[:, moving] = lack_of_support(start[moving], correction.field.xy)
    trend = _trend(correction, scope, tile.settings, nodes.xy)
    prior = FieldPrior(shift, trend, follows, correction.map_sigma, targets)
    return Prior(Control(moving, epoch_ids, prior, *support), before, between, targets, doubts)


def _staying(before: Accuracy, good: Mask, observed: Targets) -> Targets:
    """The good nodes that were measured. A link overrules that, and a measurement joins it."""
    nodes = np.setdiff1d(np.flatnonzero(before.measured & good), observed.nodes[observed.is_link])
    is_firm = (before.errors[nodes] <= ACCURATE) & ~np.isin(nodes, distinct(observed.nodes))
    sigma = np.where(is_firm, 0, np.maximum(before.errors[nodes] / np.sqrt(2), _FIRMEST))
    return Targets(nodes, np.zeros((len(nodes), 2)), sigma, np.zeros(len(nodes), bool))


def _measured_places(measured: Measurements | None, xy: Floats) -> Targets:
    if measured is None:
        return Targets(np.empty(0, np.int64), np.empty((0, 2)), np.empty(0), np.empty(0, bool))
    points = measured.take(measured.kinds == "coordinates")
    nodes = points.places()
    return Targets(nodes, points.values - xy[nodes], points.sigmas, np.zeros(len(nodes), bool))
