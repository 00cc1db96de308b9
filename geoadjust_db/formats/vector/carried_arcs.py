"""Whether arcs are still the same boundaries once their three points are in another CRS."""

from collections.abc import Callable, Sequence

import numpy as np
import shapely

from geoadjust_db import arcs
from geoadjust_db.arrays import Floats, length
from geoadjust_db.formats.vector.curves import chords_of

_SHARES = np.linspace(0.05, 0.95, 7)


def largest_departure(wkb: Sequence[bytes | None], change: Callable[[Floats], Floats]) -> float:
    """In metres: how far a changed place of an arc is from the arc through its changed points."""
    found = [np.empty((0, 6))]
    for chords, curve in zip(*chords_of(wkb), strict=True):
        if curve and len(curve.arcs):
            xy, ends = shapely.get_coordinates(shapely.from_wkb(chords))[curve.own], curve.arcs.ends
            found.append(np.hstack([xy[ends - 1], xy[ends], curve.arcs.middles]))
    start, end, middles = np.hsplit(np.vstack(found).repeat(len(_SHARES), axis=0), 3)
    if len(start) == 0:
        return 0.0
    probes = arcs.at_shares(arcs.half_angles(middles), np.resize(_SHARES, len(start)))
    places = [start, arcs.placed(start, end, middles), end, arcs.placed(start, end, probes)]
    first, middle, last, probe = np.vsplit(change(np.vstack(places)), 4)
    half = arcs.half_angles(arcs.middles_of(first, middle, last))
    off = arcs.located(first, last, half, probe)[1]
    return float((np.abs(off) * length(end - start) / length(last - first)).max())
