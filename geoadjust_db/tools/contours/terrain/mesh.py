"""Triangles that follow the skeleton's lines, and the patches that they fall into."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

from geoadjust_db.arrays import NONE, Floats, Ints, cross, fraction_along, pair_keys
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.tools.contours.terrain.nodes import Nodes

_ROUNDS = 16


@dataclass(frozen=True)
class Mesh:
    nodes: Nodes
    delaunay: Delaunay
    """Of the nodes less `origin`, because Qhull squares coordinates."""
    origin: Floats
    patch_of: Ints
    """For each triangle; NONE outside."""

    @cached_property
    def triangles(self) -> Ints:
        """Counter-clockwise."""
        return self.delaunay.simplices.astype(np.int64)

    def locate(self, xy: Floats) -> tuple[Ints, Ints]:
        """Each point's triangle and patch."""
        triangle = self.delaunay.find_simplex(xy - self.origin, tol=1e-9)
        return triangle, np.where(triangle < 0, NONE, self.patch_of[triangle])

    def weights(self, xy: Floats, triangle: Ints) -> Floats:
        """How much each corner of its triangle counts at each point."""
        a, b, c = (self.nodes.xyz[corner, :2] - xy for corner in self.triangles[triangle].T)
        areas = np.column_stack([cross(b, c), cross(c, a), cross(a, b)])
        return areas / areas.sum(axis=1, keepdims=True)

    @cached_property
    def borders(self) -> shapely.STRtree:
        """The segments, in their order."""
        return shapely.STRtree(shapely.linestrings(self.nodes.xyz[self.nodes.segments, :2]))

    def border_heights(self, xy: Floats) -> Floats:
        """For points on the skeleton's lines."""
        start, end = self.nodes.xyz[self.nodes.segments[self.borders.nearest(shapely.points(xy))].T]
        return start[:, 2] + fraction_along(xy, start[:, :2], end[:, :2]) * (end - start)[:, 2]


def sides_of(triangles: Ints) -> Ints:
    """Three pairs of nodes for each triangle: the sides opposite its corners, in their order."""
    return triangles[:, [1, 2, 2, 0, 0, 1]].reshape(-1, 2)


def triangulate(nodes: Nodes) -> Mesh:
    """Segments that the Delaunay triangles cut across are halved until none is."""
    low, high = nodes.xyz[:, :2].min(axis=0), nodes.xyz[:, :2].max(axis=0)
    origin, reach = (low + high) / 2, (high - low).max()
    frame = len(nodes.xyz)  # four far corners keep straight borders off the convex hull
    corners = [[*(origin + reach * np.array([x, y])), np.nan] for x in (-1, 1) for y in (-1, 1)]
    nodes = replace(nodes, xyz=np.vstack([nodes.xyz, corners]))
    for _ in range(_ROUNDS):
        delaunay = Delaunay(nodes.xyz[:, :2] - origin)
        sides = pair_keys(sides_of(delaunay.simplices))
        missing = ~np.isin(pair_keys(nodes.segments), sides)
        if not missing.any():
            return Mesh(nodes, delaunay, origin, _patches(delaunay, sides, nodes.segments, frame))
        start, end = nodes.segments[missing].T
        added = len(nodes.xyz) + np.arange(len(start))
        halves = [np.column_stack([start, added]), np.column_stack([added, end])]
        falling = nodes.on_fall_line
        nodes = replace(
            nodes,
            xyz=np.vstack([nodes.xyz, (nodes.xyz[start] + nodes.xyz[end]) / 2]),
            segments=np.vstack([nodes.segments[~missing], *halves]),
            on_fall_line=np.concatenate([falling[~missing], falling[missing], falling[missing]]),
        )
        if len(nodes.xyz) > 3 * frame:
            break
    raise GeoAdjustError(
        f"At {place(*nodes.xyz[-1, :2])}, two lines run too close together to have ground "
        "between them. Draw each stretch once, and let lines meet at a wider angle."
    )


def _patches(delaunay: Delaunay, sides: Ints, segments: Ints, outside_node: int) -> Ints:
    count = len(delaunay.simplices)
    neighbour = delaunay.neighbors.ravel()
    joined = (neighbour >= 0) & ~np.isin(sides, pair_keys(segments))
    links = (np.repeat(np.arange(count), 3)[joined], neighbour[joined])
    _, group = connected_components(
        sparse.coo_array((np.ones(joined.sum()), links), (count, count)), directed=False
    )
    outside = group[(delaunay.simplices == outside_node).any(axis=1).argmax()]
    return np.where(group == outside, NONE, group - (group > outside)).astype(np.int64)
