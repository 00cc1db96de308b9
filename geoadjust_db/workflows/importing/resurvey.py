"""Tell a resurveyed block by its pairs, and have the map give way to it."""

from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoadjust_db.arrays import NONE, Floats, Geometries, Ints, Mask, distinct, index_in, length
from geoadjust_db.errors import GeoAdjustError, listing, place
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph import edits, resurvey, surroundings
from geoadjust_db.store.graph.resurvey import Pairs
from geoadjust_db.store.graph.surroundings import StoredFeatures
from geoadjust_db.topology.edit import noded_alone
from geoadjust_db.topology.graph import Surroundings
from geoadjust_db.topology.rings import ground_of, polygons_of
from geoadjust_db.topology.seams import LIMIT, is_thin
from geoadjust_db.topology.stitches import NO_STITCHES, Stitches, carried
from geoadjust_db.topology.stitching import Block, stitch
from geoadjust_db.workflows.importing import counterparts
from geoadjust_db.workflows.importing.editing import boxes_over
from geoadjust_db.workflows.importing.findings import Places
from geoadjust_db.workflows.importing.incoming import Incoming
from geoadjust_db.workflows.importing.options import ImportOptions
from geoadjust_db.workflows.importing.seam_findings import seam_findings

ADVICE = (
    "Thin gaps or overlaps are left along the new parcels. If these are a resurvey, the map can be "
    "fitted to them instead: on the map as it was before this import, run `geoadjust match FILE "
    "--accept` and `geoadjust run --publish`, and then import with --replace."
)

_SAME_POINT = 1e-5  # metres; a pair ends on the very vertex, but for a change of projection
_FEWEST_PAIRS, _LEAST_SHARE = 3, 0.2  # of a block's vertices; a few surveyed corners make no block
_ELSEWHERE = 0.1  # metres; a partner this far from the block belongs to a part that is missing


@dataclass(frozen=True)
class Resurvey:
    in_block: Mask
    """Per incoming feature."""
    removed_ids: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    stitches: Stitches = NO_STITCHES
    match_ids: list[int] = field(default_factory=list)
    found: dict[str, Places] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def carried(self, geometries: Geometries) -> Geometries:
        return carried(geometries, self.stitches.old_xy, self.stitches.new_xy)


def find_resurvey(connection: Connection, incoming: Incoming, options: ImportOptions) -> Resurvey:
    """An empty one unless the import replaces parcels with some that were matched."""
    none, tolerance = Resurvey(np.zeros(len(incoming), bool)), options.tolerance
    if not options.replace or not resurvey.any_accepted(connection):
        return none
    parcel_layers = [one.id for one in edits.layers(connection) if one.role == "parcel"]
    is_parcel = np.isin(incoming.layer_ids, parcel_layers)
    is_parcel &= shapely.get_dimensions(incoming.geometries) == 2
    if not is_parcel.any():
        return none
    parcels = incoming.keep(is_parcel)
    pairs = resurvey.pairs_in(connection, boxes_over(connection, parcels.geometries, LIMIT))
    in_block = is_parcel.copy()
    in_block[is_parcel] = _matched(parcels, pairs, tolerance)
    if not in_block.any():
        return none

    block = incoming.keep(in_block)
    stored, around, numbers = _map_around(connection, block.geometries, tolerance)
    shapes, xy = noded_alone(block.geometries, tolerance)
    distance, vertex = KDTree(xy).query(pairs.ends)
    node = index_in(around.node_ids, pairs.node_ids)
    own = distance <= tolerance + _SAME_POINT
    paired = np.column_stack([node, vertex])
    partners, rejected = (
        paired[own & (node != NONE) & some] for some in (pairs.accepted, ~pairs.accepted)
    )
    removed_ids = _replaced(block, stored, around.xy[partners[:, 0]], xy[partners[:, 1]], tolerance)
    if len(removed_ids) == 0:
        return none
    # A replaced parcel may reach far beyond the block, and its seam with it.
    whole = np.concatenate([block.geometries, stored.geometries[np.isin(stored.ids, removed_ids)]])
    known_ids = around.node_ids
    stored, around, numbers = _map_around(connection, whole, tolerance)
    for some in (partners, rejected):
        some[:, 0] = np.searchsorted(around.node_ids, known_ids[some[:, 0]])

    held, condition_ids, fixes = resurvey.conditions_at(connection, around.node_ids)
    fixed = np.isin(around.node_ids, held[fixes])
    pinned = fixed | np.isin(around.node_ids, _paired_elsewhere(pairs, own, block.geometries))
    removed, of_parcels = np.isin(stored.ids, removed_ids), np.isin(stored.layer_ids, parcel_layers)
    done = stitch(
        around, removed, of_parcels, Block(shapes, xy, partners, rejected), pinned, tolerance
    )
    _refuse_attached(connection, stored, around, removed, done.stitches)
    return Resurvey(
        in_block,
        removed_ids,
        done.stitches,
        pairs.ids[own & pairs.accepted].tolist(),
        seam_findings(done, around, removed, numbers, fixed, pinned),
        _on_conditions(distinct(condition_ids[np.isin(held, done.stitches.node_ids)])),
    )


def _matched(parcels: Incoming, pairs: Pairs, tolerance: float) -> Mask:
    """The parcels of each connected piece that has enough vertices in pairs that a run has used."""
    vertices, owner = shapely.get_coordinates(parcels.geometries, return_index=True)
    accepted, used = (
        KDTree(pairs.ends[some]).query(vertices)[0] <= _SAME_POINT
        for some in (pairs.accepted, pairs.used)
    )
    if not accepted.any():
        return np.zeros(len(parcels), bool)
    pieces = ground_of(polygons_of(*noded_alone(parcels.geometries, tolerance)))
    if len(pieces) == 0:
        return np.zeros(len(parcels), bool)
    inside = shapely.point_on_surface(shapely.make_valid(parcels.geometries))
    piece = shapely.STRtree(pieces).nearest(inside)
    _, once = np.unique(np.column_stack([piece[owner], vertices]), axis=0, return_index=True)
    total, waiting, ready = (
        np.bincount(piece[owner[once]], some[once], len(pieces))
        for some in (np.ones(len(vertices)), accepted, used)
    )
    enough = np.maximum(_FEWEST_PAIRS, _LEAST_SHARE * total)
    if (early := ((waiting >= enough) & (ready < enough))[piece]).any():
        spot = inside[early.argmax()]
        raise GeoAdjustError(
            f"{parcels.sources[early.argmax()]}: the block at {place(spot.x, spot.y)} was matched, "
            "but no published run has used its pairs yet, so the map does not fit it. Run "
            "`geoadjust run --publish` first. To import it without fitting, reject its pairs."
        )
    return (ready >= enough)[piece]


def _map_around(
    connection: Connection, geometries: Geometries, tolerance: float
) -> tuple[StoredFeatures, Surroundings, np.ndarray]:
    """Its features, its graph, and the nodes' numbers."""
    boxes = boxes_over(connection, geometries, tolerance)
    ids = surroundings.feature_ids_in(connection, boxes, riding=False)
    around, labels = surroundings.read_surroundings(connection, boxes, ids, tolerance)
    return surroundings.stored_features(connection, ids), around, labels.numbers


def _replaced(
    block: Incoming, stored: StoredFeatures, nodes: Floats, partners: Floats, tolerance: float
) -> Ints:
    """As in any import, but what is left of the misfit must not cost a neighbour its place."""
    near = length(partners - nodes) <= LIMIT
    fitted = replace(stored, geometries=carried(stored.geometries, nodes[near], partners[near]))
    taken = distinct(counterparts.successions(block, fitted, tolerance)[1])
    old = shapely.make_valid(fitted.geometries[taken])
    covered = shapely.intersection(old, shapely.multipolygons(ground_of(block.geometries)))
    grazed = is_thin(covered) & (2 * shapely.area(covered) < shapely.area(old))
    return stored.ids[taken[~grazed]]


def _paired_elsewhere(pairs: Pairs, own: Mask, block: Geometries) -> Ints:
    """The nodes whose partner is in a part of the resurvey that was not delivered."""
    absent = pairs.accepted & ~own & np.isin(pairs.matching_ids, pairs.matching_ids[own])
    near, _ = shapely.STRtree(shapely.boundary(block)).query(
        shapely.points(pairs.ends[absent]), "dwithin", _ELSEWHERE
    )
    return np.delete(pairs.node_ids[absent], near)


def _refuse_attached(
    connection: Connection,
    stored: StoredFeatures,
    around: Surroundings,
    removed: Mask,
    stitches: Stitches,
) -> None:
    """An import never writes to a user's table, and its rows must not be left behind."""
    features = around.features
    after, _ = stitches.applied(features, around.node_ids, around.xy)
    changed = after.vertex_counts() > features.vertex_counts()
    moves = np.isin(around.node_ids, stitches.node_ids)
    changed[features.vertex_owners()[moves[features.node]]] = True
    if tables := resurvey.attached_among(connection, distinct(stored.layer_ids[changed | removed])):
        raise GeoAdjustError(
            f"The block would change rows of the attached table {listing(tables)}, and an import "
            "never writes to a table. Nothing was changed. Detach the table first."
        )


def _on_conditions(ids: Ints) -> list[str]:
    if len(ids) == 0:
        return []
    return [
        f"Stitching has moved nodes of the conditions {listing(ids.tolist())}. They stay in force, "
        "so the next run may move the block to meet them. See `deviation` in the view conditions."
    ]
