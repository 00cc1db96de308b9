"""What stitching has done to the features that stay, and what it has left undone."""

import numpy as np

from geoadjust_db.arrays import Floats, Mask, Texts, distance_to_segment, length
from geoadjust_db.topology.graph import Surroundings
from geoadjust_db.topology.seams import LIMIT
from geoadjust_db.topology.shapes import POINT_TYPES
from geoadjust_db.topology.stitching import Stitched
from geoadjust_db.workflows.importing.findings import Places

_NO_MOVE = 1e-6  # metres; the rounding of a foot


def seam_findings(
    done: Stitched, around: Surroundings, removed: Mask, numbers: Texts, fixed: Mask, pinned: Mask
) -> dict[str, Places]:
    """`numbers`, `fixed` and `pinned` have an entry per node."""
    stitches, staying, ids = done.stitches, around.features.keep(~removed), around.node_ids

    def names(chosen: Mask) -> list[str]:
        return [
            f"node {key}" + (f", point {number}" if number else "")
            for key, number in zip(ids[chosen], numbers[chosen], strict=True)
        ]

    nodes, xy = np.arange(len(ids)), stitches.moved(ids, around.xy)
    moves = length(xy - around.xy)
    moved = (moves > _NO_MOVE) & np.isin(nodes, staying.node)
    start, end = around.xy[np.searchsorted(ids, stitches.edges).T]
    off_edge = distance_to_segment(stitches.vertices, start, end)
    edges = [f"from the edge between nodes {one} and {other}" for one, other in stitches.edges]

    causes = {
        "a condition fixes its node": fixed,
        "its node was matched with a point that the import lacks": pinned,
        "a neighbour would be crossed or invalid": done.held_back,
    }
    reasons = np.select(
        [marked[done.open_edges].any(axis=1) for marked in causes.values()],
        list(causes),
        f"on this stretch the block differs by more than {LIMIT:g} m, or a node has to stay",
    )
    points = staying.keep(np.isin(staying.kind, POINT_TYPES))
    left = done.adrift & np.isin(
        nodes, np.setdiff1d(points.node, around.edges_without(removed).node)
    )
    return {
        "stitched": _longest_first(xy[moved], moves[moved], names(moved), ": "),
        "inserted": _longest_first(stitches.vertices, off_edge, edges, " "),
        "unstitched": Places(xy[done.open_edges].mean(axis=1), reasons.astype(object)),
        "left_behind": Places(xy[left], np.array(names(left), object)),
    }


def _longest_first(xy: Floats, distances: Floats, names: list[str], joint: str) -> Places:
    order = np.argsort(-distances, kind="stable")
    details = [f"{distances[rank]:.4f} m{joint}{names[rank]}" for rank in order]
    return Places(xy[order], np.array(details, object), largest=float(distances.max(initial=0)))
