"""Geometries as sequences of nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from shapely import GeometryType

from geoadjust_db.arrays import Floats, Geometries, Ints, Mask, expand, offsets_of
from geoadjust_db.topology.outlines import Outlines
from geoadjust_db.wkb import WkbType

POINT_TYPES = (GeometryType.POINT, GeometryType.MULTIPOINT)
LINE_TYPES = (GeometryType.LINESTRING, GeometryType.MULTILINESTRING)
POLYGON_TYPES = (GeometryType.POLYGON, GeometryType.MULTIPOLYGON)
WKB_CODES = {kind: WkbType[kind.name] for kind in (*POINT_TYPES, *LINE_TYPES, *POLYGON_TYPES)}


@dataclass(frozen=True)
class Shapes:
    """Each shape is a run of paths, and each path a run of vertices.

    A path is a point, a line or a closed ring. The first ring of a part is its shell.
    """

    kind: Ints
    """Per shape: its `shapely.GeometryType`."""
    owner: Ints
    """Per path: its shape."""
    part: Ints
    """Per path: its part's rank in the shape."""
    size: Ints
    """Per path: how many vertices it has."""
    node: Ints
    """Per vertex: its node."""
    height: Floats
    """Per vertex: its Z, or NaN."""

    @staticmethod
    def from_geometries(geometries: Geometries) -> tuple["Shapes", Floats]:
        """The shapes with one node per vertex, and those nodes' (v, 2) coordinates."""
        kind = shapely.get_type_id(geometries).astype(np.int64)
        # GEOS copies each part and ring that it hands out, so it is asked only where it must be.
        part_owner, _ = expand(shapely.get_num_geometries(geometries).astype(np.int64))
        parts, is_multi = geometries[part_owner], kind >= GeometryType.MULTIPOINT
        parts[is_multi[part_owner]] = shapely.get_parts(geometries[is_multi])
        filled = ~shapely.is_empty(parts)
        parts, part_owner = parts[filled], part_owner[filled]
        holes = shapely.get_num_interior_rings(parts).astype(np.int64)
        path_part, _ = expand(1 + holes)
        paths = parts[path_part]
        paths[holes[path_part] > 0] = shapely.get_rings(parts[holes > 0])

        xyz = shapely.get_coordinates(paths, include_z=True)
        shapes = Shapes(
            kind=kind,
            owner=part_owner[path_part],
            part=expand(np.bincount(part_owner))[1][path_part],
            size=shapely.get_num_coordinates(paths).astype(np.int64),
            node=np.arange(len(xyz)),
            height=xyz[:, 2],
        )
        return shapes, np.ascontiguousarray(xyz[:, :2])

    @staticmethod
    def from_edges(edges: Ints) -> "Shapes":
        count = len(edges)
        return Shapes(
            kind=np.full(count, GeometryType.LINESTRING),
            owner=np.arange(count),
            part=np.zeros(count, np.int64),
            size=np.full(count, 2),
            node=edges.ravel(),
            height=np.full(2 * count, np.nan),
        )

    @staticmethod
    def join(groups: Sequence["Shapes"]) -> "Shapes":
        firsts = offsets_of(np.array([len(group) for group in groups]))
        return Shapes(
            kind=np.concatenate([group.kind for group in groups]),
            owner=np.concatenate([group.owner + firsts[i] for i, group in enumerate(groups)]),
            part=np.concatenate([group.part for group in groups]),
            size=np.concatenate([group.size for group in groups]),
            node=np.concatenate([group.node for group in groups]),
            height=np.concatenate([group.height for group in groups]),
        )

    def outlines(self) -> Outlines:
        """For shapes that all have a path."""
        return Outlines(self.node, self.size, self.owner, self.opens_part())

    def __len__(self) -> int:
        return len(self.kind)

    def opens_part(self) -> Mask:
        """Per path: whether it is the first of its part."""
        return np.diff(self.owner << 32 | self.part, prepend=-1) != 0

    def vertex_paths(self) -> Ints:
        return np.repeat(np.arange(len(self.size)), self.size)

    def vertex_owners(self) -> Ints:
        return np.repeat(self.owner, self.size)

    def vertex_counts(self) -> Ints:
        return np.bincount(self.vertex_owners(), minlength=len(self))

    def segment_starts(self) -> Ints:
        """The vertices that have a successor on their path."""
        path = self.vertex_paths()
        return np.flatnonzero(path[1:] == path[:-1])

    def segments(self) -> Ints:
        """(s, 2) nodes, in the order of `segment_starts`."""
        return self.node[self.segment_starts()[:, None] + np.arange(2)]

    def with_nodes(self, node: Ints) -> "Shapes":
        return replace(self, node=node)

    def with_vertices(self, after: Ints, node: Ints, along: Floats) -> "Shapes":
        """More vertices, each at a share of the way from the vertex `after` to the next."""
        order = np.lexsort([along, after])
        after, node, along = after[order], node[order], along[order]
        height = self.height[after] + along * (self.height[after + 1] - self.height[after])
        return replace(
            self,
            size=self.size + np.bincount(self.vertex_paths()[after], minlength=len(self.size)),
            node=np.insert(self.node, after + 1, node),
            height=np.insert(self.height, after + 1, height),
        )

    def keep_vertices(self, keep: Mask) -> "Shapes":
        size = np.bincount(self.vertex_paths()[keep], minlength=len(self.size))
        return replace(self, size=size, node=self.node[keep], height=self.height[keep])

    def keep_paths(self, keep: Mask) -> "Shapes":
        thinned = self.keep_vertices(np.repeat(keep, self.size))
        return replace(thinned, owner=self.owner[keep], part=self.part[keep], size=self.size[keep])

    def keep(self, keep: Mask) -> "Shapes":
        thinned = self.keep_paths(keep[self.owner])
        return replace(thinned, kind=self.kind[keep], owner=(np.cumsum(keep) - 1)[thinned.owner])
