"""Features that were drawn before a run, and so no longer fit the map."""

from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoadjust_db.arrays import (
    NONE,
    Floats,
    Ints,
    Mask,
    cross,
    distance_to_segment,
    fraction_along,
    length,
    offsets_of,
)
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph import former
from geoadjust_db.store.graph.surroundings import StoredFeatures
from geoadjust_db.topology.shapes import Shapes
from geoadjust_db.workflows.importing.findings import Places
from geoadjust_db.workflows.importing.incoming import Incoming

_LARGEST_SHIFT = 10.0  # metres; a node's old and new place may lie on two sides of a box's border
_SHORTEST_CONTACT = 10  # tolerances; less is a crossing or a touch
_REVERT = "revert to before the run, import, and run again"


class MovedMap:
    """What runs have moved in these boxes. `stored` are the features in them."""

    def __init__(
        self, connection: Connection, stored: StoredFeatures, boxes: Floats, tolerance: float
    ) -> None:
        self._connection, self._stored, self._tolerance = connection, stored, tolerance
        boxes = boxes if former.has_runs(connection) else boxes[:0]
        self._boxes = boxes + np.array([-1, -1, 1, 1]) * _LARGEST_SHIFT
        self._former = former.former_places(connection, self._boxes, tolerance)

    def carried_along(self, incoming: Incoming) -> Incoming:
        """With each vertex that lies where a node once was put on that node."""
        if len(self._former.xy) == 0:
            return incoming
        xyz, _, row = self._vertices(incoming)
        late = np.flatnonzero(row != NONE)
        late = late[np.isfinite(self._former.current[row[late], 0])]
        if len(late) == 0:
            return incoming
        was = xyz[:, :2].copy()
        xyz[late, :2] = self._former.current[row[late]]
        firsts = offsets_of(shapely.get_num_coordinates(incoming.geometries).astype(np.int64))
        for rank in np.flatnonzero(incoming.curves.astype(bool)):
            own = slice(firsts[rank], firsts[rank + 1])
            xyz[own, :2] = incoming.curves[rank].followed(was[own], xyz[own, :2])
        return replace(
            incoming, geometries=shapely.set_coordinates(incoming.geometries.copy(), xyz)
        )

    def admit(self, incoming: Incoming, join: bool) -> tuple[Incoming, dict[str, Places]]:
        """The features as they enter the map, and the places of findings; or a refusal."""
        if len(self._boxes) == 0:
            return incoming, {}
        xyz, owner, row = self._vertices(incoming)
        late = np.flatnonzero(row != NONE)
        joined = np.unique(xyz[late, :2], axis=0)
        lost = late[np.isnan(self._former.current[row[late], 0])]
        if len(lost) or (len(late) and not join):
            first = lost[0] if len(lost) else late[0]
            raise GeoAdjustError(
                f"{incoming.sources[owner[first]]}: the vertex at {place(*xyz[first, :2])} lies "
                f"where a node was in version {self._former.version_ids[row[first]]}, but "
                + (
                    "that node was removed, and a run has moved the map there since. "
                    f"Give the vertex its new coordinates, or {_REVERT}."
                    if len(lost)
                    else f"that node has moved ({len(joined)} such in all). To keep every "
                    f"straight, {_REVERT}. Or pass --join-moved to put such vertices on "
                    "their nodes."
                )
            )
        self._refuse_second_shift(incoming, xyz[:, :2], owner, row)

        incoming = self.carried_along(incoming)
        beside, feature = self._along_former_outline(incoming)
        if len(beside) and not join:
            raise GeoAdjustError(
                f"{incoming.sources[feature[0]]}: the boundary at {place(*beside[0])} runs where "
                f"the map's border was, but that border has moved ({len(beside)} such in all). "
                f"To join them, {_REVERT}. Or pass --join-moved to take the boundary as drawn."
            )
        return incoming, {"joined_moved": Places(joined), "former_border": Places(beside)}

    def _vertices(self, incoming: Incoming) -> tuple[Floats, Ints, Ints]:
        """Each vertex, its feature, and the former place that it lies on or NONE."""
        xyz, owner = shapely.get_coordinates(incoming.geometries, include_z=True, return_index=True)
        former, stored, riding = self._former, self._stored, incoming.riding[owner]
        # The graph knows nothing of riders, but they show their age by any node.
        row = self._nearest(former.xy, xyz[:, :2], ~former.riding)
        own = self._nearest(former.xy, xyz[riding, :2], former.riding)
        row[riding] = np.where(own == NONE, row[riding], own)
        for vertices, features in ((row != NONE, ~stored.riding), (riding, stored.riding)):
            late = np.flatnonzero(vertices & (row != NONE))
            if len(late):
                now = shapely.get_coordinates(stored.geometries[features])
                row[late[self._nearest(now, xyz[late, :2]) != NONE]] = NONE
        return xyz, owner, row

    def _nearest(self, places: Floats, xy: Floats, among: Mask | bool = True) -> Ints:
        known = np.flatnonzero(np.isfinite(places[:, 0]) & among)
        if len(known) == 0:
            return np.full(len(xy), NONE)
        _, found = KDTree(places[known]).query(xy, distance_upper_bound=self._tolerance)
        return np.append(known, NONE)[found]

    def _refuse_second_shift(self, incoming: Incoming, xy: Floats, owner: Ints, row: Ints) -> None:
        joined = row != NONE
        row = np.where(joined, row, self._nearest(self._former.current, xy, ~self._former.riding))
        points = np.flatnonzero((row != NONE) & (incoming.survey_ids[owner] != NONE))
        clashes = former.epoch_clashes(
            self._connection,
            self._former.node_ids[row[points]],
            incoming.survey_ids[owner[points]],
            joined[points],
        )
        if clashes:
            clash, first = clashes[0], points[clashes[0].rank]
            epoch = f"is in epoch {clash.survey_epoch}" if clash.survey_epoch else "has no epoch"
            target = f" to epoch {clash.node_epoch}" if clash.node_epoch else ""
            raise GeoAdjustError(
                f"{incoming.sources[owner[first]]}: the point at {place(*xy[first])} would give "
                f"survey {clash.survey}, which {epoch}, to a node that has moved{target} already "
                f"({len(clashes)} such in all). The next run could shift it a second time. "
                f"Leave such points out, or {_REVERT}."
            )

    def _along_former_outline(self, incoming: Incoming) -> tuple[Floats, Ints]:
        """A place on each segment that follows an edge as it was and not as it is; its feature."""
        was, now = former.former_outline(self._connection, self._boxes)
        if len(was) == 0:
            return np.empty((0, 2)), np.empty(0, np.int64)
        in_graph = np.flatnonzero(~incoming.riding)
        shapes, xy = Shapes.from_geometries(incoming.geometries[in_graph])
        ends = xy[shapes.segments()]
        segment, edge = shapely.STRtree(shapely.linestrings(was)).query(
            shapely.linestrings(ends), predicate="dwithin", distance=self._tolerance
        )
        start, end, was, now = ends[segment, 0], ends[segment, 1], was[edge], now[edge]
        shared = [
            start + np.clip(fraction_along(corner, start, end), 0, 1)[:, None] * (end - start)
            for corner in (was[:, 0], was[:, 1])
        ]
        chord = now[:, 1] - now[:, 0]
        off_old = np.maximum(*(distance_to_segment(one, was[:, 0], was[:, 1]) for one in shared))
        off_new = np.maximum(*(np.abs(cross(chord, one - now[:, 0])) for one in shared))
        follows = np.flatnonzero(
            (length(shared[1] - shared[0]) > _SHORTEST_CONTACT * self._tolerance)
            & (off_old <= self._tolerance)
            & (off_new > 2 * self._tolerance * length(chord))
        )
        follows = follows[np.unique(segment[follows], return_index=True)[1]]
        owners = in_graph[shapes.vertex_owners()[shapes.segment_starts()]]
        return (shared[0] + shared[1])[follows] / 2, owners[segment[follows]]
