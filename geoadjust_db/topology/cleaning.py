"""Remove what snapping leaves of details smaller than the tolerance."""

import numpy as np

from geoadjust_db.arcs import half_angles
from geoadjust_db.arrays import Ints, Mask, offsets_of
from geoadjust_db.topology.shapes import POINT_TYPES, POLYGON_TYPES, Shapes

_ROUNDING_NOISE = 1e-9


def drop_repeats(shapes: Shapes) -> Shapes:
    """Keep one of consecutive vertices on the same node."""
    starts = shapes.segment_starts()
    keep = np.ones(len(shapes.node), bool)
    keep[starts + 1] = shapes.node[starts + 1] != shapes.node[starts]
    return shapes.keep_vertices(keep)


def drop_spikes(shapes: Shapes) -> tuple[Shapes, Ints]:
    """Cut off where a ring runs out and back along one edge; also gives the tips' nodes."""
    tips = [np.empty(0, np.int64)]
    while True:
        bounds = offsets_of(shapes.size)
        path = shapes.vertex_paths()
        vertex = shapes.segment_starts()
        vertex = vertex[(_is_ring(shapes) & (shapes.size + _has_arc(shapes) > 3))[path[vertex]]]
        opens_ring = vertex == bounds[path[vertex]]
        before = np.where(opens_ring, bounds[path[vertex] + 1] - 2, vertex - 1)
        returns = shapes.node[before] == shapes.node[vertex + 1]
        if len(shapes.arcs):  # two arcs, or an arc and its chord, enclose an area
            bulge = np.zeros(len(shapes.node))
            bulge[shapes.arcs.ends] = half_angles(shapes.arcs.middles)
            returns &= np.abs(bulge[before + 1] + bulge[vertex + 1]) < _ROUNDING_NOISE
        tip = vertex[returns]
        if len(tip) == 0:
            return shapes, np.concatenate(tips)

        tip = tip[np.unique(path[tip], return_index=True)[1]]  # one per ring and round
        tips.append(shapes.node[tip])
        keep = np.ones(len(shapes.node), bool)
        keep[tip] = False
        keep[np.where(tip == bounds[path[tip]], bounds[path[tip] + 1], tip + 2) - 1] = False
        shapes = shapes.keep_vertices(keep)


def drop_collapsed(shapes: Shapes) -> tuple[Shapes, Shapes]:
    """Part the paths that still have an extent from those that have none."""
    is_point = np.isin(shapes.kind, POINT_TYPES)[shapes.owner]
    whole = shapes.size + _has_arc(shapes) >= np.select([is_point, _is_ring(shapes)], [1, 4], 2)
    opens_part = shapes.opens_part()
    whole &= whole[opens_part][np.cumsum(opens_part) - 1]  # holes go with their shell
    return shapes.keep_paths(whole), shapes.keep_paths(~whole)


def _has_arc(shapes: Shapes) -> Mask:
    paths = np.searchsorted(offsets_of(shapes.size), shapes.arcs.ends, side="right") - 1
    return np.bincount(paths, minlength=len(shapes.size)) > 0


def _is_ring(shapes: Shapes) -> Mask:
    return np.isin(shapes.kind, POLYGON_TYPES)[shapes.owner]
