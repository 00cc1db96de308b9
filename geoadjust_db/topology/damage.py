"""Find the stitches that would leave a neighbour crossed, invalid or turned inside out."""

import numpy as np
import shapely

from geoadjust_db.arrays import Floats, Ints, Mask, distinct, largest_of_each, pair_keys
from geoadjust_db.topology.crossings import crossings
from geoadjust_db.topology.graph import Surroundings
from geoadjust_db.topology.rings import polygons_of
from geoadjust_db.topology.shapes import POLYGON_TYPES, Shapes
from geoadjust_db.topology.stitches import Stitches

_ON_THE_EDGE = 1e-6


class Neighbours:
    """What stays of the map around a block."""

    def __init__(self, around: Surroundings, removed: Mask, is_parcel: Mask) -> None:
        self._ids, self._xy, features = around.node_ids, around.xy, around.features
        self._edges = around.edges_without(removed).straight_segments()
        of_parcels = pair_keys(features.keep(is_parcel & ~removed).segments())
        self._of_parcel = np.isin(pair_keys(self._edges), of_parcels)
        is_polygon = np.isin(features.kind, POLYGON_TYPES) & (features.vertex_counts() > 0)
        polygons = features.keep(is_polygon & ~removed)
        self._polygons = polygons.keep(shapely.is_valid(polygons_of(polygons, around.xy)))

    def culprits(self, stitches: Stitches, sewn: Ints, moves: Floats) -> Ints:
        """For each fault, the node there that moves most. `sewn` are the edges on the outline.

        `moves` has the length of each node's move, and NaN for those that have no part in it.
        """
        faults, nodes = self._crossed(stitches, sewn, ~np.isnan(moves))
        if len(faults) == 0:
            faults, nodes = self._spoilt(stitches)
        return distinct(nodes[largest_of_each(faults, moves[nodes])]) if len(faults) else faults

    def _crossed(self, stitches: Stitches, sewn: Ints, active: Mask) -> tuple[Ints, Ints]:
        paths, xy = stitches.applied(Shapes.from_edges(self._edges), self._ids, self._xy)
        pieces, edge = paths.straight_segments(), paths.vertex_owners()[paths.straight_starts()]
        changed = active[self._edges[edge, 0]] | active[self._edges[edge, 1]]
        # Where the block's own outline runs into a building, the noding adds a node as usual.
        off_outline = ~np.isin(pair_keys(self._edges), pair_keys(sewn))
        places = np.concatenate(
            [
                crossings(xy, pieces[among[edge]], changed[among[edge]])
                for among in (self._of_parcel, off_outline)
            ]
        )
        fault, piece = shapely.STRtree(shapely.linestrings(xy[pieces[changed]])).query(
            shapely.points(places), "dwithin", _ON_THE_EDGE
        )
        return fault.repeat(2), self._edges[edge[changed][piece]].ravel()

    def _spoilt(self, stitches: Stitches) -> tuple[Ints, Ints]:
        before = self._polygons
        after, xy = stitches.applied(before, self._ids, self._xy)
        spoilt = ~shapely.is_valid(polygons_of(after, xy))
        turned = before.outlines().ring_areas(self._xy) * after.outlines().ring_areas(xy) <= 0
        spoilt[before.owner[turned]] = True
        owners = before.vertex_owners()
        return owners[spoilt[owners]], before.node[spoilt[owners]]
