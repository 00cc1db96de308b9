"""Have the map give way to a resurveyed block that replaces its parcels."""

from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoadjust_db.arrays import NONE, Floats, Geometries, Ints, Mask, distinct, index_in, length
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph import edits, resurvey, surroundings
from geoadjust_db.store.graph.resurvey import Pairs
from geoadjust_db.store.graph.surroundings import StoredFeatures
from geoadjust_db.topology.edit import noded_alone
from geoadjust_db.topology.rings import ground_of
from geoadjust_db.topology.seams import LIMIT, is_thin
from geoadjust_db.topology.stitches import NO_STITCHES, Stitches, carried
from geoadjust_db.topology.stitching import Block, stitch
from geoadjust_db.workflows.importing import counterparts
from geoadjust_db.workflows.importing.editing import boxes_over, features_under
from geoadjust_db.workflows.importing.findings import Places
from geoadjust_db.workflows.importing.incoming import Incoming
from geoadjust_db.workflows.importing.matched import SAME_POINT, matched_parcels
from geoadjust_db.workflows.importing.options import ImportOptions
from geoadjust_db.workflows.importing.seam_findings import seam_findings

ADVICE = (
    "Thin gaps or overlaps are left along the new parcels. If these are a resurvey, the map can be "
    "fitted to them instead: on the map as it was before this import, run `geoadjust match FILE "
    "--accept` and `geoadjust run --publish`, and then import with --replace."
)

_MOST_OF_A_STRIP = 0.9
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
    in_block, pairs = matched_parcels(connection, incoming, parcel_layers, tolerance)
    if not in_block.any():
        return none
    block = incoming.keep(in_block)
    shapes, xy = noded_alone(block.geometries, tolerance, block.curves.tolist())
    distance, vertex = KDTree(xy).query(pairs.ends)
    own = distance <= tolerance + SAME_POINT
    partners = own & pairs.accepted & (pairs.node_ids != NONE)
    leaving = _replaced(connection, block, pairs.places[partners], pairs.ends[partners], tolerance)
    if len(leaving.ids) == 0:
        return none

    boxes = boxes_over(connection, np.append(block.geometries, leaving.geometries), tolerance)
    near = surroundings.feature_ids_in(connection, boxes, riding=False)
    layer_ids = surroundings.stored_features(connection, near).layer_ids
    around, labels = surroundings.read_surroundings(connection, boxes, near, tolerance)
    held, condition_ids, fixes = resurvey.conditions_at(connection, around.node_ids)
    fixed = np.isin(around.node_ids, held[fixes])
    pinned = fixed | np.isin(around.node_ids, _paired_elsewhere(pairs, own, block.geometries))
    paired = np.column_stack([index_in(around.node_ids, pairs.node_ids), vertex])
    noded = Block(shapes, xy, paired[partners], paired[own & ~pairs.accepted])
    removed = np.isin(near, leaving.ids)
    done = stitch(around, removed, np.isin(layer_ids, parcel_layers), noded, pinned, tolerance)
    _refuse_attached(connection, layer_ids[removed | done.stitches.reshapes(around)])
    return Resurvey(
        in_block,
        leaving.ids,
        done.stitches,
        pairs.ids[own & pairs.accepted].tolist(),
        seam_findings(done, around, removed, labels.numbers, fixed, pinned),
        _on_conditions(distinct(condition_ids[np.isin(held, done.stitches.node_ids)])),
    )


def _replaced(
    connection: Connection, block: Incoming, nodes: Floats, partners: Floats, tolerance: float
) -> StoredFeatures:
    """As in any import, but what is left of the misfit must not cost a neighbour its place."""
    _, stored = features_under(connection, block, tolerance)
    near = length(partners - nodes) <= LIMIT
    fitted = replace(stored, geometries=carried(stored.geometries, nodes[near], partners[near]))
    new, old = counterparts.successions(block, fitted, tolerance)
    taken, ground = distinct(old), shapely.multipolygons(ground_of(block.geometries))
    shapes = shapely.make_valid(fitted.geometries[taken])
    shapely.prepare(ground)
    covered, astride = shapes.copy(), ~shapely.covers(ground, shapes)
    covered[astride] = shapely.intersection(shapes[astride], ground)
    # The misfit may well cover half of a narrow strip. Stitching would then share out the rest.
    redrawn = np.isin(taken, old[is_thin(block.geometries[new])])
    share = np.where(is_thin(shapes) & ~redrawn, _MOST_OF_A_STRIP, 0.5)
    grazed = is_thin(covered) & (shapely.area(covered) < share * shapely.area(shapes))
    return stored.keep(np.isin(stored.ids, stored.ids[taken[~grazed]]))


def _paired_elsewhere(pairs: Pairs, own: Mask, block: Geometries) -> Ints:
    """The nodes whose partner is in a part of the resurvey that was not delivered."""
    absent = pairs.accepted & ~own & np.isin(pairs.matching_ids, pairs.matching_ids[own])
    near, _ = shapely.STRtree(shapely.boundary(block)).query(
        shapely.points(pairs.ends[absent]), "dwithin", _ELSEWHERE
    )
    return np.delete(pairs.node_ids[absent], near)


def _refuse_attached(connection: Connection, layer_ids: Ints) -> None:
    """Their rows would be left behind."""
    if tables := resurvey.attached_among(connection, distinct(layer_ids)):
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
