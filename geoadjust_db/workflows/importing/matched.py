"""Tell which parcels of an import are a resurveyed block: pairs end on their vertices."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoadjust_db.arrays import Floats, Mask
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph import resurvey
from geoadjust_db.store.graph.resurvey import Pairs
from geoadjust_db.topology.edit import noded_alone
from geoadjust_db.topology.rings import ground_of, polygons_of
from geoadjust_db.topology.seams import LIMIT
from geoadjust_db.workflows.importing import counterparts
from geoadjust_db.workflows.importing.editing import boxes_over, features_under
from geoadjust_db.workflows.importing.incoming import Incoming

SAME_POINT = 1e-5
"""Metres. A pair ends on the very vertex, but for a change of projection."""

_FEWEST_PAIRS, _LEAST_SHARE = 3, 0.1  # of an outline's vertices; a stray corner makes no block


def matched_parcels(
    connection: Connection, incoming: Incoming, parcel_layers: Sequence[int], tolerance: float
) -> tuple[Mask, Pairs]:
    """Also gives the pairs around them. Refuses a block for which the run is still to come."""
    chosen = np.isin(incoming.layer_ids, parcel_layers) & (shapely.area(incoming.geometries) > 0)
    boxes = boxes_over(connection, incoming.geometries[chosen], LIMIT)
    pairs = resurvey.pairs_in(connection, boxes)
    vertices = shapely.get_coordinates(incoming.geometries[chosen])
    if not _among(vertices, pairs.ends[pairs.accepted]).any():
        return np.zeros(len(incoming), bool), pairs
    # A rounded run may put nodes on their partners, and an export of the map is no resurvey.
    parcels = incoming.keep(chosen)
    _, stored = features_under(connection, parcels, tolerance)
    same, _ = counterparts.twins(connection, parcels, stored, SAME_POINT)
    chosen[np.flatnonzero(chosen)[same]] = False
    if chosen.any():
        chosen[chosen] = _in_matched_pieces(incoming.keep(chosen), pairs, tolerance)
    return chosen, pairs


def _in_matched_pieces(parcels: Incoming, pairs: Pairs, tolerance: float) -> Mask:
    """Each connected piece is judged alone: a file may hold other changes beside a block."""
    shapes, xy = noded_alone(parcels.geometries, tolerance, parcels.curves.tolist())
    pieces = ground_of(polygons_of(shapes, xy))
    if len(pieces) == 0:
        return np.zeros(len(parcels), bool)
    outlines, owner = shapely.get_coordinates(
        shapely.extract_unique_points(pieces), return_index=True
    )
    enough = np.maximum(_FEWEST_PAIRS, _LEAST_SHARE * np.bincount(owner, _among(outlines, xy)))
    waiting, ready = (
        np.bincount(owner, _among(outlines, pairs.ends[some])) >= enough
        for some in (pairs.accepted, pairs.used)
    )
    inside = shapely.point_on_surface(shapely.make_valid(parcels.geometries))
    piece = shapely.STRtree(pieces).nearest(inside)
    if (early := (waiting & ~ready)[piece]).any():
        spot = inside[early.argmax()]
        raise GeoAdjustError(
            f"{parcels.sources[early.argmax()]}: the block at {place(spot.x, spot.y)} was matched, "
            "but no published run has used its pairs yet, so the map does not fit it. Run "
            "`geoadjust run --publish` first. To import it without fitting, reject its pairs."
        )
    return ready[piece]


def _among(xy: Floats, ends: Floats) -> Mask:
    return KDTree(ends).query(xy)[0] <= SAME_POINT
