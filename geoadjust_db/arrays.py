"""Array types and helpers. Coordinates are (n, 2) arrays of east and north, in metres."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Geometries = NDArray[np.object_]
Texts = NDArray[np.object_]

GON = np.pi / 200
"""In radians."""

NONE = -1
"""Stands for NULL in an array of ids: no survey, or the face outside the map."""


def rows_at(array: Floats, index: Ints) -> Floats:
    """`array[index]`, which for rows as short as coordinates is several times slower."""
    return array.take(index, axis=0)


def as_complex(xy: Floats) -> Complexes:
    """East + i · north, along the last axis."""
    return xy[..., 0] + 1j * xy[..., 1]


def cross(first: Floats, second: Floats) -> Floats:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def dot(first: Floats, second: Floats) -> Floats:
    return first[:, 0] * second[:, 0] + first[:, 1] * second[:, 1]


def length(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def fraction_along(point: Floats, start: Floats, end: Floats) -> Floats:
    """Where each point's foot lies on its line: 0 at the start, 1 at the end."""
    chord = end - start
    return dot(point - start, chord) / np.maximum(dot(chord, chord), np.finfo(float).tiny)


def distance_to_segment(point: Floats, start: Floats, end: Floats) -> Floats:
    foot = np.clip(fraction_along(point, start, end), 0, 1)
    return length(point - start - foot[:, None] * (end - start))


def offsets_of(sizes: Ints) -> Ints:
    """The n + 1 bounds of n groups that lie one after another."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def expand(sizes: Ints) -> tuple[Ints, Ints]:
    """For groups of these sizes: each member's group, and its rank in that group."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    return group, np.arange(len(group)) - offsets_of(sizes)[group]


def batches(values: Ints, size: int) -> list[Ints]:
    """Cut along the last axis."""
    return [values[..., first : first + size] for first in range(0, values.shape[-1], size)]


def pair_keys(pairs: Ints) -> Ints:
    """One integer per unordered pair of indexes below 2³¹."""
    first, second = pairs[:, 0].astype(np.int64), pairs[:, 1].astype(np.int64)
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def pairs_of(keys: Ints) -> Ints:
    """Undo `pair_keys`; the smaller index comes first."""
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def distinct(values: Ints) -> Ints:
    """Sorted distinct integers; several times faster than the hashing in `np.unique`."""
    ordered = np.sort(values, axis=None)
    return np.append(ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]])


def stretches(ordered: Ints) -> tuple[Ints, Ints]:
    """The first and the last of each run of consecutive numbers, which must not be negative."""
    return ordered[np.diff(ordered, prepend=-2) != 1], ordered[np.diff(ordered, append=-2) != 1]


def index_in(ordered: Ints, wanted: Ints) -> Ints:
    """The position of each wanted value in a sorted array, or NONE."""
    if len(ordered) == 0:
        return np.full(wanted.shape, NONE)
    position = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    return np.where(ordered[position] == wanted, position, NONE)


def is_in(values: Ints, ordered: Ints) -> Mask:
    """Unlike `np.isin`, this takes no longer for ids from all over a large map."""
    return np.asarray(index_in(ordered, values) != NONE)


def rows_in(xy: Floats, wanted: Floats) -> Ints:
    """The row of `xy` that has exactly each wanted place, or NONE."""
    if len(xy) == 0:
        return np.full(len(wanted), NONE)
    places, sought = as_complex(xy), as_complex(wanted)
    order = np.argsort(places)
    row = order[np.minimum(np.searchsorted(places[order], sought), len(order) - 1)]
    return np.where(places[row] == sought, row, NONE)


def largest_of_each(group: Ints, size: Floats) -> Ints:
    """The index of the largest member of each group, in the order of the groups."""
    order = np.argsort(group, kind="stable")
    starts = np.flatnonzero(np.diff(group[order], prepend=group[order[:1]] - 1))
    sizes = np.where(np.isnan(size), -np.inf, size)[order]
    largest = np.maximum.reduceat(sizes, starts).repeat(np.diff(starts, append=len(order)))
    winners = np.flatnonzero(sizes == largest)
    return order[winners[np.searchsorted(winners, starts)]]


def spatial_order(xy: Floats) -> Ints:
    """An order along a Z curve, so that rows stored together lie together on the map."""
    if len(xy) == 0:
        return np.empty(0, np.int64)
    low = xy.min(axis=0)
    cell = ((xy - low) * (0xFFFF / max((xy - low).max(), 1.0))).astype(np.int64)
    for step, mask in ((8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
        cell = (cell | cell << step) & mask
    return np.argsort(cell[:, 0] | cell[:, 1] << 1, kind="stable")
