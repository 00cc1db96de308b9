"""Circular arcs between two nodes. `sql/core/arcs.sql` draws them in the same way.

An arc's `middle` is a third point on it, in units of its chord: how far along the chord from the
start, and how far to the left. It never changes. So an arc follows its two nodes as a similar
figure, and needs no history of its own.

All functions take (k, 2) arrays. An arc's half angle is that between its chord and its tangent. It
is positive if the arc lies to the left of the chord, and zero for a straight segment.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geoadjust_db.arc_rules import CHORD_TOLERANCE, DECIMALS, LONGEST_STEP
from geoadjust_db.arrays import Floats, Ints, cross, dot, expand, length, offsets_of


@dataclass(frozen=True)
class Arcs:
    """The arcs among paths whose vertices lie one after another."""

    ends: Ints
    """Ascending: the vertex at which each arc ends. It starts at the one before."""
    middles: Floats
    heights: Floats
    """Of the middle points; NaN where there is none."""

    @staticmethod
    def none() -> "Arcs":
        return Arcs(np.empty(0, np.int64), np.empty((0, 2)), np.empty(0))

    @staticmethod
    def of_edges(edges: Ints, middles: Floats) -> "Arcs":
        """These, ascending, among edges whose two ends lie one after another."""
        return Arcs(2 * edges + 1, middles, np.full(len(edges), np.nan))

    @staticmethod
    def from_stored(values: Floats, counts: Ints, vertex_counts: Ints) -> "Arcs":
        """From the column `arcs` of several rows, which have so many numbers and vertices each."""
        rows = values.reshape(-1, 4)
        firsts = np.repeat(offsets_of(vertex_counts)[:-1], counts // 4)
        return Arcs(firsts + rows[:, 0].astype(np.int64) - 1, rows[:, 1:3], rows[:, 3])

    @staticmethod
    def joined(groups: Sequence["Arcs"], vertex_counts: Ints) -> "Arcs":
        """Of paths that follow each other, with so many vertices in each group."""
        firsts = offsets_of(vertex_counts)
        return Arcs(
            np.concatenate([one.ends + firsts[rank] for rank, one in enumerate(groups)]),
            np.concatenate([one.middles for one in groups]),
            np.concatenate([one.heights for one in groups]),
        )

    def stored(self, vertex_counts: Ints) -> tuple[Floats, Ints]:
        """For the column `arcs`: the numbers, and how many each row has."""
        firsts = offsets_of(vertex_counts)
        owner = np.searchsorted(firsts, self.ends, side="right") - 1
        rows = np.column_stack([self.ends - firsts[owner] + 1, self.middles, self.heights])
        return rows.ravel(), 4 * np.bincount(owner, minlength=len(vertex_counts))

    def __len__(self) -> int:
        return len(self.ends)

    def take(self, chosen: Ints) -> "Arcs":
        return Arcs(self.ends[chosen], self.middles[chosen], self.heights[chosen])

    def half_angles_at(self, count: int) -> Floats:
        """For each of so many vertices, that of the segment which ends there."""
        angles = np.zeros(count)
        angles[self.ends] = half_angles(self.middles)
        return angles

    def edge_half_angles(self, count: int) -> Floats:
        """The same for each of so many edges."""
        return self.half_angles_at(2 * count)[1::2]

    def among_edges(self, chosen: Ints, count: int) -> "Arcs":
        """Once only these of `count` edges are left, in this order."""
        if len(self) == 0:
            return self
        return self.among((2 * chosen[:, None] + np.arange(2)).ravel(), 2 * count)

    def among(self, vertices: Ints, count: int) -> "Arcs":
        """Once only these of `count` vertices are left, in this order."""
        if len(self) == 0:
            return self
        arc = np.full(count, -1)
        arc[self.ends] = np.arange(len(self))
        ends = np.flatnonzero(arc[vertices] >= 0)
        return Arcs(ends, self.middles[arc[vertices[ends]]], self.heights[arc[vertices[ends]]])

    def drawn(self, xy: Floats, sizes: Ints) -> tuple[Floats, Ints]:
        """Paths with these vertices and sizes, with chords for each arc: vertices and sizes."""
        if len(self) == 0:
            return xy, sizes
        arc, _, inner = chords(xy[self.ends - 1], xy[self.ends], self.middles)
        path = np.searchsorted(offsets_of(sizes), self.ends[arc], side="right") - 1
        more = np.bincount(path, minlength=len(sizes))
        return np.insert(xy, self.ends[arc], inner, axis=0), sizes + more


@dataclass(frozen=True)
class Curve:
    """What a geometry of a curved type has lost when it was drawn with chords."""

    own: Ints
    """The vertices that it has itself, among those of the chords."""
    arcs: Arcs
    """Among its own vertices."""

    def followed(self, old: Floats, new: Floats) -> Floats:
        """The `new` vertices, with the chords' corners taken along by the ends of their arcs."""
        first, last = self.own[self.arcs.ends - 1], self.own[self.arcs.ends]
        arc, rank = expand(last - first - 1)
        first, last, corner, new = first[arc], last[arc], first[arc] + 1 + rank, new.copy()
        new[corner] = placed(new[first], new[last], middles_of(old[first], old[corner], old[last]))
        return new


def middles_of(start: Floats, point: Floats, end: Floats) -> Floats:
    chord, arm = end - start, point - start
    return np.column_stack([dot(chord, arm), cross(chord, arm)]) / dot(chord, chord)[:, None]


def placed(start: Floats, end: Floats, relative: Floats) -> Floats:
    """The places that are given in units of the chords. It also interpolates the ends' shifts."""
    chord = end - start
    return start + (relative[:, :1] * chord + relative[:, 1:] * chord[:, ::-1] * [-1, 1])


def reversed_middles(middles: Floats) -> Floats:
    """As seen from the other end."""
    return np.array([1.0, 0.0]) - middles


def half_angles(middles: Floats) -> Floats:
    along, across = middles.T
    return np.arctan2(across, along) + np.arctan2(across, 1 - along)


def at_shares(half_angle: Floats, share: Floats) -> Floats:
    """In units of the chord: the place at this share of each arc's length."""
    size = share * _sinc(share * half_angle) / _sinc(half_angle)
    turn = (1 - share) * half_angle
    return size[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])


def located(start: Floats, end: Floats, half_angle: Floats, point: Floats) -> tuple[Floats, Floats]:
    """The share of each arc's length at which the point lies, from 0 to 1 if it is beside the arc,
    and how far it is to the left of the circle."""
    x, y = (2 * middles_of(start, point, end) - [1, 0]).T
    sine, cosine = np.sin(half_angle), np.cos(half_angle)
    with np.errstate(invalid="ignore", divide="ignore"):
        turn = np.arctan2(x * sine, cosine + y * sine) / half_angle
    power = sine * (x * x + y * y - 1) + 2 * cosine * y
    left = power / (1 + np.sqrt(np.maximum(1 + sine * power, 0))) * length(end - start) / 2
    return (1 + np.where(half_angle == 0, x, turn)) / 2, left


def sagittas(start: Floats, end: Floats, half_angle: Floats) -> Floats:
    return length(end - start) / 2 * np.tan(half_angle / 2)


def segment_factors(half_angle: Floats) -> Floats:
    """The area between an arc and its chord, over the chord's square. A ring's area, counted
    positive if it runs counter-clockwise, is smaller by that than the area within its chords."""
    is_flat = np.abs(half_angle) < 1e-3
    safe = np.where(is_flat, 1, half_angle)
    exact = (safe - np.sin(2 * safe) / 2) / (4 * np.sin(safe) ** 2)
    return np.where(is_flat, half_angle / 6 + half_angle**3 / 45, exact)


def chord_corners(chord_length: Floats, half_angle: Floats) -> tuple[Ints, Floats, Floats]:
    """For each corner between the chords that stand for the arcs: its arc, its share of the way,
    and its place in units of the arc's chord.

    The corners lie a little outside the arc, so that the chords enclose the very same area.
    """
    size = np.abs(half_angle)
    for_tolerance = np.sqrt(size * chord_length / (3 * CHORD_TOLERANCE * _sinc(size)))
    counts = np.ceil(np.maximum(np.maximum(for_tolerance, 2 * size / LONGEST_STEP), 2))
    arc, rank = expand(counts.astype(np.int64) - 1)
    count, half = counts[arc], half_angle[arc]
    share, step = (rank + 1) / count, (2 * half / count) ** 2
    excess = 1 / 6 + step * (
        7 / 360 + step * 31 / 15120
    )  # of an angle over its sine, by its square
    root = count - 1 + np.sqrt((count - 1) ** 2 + (count - 2) * count * step * excess)
    outwards = 2 * half * excess / (count * _sinc(half) * root)
    turn = (1 - 2 * share) * half
    normal = np.column_stack([-np.sin(turn), np.cos(turn)])
    return arc, share, at_shares(half, share) + outwards[:, None] * normal


def chords(start: Floats, end: Floats, middles: Floats) -> tuple[Ints, Floats, Floats]:
    """As `chord_corners`, but with the corners' coordinates."""
    arc, share, relative = chord_corners(length(end - start), half_angles(middles))
    return arc, share, placed(start[arc], end[arc], relative).round(DECIMALS)


def shares_of(middles: Floats) -> Floats:
    """Of its arc's length, the share at which each middle point lies."""
    (along, across), half = middles.T, half_angles(middles)
    return np.where(half == 0, along, np.arctan2(across, 1 - along) / np.where(half == 0, 1, half))


def heights_at(share: Floats, middles: Floats, heights: Floats) -> Floats:
    """At these shares of the arcs. `heights` is (k, 3): of start, middle point and end."""
    own = shares_of(middles)
    start, middle, end = heights.T
    before = start + (middle - start) * (share / own)
    return np.where(share < own, before, middle + (end - middle) * (share - own) / (1 - own))


def _sinc(angle: Floats) -> Floats:
    return np.sinc(angle / np.pi)
