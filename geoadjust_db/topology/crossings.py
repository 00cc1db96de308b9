"""Find what has gone wrong between shapes, from their final places alone.

This is the check behind the solver's guard. It asks GEOS, and shares no code with the guard.
"""

import struct

import numpy as np
import shapely

from geoadjust_db.arc_rules import CHORD_TOLERANCE, LARGEST_OVERLAP
from geoadjust_db.arcs import Arcs, at_shares, located, placed
from geoadjust_db.arrays import Floats, Geometries, Ints, Mask, distinct, expand, rows_at
from geoadjust_db.topology.outlines import Outlines
from geoadjust_db.wkb import WkbType

_OVERLAP_GROWTH = 1.1  # an overlap grows with its arc


def new_crossings(old: Floats, new: Floats, edges: Ints, own: Mask, arcs: Arcs) -> Floats:
    """(k, 2) places where an `own` edge meets another, except in a node of both, and did not."""
    if len(arcs) == 0:
        return crossings(new, edges, own, old)
    straight = np.delete(np.arange(len(edges)), arcs.ends // 2)
    pairs, places = arc_crossings(old, new, edges, arcs)
    return np.vstack(
        [crossings(new, edges[straight], own[straight], old), places[own[pairs].any(axis=1)]]
    )


def arc_crossings(old: Floats, new: Floats, edges: Ints, arcs: Arcs) -> tuple[Ints, Floats]:
    """(k, 2) edges, the first an arc, that meet and did not, and a place for each. Two that share a
    node may have overlapped by a sliver, which must not grow."""
    half, curved = arcs.edge_half_angles(len(edges)), arcs.ends // 2
    lines = _lines(new, edges, arcs)
    one, other = shapely.STRtree(lines).query(lines[curved])
    pairs = np.column_stack([curved[one], other])
    pairs = pairs[(pairs[:, 0] < other) | ~np.isin(other, curved)]
    shared = (edges[pairs[:, 0], :, None] == edges[pairs[:, 1], None]).sum(axis=(1, 2))
    apart, joined = pairs[shared == 0], pairs[shared == 1]  # with both nodes, they are one figure
    apart = apart[shapely.intersects(*lines[apart.T])]
    joined = joined[~shapely.is_simple(shapely.multilinestrings(lines[joined]))]
    if len(apart) + len(joined):
        before = _lines(old, edges, arcs)
        apart = apart[~shapely.intersects(*before[apart.T])]
        was, now = (
            _overlaps(xy[edges[joined]], edges[joined], half[joined], drawn[joined])
            for xy, drawn in ((old, before), (new, lines))
        )
        grown = np.minimum(_OVERLAP_GROWTH * was, np.maximum(was, LARGEST_OVERLAP))
        joined = joined[now > grown + 2 * CHORD_TOLERANCE]
    pairs = np.vstack([apart, joined])
    return pairs, _middles(lines[pairs])


def _lines(xy: Floats, edges: Ints, arcs: Arcs) -> Geometries:
    vertices, sizes = arcs.drawn(xy[edges.ravel()], np.full(len(edges), 2))
    return shapely.linestrings(vertices, indices=expand(sizes)[0])


def _middles(lines: Geometries) -> Floats:
    return shapely.get_coordinates(shapely.centroid(shapely.intersection(*lines.T)))


def _overlaps(ends: Floats, nodes: Ints, half: Floats, lines: Geometries) -> Floats:
    """For (k, 2) edges with a common node: how far they part, half way to where they cross."""
    met, pair = shapely.get_coordinates(shapely.intersection(*lines.T), return_index=True)
    from_end = (nodes[:, 0, 1:] == nodes[:, 1]).any(axis=1)[pair]
    (start, end), (other_start, other_end) = ends[pair].transpose(1, 2, 0, 3)
    share = (located(start, end, half[pair, 0], met)[0] + from_end) / 2
    between = placed(start, end, at_shares(half[pair, 0], share))
    widths = np.zeros(len(lines))
    np.maximum.at(widths, pair, np.abs(located(other_start, other_end, half[pair, 1], between)[1]))
    return widths


def are_valid(faces: Outlines, polygons: Geometries) -> Mask:
    """As `verify` has it: where there are arcs, a sliver of overlap is no fault."""
    valid = shapely.is_valid(polygons)
    if len(faces.arcs):
        doubtful = ~valid & np.isin(np.arange(len(faces)), faces.node_owners()[faces.arcs.ends])
        drawn = polygons[doubtful]
        excess = shapely.area(shapely.make_valid(drawn)) - shapely.area(drawn)
        valid[doubtful] = excess < LARGEST_OVERLAP * shapely.length(drawn) / 2
    return valid


def crossings(new: Floats, edges: Ints, own: Mask, old: Floats | None = None) -> Floats:
    """As `new_crossings`. With no `old` places, all of them count."""
    if not own.any():
        return np.empty((0, 2))
    places = np.sort(rows_at(new, distinct(edges)).view(complex), axis=None)
    all_apart = (places[1:] != places[:-1]).all()  # to GEOS, two nodes in one place are one
    if all_apart and shapely.is_simple(_multiline(rows_at(new, edges))):
        return np.empty((0, 2))
    lines = shapely.linestrings(new[edges])
    one, other = shapely.STRtree(lines).query(lines[own], "intersects")
    pairs = np.column_stack([np.flatnonzero(own)[one], other])
    pairs = pairs[(pairs[:, 0] < other) | ~own[other]]
    pairs = pairs[_meet(new, edges[pairs])]
    if old is not None:
        pairs = pairs[~_meet(old, edges[pairs])]
    return _middles(lines[pairs])


def _multiline(ends: Floats) -> shapely.MultiLineString:
    """Through WKB, which spares making an object of each of the (m, 2, 2) segments."""
    parts = np.empty(len(ends), [("order", "u1"), ("words", "<u4", 2), ("xy", "<f8", (2, 2))])
    parts["order"], parts["words"], parts["xy"] = 1, (WkbType.LINESTRING, 2), ends
    header = struct.pack("<BII", 1, WkbType.MULTILINESTRING, len(ends))
    return shapely.from_wkb(header + parts.tobytes())


def _meet(xy: Floats, pairs: Ints) -> Mask:
    """`pairs` is (k, 2, 2). Two edges with a common node meet only by running along each other."""
    one, other = (shapely.linestrings(xy[pairs[:, side]]) for side in (0, 1))
    joined = (pairs[:, 0, :, None] == pairs[:, 1, None, :]).any(axis=(1, 2))
    along = shapely.relate_pattern(one, other, "1********")
    return np.where(joined, along, shapely.intersects(one, other))


def swallowed(old: Floats, new: Floats, border: Ints, faces: Outlines) -> Floats:
    """(k, 2) places of nodes of the map's outer `border` that have come to lie inside a face."""
    inside = _inside(new, border, faces)
    return new[np.setdiff1d(inside, _inside(old, inside, faces))]


def _inside(xy: Floats, nodes: Ints, faces: Outlines) -> Ints:
    if len(nodes) == 0 or len(faces) == 0:
        return nodes[:0]
    points = shapely.STRtree(shapely.points(xy[nodes]))
    return nodes[points.query(faces.polygons(xy), "contains")[1]]
