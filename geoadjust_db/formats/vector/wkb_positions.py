"""Change east and north inside WKB, and leave all else as it is: arcs, heights and measures."""

import struct
from collections.abc import Callable, Sequence

import numpy as np

from geoadjust_db.arrays import Floats, expand
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.wkb import WkbType

_LINES = (WkbType.LINESTRING, WkbType.CIRCULARSTRING)
_RINGS = (WkbType.POLYGON, WkbType.TRIANGLE)
_DIMENSIONS = (2, 3, 3, 4)  # by the thousands of ISO's type code
_Path = tuple[int, int, int, bool]
"""Its first byte, its number of vertices, the bytes of each, and whether they are big-endian."""


class Positions:
    """The vertices of many geometries, one after another."""

    def __init__(self, source: str, wkb: Sequence[bytes | None]) -> None:
        paths: list[_Path] = []
        self._wkb, self._spans, start = wkb, [], 0
        for rank, one in enumerate(wkb, 1):
            try:
                if one and _walk(one, 0, start, paths) != len(one):
                    raise ValueError
            except (struct.error, ValueError, IndexError, RecursionError):
                raise GeoAdjustError(
                    f"{source}: feature {rank} has a geometry that cannot be read."
                ) from None
            self._spans.append(slice(start, start := start + len(one or b"")))
        first, counts, stride, big = np.array(paths, np.int64).reshape(-1, 4).T
        path, step = expand(counts)
        at = first[path] + step * stride[path]
        self._at, self._is_big = np.column_stack([at, at + 8]), big[path, None]
        self._data = bytearray(b"".join([*filter(None, wkb), bytes(8)]))
        # One starts at every byte.
        self._doubles = np.ndarray(len(self._data) - 7, "<f8", self._data, strides=1)
        self.xy = self._in_order(self._doubles[self._at])
        self.owners = np.searchsorted([span.stop for span in self._spans], at, side="right")
        """The rank of each vertex's geometry."""
        self.previous = np.arange(len(path)) - (step > 0)
        """The vertex before each one in its path; the first of a path names itself."""

    def wkb_with(self, xy: Floats) -> list[bytes | None]:
        self._doubles[self._at] = self._in_order(xy)
        data = bytes(self._data)
        return [one and data[span] for one, span in zip(self._wkb, self._spans, strict=True)]

    def _in_order(self, xy: Floats) -> Floats:
        return np.where(self._is_big, xy.byteswap(), xy)


def with_positions(
    source: str, wkb: Sequence[bytes | None], change: Callable[[Floats], Floats]
) -> list[bytes | None]:
    """`change` gets all finite positions at once."""
    positions = Positions(source, wkb)
    xy = positions.xy
    if len(xy):
        finite = np.isfinite(xy).all(axis=1)  # an empty point is written as NaN
        xy[finite] = change(xy[finite])
    return positions.wkb_with(xy)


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
