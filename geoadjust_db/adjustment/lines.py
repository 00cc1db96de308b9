"""True lines: chains of straights that stay close to the chord between their ends.

Tiny changes of each straight add up along a line, so it is also held and measured as a whole.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geoadjust_db.adjustment.network import Network
from geoadjust_db.adjustment.straights import find_straights, offsets
from geoadjust_db.arrays import (
    Floats,
    Ints,
    Mask,
    distinct,
    dot,
    largest_of_each,
    length,
    pair_keys,
)

_LONG_LINE = 12  # straights; they alone keep a shorter line from bowing, as a rule
_SLACK = 30.0
# Shares of a straight's tolerance; the rest is left for the seams between tiles.
_MOST_BENT, _KEPT_BOW, _MOST_BOW = 0.4, 0.7, 0.8


@dataclass(frozen=True)
class Chains:
    """Triples that follow each other, edge by edge."""

    of_triple: Ints
    ends: Ints
    """(c, 2) the two nodes of each that lie furthest apart."""
    sag: Floats
    """(c,) the largest distance of one of its nodes from the line through the ends."""


def spans_of(xy: Floats, straights: Ints, threshold: float) -> Ints:
    """(k, 3): each straight's middle, between the ends of its true line.

    A chain with a kink or an arc in it is cut where it sags most, until each piece is a true line.
    A straight that is in none spans only itself.
    """
    spans, open_ = straights.copy(), np.arange(len(straights))
    joints = _joints_without_forks(xy, straights)
    while len(open_):
        chains = chains_of(xy, straights[open_], joints[open_])
        ends = np.sort(chains.ends, axis=1)[chains.of_triple]
        whole = np.column_stack([ends[:, 0], straights[open_, 1], ends[:, 1]])
        is_true = (chains.sag < threshold)[chains.of_triple]
        between = is_true & (whole[:, [1]] != ends).all(axis=1)
        spans[open_[between]] = whole[between]
        is_true[largest_of_each(chains.of_triple, np.abs(offsets(xy, whole)))] = True
        open_ = open_[~is_true]
    return spans


def _joints_without_forks(xy: Floats, straights: Ints) -> Ints:
    """As `edge_keys`. Where an edge leads on into several straights, only the one that turns
    least is joined to it: the others would make a tree of the line."""
    start, middle, end = xy[straights.T]
    evenness = dot(middle - start, end - middle) / (length(middle - start) * length(end - middle))
    side = np.unique(straights[:, [1]] << 32 | straights[:, [0, 2]], return_inverse=True)[1].ravel()
    joined = largest_of_each(side, evenness.repeat(2))
    joints = -1 - np.arange(len(side))
    joints[joined] = edge_keys(straights).ravel()[joined]
    return joints.reshape(-1, 2)


def lines_through(network: Network, nodes: Mask, threshold: float) -> Ints:
    """The nodes of the long true lines that have one of these."""
    straights = find_straights(network, threshold)
    chain = _chain_of(edge_keys(straights))
    is_near = np.isin(chain, chain[nodes[straights].any(axis=1)])
    spans = spans_of(network.xy, straights[is_near], threshold)
    line = _line_of(spans)
    is_long = np.bincount(line)[line] >= _LONG_LINE
    return distinct(spans[is_long & np.isin(line, line[nodes[spans].any(axis=1)])])


def _line_of(spans: Ints) -> Ints:
    return np.unique(pair_keys(spans[:, [0, 2]]), return_inverse=True)[1]


class HeldLines:
    """The conditions that keep straights and their lines: the straights, and then some spans.

    Where a line is stretched, its straights and its spans cannot both keep their offsets. Forced
    to, its nodes would slide along it by centimetres to save a hundredth of a millimetre. So in a
    long line the straights give way. If a short line bows, its straights are bent a little against
    that. Only if it bows again does it get its spans too.
    """

    def __init__(self, xy: Floats, straights: Ints, spans: Ints, tolerance: float) -> None:
        self._xy, self._straights, self._spans, self._tolerance = xy, straights, spans, tolerance
        self._line = _line_of(spans)
        self._sizes, line = np.bincount(self._line)[self._line], self._line[:, None] << 32
        self._spanned = self._sizes >= _LONG_LINE
        on_spans = np.isin(line | straights, (line | spans)[self._spanned]).all(axis=1)
        self._slack = np.where(on_spans, _SLACK, 1.0)
        self._has_bowed = np.zeros(len(spans), bool)
        self._bends, self._bows = np.zeros((2, len(spans)))

    def conditions(self) -> tuple[Ints, Floats, Floats]:
        """The triples, the slack of each, and by how much its offset is to change."""
        spanned = self._spanned
        return (
            np.vstack([self._straights, self._spans[spanned]]),
            np.append(self._slack, np.ones(spanned.sum())),
            np.append(self._bends, self._bows[spanned]),
        )

    def mend(self, shift: Floats) -> bool:
        """False if no further line bows. One keeps most of the bow that is allowed, so that the
        result does not jump at that limit."""
        new = self._xy + shift
        bows = offsets(new, self._spans) - offsets(self._xy, self._spans)
        worst = np.zeros(len(bows))
        np.maximum.at(worst, self._line, np.abs(bows) / self._tolerance)
        bowed = (worst[self._line] > _MOST_BOW) & (self._sizes > 1) & ~self._spanned
        self._bows[bowed] = bows[bowed] * _KEPT_BOW / worst[self._line[bowed]]
        self._spanned |= bowed & self._has_bowed
        self._has_bowed |= bowed

        start, middle, end = self._spans[bowed].T
        chord, own, mended = new[end] - new[start], self._straights[bowed], new.copy()
        rightwards = chord[:, ::-1] * [1, -1] / length(chord)[:, None]
        mended[middle] += (bows - self._bows)[bowed, None] * rightwards
        bends = self._bends[bowed] + offsets(mended, own) - offsets(new, own)
        self._bends[bowed] = bends.clip(-_MOST_BENT * self._tolerance, _MOST_BENT * self._tolerance)
        return bool(bowed.any())


def edge_keys(triples: Ints) -> Ints:
    return np.column_stack([pair_keys(triples[:, :2]), pair_keys(triples[:, 1:])])


def _chain_of(joints: Ints) -> Ints:
    keys, edge = np.unique(joints, return_inverse=True)
    links = sparse.coo_array((np.ones(len(edge)), tuple(edge.T)), shape=(len(keys),) * 2)
    return connected_components(links, directed=False)[1][edge[:, 0]].astype(np.int64)


def chains_of(xy: Floats, triples: Ints, joints: Ints | None = None) -> Chains:
    """Triples follow each other if they share one of their (k, 2) `joints`, by default an edge."""
    of_triple = _chain_of(edge_keys(triples) if joints is None else joints)
    chain, node = np.repeat(of_triple, 3), triples.ravel()

    def furthest_from(anchor: Ints) -> Ints:
        return node[largest_of_each(chain, length(xy[node] - xy[anchor[chain]]))]

    first = furthest_from(node[largest_of_each(chain, node.astype(float))])
    ends = np.column_stack([first, furthest_from(first)])
    away = np.abs(offsets(xy, np.column_stack([ends[chain, 0], node, ends[chain, 1]])))
    return Chains(of_triple, ends, away[largest_of_each(chain, away)])
