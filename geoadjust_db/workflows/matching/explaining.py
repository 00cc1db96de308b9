"""Why a layer, or one of its points, has no pairs."""

import numpy as np
from pyproj import CRS

from geoadjust_db.arrays import NONE, Floats, Ints, Texts, length
from geoadjust_db.formats.tables.placing import Extent, why_far
from geoadjust_db.matching.drawing import Drawing
from geoadjust_db.matching.search import Search
from geoadjust_db.store import schema
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.control.control_points import map_bounds
from geoadjust_db.workflows.matching.reference import Reference


def message_on(
    connection: Connection, found: Search, reference: Reference, old: Drawing, reach: float
) -> str | None:
    name = reference.name
    if found.verdict == "fits":
        return None
    if found.verdict == "unsure":
        return f"{name} has too few points near the map to check each other, so no pair is sure."
    further = f"--max-distance {np.ceil(2 * found.shift):g}"
    if found.verdict == "too_far":
        return (
            f"{name} fits the map only about {found.shift:.0f} m away, which is beyond "
            f"{reach:g} m. If the map is that far off, match again with {further}."
        )
    if found.verdict == "ambiguous":
        first = f"Match again with {further}, then accept" if found.shift > reach else "Accept"
        return (
            f"{name} is ambiguous: the map's pattern repeats, and several shifts of about "
            f"{found.shift:.1f} m fit alike. {first} one pair that you know to be right and match "
            "again, or give point numbers."
        )
    cause = f"Its points fit no better than chance within {reach:g} m. Check its CRS and its area."
    if len(old) == 0:
        crs = CRS.from_epsg(schema.map_srid(connection) or 0)
        extent, xy = Extent(np.array(map_bounds(connection)), crs), reference.drawing.xy
        guess = None if extent.near(xy).any() else why_far(xy, extent)
        cause = f"None of its points is near a node or a boundary: {extent}. {guess or ''}"
    return f"{name} does not seem to belong to this map. {cause}".strip()


def why_unmatched(found: Search, old: Drawing, xy: Floats, points: Ints, reach: float) -> Texts:
    if found.namesakes is None:
        return np.full(len(xy), "the layer as a whole was not matched", object)
    reasons = np.full(len(xy), "no node or boundary fits the shift of the pairs around it", object)
    reasons[np.isinf(old.tree.query(xy, distance_upper_bound=reach)[0])] = (
        f"no node lies within {reach:g} m, and no boundary fits"
    )
    named = np.flatnonzero(found.namesakes[points] != NONE)
    apart = length(xy[named] - old.xy[found.namesakes[points[named]]])
    reasons[named[apart > reach]] = [
        f"the node with its number lies {one:.1f} m away" for one in apart[apart > reach]
    ]
    return reasons
