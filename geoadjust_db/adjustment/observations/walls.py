"""The straights along the walls and boundaries to which conditions give a direction.

They cannot keep their offsets: two houses are not both square while their common front has a kink.
"""

import numpy as np
from scipy import sparse

from geoadjust_db.adjustment.observations.conditions import Conditions
from geoadjust_db.adjustment.proximity import near_edges
from geoadjust_db.arrays import Floats, Ints, Mask, distinct, pair_keys, pairs_of

_THICKNESS = 3  # times the straights' threshold


def along_walls(
    conditions: Conditions, xy: Floats, straights: Ints, threshold: float
) -> tuple[Mask, Ints]:
    """The straights that have both edges on such chords, and an enforced condition for each."""
    keys = distinct(pair_keys(conditions.directed_chords()))
    chords = pairs_of(keys)
    if len(chords) == 0 or len(straights) == 0:
        return np.zeros(len(straights), bool), np.empty(0, np.int64)
    nodes, chord_of = [chords.ravel()], [np.repeat(np.arange(len(chords)), 2)]
    for triples in near_edges(chords, xy, np.full(len(xy), _THICKNESS * threshold / 2)):
        nodes.append(triples[0])
        chord_of.append(np.searchsorted(keys, pair_keys(triples[1:].T)))
    node, chord = np.concatenate(nodes), np.concatenate(chord_of)
    lies_on = sparse.csr_array((np.ones(len(node)), (node, chord)), shape=(len(xy), len(chords)))
    start, middle, end = (lies_on[column] for column in straights.T)
    before = (start * middle).tocsr()
    covered = (before.sum(axis=1) > 0) & ((middle * end).sum(axis=1) > 0)

    owner = np.zeros(len(xy), np.int64)
    enforced = conditions.enforced[conditions.node_owners()]
    owner[conditions.nodes[enforced]] = conditions.node_owners()[enforced]
    return covered, owner[chords[before.indices[before.indptr[:-1][covered]], 0]]
