"""Triangles over the nodes, on which the shift is linear along every edge."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoadjust_db import arcs
from geoadjust_db.arrays import (
    NONE,
    Floats,
    Ints,
    Mask,
    cross,
    distinct,
    index_in,
    largest_of_each,
    length,
    pair_keys,
    pairs_of,
)

EDGE_TOLERANCE = 0.0001
_MOST_ROUNDS = 30
_FRAME_STEP = 50.0


@dataclass(frozen=True)
class Triangles:
    xy: Floats
    shift: Floats
    corners: Ints
    """(k, 3), counter-clockwise."""
    edge_error: float
    """The most that the triangles' shift differs, along any edge, from the linear one."""


def triangulate(xy: Floats, shift: Floats, edges: Ints, margin: float) -> Triangles:
    """Delaunay's triangles, with a point added wherever one crosses an edge and disagrees with it.

    A frame lies around them at the margin, with the shifts of the nearest nodes. So no node is on
    the hull, where nodes in a row would make triangles with no area.
    """
    hull = shapely.multipoints(xy).convex_hull.buffer(margin, quad_segs=4, join_style="mitre")
    frame = shapely.get_coordinates(hull.exterior.segmentize(_FRAME_STEP))[:-1].round(3)
    first_of_frame, last_of_frame = len(xy), len(xy) + len(frame) - 1
    shift = np.vstack([shift, shift[KDTree(xy).query(frame)[1]]])
    xy = np.vstack([xy, frame])

    for rounds_left in reversed(range(_MOST_ROUNDS)):
        corners = _delaunay(xy)
        crossed, along, error = _worst_crossings(xy, shift, edges, corners)
        along = along.clip(0.25, 0.75)  # or the points would creep along two close edges
        places = _between(xy, edges[crossed], along).round(7)
        # Where a node lies on an edge and disagrees with it, no point between them can help.
        wanted = (error > EDGE_TOLERANCE) & (KDTree(xy).query(places)[0] > 1e-5)
        if not wanted.any() or not rounds_left:
            break
        split, added = crossed[wanted], len(xy) + np.arange(wanted.sum())
        xy = np.vstack([xy, places[wanted]])
        shift = np.vstack([shift, _between(shift, edges[split], along[wanted])])
        edges = np.vstack([edges, np.column_stack([added, edges[split, 1]])])
        edges[split, 1] = added
    of_frame = ((corners >= first_of_frame) & (corners <= last_of_frame)).all(axis=1)
    return Triangles(xy, shift, corners[~of_frame], float(error.max(initial=0)))


def along_chords(
    xy: Floats, shift: Floats, edges: Ints, half_angles: Floats
) -> tuple[Floats, Floats, Ints]:
    """With chords for arcs. Their corners follow the nodes, and move as the arcs do."""
    is_arc = half_angles != 0
    first, last = edges[is_arc].T
    arc, _, relative = arcs.chord_corners(length(xy[last] - xy[first]), half_angles[is_arc])
    corners = len(xy) + np.arange(len(arc))
    xy, shift = (
        np.vstack([values, arcs.placed(values[first[arc]], values[last[arc]], relative)])
        for values in (xy, shift)
    )
    before = np.where(np.diff(arc, prepend=-1) == 0, corners - 1, first[arc])
    closing = corners[np.diff(arc, append=-1) != 0]
    chords = np.column_stack([np.append(before, closing), np.append(corners, last)])
    return xy, shift, np.vstack([edges[~is_arc], chords])


def apart_from_graph(places: Floats, xy: Floats, edges: Ints, distance: float) -> Mask:
    """Which places are further than this from every node and edge."""
    graph = shapely.STRtree([*shapely.points(xy), *shapely.linestrings(xy[edges])])
    near = graph.query(shapely.points(places), predicate="dwithin", distance=distance)[0]
    return np.bincount(near, minlength=len(places)) == 0


def _delaunay(xy: Floats) -> Ints:
    """By GEOS, because Qhull leaves out points that lie close to others."""
    local = xy - xy[0].round()
    triangles = shapely.delaunay_triangles(shapely.linestrings(local))
    found = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3] @ [1, 1j]
    places = local @ [1, 1j]
    order = np.argsort(places, kind="stable")
    corners = order[np.searchsorted(places[order], found)]
    first, second, third = xy[corners.T]
    area = cross(second - first, third - first)
    return np.where(area[:, None] > 0, corners, corners[:, ::-1])[area != 0]


def _worst_crossings(
    xy: Floats, shift: Floats, edges: Ints, corners: Ints
) -> tuple[Ints, Floats, Floats]:
    """The edges that sides of triangles cross; where on each they disagree most; and by how much.

    Both are linear between the crossings, so they disagree no more anywhere else.
    """
    keys = distinct(pair_keys(corners[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)))
    missing, sides = np.flatnonzero(index_in(keys, pair_keys(edges)) == NONE), pairs_of(keys)
    tree = shapely.STRtree(shapely.linestrings(xy[edges[missing]]))
    side, edge = tree.query(shapely.linestrings(xy[sides]))
    edge, side = missing[edge], sides[side]
    (start, end), (one, other) = xy[edges[edge].T], xy[side.T]
    with np.errstate(divide="ignore", invalid="ignore"):
        slant = cross(end - start, other - one)
        along = cross(one - start, other - one) / slant
        across = cross(one - start, end - start) / slant
    meet = (along > 0) & (along < 1) & (across >= 0) & (across <= 1)
    edge, side, along, across = edge[meet], side[meet], along[meet], across[meet]
    error = length(_between(shift, edges[edge], along) - _between(shift, side, across))
    worst = largest_of_each(edge, error)
    return edge[worst], along[worst], error[worst]


def _between(values: Floats, pairs: Ints, fraction: Floats) -> Floats:
    first, second = values[pairs.T]
    return first + fraction[:, None] * (second - first)
