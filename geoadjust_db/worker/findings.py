"""The few places of a tile that a person should look at."""

from typing import Any

import numpy as np

from geoadjust_db.adjustment.adjust import Adjustment
from geoadjust_db.adjustment.remainders import Targets
from geoadjust_db.arrays import Floats, Ints, Mask, distinct, largest_of_each, length
from geoadjust_db.node_flags import NodeFlag
from geoadjust_db.settings import Settings
from geoadjust_db.store.runs.drafts import Places, Positions
from geoadjust_db.worker.control_prior import Control


def flags_of(control: Control, result: Adjustment, settings: Settings) -> Ints:
    return (
        NodeFlag.EXTRAPOLATED * (control.beyond_hull > 0)
        | NodeFlag.FAR_FROM_CONTROL * (control.to_nearest > settings.flag_control_distance)
        | NodeFlag.DRAGGED * (result.drag > settings.flag_drag)
        | result.holders
    ).astype(np.int64)


def findings_of(
    positions: Positions, edges: Ints, control: Control, result: Adjustment, settings: Settings
) -> list[Places]:
    def flagged(flag: int) -> Mask:
        return positions.owned & (positions.flags & flag > 0)

    tied = distinct(result.ties.node[positions.owned[result.ties.node]])
    # A dragged node takes its neighbours along, so only the peak is a place.
    most_around = result.drag.copy()
    np.maximum.at(most_around, edges, result.drag[edges[:, ::-1]])
    peaks = np.flatnonzero(flagged(NodeFlag.DRAGGED) & (result.drag == most_around))
    drags = result.drag[peaks]
    dragged = "A straight, an area or a condition drags this node {:.2f} m from its control shift"
    return [
        Places("tied", tied, ["Tied to a neighbour, or the map would have broken"] * len(tied)),
        broken(result.broken.node[positions.owned[result.broken.node]]),
        Places("dragged", peaks, [dragged.format(drag) for drag in drags], drags),
        _worst_of_each(
            "extrapolated",
            "{} outside the control points, by up to {:.0f} m",
            flagged(NodeFlag.EXTRAPOLATED),
            control.epoch_ids,
            control.beyond_hull,
        ),
        _worst_of_each(
            "far_from_control",
            "{} far from any control point, by up to {:.0f} m",
            flagged(NodeFlag.FAR_FROM_CONTROL),
            control.epoch_ids,
            control.to_nearest,
        ),
        large_shifts(positions, settings),
    ]


def displaced(positions: Positions, targets: Targets) -> Places:
    """Nodes that were to stay, because they are accurate, and have moved by more than 3 σ."""
    nodes = np.setdiff1d(targets.nodes[targets.stays()], targets.nodes[~targets.stays()])
    size = length(positions.xy[nodes] - positions.old_xy[nodes])
    limit = np.maximum(3 * positions.old_accuracy.errors[nodes] / np.sqrt(2), 0.01)
    chosen = positions.owned[nodes] & (size > limit)
    wording = "An accurate node is moved by {:.3f} m, for a straight, an area or a measurement"
    return Places("displaced", nodes[chosen], list(map(wording.format, size[chosen])), size[chosen])


def broken(nodes: Ints) -> Places:
    nodes = distinct(nodes)
    return Places("broken", nodes, ["A node meets an edge, or a straight folds"] * len(nodes))


def large_shifts(positions: Positions, settings: Settings) -> Places:
    size = length(positions.xy - positions.old_xy)
    too_far = positions.owned & (size > settings.max_shift)
    wording = "{} shifted by up to {:.3f} m"
    return _worst_of_each("large_shift", wording, too_far, np.zeros(len(size), np.int64), size)


def shift_figures(positions: Positions) -> dict[str, Any]:
    old, new = positions.old_xy[positions.owned], positions.xy[positions.owned]
    size = length(new - old)
    changed, errors = (
        positions.changed()[positions.owned],
        positions.accuracy.errors[positions.owned],
    )
    swept = np.vstack([old[changed], new[changed]])
    known = np.isfinite(errors)
    return {
        "swept": [*swept.min(axis=0).tolist(), *swept.max(axis=0).tolist()] if len(swept) else None,
        "nodes_moved": int(np.count_nonzero(size)),
        "largest_shift": float(size.max(initial=0)),
        "largest_position_error": float(errors[known].max()) if known.any() else None,
        "nodes_without_error": int(np.sum((size > 0) & ~known)),
        "shift_sum": float(size.sum()),
        "shift_squares": float(size @ size),
    }


def _worst_of_each(kind: str, wording: str, chosen: Mask, group: Ints, size: Floats) -> Places:
    """One place stands for all chosen nodes of a group."""
    nodes = np.flatnonzero(chosen)
    worst = nodes[largest_of_each(group[nodes], size[nodes])]
    counts = np.unique(group[nodes], return_counts=True)[1]
    details = [
        wording.format("1 node is" if count == 1 else f"{count:,} nodes are", largest)
        for count, largest in zip(counts, size[worst], strict=True)
    ]
    return Places(kind, worst, details, size[worst])
