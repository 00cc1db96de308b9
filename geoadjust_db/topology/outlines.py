"""Polygons as sequences of node indexes, so that one set serves before and after any shift."""

from dataclasses import dataclass, field

import numpy as np
import shapely

from geoadjust_db.arcs import Arcs, half_angles, segment_factors
from geoadjust_db.arrays import Floats, Geometries, Ints, Mask, cross, dot, expand, offsets_of


@dataclass(frozen=True)
class Outlines:
    """Faces or parcels. Their closed rings lie one after another, each shell before its holes."""

    nodes: Ints
    ring_sizes: Ints
    ring_owners: Ints
    """The outline that each ring belongs to, counted from 0 without gaps."""
    shells: Mask
    arcs: Arcs = field(default_factory=Arcs.none)

    def __len__(self) -> int:
        return int(self.ring_owners.max(initial=-1)) + 1

    def ring_areas(self, xy: Floats) -> Floats:
        """By the shoelace formula; positive for a ring that runs counter-clockwise."""
        ring = np.repeat(np.arange(len(self.ring_sizes)), self.ring_sizes)
        # Seen from its first node a ring ends at zero, so the step to the next ring adds nothing.
        local = xy[self.nodes] - xy[self.nodes[offsets_of(self.ring_sizes)[ring]]]
        doubled = cross(local[:-1], local[1:])
        chord = local[self.arcs.ends] - local[self.arcs.ends - 1]
        doubled[self.arcs.ends - 1] -= (
            2 * segment_factors(half_angles(self.arcs.middles)) * dot(chord, chord)
        )
        return np.bincount(ring[1:], doubled, len(self.ring_sizes)) / 2

    def drawn(self, xy: Floats) -> tuple[Floats, Ints]:
        """The vertices and the rings' sizes, with chords for each arc."""
        return self.arcs.drawn(xy[self.nodes], self.ring_sizes)

    def areas(self, xy: Floats) -> Floats:
        """Whichever way the rings run."""
        signed = np.where(self.shells, 1, -1) * np.abs(self.ring_areas(xy))
        return np.bincount(self.ring_owners, signed, len(self)).astype(np.float64)

    def polygons(self, xy: Floats) -> Geometries:
        """One per shell."""
        vertices, sizes = self.drawn(xy)
        rings = shapely.linearrings(vertices, indices=np.repeat(np.arange(len(sizes)), sizes))
        return shapely.polygons(rings, indices=np.cumsum(self.shells) - 1)

    def node_owners(self) -> Ints:
        return np.repeat(self.ring_owners, self.ring_sizes)

    def first_nodes(self) -> Ints:
        return self.nodes[
            offsets_of(self.ring_sizes)[offsets_of(np.bincount(self.ring_owners))[:-1]]
        ]

    def take(self, chosen: Ints) -> "Outlines":
        """These outlines, in this order."""
        owners, rings = _members(np.bincount(self.ring_owners), chosen)
        _, vertices = _members(self.ring_sizes, rings)
        arcs = self.arcs.among(vertices, len(self.nodes))
        return Outlines(
            self.nodes[vertices], self.ring_sizes[rings], owners, self.shells[rings], arcs
        )


def _members(sizes: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """For each member of the chosen groups: its group's place in `chosen`, and its own index."""
    group, rank = expand(sizes[chosen])
    return group, offsets_of(sizes)[chosen][group] + rank
