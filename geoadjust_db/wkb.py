"""The type codes of well-known binary (WKB), as ISO 13249-3 has them. SQL gets the same names."""

from collections.abc import Sequence
from enum import IntEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from geoadjust_db.arrays import Ints


class WkbType(IntEnum):
    NONE = 0
    POINT = 1
    LINESTRING = 2
    POLYGON = 3
    MULTIPOINT = 4
    MULTILINESTRING = 5
    MULTIPOLYGON = 6
    GEOMETRYCOLLECTION = 7
    CIRCULARSTRING = 8
    COMPOUNDCURVE = 9
    CURVEPOLYGON = 10
    MULTICURVE = 11
    MULTISURFACE = 12
    TRIANGLE = 17


CURVED = {
    WkbType.LINESTRING: WkbType.COMPOUNDCURVE,
    WkbType.POLYGON: WkbType.CURVEPOLYGON,
    WkbType.MULTILINESTRING: WkbType.MULTICURVE,
    WkbType.MULTIPOLYGON: WkbType.MULTISURFACE,
}
"""For each linear type, the one that also allows arcs."""

WITH_Z, WITH_M = 1, 2
"""The bits of a code's thousands."""


def types_and_axes(wkb: Sequence[bytes | None]) -> "tuple[Ints, Ints]":
    """Each geometry's `WkbType`, and its bits `WITH_Z` and `WITH_M`."""
    import numpy as np  # every command loads this module, to check the schema

    codes = (int.from_bytes(one[1:5], "little" if one[0] else "big") if one else 0 for one in wkb)
    axes, types = np.divmod(np.fromiter(codes, np.int64, len(wkb)), 1000)
    return types, axes
