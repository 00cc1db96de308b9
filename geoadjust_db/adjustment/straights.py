"""Straights: a node between two of its neighbours, close to their chord.

A set of straights is a (k, 3) array of node indexes: start, middle, end.
"""

import numpy as np
from scipy import sparse

from geoadjust_db.adjustment.network import Network, design_matrix
from geoadjust_db.arrays import Floats, Ints, Mask, cross, expand, fraction_along, length, rows_at
from geoadjust_db.settings import Settings

_ROUNDING_NOISE = 1e-9  # an offset of just the threshold counts, whichever way it was rounded


def corners(edges: Ints) -> Ints:
    """(k, 3): every pair of neighbours of every node. The start has the smaller index."""
    one, other = edges.T
    both_ways = np.sort(np.concatenate([one << 32 | other, other << 32 | one]))
    node, neighbour = both_ways >> 32, both_ways & 0xFFFFFFFF
    first, last = pairs_within(np.bincount(node))
    return np.column_stack([neighbour[first], node[last], neighbour[last]])


def pairs_within(sizes: Ints) -> tuple[Ints, Ints]:
    """For groups that lie one after another: the earlier and the later one of each two members."""
    last, gap = expand(expand(sizes)[1])
    return last - gap - 1, last


def find_straights(network: Network, threshold: float) -> Ints:
    triples = corners(network.straight_edges())
    triples = triples[np.abs(offsets(network.xy, triples)) < threshold + _ROUNDING_NOISE]
    along = middle_fractions(network.xy, triples)
    return triples[(along > 0) & (along < 1)]


def offsets(xy: Floats, straights: Ints) -> Floats:
    """The signed distance of each middle from its chord, positive to the left."""
    start, middle, end = rows_at(xy, straights.T)
    chord = end - start
    return cross(chord, middle - start) / np.maximum(length(chord), np.finfo(float).tiny)


def middle_fractions(xy: Floats, straights: Ints) -> Floats:
    start, middle, end = rows_at(xy, straights.T)
    return fraction_along(middle, start, end)


def offset_jacobian(xy: Floats, straights: Ints) -> sparse.csr_array:
    """∂offset/∂shift, (k, 2n), with each node's east and north side by side.

    With the chord's unit normal ν and the middle at fraction t, the offset changes by
    ν · (middle's shift − (1 − t) · start's shift − t · end's shift).
    """
    chord = rows_at(xy, straights[:, 2]) - rows_at(xy, straights[:, 0])
    normal = np.column_stack([-chord[:, 1], chord[:, 0]]) / length(chord)[:, None]
    along = middle_fractions(xy, straights)
    share = np.column_stack([along - 1, np.ones_like(along), -along])
    return design_matrix(straights, share[:, :, None] * normal[:, None, :], len(xy))


def kept(
    old_offsets: Floats, new_offsets: Floats, straightened: Mask | bool, settings: Settings
) -> Mask:
    if settings.rounding is not None:  # which cannot keep an offset, only keep it small
        return np.abs(new_offsets) <= np.maximum(settings.straight_threshold, np.abs(old_offsets))
    wanted = np.where(straightened, 0, old_offsets)
    return np.abs(new_offsets - wanted) <= settings.straight_tolerance


def line_kept(bows: Floats, settings: Settings) -> Mask:
    """Rounding may move a node one way, and the ends of its line the other."""
    return np.abs(bows) <= settings.straight_tolerance + 4 * (settings.rounding or 0)
