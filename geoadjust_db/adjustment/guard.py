"""The topology guard: finds where shifts would break the map, and the ties that mend it.

Let every node travel in a straight line from its old to its new place. If no node meets an edge
on the way, the new map is a continuous deformation of the old one. So one test rules out new
crossings, flipped and collapsed faces, and islands that jump out of their parcel. An arc can also
bulge over an edge between its nodes, so its point that comes nearest is tested like a node.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from geoadjust_db.adjustment.arc_contacts import contacts, distances
from geoadjust_db.adjustment.network import Network
from geoadjust_db.adjustment.proximity import near_edges
from geoadjust_db.adjustment.straights import middle_fractions
from geoadjust_db.adjustment.ties import Ties
from geoadjust_db.arc_rules import CHORD_TOLERANCE
from geoadjust_db.arcs import located
from geoadjust_db.arrays import (
    Floats,
    Ints,
    Mask,
    batches,
    cross,
    distance_to_segment,
    dot,
    fraction_along,
    length,
    rows_at,
)

CLEARANCE = 0.0015
"""A node ends no nearer to an edge than this, so that importing an export merges nothing."""
ARC_CLEARANCE = CLEARANCE + CHORD_TOLERANCE
"""So that the chords which stand for arcs stay apart too."""

_KEPT_SHARE = 0.9  # of a gap that was under the clearance to begin with
_USUAL_TRAVEL = 0.5
_LIKELY_GAP = 0.2
_PAIRS_PER_NODE = 4  # the most that are worth remembering
_PAIRS_PER_BATCH = 65_536


class Guard:
    """Tests one map for several sets of shifts, with a single search if they are all small."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._old = _reduced(network)
        self._close: list[Ints] | None = []
        reach = np.full(len(self._old), _USUAL_TRAVEL + CLEARANCE)
        room = _PAIRS_PER_NODE * len(self._old)
        for triples in near_edges(network.straight_edges(), self._old, reach):
            room -= triples.shape[1]
            if room < 0:
                self._close = None
                break
            self._close.append(triples)

    def likely_ties(self) -> Ints:
        """(k, 3) nodes. A guess, which affects only the speed."""
        triples = np.hstack([np.empty((3, 0), np.int64), *(self._close or [])])
        return triples[:, distance_to_segment(*rows_at(self._old, triples)) < _LIKELY_GAP].T

    def collisions(self, shift: Floats) -> Ties:
        travel = _travel(shift)
        if self._close is None or length(travel).max() > _USUAL_TRAVEL:
            return collisions(self._network, shift)
        return _ties(self._close, self._old, travel) + _at_arcs(self._network, self._old, travel)


def collisions(network: Network, shift: Floats) -> Ties:
    """Tie each node that would pass or touch an edge to the nearest point of that edge."""
    old, travel = _reduced(network), _travel(shift)
    near = near_edges(network.straight_edges(), old + travel / 2, length(travel) / 2 + CLEARANCE)
    return _ties(near, old, travel) + _at_arcs(network, old, travel)


def _at_arcs(network: Network, old: Floats, travel: Floats) -> Ties:
    if len(network.arcs()) == 0:
        return Ties.none()
    near = contacts(replace(network, xy=old), old + travel, ARC_CLEARANCE)
    hit = collide_with_arcs(near.points(old), near.points(old + travel), near.half_angles)
    return near.take(hit).ties(old)


def _reduced(network: Network) -> Floats:
    return network.xy - network.xy.mean(axis=0).round()


def _travel(shift: Floats) -> Floats:
    return shift - np.median(shift, axis=0)  # what all share brings nothing closer


def _ties(near: Iterable[Ints], old: Floats, travel: Floats) -> Ties:
    hits = [np.empty((3, 0), np.int64)]
    for triples in near:
        for batch in batches(triples, _PAIRS_PER_BATCH):
            before = rows_at(old, batch)
            hits.append(batch[:, collide(before, before + rows_at(travel, batch))])
    triples = np.hstack(hits)
    along = np.clip(fraction_along(*old[triples]), 0, 1)
    return Ties.to_edges(triples[0], triples[1], triples[2], along)


def bent_straights(
    network: Network, shift: Floats, straights: Ints, bent: Mask, tied: Ties
) -> Ties:
    """Tie the middle of each bent or folded straight to its nearer end, and next time the other."""
    along = middle_fractions(network.xy + shift, straights)
    broken = straights[bent | (along <= 0) | (along >= 1)]
    start, middle, end = broken.T
    start_is_nearer = middle_fractions(network.xy, broken) < 0.5
    nearer, farther = np.where(start_is_nearer, [start, end], [end, start])
    to_nodes = tied.start == tied.end
    tried = np.isin(middle << 32 | nearer, (tied.node << 32 | tied.start)[to_nodes])
    return Ties.to_nodes(middle, np.where(tried, farther, nearer))


def collide(old: Floats, new: Floats) -> Mask:
    """`old` and `new` are (3, k, 2): the node, and the edge's start and end."""
    allowed = np.minimum(CLEARANCE, _KEPT_SHARE * distance_to_segment(*old))
    hit = distance_to_segment(*new) < allowed
    travel = new - old
    # The node is on the edge's line when this cross product vanishes.
    chord, arm = ((old[rank] - old[1], travel[rank] - travel[1]) for rank in (2, 0))
    for during, points in _when_zero(cross, chord, arm, old, travel):
        along = fraction_along(*points)
        hit[during[(along >= 0) & (along <= 1)]] = True
    return hit


def collide_with_arcs(old: Floats, new: Floats, half_angles: Floats) -> Mask:
    """As `collide`, for edges with these half angles."""
    allowed = np.minimum(ARC_CLEARANCE, _KEPT_SHARE * distances(old, half_angles))
    hit = distances(new, half_angles) < allowed
    travel, sine, cosine = new - old, np.sin(half_angles), np.cos(half_angles)

    def off_circle(one: Floats, other: Floats) -> Floats:
        """From anywhere on the circle, its chord is seen under the same angle."""
        return cosine * cross(one, other) + sine * dot(one, other)

    start, end = ((old[rank] - old[0], travel[rank] - travel[0]) for rank in (1, 2))
    for during, (point, *ends) in _when_zero(off_circle, start, end, old, travel):
        share = located(ends[0], ends[1], half_angles[during], point)[0]
        hit[during[(share >= 0) & (share <= 1)]] = True
    return hit


def _when_zero(
    product: Callable[[Floats, Floats], Floats],
    one: tuple[Floats, Floats],
    other: tuple[Floats, Floats],
    old: Floats,
    travel: Floats,
) -> Iterator[tuple[Ints, Floats]]:
    """A product of two vectors, each given with its rate, is quadratic in time. For each of its
    two roots: those that have it on their way, and where their points are then."""
    square = product(one[1], other[1])
    linear = product(one[0], other[1]) + product(one[1], other[0])
    constant = product(one[0], other[0])
    with np.errstate(divide="ignore", invalid="ignore"):
        root = np.sqrt(linear**2 - 4 * square * constant)
        stable = -(linear + np.copysign(root, linear)) / 2
        times = (stable / square, constant / stable)
    for time in times:
        during = np.flatnonzero((time >= 0) & (time <= 1))
        yield during, old[:, during] + time[during, None] * travel[:, during]
