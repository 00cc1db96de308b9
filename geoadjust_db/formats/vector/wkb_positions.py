"""Change east and north inside WKB, and leave all else as it is: arcs, heights and measures."""

import struct
from collections.abc import Callable, Sequence

import numpy as np

from geoadjust_db.arrays import Floats
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.wkb import WkbType

_LINES = (WkbType.LINESTRING, WkbType.CIRCULARSTRING)
_RINGS = (WkbType.POLYGON, WkbType.TRIANGLE)
_DIMENSIONS = (2, 3, 3, 4)  # by the thousands of ISO's type code
_Path = tuple[int, int, int, bool]
"""Its first byte, its number of vertices, the bytes of each, and whether they are big-endian."""


def with_positions(
    source: str, wkb: Sequence[bytes | None], change: Callable[[Floats], Floats]
) -> list[bytes | None]:
    """`change` gets all finite positions at once."""
    paths: list[_Path] = []
    spans, start = [], 0
    for rank, one in enumerate(wkb, 1):
        try:
            if one and _walk(one, 0, start, paths) != len(one):
                raise ValueError
        except (struct.error, ValueError, IndexError, RecursionError):
            raise GeoAdjustError(
                f"{source}: feature {rank} has a geometry that cannot be read."
            ) from None
        spans.append(slice(start, start := start + len(one or b"")))
    if not any(count for _, count, _, _ in paths):
        return list(wkb)

    data = bytearray(b"".join(filter(None, wkb)))
    first, counts, stride, big = np.array(paths, np.int64).T
    path = np.repeat(np.arange(len(paths)), counts)
    at = first[path] + (np.arange(len(path)) - (counts.cumsum() - counts)[path]) * stride[path]
    at = np.column_stack([at, at + 8])
    doubles = np.ndarray(len(data) - 7, "<f8", data, strides=1)  # one starts at every byte

    def in_order(xy: Floats) -> Floats:
        return np.where(big[path, None], xy.byteswap(), xy)

    xy = in_order(doubles[at])
    finite = np.isfinite(xy).all(axis=1)  # an empty point is written as NaN
    xy[finite] = change(xy[finite])
    doubles[at] = in_order(xy)
    return [one and bytes(data[span]) for one, span in zip(wkb, spans, strict=True)]


def _walk(wkb: bytes, at: int, start: int, paths: list[_Path]) -> int:
    """Note the paths of the geometry at this byte, and return where it ends."""
    big = wkb[at] == 0
    integer = ">I" if big else "<I"
    thousands, kind = divmod(struct.unpack_from(integer, wkb, at + 1)[0], 1000)
    stride = 8 * _DIMENSIONS[thousands]
    at += 5
    if kind == WkbType.POINT:
        paths.append((start + at, 1, stride, big))
        return at + stride
    parts = 1
    if kind not in _LINES:
        parts, at = struct.unpack_from(integer, wkb, at)[0], at + 4
    for _ in range(parts):
        if kind in _LINES or kind in _RINGS:
            (count,) = struct.unpack_from(integer, wkb, at)
            paths.append((start + at + 4, count, stride, big))
            at += 4 + count * stride
        else:
            at = _walk(wkb, at, start, paths)
    return at
