"""The faces of edges that may be arcs. GEOS traces them along chords that cross nothing."""

from dataclasses import replace

import numpy as np
import shapely

from geoadjust_db import arcs
from geoadjust_db.arcs import Arcs
from geoadjust_db.arrays import Floats, Ints, Mask, distinct, length, pair_keys
from geoadjust_db.topology.faces import Faces, trace_faces
from geoadjust_db.topology.noding import ROUNDS, too_close
from geoadjust_db.topology.shapes import Shapes


def faces_of(edges: Shapes, xy: Floats, open_sides: Mask) -> Faces:
    """As `trace_faces`, for edges in the order that `edges_of` gives them."""
    if len(edges.arcs) == 0:
        return trace_faces(xy, pair_keys(edges.node.reshape(-1, 2)), open_sides)
    arc, corners = _corners(edges, xy)
    chords = _through(edges, arc, len(xy) + np.arange(len(arc)))
    segments, edge = chords.segments(), chords.vertex_owners()[chords.segment_starts()]
    keys, order = np.unique(pair_keys(segments), return_index=True)
    if len(keys) < len(segments):
        raise too_close(xy[edges.node[2 * np.delete(edge, order)[0]]])
    segments, edge = segments[order], edge[order]
    is_reversed = (segments[:, 0] > segments[:, 1])[:, None]

    def turned(sides: Ints | Mask) -> Ints:
        return np.where(is_reversed, sides[:, ::-1], sides)

    traced = trace_faces(np.vstack([xy, corners]), keys, turned(open_sides[edge]) > 0)
    one_each = np.unique(edge, return_index=True)[1]

    rings = _from_a_node(traced.shapes, len(xy))
    steps, ends = rings.segments(), rings.segment_starts() + 1
    chord = np.searchsorted(keys, pair_keys(steps))
    closes_arc = (edge[chord] < len(edges.arcs)) & (steps[:, 1] < len(xy))
    middles = edges.arcs.middles[edge[chord[closes_arc]]]
    is_back = (steps[:, 0] != segments[chord, 0])[closes_arc]
    middles[is_back] = arcs.reversed_middles(middles[is_back])
    rings = replace(rings, arcs=Arcs(ends[closes_arc], middles, np.full(len(middles), np.nan)))
    return Faces(
        rings.keep_vertices(rings.node < len(xy)),
        traced.polygons,
        turned(traced.sides)[one_each],
        turned(traced.bounding)[one_each] > 0,
    )


def _corners(edges: Shapes, xy: Floats) -> tuple[Ints, Floats]:
    """The corners of the arcs' chords, each with its arc. Where an arc overlaps an edge that it
    meets, or leaves it at no angle, those up to the crossing are left out."""
    nodes = edges.node.reshape(-1, 2)
    start, end = xy[edges.arc_nodes().T]
    arc, _, corners = arcs.chords(start, end, edges.arcs.middles)
    near = np.logical_or(*np.isin(nodes, distinct(edges.arc_nodes())).T)
    edges, nodes = edges.keep(near), nodes[near]
    for _ in range(ROUNDS):
        chords = _through(edges, arc, len(xy) + np.arange(len(arc)))
        lines = shapely.linestrings(
            np.vstack([xy, corners])[chords.node], indices=chords.vertex_paths()
        )
        one, other = shapely.STRtree(lines).query(lines[: len(edges.arcs)], "crosses")
        met, pair = shapely.get_coordinates(
            shapely.intersection(lines[one], lines[other]), return_index=True
        )
        keep = np.ones(len(arc), bool)
        for edge, beside, place in zip(one[pair], other[pair], met, strict=True):
            shared = xy[np.intersect1d(nodes[edge], nodes[beside])]
            if len(shared) == 0 or (ways := length(shared - place)).min() == 0:
                continue
            own = np.arange(*np.searchsorted(arc, [edge, edge + 1]))
            own = own if (shared[ways.argmin()] == xy[nodes[edge, 0]]).all() else own[::-1]
            is_beyond = length(corners[own] - shared[ways.argmin()]) > ways.min()
            keep[own[: max(int(np.argmax(np.append(is_beyond, True))), 1)]] = False
        if keep.all():
            return arc, corners
        arc, corners = arc[keep], corners[keep]
    raise too_close(met[0])


def _through(edges: Shapes, arc: Ints, corners: Ints) -> Shapes:
    straight = replace(edges, arcs=Arcs.none())
    return straight.with_vertices(2 * arc, corners, np.arange(len(arc), dtype=float))


def _from_a_node(rings: Shapes, node_count: int) -> Shapes:
    """No ring starts at a corner of the chords."""
    node, first = rings.node.copy(), np.cumsum(rings.size) - rings.size
    for start, size in np.column_stack([first, rings.size])[node[first] >= node_count].tolist():
        ring = node[start : start + size - 1]
        ring = np.roll(ring, -np.argmax(ring < node_count))
        node[start : start + size] = np.append(ring, ring[0])
    return rings.with_nodes(node)
