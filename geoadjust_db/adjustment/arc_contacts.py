"""Where an arc can meet something: at a node, or where it is nearest to the side of another edge.

Two edges that share a node cannot touch side to side; `held_joints.py` watches their overlap.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from geoadjust_db import arcs
from geoadjust_db.adjustment.network import Network
from geoadjust_db.adjustment.ties import Ties
from geoadjust_db.arrays import Complexes, Floats, Ints, Mask, as_complex, distinct, length
from geoadjust_db.cells import widened


@dataclass(frozen=True)
class Contacts:
    """Places, each with an edge that it may meet."""

    owners: Ints
    """(k, 2): the ends of the place's arc, or its node twice."""
    places: Floats
    """In units of that arc's chord."""
    edges: Ints
    half_angles: Floats

    def take(self, chosen: Mask) -> "Contacts":
        return Contacts(*(column[chosen] for column in vars(self).values()))

    def at_nodes(self) -> Mask:
        return self.owners[:, 0] == self.owners[:, 1]

    def points(self, xy: Floats) -> Floats:
        """(3, k, 2): the place, and the edge's start and end."""
        node, partner = xy[self.owners.T]
        return np.stack([arcs.placed(node, partner, self.places), *xy[self.edges.T]])

    def ties(self, xy: Floats) -> Ties:
        """Of each place to the nearest point of its edge."""
        along = as_complex(_feet(self.points(xy), self.half_angles))
        (node, partner), (start, end) = self.owners.T, self.edges.T
        return Ties(node, start, end, along, partner, as_complex(self.places))


def contacts(network: Network, new: Floats, gap: float) -> Contacts:
    """All that can come within `gap` while the nodes travel straight to their new positions."""
    old, curved = network.xy, network.arcs()
    lone = network.lone_nodes()
    edges = np.vstack([network.edges, np.column_stack([lone, lone])])
    half = np.append(network.half_angles, np.zeros(len(lone)))
    bulges = np.pad(np.maximum(network.bulges(old), network.bulges(new)), (0, len(lone)))
    ways = np.concatenate([old[edges.T], new[edges.T]])
    boxes = widened(np.hstack([ways.min(axis=0), ways.max(axis=0)]), bulges + gap / 2)
    diagonals = shapely.linestrings(boxes.reshape(-1, 2, 2))
    other, arc = shapely.STRtree(diagonals[curved]).query(diagonals)
    arc = curved[arc]

    keys = distinct(arc[:, None] << 32 | edges[other])
    passed, node = keys >> 32, keys & 0xFFFFFFFF
    is_apart = (edges[passed] != node[:, None]).all(axis=1)
    passed, node = passed[is_apart], node[is_apart]

    curvature = np.abs(np.sin(half)) / np.maximum(length(old[edges[:, 1]] - old[edges[:, 0]]), gap)
    sharper = curvature[arc] - curvature[other]  # of two arcs, that one has the place
    is_pair = (sharper > 0) | (sharper == 0) & (arc < other)
    is_pair &= (edges[arc, :, None] != edges[other, None]).all(axis=(1, 2))
    is_pair &= other < len(network.edges)
    pairs = np.column_stack([arc, other])[is_pair]
    pair, share = _parallel_at(as_complex(new[edges[pairs]]), half[pairs])
    arc, other = pairs[pair].T

    met = np.append(passed, other)
    return Contacts(
        np.vstack([np.column_stack([node, node]), edges[arc]]),
        np.vstack([np.zeros((len(node), 2)), arcs.at_shares(half[arc], share)]),
        edges[met],
        half[met],
    )


def distances(points: Floats, half_angles: Floats) -> Floats:
    """From each place to its edge. `points` is as `Contacts.points` gives it."""
    return length(points[0] - arcs.placed(points[1], points[2], _feet(points, half_angles)))


def _feet(points: Floats, half_angles: Floats) -> Floats:
    share = arcs.located(points[1], points[2], half_angles, points[0])[0]
    return arcs.at_shares(half_angles, share.clip(0, 1))


def _parallel_at(ends: Complexes, half: Floats) -> tuple[Ints, Floats]:
    """For (k, 2, 2) ends of an arc and an edge: the pairs, and the shares of the arc, at which it
    crosses the line through both centres. Times both curvatures, it serves a straight too."""
    chords = ends[..., 1] - ends[..., 0]
    own, other = (-2 * np.sin(half) / np.abs(chords)).T
    tangent, other_tangent = (chords / np.abs(chords) * np.exp(1j * half)).T
    line = own * other * (ends[:, 0, 0] - ends[:, 1, 0])
    line += 1j * (other * tangent - own * other_tangent)
    shares = 0.5 - np.angle(np.outer(line / chords[:, 0], [1j, -1j])) / (2 * half[:, :1])
    within = (shares > 0) & (shares < 1)
    return np.nonzero(within)[0], shares[within]
