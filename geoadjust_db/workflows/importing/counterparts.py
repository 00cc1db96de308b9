"""How incoming features relate to those in the map: the same, or in their place."""

import json

import numpy as np
import shapely

from geoadjust_db.arrays import Floats, Geometries, Ints, Mask
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph import edits, surroundings
from geoadjust_db.store.graph.surroundings import StoredFeatures
from geoadjust_db.workflows.importing.findings import Places
from geoadjust_db.workflows.importing.incoming import Incoming

_NO_HEIGHT = -1e9


def twins(
    connection: Connection, incoming: Incoming, stored: StoredFeatures, tolerance: float
) -> tuple[Ints, Ints]:
    """Pairs of new and stored features with the same layer, shape, heights and attributes.

    Fingerprints miss these when the file is an export, or was converted to another format.
    """
    new, old = same_shapes(incoming, stored, tolerance)
    alike = _same_heights(connection, incoming.geometries[new], stored.ids[old], 2 * tolerance)
    new, old = new[alike], old[alike]

    def filled(attributes: dict[str, object]) -> dict[str, object]:
        return {name: value for name, value in attributes.items() if value is not None}

    attributes = edits.attributes_of(connection, stored.ids[old])
    same = [
        filled(json.loads(text)) == filled(attributes[feature_id])
        for text, feature_id in zip(incoming.attributes[new], stored.ids[old], strict=True)
    ]
    return new[np.array(same, bool)], old[np.array(same, bool)]


def same_shapes(incoming: Incoming, stored: StoredFeatures, tolerance: float) -> tuple[Ints, Ints]:
    """Pairs of new and stored features with the same layer and shape."""
    new, old = _pairs_in_one_layer(incoming, stored, tolerance)
    corners = shapely.bounds(incoming.geometries[new]) - shapely.bounds(stored.geometries[old])
    alike = (np.abs(corners) <= tolerance).all(axis=1)
    new, old = new[alike], old[alike]
    alike = (
        shapely.hausdorff_distance(incoming.geometries[new], stored.geometries[old])
        <= 2 * tolerance  # a vertex snaps, and then its segments bend to a junction
    )
    return new[alike], old[alike]


def successions(incoming: Incoming, stored: StoredFeatures, tolerance: float) -> tuple[Ints, Ints]:
    """Pairs of a new feature and a stored one of its layer whose place it takes.

    That is so when most of the new one lies on the stored one, or most of the stored one lies under
    new ones: by area for polygons, and by length for lines.
    Numbers play no part, because real maps repeat them.
    """
    new, old = _pairs_in_one_layer(incoming, stored, tolerance)
    arriving = shapely.make_valid(incoming.geometries[new])
    leaving = shapely.make_valid(stored.geometries[old])
    dimension = shapely.get_dimensions(incoming.geometries[new])
    widened = arriving.copy()
    widened[dimension < 2] = shapely.buffer(arriving[dimension < 2], tolerance)
    shared = _size(shapely.intersection(widened, leaving), dimension)

    of_old = shared / np.maximum(_size(leaving, dimension), np.finfo(float).tiny)
    of_new = shared / np.maximum(_size(arriving, dimension), np.finfo(float).tiny)
    takes = (of_new > 0.5) | (of_old > 0.01) & (np.bincount(old, of_old)[old] > 0.5)
    return new[takes], old[takes]


def refuse_covered_parcels(
    incoming: Incoming, stored: StoredFeatures, is_parcel: Mask, tolerance: float
) -> None:
    """A second copy of a parcel, a little to one side, would cut the map into slivers."""
    parcels = incoming.keep(is_parcel)
    new, old = successions(parcels, stored, tolerance)
    if len(new):
        spot = shapely.point_on_surface(shapely.make_valid(parcels.geometries[new[0]]))
        raise GeoAdjustError(
            f"{parcels.sources[new[0]]}: the parcel at {place(spot.x, spot.y)} lies on parcel "
            f"{stored.numbers[old[0]] or stored.ids[old[0]]} of the map "
            f"({len(set(new))} such in all). Pass --replace if it takes that parcel's place."
        )


def repeated_points(connection: Connection, incoming: Incoming, removed_ids: Ints) -> Places:
    """The new points whose number a point has that stays in their layer and district."""
    is_point = (shapely.get_dimensions(incoming.geometries) == 0) & ~incoming.riding
    points = incoming.keep(is_point & incoming.numbers.astype(bool))
    ranks = edits.points_numbered_alike(
        connection, points.layer_ids, points.numbers, points.survey_ids, removed_ids
    )
    return points.places(np.array(ranks, np.int64))


def _same_heights(
    connection: Connection, geometries: Geometries, feature_ids: Ints, reach: float
) -> Mask:
    raised = np.isin(feature_ids, surroundings.ids_with_heights(connection, feature_ids))
    same = np.ones(len(geometries), bool)
    pairs = np.flatnonzero(raised | shapely.has_z(geometries))
    stored = surroundings.geometries_with_heights(connection, feature_ids[pairs])
    for pair, old in zip(pairs, stored, strict=True):
        one, other = (
            np.nan_to_num(shapely.get_coordinates(shape, include_z=True), nan=_NO_HEIGHT)
            for shape in (geometries[pair], old)
        )
        same[pair] = _lie_on(one, other, reach) and _lie_on(other, one, reach)
    return same


def _lie_on(vertices: Floats, path: Floats, reach: float) -> bool:
    """In three dimensions. Noding adds vertices, so the two need not have the same ones."""
    if vertices.shape == path.shape and (np.abs(vertices - path) <= reach).all():
        return True
    chord = np.diff(path, axis=0, append=path[-1:])
    squared = np.maximum((chord**2).sum(axis=1), np.finfo(float).tiny)
    for vertex in vertices:
        foot = np.clip(((vertex - path) * chord).sum(axis=1) / squared, 0, 1)
        if np.linalg.norm(vertex - path - foot[:, None] * chord, axis=1).min() > reach:
            return False
    return True


def _pairs_in_one_layer(
    incoming: Incoming, stored: StoredFeatures, tolerance: float
) -> tuple[Ints, Ints]:
    if len(stored.ids) == 0:
        return stored.ids, stored.ids
    reach = shapely.bounds(incoming.geometries) + np.array([-1, -1, 1, 1]) * tolerance
    new, old = shapely.STRtree(stored.geometries).query(shapely.box(*reach.T))
    comparable = (incoming.layer_ids[new] == stored.layer_ids[old]) & (
        shapely.get_dimensions(incoming.geometries[new])
        == shapely.get_dimensions(stored.geometries[old])
    )
    return new[comparable], old[comparable]


def _size(geometries: Geometries, dimension: Ints) -> Floats:
    sizes = [shapely.get_num_coordinates, shapely.length, shapely.area]
    return np.choose(dimension, [size(geometries) for size in sizes]).astype(float)
