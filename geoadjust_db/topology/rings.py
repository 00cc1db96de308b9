"""The outline of the ground that some polygons cover, and places along it."""

from dataclasses import dataclass

import numpy as np
import shapely

from geoadjust_db.arrays import Floats, Geometries, Ints, Mask, expand, length, offsets_of
from geoadjust_db.topology.shapes import POLYGON_TYPES, Shapes


def polygons_of(shapes: Shapes, xy: Floats) -> Geometries:
    """A flat multipolygon for each polygonal shape that has a ring, and None for the others."""
    found = np.full(len(shapes), None, object)
    chosen = np.isin(shapes.kind, POLYGON_TYPES) & (shapes.vertex_counts() > 0)
    if chosen.any():
        outlines = shapes.keep(chosen).outlines()
        owners = outlines.ring_owners[outlines.shells]
        found[chosen] = shapely.multipolygons(outlines.polygons(xy), indices=owners)
    return found


def ground_of(polygons: Geometries) -> Geometries:
    """The connected pieces of their union, each with the ground to the left of its rings."""
    whole = shapely.union_all(
        shapely.make_valid(polygons, method="structure", keep_collapsed=False)
    )
    pieces = shapely.get_parts(whole)
    return shapely.orient_polygons(pieces[~shapely.is_empty(pieces)])


@dataclass(frozen=True)
class Rings:
    """One entry per vertex, and so per segment: the one that starts there."""

    xy: Floats
    first: Ints
    """The first vertex of its ring."""
    size: Ints
    station: Floats
    """Metres along its ring."""
    perimeter: Floats

    @staticmethod
    def around(ground: Geometries) -> "Rings":
        shapes, closed = Shapes.from_geometries(ground)
        return Rings._of(closed[shapes.segment_starts()], shapes.size - 1)

    def keep(self, keep: Mask) -> "Rings":
        return Rings._of(self.xy[keep], np.unique(self.first[keep], return_counts=True)[1])

    @staticmethod
    def _of(xy: Floats, sizes: Ints) -> "Rings":
        ring, rank = expand(sizes)
        first = offsets_of(sizes)[ring]
        lengths = length(xy[first + (rank + 1) % sizes[ring]] - xy)
        walked = np.cumsum(lengths) - lengths
        perimeter = np.bincount(ring, lengths)[ring].astype(float)
        return Rings(xy, first, sizes[ring], walked - walked[first], perimeter)

    def ahead(self, vertex: Ints, steps: Ints | int = 1) -> Ints:
        first: Ints = self.first[vertex]
        return first + np.mod(vertex - first + steps, self.size[vertex])

    def ends(self) -> Floats:
        """(v, 2, 2) of the segments."""
        return np.stack([self.xy, self.xy[self.ahead(np.arange(len(self.xy)))]], axis=1)

    def turns(self) -> Floats:
        """The change of direction at each vertex in radians, positive to the left."""
        chords = np.diff(self.ends(), axis=1)[:, 0] @ np.array([1, 1j])
        return np.angle(chords / chords[self.ahead(np.arange(len(chords)), -1)])
