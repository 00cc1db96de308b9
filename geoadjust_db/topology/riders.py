"""Riding features lie beside the graph: each vertex is a node of its own, on no edge."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from geoadjust_db.arcs import Curve
from geoadjust_db.arrays import NONE, Floats, Geometries, Ints, distinct, offsets_of, spatial_order
from geoadjust_db.topology.cleaning import drop_collapsed
from geoadjust_db.topology.graph import Drawn, NodeEdit
from geoadjust_db.topology.shapes import Shapes

_UNCHANGED = 1e-6  # metres; more than a change of projection and back does to a place


@dataclass(frozen=True)
class RiderNodes:
    feature_ids: Ints
    ids: Ints
    xy: Floats

    def at(self, feature_ids: Ints, xy: Floats) -> Ints:
        """For each place, the index of a node that its feature has there, or NONE. Each once."""
        found = np.full(len(xy), NONE)
        if len(self.ids) and len(xy):
            tree = KDTree(np.column_stack([self.xy, self.feature_ids]))
            distance, nearest = tree.query(np.column_stack([xy, feature_ids]))
            near = np.flatnonzero(distance <= _UNCHANGED)
            near = near[np.unique(nearest[near], return_index=True)[1]]
            found[near] = nearest[near]
        return found


def with_riders(
    edit: NodeEdit,
    riders: Geometries,
    feature_ids: Ints,
    next_node_id: int,
    leaving: RiderNodes,
    curves: Sequence[Curve | None] | None = None,
) -> NodeEdit:
    """The edit, followed by these features. `next_node_id` is the first id that it was given.

    A feature that leaves and comes again keeps the nodes of the vertices that stay in place.
    """
    if len(riders) + len(leaving.ids) == 0:
        return edit
    shapes, xy = Shapes.from_curves(riders, curves)
    # The ends of a closed path share a node, so that nothing can ever open it.
    bounds = offsets_of(shapes.size)
    first, last = bounds[:-1][shapes.size > 0], bounds[1:][shapes.size > 0] - 1
    closed = (xy[first] == xy[last]).all(axis=1)
    node, owners = shapes.node.copy(), feature_ids[shapes.vertex_owners()]
    node[last[closed]] = first[closed]
    shapes, collapsed = drop_collapsed(shapes.with_nodes(node))
    collapsed = collapsed.keep_paths(collapsed.size > 0)

    used = distinct(shapes.node)
    ids, former = np.empty(len(xy), np.int64), leaving.at(owners[used], xy[used])
    staying, former, used = used[former != NONE], former[former != NONE], used[former == NONE]
    ids[staying], xy[staying] = leaving.ids[former], leaving.xy[former]
    used = used[spatial_order(xy[used])]
    ids[used] = next_node_id + len(edit.node_ids) + np.arange(len(used))
    drawn = Drawn.of(shapes, ids, xy)
    lost = xy[collapsed.node[offsets_of(collapsed.size)[:-1]]]
    return replace(
        edit,
        node_ids=np.concatenate([edit.node_ids, ids[used]]),
        xy=np.concatenate([edit.xy, xy[used]]),
        removed_node_ids=np.append(edit.removed_node_ids, np.delete(leaving.ids, former)),
        features=Drawn(
            Shapes.join([edit.features.shapes, drawn.shapes]),
            np.concatenate([edit.features.xy, drawn.xy]),
        ),
        collapsed=np.concatenate([edit.collapsed, lost]),
        collapsed_features=np.concatenate(
            [edit.collapsed_features, collapsed.owner + len(edit.features.shapes)]
        ),
        lone_points=np.concatenate([edit.lone_points, np.zeros(len(riders), bool)]),
    )
