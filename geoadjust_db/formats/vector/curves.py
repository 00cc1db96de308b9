"""Take the arcs out of curved geometries, which GEOS cannot read, and draw them as chords."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geoadjust_db import arcs
from geoadjust_db.arc_rules import LARGEST_HALF_ANGLE
from geoadjust_db.arcs import Arcs, Curve
from geoadjust_db.arrays import Floats, Ints, Mask, length, offsets_of
from geoadjust_db.formats.crs.map_crs import LARGEST_COORDINATE
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.wkb import WITH_M, WITH_Z, WkbType

_LINEAR = {
    WkbType.CIRCULARSTRING: WkbType.LINESTRING,
    WkbType.COMPOUNDCURVE: WkbType.LINESTRING,
    WkbType.CURVEPOLYGON: WkbType.POLYGON,
    WkbType.MULTICURVE: WkbType.MULTILINESTRING,
    WkbType.MULTISURFACE: WkbType.MULTIPOLYGON,
}
_Path = tuple[Floats, Mask]
"""(v, 3) points, and which of them are the middle of an arc."""


@dataclass(frozen=True)
class _Parsed:
    kind: int
    has_heights: bool
    parts: list[list[_Path]]


def with_chords(layer: Layer) -> Layer:
    """With chords for arcs, linear types for curved ones, and in `curves` what that has lost."""
    ranks = layer.curved()
    if not ranks:
        return layer
    parsed = list(map(_parsed, (layer.wkb[rank] for rank in ranks)))
    unread = np.zeros(len(layer.wkb), bool)
    unread[ranks] = [one is None for one in parsed]
    layer.refuse(unread, "has a curve that cannot be read")
    shapes = [one for one in parsed if one is not None]
    paths = [path for one in shapes for part in one.parts for path in part]
    xyz = np.vstack([np.empty((0, 3)), *(points for points, _ in paths)])
    is_middle = np.concatenate([np.empty(0, bool), *(middle for _, middle in paths)])
    path = np.repeat(np.arange(len(paths)), [len(points) for points, _ in paths])
    xyz, path, found = _arcs_of(xyz, is_middle, path)
    drawn, own = _drawn(xyz, found)

    path_bounds = np.append(own, len(drawn))[offsets_of(np.bincount(path, minlength=len(paths)))]
    lines = iter(np.split(drawn, path_bounds[1:-1]))
    first_paths = offsets_of(np.array([sum(map(len, one.parts)) for one in shapes]))
    bounds = np.searchsorted(path, first_paths)
    arc_bounds = np.searchsorted(found.ends, bounds)
    wkb = list(layer.wkb)
    curves: list[Curve | None] = [None] * len(wkb)
    for index, (rank, shape) in enumerate(zip(ranks, shapes, strict=True)):
        wkb[rank] = _linear_wkb(shape, [[next(lines) for _ in part] for part in shape.parts])
        vertices, some = (
            own[bounds[index] : bounds[index + 1]],
            slice(*arc_bounds[index : index + 2]),
        )
        own_arcs = Arcs(found.ends[some] - bounds[index], found.middles[some], found.heights[some])
        curves[rank] = Curve(vertices - vertices[:1], own_arcs)
    return replace(layer, wkb=wkb, curves=curves)


def chords_of(wkb: Sequence[bytes | None]) -> tuple[Sequence[bytes | None], Sequence[Curve | None]]:
    """As `with_chords`, for geometries that are known to be whole."""
    drawn = with_chords(Layer("", "", None, wkb, {}, {}))
    return drawn.wkb, drawn.curves or [None] * len(wkb)


def _arcs_of(xyz: Floats, is_middle: Mask, path: Ints) -> tuple[Floats, Ints, Arcs]:
    """The vertices without the middle points, their paths, and the arcs."""
    at = np.flatnonzero(is_middle)
    start, point, end = xyz[at - 1, :2], xyz[at, :2], xyz[at + 1, :2]
    with np.errstate(all="ignore"):
        middles = arcs.middles_of(start, point, end)
        half = arcs.half_angles(middles)
        apex = arcs.placed(start, end, arcs.at_shares(half, np.full(len(at), 0.5)))
    # A full circle has its middle point opposite its start, and runs counter-clockwise.
    is_full = (start == end).all(axis=1)
    half[is_full], apex[is_full] = -np.pi, point[is_full]
    # Three points that make no arc stay as plain vertices.
    is_arc = (np.abs(np.hstack([start, point, end, apex])) < LARGEST_COORDINATE).all(axis=1)
    is_arc &= (length(point - start) > 0) & (length(point - end) > 0)
    is_arc &= is_full | (middles[:, 1] != 0) | (np.abs(middles[:, 0] - 0.5) < 0.5)
    is_cut = is_arc & (np.abs(half) > LARGEST_HALF_ANGLE)

    xyz, cut, whole = xyz.copy(), at[is_cut], at[is_arc & ~is_cut]
    given = np.column_stack([xyz[cut + step, 2] for step in (-1, 0, 1)])
    # The heights of a full circle are those of any arc with its middle point half way.
    seen = np.where(is_full[is_cut, None], 0.5, middles[is_cut])
    before, on_top, after = (
        arcs.heights_at(np.full(len(cut), t), seen, given) for t in (0.25, 0.5, 0.75)
    )
    xyz[cut] = np.column_stack([apex[is_cut], on_top])
    halves = arcs.at_shares(half[is_cut] / 2, np.full(len(cut), 0.5))
    ends = np.concatenate([whole + 1, cut, cut + 1])
    order = np.argsort(ends)
    found = Arcs(
        (ends - np.searchsorted(whole, ends))[order],
        np.vstack([middles[is_arc & ~is_cut], halves, halves])[order],
        np.concatenate([xyz[whole, 2], before, after])[order],
    )
    return np.delete(xyz, whole, axis=0), np.delete(path, whole), found


def _drawn(xyz: Floats, found: Arcs) -> tuple[Floats, Ints]:
    """With the corners of the chords; and where the given vertices are among these."""
    start, end = xyz[found.ends - 1], xyz[found.ends]
    arc, share, corners = arcs.chords(start[:, :2], end[:, :2], found.middles)
    given = np.column_stack([start[:, 2], found.heights, end[:, 2]])
    corners = np.column_stack([corners, arcs.heights_at(share, found.middles[arc], given[arc])])
    own = np.arange(len(xyz))
    own += np.searchsorted(found.ends[arc], own, side="right")
    return np.insert(xyz, found.ends[arc], corners, axis=0), own


def _linear_wkb(shape: _Parsed, parts: list[list[Floats]]) -> bytes:
    def header(kind: int) -> bytes:
        return struct.pack("<BI", 1, kind + 1000 * shape.has_heights)

    def counted(pieces: list[bytes]) -> bytes:
        return struct.pack("<I", len(pieces)) + b"".join(pieces)

    def points(line: Floats) -> bytes:
        return (
            struct.pack("<I", len(line)) + line[:, : 2 + shape.has_heights].astype("<f8").tobytes()
        )

    if not parts:
        return header(shape.kind) + counted([])
    if shape.kind in (WkbType.POLYGON, WkbType.MULTIPOLYGON):
        single = [header(WkbType.POLYGON) + counted(list(map(points, part))) for part in parts]
    else:
        single = [header(WkbType.LINESTRING) + points(line) for (line,) in parts]
    return single[0] if shape.kind < WkbType.MULTIPOINT else header(shape.kind) + counted(single)


def _parsed(wkb: bytes | None) -> _Parsed | None:
    """None if it is damaged."""
    reader = _Reader(wkb or b"")
    try:
        kind, axes = reader.peek()
        parts = [part for part in reader.parts() if part]
    except (struct.error, ValueError, IndexError, RecursionError):
        return None
    return _Parsed(_LINEAR[WkbType(kind)], bool(axes & WITH_Z), parts) if reader.is_done() else None


class _Reader:
    def __init__(self, wkb: bytes) -> None:
        self._wkb, self._at, self._order, self._axes = wkb, 0, "<", 0

    def is_done(self) -> bool:
        return self._at == len(self._wkb)

    def peek(self) -> tuple[int, int]:
        """The type and the axes of the geometry that comes next."""
        self._order = "<" if self._wkb[self._at] else ">"
        (code,) = struct.unpack_from(f"{self._order}I", self._wkb, self._at + 1)
        return code % 1000, code // 1000

    def parts(self) -> list[list[_Path]]:
        kind = self.peek()[0]
        if kind in (WkbType.MULTICURVE, WkbType.MULTISURFACE):
            return [part for _ in range(self._opened()) for part in self.parts()]
        if kind == WkbType.POLYGON:
            paths = [self._points(self._count(), False) for _ in range(self._opened())]
        else:
            paths = [
                self._path() for _ in range(self._opened() if kind == WkbType.CURVEPOLYGON else 1)
            ]
        return [[path for path in paths if len(path[0])]]

    def _path(self) -> _Path:
        kind = self.peek()[0]
        if kind in (WkbType.LINESTRING, WkbType.CIRCULARSTRING):
            return self._points(self._opened(), kind == WkbType.CIRCULARSTRING)
        if kind != WkbType.COMPOUNDCURVE:
            raise ValueError
        points, middles = [np.empty((0, 3))], [np.empty(0, bool)]
        for xyz, is_middle in (self._path() for _ in range(self._opened())):
            if len(xyz):
                repeats = int(len(points) > 1 and (xyz[0, :2] == points[-1][-1, :2]).all())
                if len(xyz) > repeats:
                    points.append(xyz[repeats:])
                    middles.append(is_middle[repeats:])
        return np.vstack(points), np.concatenate(middles)

    def _opened(self) -> int:
        """Pass a header. Returns the count that follows it."""
        self._axes = self.peek()[1]
        self._at += 5
        return self._count()

    def _count(self) -> int:
        self._at += 4
        return struct.unpack_from(f"{self._order}I", self._wkb, self._at - 4)[0]

    def _points(self, count: int, are_arcs: bool) -> _Path:
        if are_arcs and count and (count < 3 or count % 2 == 0):
            raise ValueError
        kept = 2 + bool(self._axes & WITH_Z)
        width = kept + bool(self._axes & WITH_M)
        values = np.frombuffer(self._wkb, f"{self._order}f8", count * width, self._at)
        self._at += values.nbytes
        xyz = np.full((count, 3), np.nan)
        xyz[:, :kept] = values.reshape(-1, width)[:, :kept]
        return xyz, (np.arange(count) % 2 == 1) & are_arcs
