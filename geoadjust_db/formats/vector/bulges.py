"""Arcs as DXF has them, and their WKB.

A bulge is the tangent of a quarter of an arc's angle. It is positive counter-clockwise, and zero
for a straight segment.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from geoadjust_db import arcs
from geoadjust_db.arcs import Arcs
from geoadjust_db.arrays import Floats
from geoadjust_db.wkb import WITH_Z, WkbType


@dataclass(frozen=True)
class Polyline:
    vertices: Floats
    """(v, 2), or (v, 3) with heights. A ring ends where it starts."""
    bulges: Floats
    """One for each segment."""

    def wkb(self) -> bytes:
        """A CompoundCurve."""
        pieces, start = [], 0
        for is_arc, run in groupby((self.bulges != 0).tolist()):
            end = start + len(list(run))
            points = self.vertices[start : end + 1]
            if is_arc:
                middles = apexes(points[:-1], points[1:], self.bulges[start:end])
                points = np.insert(points, np.arange(1, len(points)), middles, axis=0)
            kind = WkbType.CIRCULARSTRING if is_arc else WkbType.LINESTRING
            pieces.append(self.header(kind, len(points)) + points.astype("<f8").tobytes())
            start = end
        return self.header(WkbType.COMPOUNDCURVE, len(pieces)) + b"".join(pieces)

    def header(self, kind: WkbType, count: int) -> bytes:
        return struct.pack("<BII", 1, kind + 1000 * WITH_Z * (self.vertices.shape[1] > 2), count)


def polygon_wkb(rings: Sequence[Polyline]) -> bytes:
    """A CurvePolygon."""
    return rings[0].header(WkbType.CURVEPOLYGON, len(rings)) + b"".join(one.wkb() for one in rings)


def apexes(start: Floats, end: Floats, bulges: Floats) -> Floats:
    """The point half way along each arc, with a height if its ends have one."""
    middles = (start + end) / 2  # the very same from either end
    middles[:, :2] += bulges[:, None] / 2 * (end - start)[:, 1::-1] * [1, -1]
    return middles


def half_angles(bulges: Floats) -> Floats:
    """As `geoadjust_db.arcs` counts them."""
    return -2 * np.arctan(bulges)


def bulges_of(some: Arcs, vertex_count: int) -> Floats:
    """For each vertex, that of the segment which starts there."""
    bulges = np.zeros(vertex_count)
    bulges[some.ends - 1] = -np.tan(arcs.half_angles(some.middles) / 2)
    return bulges
