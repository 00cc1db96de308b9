"""Fit the features that stay to a resurveyed block, whose own coordinates never change.

The seam is where the replaced parcels border on features that stay. Its nodes go onto the block's
outline, and the outline's vertices between them enter its edges. No node is merged or removed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from geoadjust_db import arcs
from geoadjust_db.arc_rules import CHORD_TOLERANCE
from geoadjust_db.arrays import NONE, Floats, Ints, Mask, distinct, length, pair_keys
from geoadjust_db.topology.damage import Neighbours
from geoadjust_db.topology.goals import feet, plain_vertices
from geoadjust_db.topology.graph import Surroundings
from geoadjust_db.topology.rings import Rings, ground_of, polygons_of
from geoadjust_db.topology.seams import LIMIT, Track
from geoadjust_db.topology.shapes import Shapes
from geoadjust_db.topology.stitches import Stitches


@dataclass(frozen=True)
class Block:
    shapes: Shapes
    """Noded among themselves."""
    xy: Floats
    partners: Ints
    """(k, 2) a node of the map, and the vertex of `xy` that it was matched with."""
    rejected: Ints
    """Likewise, the pairs that are known to be wrong."""


@dataclass(frozen=True)
class Stitched:
    stitches: Stitches
    open_edges: Ints
    """(k, 2) the edges of the seam that stay off the outline."""
    held_back: Mask
    """Per node: it stays because its move would damage a neighbour."""
    adrift: Mask
    """Per node: it was on a replaced parcel's boundary, and is on none of the block."""


def stitch(
    around: Surroundings,
    removed: Mask,
    is_parcel: Mask,
    block: Block,
    pinned: Mask,
    tolerance: float,
) -> Stitched:
    """`removed` and `is_parcel` mark features of `around`, and `pinned` nodes that must stay."""
    neighbours = Neighbours(around, removed, is_parcel)
    stitcher = _Stitcher(around, removed, block, tolerance)
    held_back = np.zeros(len(around.xy), bool)
    while True:  # each round holds back another node, so it ends
        places, detours = stitcher.sew(pinned, held_back)
        stitches = stitcher.stitches(places, detours)
        sewn = np.array(list(detours), np.int64).reshape(-1, 2)
        culprits = neighbours.culprits(stitches, sewn, length(places - around.xy))
        if len(culprits) == 0:
            is_open = ~np.isin(pair_keys(stitcher.seam), pair_keys(sewn))
            return Stitched(stitches, stitcher.seam[is_open], held_back, stitcher.adrift(places))
        held_back[culprits] = True


class _Stitcher:
    def __init__(self, around: Surroundings, removed: Mask, block: Block, tolerance: float) -> None:
        self._around, self._block, self._tolerance = around, block, tolerance
        leaving, staying = around.features.keep(removed), around.features.keep(~removed)
        old = Rings.around(ground_of(polygons_of(leaving, around.xy)))
        self._outline = Rings.around(ground_of(polygons_of(block.shapes, block.xy)))
        self._segments = _pieces(block.shapes, block.xy)
        self._old_nodes, self._stays = distinct(leaving.node), np.zeros(len(around.xy), bool)
        self._stays[staying.node] = True

        nodes = KDTree(around.xy)
        # Where there are arcs, most vertices of an outline are only corners of their chords.
        distance, ring_nodes = nodes.query(old.xy)
        is_node = (distance == 0) | (len(leaving.arcs) == 0)
        turns = np.bincount(ring_nodes[is_node], old.turns()[is_node], len(around.xy))
        self._lines = _lines_between(old, ring_nodes, is_node)
        old, ring_nodes = old.keep(is_node), ring_nodes[is_node]
        edges = np.column_stack([ring_nodes, ring_nodes[old.ahead(np.arange(len(old.xy)))]])
        shared = np.isin(pair_keys(edges), pair_keys(staying.segments()))
        self.seam = edges[shared]

        # A vertex would snap to a node within the tolerance, so that node must come to it.
        distance, nearest = nodes.query(block.xy)
        owner = np.where(distance <= 1.001 * tolerance, nearest, NONE)
        distance, on_outline = KDTree(block.xy).query(self._outline.xy)
        self._is_vertex = (distance == 0) | (len(block.shapes.arcs) == 0)
        vertex_turns = np.bincount(
            on_outline, self._outline.turns() * self._is_vertex, len(block.xy)
        )
        self._goals = self._find_goals(owner, turns.astype(float), vertex_turns.astype(float))
        self._snapping = distinct(owner[owner != NONE])
        taken = np.vstack([around.xy, [np.nan, np.nan]])[
            np.where(self._is_vertex, owner[on_outline], NONE)
        ]
        self._track = Track(self._outline, taken, tolerance)
        self._chains = list(_chains(old, ring_nodes, shared, ~np.isnan(self._goals[:, 0])))

    def _find_goals(self, owner: Ints, turns: Floats, vertex_turns: Floats) -> Floats:
        """Per node its vertex's place, or NaN. A vertex is the goal of one node at most."""
        xy, block, old = self._around.xy, self._block, self._old_nodes
        rejected = block.rejected[np.isin(block.rejected[:, 0], old)]
        rejected = np.column_stack([np.searchsorted(old, rejected[:, 0]), rejected[:, 1]])
        plain = plain_vertices(xy[old], turns[old], block.xy, vertex_turns, rejected)
        partners = block.partners[np.isin(block.partners[:, 0], old)]
        partners = partners[length(xy[partners[:, 0]] - block.xy[partners[:, 1]]) <= LIMIT]
        goals, free = np.full(xy.shape, np.nan), np.ones(len(block.xy), bool)
        there = np.column_stack([owner, np.arange(len(owner))])
        for pairs in (there, partners, np.column_stack([old, plain])):
            pairs = pairs[(pairs != NONE).all(axis=1)]
            pairs = pairs[np.isnan(goals[pairs[:, 0], 0]) & free[pairs[:, 1]]]
            pairs = pairs[np.argsort(length(xy[pairs[:, 0]] - block.xy[pairs[:, 1]]))]
            for side in (0, 1):
                pairs = pairs[np.sort(np.unique(pairs[:, side], return_index=True)[1])]
            goals[pairs[:, 0]], free[pairs[:, 1]] = block.xy[pairs[:, 1]], False
        return goals

    def sew(self, pinned: Mask, held: Mask) -> tuple[Floats, dict[tuple[int, int], Ints]]:
        """Per node its new place or NaN; and the outline's vertices in each edge that follows."""
        xy, held = self._around.xy, held.copy()
        while True:
            laid = [
                self._track.lay(
                    self._lines_of(at), self._goals[at], pinned[at], held[at], at[0] == at[-1]
                )
                for at in self._chains
            ]
            nodes = np.concatenate([np.empty(0, np.int64), *self._chains])
            wanted = np.concatenate([np.empty((0, 2)), *(one.xy for one in laid)])
            places = np.full(xy.shape, np.nan)
            places[nodes] = wanted
            # Where the old outline touches itself, a node is in two seams, and they must agree.
            torn = ~np.isclose(places[nodes], wanted, rtol=0, atol=0, equal_nan=True).all(axis=1)
            if not torn.any():
                break
            held[nodes[torn]] = True

        self._place_the_rest(places, pinned | held)
        return places, {
            edge: vertices
            for chain, one in zip(self._chains, laid, strict=True)
            for edge, vertices in zip(pairwise(chain.tolist()), one.detours, strict=True)
            if vertices is not None
        }

    def _lines_of(self, chain: Ints) -> list[Floats]:
        xy = self._around.xy
        return [self._lines.get(edge, xy[list(edge)]) for edge in pairwise(chain.tolist())]

    def _place_the_rest(self, places: Floats, held: Mask) -> None:
        """Off the seam a node keeps its id by going to its vertex, and takes its points along."""
        xy = self._around.xy
        rest = np.setdiff1d(np.union1d(self._old_nodes, self._snapping), self.seam)
        rest = rest[~held[rest]]
        taken = np.isin(self._goals[rest].view(complex), places.view(complex))[:, 0]
        places[rest[~taken]] = self._goals[rest[~taken]]
        rest = rest[np.isnan(places[rest, 0]) & self._stays[rest]]
        foot, near = feet(xy[rest], self._segments, 3 * self._tolerance)
        places[rest[near]] = foot[near]

    def stitches(self, places: Floats, detours: dict[tuple[int, int], Ints]) -> Stitches:
        ids, xy = self._around.node_ids, self._around.xy
        moves = length(places - xy) > 0
        edges, along, vertices = [np.empty((0, 2), np.int64)], [np.empty(0)], [np.empty((0, 2))]
        pieces = [np.empty((0, 3, 2))]
        for (start, end), passed in detours.items():
            path = np.vstack([places[start], self._outline.xy[passed], places[end]])
            walked = np.cumsum(length(np.diff(path, axis=0)))
            own = np.flatnonzero(np.concatenate([[True], self._is_vertex[passed], [True]]))
            edges.append(np.tile(ids[[start, end]], (len(own) - 2, 1)))
            along.append(walked[own[1:-1] - 1] / walked[-1])
            vertices.append(path[own[1:-1]])
            half_way = (path[(own[:-1] + own[1:]) // 2] + path[(own[:-1] + own[1:] + 1) // 2]) / 2
            pieces.append(np.stack([path[own[:-1]], half_way, path[own[1:]]], axis=1))
        entering = np.concatenate(edges), np.concatenate(along), np.concatenate(vertices)
        sewn = ids[np.array(list(detours), np.int64).reshape(-1, 2)]
        bends = _bends(self._block, np.concatenate(pieces), self._tolerance)
        return Stitches(ids[moves], xy[moves], places[moves], *entering, sewn, bends)

    def adrift(self, places: Floats) -> Mask:
        xy, adrift = self._around.xy, np.zeros(len(places), bool)
        left = self._old_nodes[np.isnan(places[self._old_nodes, 0])]
        adrift[left] = length(feet(xy[left], self._segments, 0)[0] - xy[left]) > self._tolerance
        return adrift


def _chains(old: Rings, nodes: Ints, shared: Mask, has_goal: Mask) -> Iterator[Ints]:
    """The nodes of each stretch of `shared` segments. A whole ring starts at a node with a goal."""
    for first in distinct(old.first):
        ring = np.arange(first, first + old.size[first])
        start = has_goal[nodes[ring]].argmax() if shared[ring].all() else shared[ring].argmin()
        ring = np.roll(ring, -start)
        for stretch in np.split(ring, np.flatnonzero(~shared[ring])):
            if len(stretch := stretch[shared[stretch]]):
                yield nodes[np.append(stretch, old.ahead(stretch[-1:]))]


def _pieces(shapes: Shapes, xy: Floats) -> Floats:
    """(s, 2, 2): the ends of the straight segments, and of the arcs' chords."""
    vertices, sizes = shapes.arcs.drawn(xy[shapes.node], shapes.size)
    starts = np.delete(np.arange(len(vertices)), np.cumsum(sizes) - 1)
    return np.stack([vertices[starts], vertices[starts + 1]], axis=1)


def _lines_between(old: Rings, nodes: Ints, is_node: Mask) -> dict[tuple[int, int], Floats]:
    """For each arc of the rings, by its two nodes: its chords."""
    lines = {}
    for start in np.flatnonzero(is_node & ~is_node[old.ahead(np.arange(len(nodes)))]).tolist():
        ahead = old.ahead(np.full(old.size[start] + 1, start), np.arange(old.size[start] + 1))
        line = ahead[: is_node[ahead[1:]].argmax() + 2]
        lines[int(nodes[start]), int(nodes[line[-1]])] = old.xy[line]
    return lines


def _bends(block: Block, pieces: Floats, tolerance: float) -> Floats:
    """For `Stitches.bends`. `pieces` is (k, 3, 2): the start, a place between and the end."""
    start, end = block.xy[block.shapes.arc_nodes().T]
    middles = block.shapes.arcs.middles
    half, bends = arcs.half_angles(middles), [np.empty((0, 3, 2))]
    reach = tolerance + CHORD_TOLERANCE
    for piece in pieces if len(half) else ():
        shares, off = np.stack([arcs.located(start, end, half, one[None]) for one in piece], axis=1)
        is_on = (np.abs(off) <= reach).all(axis=0) & (np.abs(shares[1] - 0.5) < 0.5)
        if is_on.any():
            arc = np.where(is_on, np.abs(off).sum(axis=0), np.inf).argmin()
            first, last = shares[::2, arc]
            middle = arcs.at_shares(half[[arc]] * (last - first), np.array([0.5]))
            if abs(abs(last - first) - 1) < 1e-9:  # the block keeps its own middle point
                middle = middles[[arc]] if first < last else arcs.reversed_middles(middles[[arc]])
            bends.append(np.vstack([piece[::2], middle])[None])
    return np.concatenate(bends)
