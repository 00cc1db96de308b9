"""How the map gives way to a resurveyed block: nodes move, and edges take further vertices."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoadjust_db.arcs import Arcs, reversed_middles, shares_of
from geoadjust_db.arrays import NONE, Floats, Geometries, Ints, Mask, expand, index_in, pair_keys
from geoadjust_db.topology.graph import Surroundings
from geoadjust_db.topology.shapes import Shapes


@dataclass(frozen=True)
class Stitches:
    """Nodes are referred to by id, so that it fits any reading of the map around the block."""

    node_ids: Ints
    old_xy: Floats
    new_xy: Floats
    edges: Ints
    """(k, 2): for each vertex that enters an edge, that edge's nodes."""
    along: Floats
    """The vertex's share of the way from the edge's first node to its second."""
    vertices: Floats
    sewn: Ints
    """(s, 2): the nodes of the edges that follow the block. An arc among them gives way."""
    bends: Floats
    """(b, 3, 2): for each piece of them that is an arc of the block, its ends and its middle."""

    def __len__(self) -> int:
        return len(self.node_ids) + len(self.vertices) + len(self.sewn)

    def moved(self, node_ids: Ints, xy: Floats) -> Floats:
        """The new places of these sorted nodes, which include all that move."""
        xy = xy.copy()
        xy[np.searchsorted(node_ids, self.node_ids)] = self.new_xy
        return xy

    def detoured(self, shapes: Shapes, node_ids: Ints, xy: Floats) -> Shapes:
        """Each vertex enters as the node of `xy` that is nearest to it."""
        if len(self.sewn) == 0:
            return shapes
        stays = ~np.isin(pair_keys(shapes.arc_nodes()), pair_keys(index_in(node_ids, self.sewn)))
        shapes = replace(shapes, arcs=shapes.arcs.take(np.flatnonzero(stays)))
        edges, nodes = index_in(node_ids, self.edges), KDTree(xy).query(self.vertices)[1]
        order = np.argsort(pair_keys(edges))
        known, keys = pair_keys(edges)[order], pair_keys(shapes.straight_segments())
        first = np.searchsorted(known, keys)
        segment, rank = expand(np.searchsorted(known, keys, side="right") - first)
        after, entry = shapes.straight_starts()[segment], order[first[segment] + rank]
        forwards = shapes.node[after] == edges[entry, 0]
        along = np.where(forwards, self.along[entry], 1 - self.along[entry])
        return self._bent(shapes.with_vertices(after, nodes[entry], along), xy)

    def _bent(self, shapes: Shapes, xy: Floats) -> Shapes:
        if len(self.bends) == 0:
            return shapes
        ends = KDTree(xy).query(self.bends[:, :2])[1]
        order, segments = np.argsort(pair_keys(ends)), shapes.straight_segments()
        bend = index_in(pair_keys(ends)[order], pair_keys(segments))
        starts, bend = shapes.straight_starts()[bend != NONE], order[bend[bend != NONE]]
        middles, is_back = self.bends[bend, 2], shapes.node[starts] != ends[bend, 0]
        middles[is_back] = reversed_middles(middles[is_back])
        first, last = shapes.height[starts], shapes.height[starts + 1]
        more = Arcs(starts + 1, middles, first + shares_of(middles) * (last - first))
        both = Arcs.joined([shapes.arcs, more], np.zeros(2, np.int64))
        return replace(shapes, arcs=both.take(np.argsort(both.ends)))

    def applied(self, shapes: Shapes, node_ids: Ints, xy: Floats) -> tuple[Shapes, Floats]:
        """The stitched shapes, and their nodes: those given, then the vertices that are none."""
        xy = self.moved(node_ids, xy)
        fresh = np.unique(self.vertices, axis=0)
        xy = np.concatenate([xy, fresh[KDTree(xy).query(fresh)[0] > 0]])
        return self.detoured(shapes, node_ids, xy), xy

    def reshapes(self, around: Surroundings) -> Mask:
        """Per feature: whether a node of it moves, or a vertex enters it, or an arc changes."""
        before = around.features
        changed = self.applied(before, around.node_ids, around.xy)[0].differ_from(before)
        changed[before.vertex_owners()[np.isin(around.node_ids[before.node], self.node_ids)]] = True
        return changed


_IDS, _XY = np.empty(0, np.int64), np.empty((0, 2))
NO_STITCHES = Stitches(
    _IDS, _XY, _XY, _IDS.reshape(0, 2), np.empty(0), _XY, _IDS.reshape(0, 2), np.empty((0, 3, 2))
)


def carried(geometries: Geometries, old_xy: Floats, new_xy: Floats) -> Geometries:
    """With each vertex that lies exactly at an old place put at the new one."""
    if len(old_xy) == 0:
        return geometries
    xyz = shapely.get_coordinates(geometries, include_z=True)
    distance, row = KDTree(old_xy).query(xyz[:, :2])
    xyz[distance == 0, :2] = new_xy[row[distance == 0]]
    return shapely.set_coordinates(geometries.copy(), xyz)
