"""Areas as conditions.

By the shoelace formula, shifts s change an area by exactly J s + ½ Σ sₐ × s_b, summed over its
segments from a to b. J is linear in the old coordinates. An arc adds a constant share of its
chord's square, which is as quadratic as the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geoadjust_db.arcs import segment_factors
from geoadjust_db.arrays import Floats, Ints, Mask, cross, dot, offsets_of, rows_at


@dataclass(frozen=True)
class Areas:
    count: int
    owner: Ints
    """(s,) the area that each segment bounds."""
    segments: Ints
    """(s, 2) nodes, with the area on the left."""
    caps: Floats
    """(s,) what an arc takes from the area, as `arcs.segment_factors`; else zero."""

    @staticmethod
    def none() -> "Areas":
        return Areas(0, np.empty(0, np.int64), np.empty((0, 2), np.int64), np.empty(0))

    @staticmethod
    def from_rings(
        xy: Floats,
        node: Ints,
        size: Ints,
        owner: Ints,
        is_shell: Mask,
        half_angles: Floats | None = None,
    ) -> "Areas":
        """`node` holds one closed ring after another, turning either way, and `half_angles` those
        of the edges that end there. The rest is per ring."""
        ring = np.repeat(np.arange(len(size)), size)
        starts = np.flatnonzero(ring[1:] == ring[:-1])
        segments, ring = node[starts[:, None] + np.arange(2)], ring[starts]
        start, end = xy[segments.T] - xy[node[offsets_of(size)[ring]]]
        caps = np.zeros(len(starts))
        if half_angles is not None and half_angles.any():
            caps = segment_factors(half_angles[starts + 1])
        doubled = cross(start, end) - 2 * caps * dot(end - start, end - start)
        backwards = ((np.bincount(ring, doubled, len(size)) > 0) != is_shell)[ring]
        segments = np.where(backwards[:, None], segments[:, ::-1], segments)
        owners, owner = np.unique(owner, return_inverse=True)
        return Areas(len(owners), owner[ring], segments, np.where(backwards, -caps, caps))

    def sizes(self, xy: Floats) -> Floats:
        """Given shifts in place of coordinates, this is the part of the change that J leaves."""
        start, end = rows_at(xy, self.segments.T)
        member = np.zeros(self.count, np.int64)
        member[self.owner] = self.segments[:, 0]
        arm = start - rows_at(xy, member[self.owner])  # so that large coordinates cancel early
        chord = end - start
        parts = cross(arm, chord) / 2 - self.caps * dot(chord, chord)
        return np.bincount(self.owner, parts, self.count).astype(float)

    def jacobian(self, xy: Floats) -> sparse.csr_array:
        """∂area/∂shift, (count, 2n): each end of a segment gets half of its outward normal."""
        start, end = rows_at(xy, self.segments.T)
        outward = (end - start)[:, ::-1] * [0.5, -0.5]
        columns = 2 * self.segments[:, :, None] + np.arange(2)
        stretching = 2 * self.caps[:, None] * (end - start)
        values = np.stack([outward + stretching, outward - stretching], axis=1)
        return sparse.csr_array(
            (values.ravel(), (np.repeat(self.owner, 4), columns.ravel())),
            shape=(self.count, xy.size),
        )
