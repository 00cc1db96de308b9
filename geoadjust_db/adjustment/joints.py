"""Joints: corners at which an arc runs on smoothly into another edge, or forms a cusp with it.

An arc keeps the angle between its chord and its tangent. So a joint keeps its shape if the angle
between the two chords stays. Vectors are complex numbers here, so that a quotient of two chords is
their angle and their ratio.
"""

from dataclasses import dataclass, replace

import numpy as np

from geoadjust_db import arcs
from geoadjust_db.adjustment.lines import chains_of
from geoadjust_db.adjustment.network import Network
from geoadjust_db.adjustment.straights import line_kept, pairs_within
from geoadjust_db.arrays import GON, Complexes, Floats, Ints, Mask, as_complex, distinct
from geoadjust_db.settings import Settings

_LARGEST_KINK = 2 * GON
_ONE_CIRCLE = 0.002  # metres


@dataclass(frozen=True)
class Corners:
    """Pairs of edges, the arms, that leave one node. One at least is an arc."""

    triples: Ints
    """(k, 3): the end of the longer chord, the node, and the end of the shorter one."""
    edges: Ints
    """(k, 2) in the same order, like the half angles."""
    half_angles: Floats
    """As seen from the node."""
    on_circle: Mask
    """Whether the arms are pieces of one arc."""

    def __len__(self) -> int:
        return len(self.triples)

    def take(self, chosen: Mask | Ints) -> "Corners":
        return Corners(*(column[chosen] for column in vars(self).values()))

    def chords(self, xy: Floats) -> Complexes:
        """(k, 2) from the node outwards."""
        return as_complex(xy[self.triples[:, [0, 2]]] - xy[self.triples[:, [1]]])

    def shorter_arms(self, xy: Floats) -> Floats:
        """Their lengths along the curve."""
        return (np.abs(self.chords(xy)) / np.sinc(self.half_angles / np.pi)).min(axis=1)

    def turns(self, old: Floats, new: Floats) -> Floats:
        """By how much each angle has changed, in radians."""
        return turns_between(self.chords(old), self.chords(new))

    def bends(self, old: Floats, new: Floats) -> Floats:
        """The same without sign, in metres at the end of the shorter arm."""
        return np.abs(self.turns(old, new)) * np.maximum(*map(self.shorter_arms, (old, new)))

    def overlaps(self, xy: Floats) -> Floats:
        """The width of the sliver between arms that cross again, and else zero.

        Under x → 1/x about the node each arm is a ray, so they cross where two rays do.
        """
        chords = self.chords(xy)
        tangents = chords / np.abs(chords) * np.exp(1j * self.half_angles)
        (one, other), gap = tangents.T, 1 / chords[:, 1] - 1 / chords[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            ways = (gap[:, None] * tangents[:, ::-1]).imag / (one.conj() * other).imag[:, None]
            crossing = 1 / (1 / chords[:, 0] + ways[:, 0] * one.conj())
            heights = np.abs(crossing) / 2 * np.tan(np.angle(tangents.T / crossing) / 2)
            crosses = (ways > 0).all(axis=1) & np.isfinite(heights).all(axis=0)
            return np.where(crosses, np.abs(heights[0] - heights[1]), 0)

    def spans(self, xy: Floats) -> tuple[Ints, Ints]:
        """Pieces of one arc form a chain. For the nodes of its corners: the corner, and (s, 3) the
        node between the two of its chain that lie furthest apart."""
        chosen = np.flatnonzero(self.on_circle)
        if len(chosen) == 0:
            return chosen, self.triples[:0]
        chains = chains_of(xy, self.triples[chosen], self.edges[chosen])
        ends = np.sort(chains.ends, axis=1)[chains.of_triple].repeat(3, axis=0)
        spans = np.column_stack([ends[:, 0], self.triples[chosen].ravel(), ends[:, 1]])
        between = (spans[:, [1]] != ends).all(axis=1)
        return chosen.repeat(3)[between], spans[between]


def turns_between(old: Complexes, new: Complexes) -> Floats:
    """Both are (..., 2) chords."""
    return np.angle(new[..., 1] * new[..., 0].conj() * old[..., 1].conj() * old[..., 0])


def corners_with_arcs(network: Network) -> Corners:
    """Two edges between the same two nodes move as one figure anyway, and are left out."""
    xy, edges, half = network.xy, network.edges, network.half_angles
    near = np.empty(0, np.int64)
    if len(curved := network.arcs()):
        near = np.flatnonzero(np.isin(edges, distinct(edges[curved])).any(axis=1))
    edge, (node, end) = np.tile(near, 2), np.vstack([edges[near], edges[near, ::-1]]).T
    half = np.concatenate([half[near], -half[near]])
    order = np.lexsort([end, np.abs(as_complex(xy[end] - xy[node])), node])
    arms = order[np.column_stack(pairs_within(np.bincount(node))[::-1])]
    arms = arms[half[arms].any(axis=1) & (end[arms[:, 0]] != end[arms[:, 1]])]
    triples = np.column_stack([end[arms[:, 0]], node[arms[:, 0]], end[arms[:, 1]]])
    return Corners(triples, edge[arms], half[arms], np.zeros(len(arms), bool))


def joints_among(corners: Corners, xy: Floats, threshold: float) -> tuple[Corners, Mask]:
    """The corners with `on_circle` filled in, and which of them are joints."""
    longer, shorter = (corners.chords(xy) * np.exp(1j * corners.half_angles)).T
    opening = np.abs(np.angle(shorter / longer))
    kink = np.minimum(opening, np.pi - opening)
    is_joint = (kink < _LARGEST_KINK) | (kink * corners.shorter_arms(xy) < threshold)
    on_circle = is_joint & (opening > np.pi / 2) & corners.half_angles.all(axis=1)
    on_circle[on_circle] = _off_circle(corners.take(on_circle), xy) <= _ONE_CIRCLE
    return replace(corners, on_circle=on_circle), is_joint | (corners.overlaps(xy) > 0)


def find_joints(network: Network, threshold: float) -> Corners:
    corners, is_joint = joints_among(corners_with_arcs(network), network.xy, threshold)
    return corners.take(is_joint)


def measured(joints: Corners, old: Floats, new: Floats) -> tuple[Floats, Floats]:
    """How far each joint is bent, and how far its nodes have left their places on a whole arc."""
    joint, spans = joints.spans(old)
    start, node, end = spans.T
    wanted = arcs.placed(new[start], new[end], arcs.middles_of(old[start], old[node], old[end]))
    strays = np.zeros(len(joints))
    np.maximum.at(strays, joint, np.abs(as_complex(new[node] - wanted)))
    return joints.bends(old, new), strays


def joints_kept(bends: Floats, strays: Floats, settings: Settings) -> Mask:
    """As for a straight and its line: a grid can only keep the bend small."""
    is_exact = settings.rounding is None
    limit = settings.straight_tolerance if is_exact else settings.straight_threshold
    return (bends <= limit) & line_kept(strays, settings)


def _off_circle(corners: Corners, xy: Floats) -> Floats:
    """How far the arms' ends and middles are from one circle. That through the outer ends is the
    better fit, unless the two arms all but close it."""
    one, node, other = xy[corners.triples.T]
    half_way = np.full(len(corners), 0.5)
    middle, other_middle = (
        arcs.placed(node, end, arcs.at_shares(half, half_way))
        for end, half in zip((one, other), corners.half_angles.T, strict=True)
    )

    def off(end: Floats, third: Floats) -> Floats:
        half = arcs.half_angles(arcs.middles_of(one, middle, end))
        lefts = [arcs.located(one, end, half, point)[1] for point in (third, other_middle)]
        return np.abs(lefts).max(axis=0)

    return np.fmin(off(other, node), off(node, other))
