"""Noding of shapes that may have arcs: a node on an arc or a crossing cuts it into two arcs."""

from dataclasses import dataclass

import numpy as np
import shapely

from geoadjust_db import arcs
from geoadjust_db.arc_rules import CHORD_TOLERANCE, LARGEST_OVERLAP
from geoadjust_db.arrays import Floats, Geometries, Ints, Mask, cross, distinct, expand, length
from geoadjust_db.topology.edge_keys import edge_keys, edges_of, with_shared_arcs
from geoadjust_db.topology.noding import ROUNDS, Noded, node_shapes, too_close
from geoadjust_db.topology.shapes import Shapes
from geoadjust_db.topology.snapping import leaders

_STEP = 0.001  # metres, for a derivative
_STEEP = 0.05  # the sine of a crossing that is sharp enough to be computed exactly


def node_with_arcs(shapes: Shapes, xy: Floats, is_new: Mask, tolerance: float) -> Noded:
    """As `node_shapes`."""
    if len(shapes.arcs) == 0:
        return node_shapes(shapes, xy, is_new, tolerance)
    given, junctions = len(xy), [np.empty(0, np.int64)]
    settled = distinct(shapes.keep(~is_new).node)
    for _ in range(ROUNDS):
        noded = node_shapes(with_shared_arcs(shapes, xy, tolerance), xy, is_new, tolerance)
        shapes, xy = noded.shapes, noded.xy
        (keys,) = edge_keys([shapes], xy)
        edges = _Edges.of(shapes, keys, xy, is_new[shapes.vertex_owners()[shapes.segment_starts()]])
        is_fresh = ~np.isin(np.arange(len(xy)), settled)
        edge, node = _touches(edges, xy, distinct(shapes.node), is_fresh, tolerance)
        junctions += [noded.junctions, node]
        if len(edge) == 0:  # cutting at a touch may undo a crossing, so those wait
            pairs, meeting = _crossings(edges, is_fresh, tolerance)
            kept, crossing = np.unique(leaders(meeting, 0, tolerance), return_inverse=True)
            edge, node = pairs.ravel(), np.repeat(len(xy) + crossing, 2)
            xy = np.concatenate([xy, meeting[kept]])
        if len(edge) == 0:
            found = distinct(np.concatenate(junctions))
            return Noded(shapes, xy, found[found < given])
        shapes = _cut(
            shapes, keys, xy, np.unique(np.column_stack([edges.keys[edge], node]), axis=0)
        )
    raise too_close(xy[node[0]])


@dataclass(frozen=True)
class _Edges:
    """The arcs, and then the straight edges near them."""

    keys: Ints
    nodes: Ints
    start: Floats
    end: Floats
    half: Floats
    lines: Geometries
    is_new: Mask

    @staticmethod
    def of(shapes: Shapes, keys: Ints, xy: Floats, of_new: Mask) -> "_Edges":
        unique, edges = edges_of(shapes, keys)
        nodes, half = edges.node.reshape(-1, 2), np.zeros(len(unique))
        half[: len(edges.arcs)] = arcs.half_angles(edges.arcs.middles)
        vertices, sizes = edges.arcs.drawn(xy[edges.node], edges.size)
        lines = shapely.linestrings(vertices, indices=expand(sizes)[0])
        start, end = xy[nodes.T]
        return _Edges(unique, nodes, start, end, half, lines, np.isin(unique, keys[of_new]))

    def located(self, edge: Ints, points: Floats) -> tuple[Floats, Floats]:
        return arcs.located(self.start[edge], self.end[edge], self.half[edge], points)

    def at(self, edge: Ints, share: Floats) -> Floats:
        return arcs.placed(self.start[edge], self.end[edge], arcs.at_shares(self.half[edge], share))


def _touches(
    edges: _Edges, xy: Floats, used: Ints, is_fresh: Mask, tolerance: float
) -> tuple[Ints, Ints]:
    """Arcs, and the nodes that lie on them. What was in the map is not noded against itself."""
    tree = shapely.STRtree(shapely.points(xy[used]))
    edge, node = tree.query(edges.lines[edges.keys < 0], "dwithin", tolerance + CHORD_TOLERANCE)
    node = used[node]
    share, left = edges.located(edge, xy[node])
    touches = (share > 0) & (share < 1) & (np.abs(left) <= tolerance)
    touches &= (edges.nodes[edge] != node[:, None]).all(axis=1)
    touches &= edges.is_new[edge] | is_fresh[node] | is_fresh[edges.nodes[edge]].any(axis=1)
    return edge[touches], node[touches]


def _crossings(edges: _Edges, is_fresh: Mask, tolerance: float) -> tuple[Ints, Floats]:
    """(k, 2) edges of which one at least is an arc, and where they cross."""
    one, other = shapely.STRtree(edges.lines).query(edges.lines[edges.keys < 0], "intersects")
    is_open = edges.is_new | is_fresh[edges.nodes].any(axis=1)
    pairs = np.column_stack([one, other])[(one < other) & (is_open[one] | is_open[other])]
    met, pair = shapely.get_coordinates(
        shapely.intersection(*edges.lines[pairs.T]), return_index=True
    )
    pairs = pairs[pair]
    is_apart = np.ones(len(met), bool)
    for ends in (edges.start, edges.end):
        is_apart &= np.minimum(*(length(ends[edge] - met) for edge in pairs.T)) > tolerance
    pairs, met = pairs[is_apart], met[is_apart]
    crosses = ~_is_overlap(edges, pairs, met)
    return pairs[crosses], _on_both(edges, pairs[crosses], met[crosses])


def _is_overlap(edges: _Edges, pairs: Ints, met: Floats) -> Mask:
    """Whether the two come from one node, and part by little on their way to this place."""
    one, other = pairs.T
    share, found = edges.located(one, met)[0], np.zeros(len(met), bool)
    for end in (0, 1):
        width = np.abs(edges.located(other, edges.at(one, (share + end) / 2))[1])
        is_shared = (edges.nodes[other] == edges.nodes[one, end, None]).any(axis=1)
        found |= is_shared & (width <= LARGEST_OVERLAP + CHORD_TOLERANCE)
    return found


def _on_both(edges: _Edges, pairs: Ints, met: Floats) -> Floats:
    """From the crossing of the chords to that of the arcs, by one step of Newton's method."""
    offsets, normals = [], []
    for edge in pairs.T:
        here, *beside = (edges.located(edge, met + way)[1] for way in (0, [_STEP, 0], [0, _STEP]))
        offsets.append(here)
        normals.append((np.column_stack(beside) - here[:, None]) / _STEP)
    sine = cross(*normals)
    step = (offsets[1][:, None] * normals[0] - offsets[0][:, None] * normals[1])[:, ::-1] * [1, -1]
    return met + step / np.where(np.abs(sine) > _STEEP, sine, np.inf)[:, None]


def _cut(shapes: Shapes, keys: Ints, xy: Floats, cuts: Ints) -> Shapes:
    """Put each (edge key, node) into every path that has the edge. `cuts` is sorted."""
    first = np.searchsorted(cuts[:, 0], keys)
    segment, rank = expand(np.searchsorted(cuts[:, 0], keys, side="right") - first)
    after, node = shapes.segment_starts()[segment], cuts[first[segment] + rank, 1]
    half = np.zeros(len(shapes.node))
    half[shapes.arcs.ends - 1] = arcs.half_angles(shapes.arcs.middles)
    start, end = xy[shapes.node[after]], xy[shapes.node[after + 1]]
    return shapes.with_vertices(after, node, arcs.located(start, end, half[after], xy[node])[0])
