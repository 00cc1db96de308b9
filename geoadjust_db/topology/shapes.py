"""Geometries as sequences of nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from shapely import GeometryType

from geoadjust_db.arcs import Arcs, Curve, at_shares, half_angles, heights_at
from geoadjust_db.arrays import NONE, Floats, Geometries, Ints, Mask, expand, index_in, offsets_of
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
    arcs: Arcs = field(default_factory=Arcs.none)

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
    def from_curves(
        geometries: Geometries, curves: Sequence[Curve | None] | None
    ) -> tuple["Shapes", Floats]:
        """The same for geometries that have chords in the place of their arcs."""
        shapes, xy = Shapes.from_geometries(geometries)
        curved = [(rank, one) for rank, one in enumerate(curves or ()) if one and len(one.arcs)]
        if not curved:
            return shapes, xy
        bounds, is_own = offsets_of(shapes.vertex_counts()), np.ones(len(xy), bool)
        for rank, curve in curved:
            is_own[bounds[rank] : bounds[rank + 1]] = False
            is_own[bounds[rank] + curve.own] = True
        shapes = shapes.keep_vertices(is_own).with_nodes(np.arange(is_own.sum()))
        firsts = offsets_of(shapes.vertex_counts())[[rank for rank, _ in curved]]
        arcs = Arcs.joined(
            [Arcs.none(), *(one.arcs for _, one in curved)], np.diff(firsts, prepend=0)
        )
        return replace(shapes, arcs=arcs), xy[is_own]

    @staticmethod
    def from_edges(edges: Ints, arcs: Arcs | None = None) -> "Shapes":
        """`arcs` counts the edges' ends one after another."""
        count = len(edges)
        return Shapes(
            kind=np.full(count, GeometryType.LINESTRING),
            owner=np.arange(count),
            part=np.zeros(count, np.int64),
            size=np.full(count, 2),
            node=edges.ravel(),
            height=np.full(2 * count, np.nan),
            arcs=arcs or Arcs.none(),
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
            arcs=Arcs.joined(
                [one.arcs for one in groups], np.array([len(one.node) for one in groups])
            ),
        )

    def outlines(self) -> Outlines:
        """For shapes that all have a path."""
        return Outlines(self.node, self.size, self.owner, self.opens_part(), self.arcs)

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

    def straight_starts(self) -> Ints:
        """Those of `segment_starts` at which no arc starts."""
        starts = self.segment_starts()
        return np.delete(starts, np.searchsorted(starts, self.arcs.ends - 1))

    def straight_segments(self) -> Ints:
        return self.node[self.straight_starts()[:, None] + np.arange(2)]

    def arc_nodes(self) -> Ints:
        """(a, 2): the start and the end of each arc."""
        return self.node[self.arcs.ends[:, None] + np.array([-1, 0])]

    def differ_from(self, before: "Shapes") -> Mask:
        """Per shape: whether it has gained a vertex, or has other arcs."""
        (counts, bulges), (old_counts, old_bulges) = (
            (
                one.vertex_counts(),
                np.bincount(
                    one.vertex_owners()[one.arcs.ends],
                    np.abs(half_angles(one.arcs.middles)),
                    len(one),
                ),
            )
            for one in (self, before)
        )
        return (counts > old_counts) | (np.abs(bulges - old_bulges) > 1e-12)

    def with_nodes(self, node: Ints) -> "Shapes":
        return replace(self, node=node)

    def with_vertices(self, after: Ints, node: Ints, along: Floats) -> "Shapes":
        """More vertices, each at a share of the way from the vertex `after` to the next.

        An arc becomes several of the same circle.
        """
        order = np.lexsort([along, after])
        after, node, along = after[order], node[order], along[order]
        height = self.height[after] + along * (self.height[after + 1] - self.height[after])
        arcs = self.arcs
        if len(arcs):
            arcs, height = _cut(arcs, self.height, after, along, height)
        return replace(
            self,
            arcs=arcs,
            size=self.size + np.bincount(self.vertex_paths()[after], minlength=len(self.size)),
            node=np.insert(self.node, after + 1, node),
            height=np.insert(self.height, after + 1, height),
        )

    def keep_vertices(self, keep: Mask) -> "Shapes":
        size = np.bincount(self.vertex_paths()[keep], minlength=len(self.size))
        arcs = self.arcs
        if len(arcs):  # one that is left at the start of its path has lost its own start
            kept, path = np.flatnonzero(keep), self.vertex_paths()[keep]
            arcs = arcs.among(np.where(np.diff(path, prepend=-1) == 0, kept, 0), len(keep))
        return replace(self, size=size, node=self.node[keep], height=self.height[keep], arcs=arcs)

    def keep_paths(self, keep: Mask) -> "Shapes":
        thinned = self.keep_vertices(np.repeat(keep, self.size))
        return replace(thinned, owner=self.owner[keep], part=self.part[keep], size=self.size[keep])

    def keep(self, keep: Mask) -> "Shapes":
        thinned = self.keep_paths(keep[self.owner])
        return replace(thinned, kind=self.kind[keep], owner=(np.cumsum(keep) - 1)[thinned.owner])


def _cut(
    arcs: Arcs, heights: Floats, after: Ints, along: Floats, between: Floats
) -> tuple[Arcs, Floats]:
    """The arcs once these sorted vertices are in, and the vertices' heights."""
    cuts = np.flatnonzero(index_in(arcs.ends, after + 1) != NONE)
    arc = np.append(np.searchsorted(arcs.ends, after[cuts] + 1), np.arange(len(arcs)))
    ends = np.append(after[cuts] + 1 + cuts, arcs.ends + np.searchsorted(after, arcs.ends))
    last = np.append(along[cuts], np.ones(len(arcs)))
    given = np.column_stack([heights[arcs.ends - 1], arcs.heights, heights[arcs.ends]])
    between = between.copy()
    between[cuts] = heights_at(along[cuts], arcs.middles[arc[: len(cuts)]], given[arc[: len(cuts)]])

    order = np.argsort(ends)
    arc, ends, last = arc[order], ends[order], last[order]
    first = np.where(np.diff(arc, prepend=-1) == 0, np.roll(last, 1), 0)
    half = half_angles(arcs.middles[arc]) * (last - first)
    is_whole = np.bincount(arc)[arc] == 1
    middles = np.where(
        is_whole[:, None], arcs.middles[arc], at_shares(half, np.full(len(arc), 0.5))
    )
    height = heights_at((first + last) / 2, arcs.middles[arc], given[arc])
    return Arcs(ends, middles, np.where(is_whole, arcs.heights[arc], height)), between
