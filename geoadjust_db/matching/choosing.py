"""From probabilities to pairs: which are sure, which a person must judge, and why."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import NONE, Floats, Ints, Mask, Texts, dot, largest_of_each, length
from geoadjust_db.matching.drawing import Drawing, Likeness
from geoadjust_db.matching.known import Known
from geoadjust_db.matching.weighing import Weighing, Weights

SURE = 0.96
_WORTH_A_LOOK = 0.5
"""That a point has a partner at all."""
_ALTERNATIVE = 0.2  # the probability of a second choice that is shown too
_BESIDE = 0.5  # metres; a point so near may show a jump in the map, and is shown however unlikely
_SAME_LINE = np.cos(np.radians(20))


@dataclass(frozen=True)
class Pairs:
    """A doubtful point may have several. They are in the order of their points."""

    points: Ints
    ends: Ints
    """(k, 2): a node twice, or an edge's nodes."""
    starts: Floats
    """The node, or the place on the edge."""
    scores: Floats
    sure: Mask
    reasons: Texts

    @staticmethod
    def none() -> "Pairs":
        ids, xy = np.empty((0, 2), np.int64), np.empty((0, 2))
        return Pairs(ids[:, 0], ids, xy, xy[:, 0], np.empty(0, bool), np.empty(0, object))

    def take(self, chosen: Mask | Ints) -> "Pairs":
        return Pairs(*(column[chosen] for column in vars(self).values()))


def choose(
    old: Drawing,
    reference: Drawing,
    weighing: Weighing,
    weights: Weights,
    known: Known,
    doubt: str | None = None,
) -> Pairs:
    """With a `doubt`, none is sure."""
    nodes, edges, count = weighing.nodes, weighing.edges, len(reference)
    points, ends = np.append(nodes.points, edges.points), np.vstack([nodes.ends, edges.ends])
    starts = np.vstack([old.xy[nodes.ends[:, 0]], weighing.feet(weights.shift)])
    off = length(reference.xy[points] - weights.shift[points] - starts)
    is_open = np.append(weighing.open_nodes, weighing.open_edges)
    scores = np.append(
        _with_twins(reference, weighing, weights, known), _by_line(old, weighing, weights)
    )
    any_partner = np.bincount(points, np.append(weights.nodes, weights.edges), count)

    is_node, is_best = ends[:, 0] == ends[:, 1], np.zeros(len(points), bool)
    is_best[largest_of_each(points, np.where(is_open, scores, -1))] = True
    is_likely = any_partner[points] > _WORTH_A_LOOK
    is_named = is_node & (known.namesakes[points] == ends[:, 0])
    shown = is_best & (is_likely | (off < _BESIDE)) | is_likely & (scores > _ALTERNATIVE) | is_named
    rows = np.flatnonzero(shown & is_open)
    rows = rows[np.lexsort([-scores[rows], points[rows]])]
    points, ends, scores, is_named = points[rows], ends[rows], scores[rows], is_named[rows]

    claimed = np.bincount(nodes.ends[:, 0], weights.nodes, len(old))[ends[:, 0]] * is_node[rows]
    is_unsure, has_several = scores < SURE, np.bincount(points, minlength=count)[points] > 1
    causes = {
        doubt or "": np.full(len(rows), doubt is not None),
        "another pair of this point was rejected": np.isin(points, known.rejected[:, 0]),
        "the point's number and its place name different nodes": (known.namesakes[points] != NONE)
        & (has_several | ~is_named),
        "another point fits this node too": is_unsure & (claimed - scores > _ALTERNATIVE),
        "another node or boundary fits too": is_unsure & (2 * any_partner[points] - scores > 1),
        "it may fit by chance": is_unsure,
    }
    doubts = np.select(list(causes.values()), list(causes), "")
    is_alike = np.append(nodes.likeness, edges.likeness)[rows] == Likeness.SAME
    facts = doubts, is_named, is_alike, off[rows], weights.sigma[points]
    reasons = np.array(list(map(_reason, *(one.tolist() for one in facts))), object)
    return Pairs(points, ends, starts[rows], scores.clip(0, 1), doubts == "", reasons)


def _reason(doubt: str, is_named: bool, is_alike: bool, off: float, sigma: float) -> str:
    facts = [
        doubt,
        "same point number" * is_named,
        f"{off:.2f} m from where it was expected (σ {sigma:.2f} m)",
        "same directions of the edges" * is_alike,
    ]
    return "; ".join(filter(None, facts))


def _with_twins(reference: Drawing, weighing: Weighing, weights: Weights, known: Known) -> Floats:
    """Two points that were measured at one place are no rivals. The likelier gets both shares."""
    points, nodes = weighing.nodes.points, weighing.nodes.ends[:, 0]
    leaders = largest_of_each(nodes, weights.nodes)
    leader = leaders[np.searchsorted(nodes[leaders], nodes)]
    apart = length(reference.xy[points] - reference.xy[points[leader]])
    is_twin = apart < 3 * np.hypot(known.sigmas[points], known.sigmas[points[leader]])
    shared = np.bincount(
        np.where(is_twin, leader, np.arange(len(nodes))), weights.nodes, len(nodes)
    )
    elsewhere = np.bincount(points, weights.nodes)[points] - weights.nodes
    return np.minimum(shared, 1 - elsewhere)


def _by_line(old: Drawing, weighing: Weighing, weights: Weights) -> Floats:
    """It does not matter on which edge of one line a point lies. The likeliest gets all shares."""
    points, ends = weighing.edges.points, weighing.edges.ends
    chord = old.xy[ends[:, 1]] - old.xy[ends[:, 0]]
    normal = chord[:, ::-1] * [-1, 1] / length(chord)[:, None]
    leaders = largest_of_each(points, weights.edges)
    leader = leaders[np.searchsorted(points[leaders], points)]
    feet = weighing.feet(weights.shift)
    in_line = np.abs(dot(normal, normal[leader])) > _SAME_LINE
    in_line &= np.abs(dot(feet - feet[leader], normal[leader])) < weights.sigma[points] / 2
    own = np.where(in_line, leader, np.arange(len(points)))
    return np.bincount(own, weights.edges, len(points)).astype(float)
