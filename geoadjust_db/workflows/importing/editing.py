"""Add features to the stored graph and take others out, as one new version."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import shapely

from geoadjust_db.arrays import Floats, Geometries, Ints
from geoadjust_db.cells import cell_boxes, cells_under
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.progress import Progress
from geoadjust_db.results import Edit
from geoadjust_db.store import schema
from geoadjust_db.store.background import BackgroundQueries
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph import edits, surroundings
from geoadjust_db.store.graph.staging import Staging
from geoadjust_db.store.graph.surroundings import StoredFeatures
from geoadjust_db.topology.edit import edit_mesh, edit_nodes
from geoadjust_db.topology.graph import NodeEdit, Surroundings
from geoadjust_db.topology.riders import with_riders
from geoadjust_db.topology.rings import polygons_of
from geoadjust_db.topology.stitches import NO_STITCHES, Stitches
from geoadjust_db.workflows.importing.findings import Places, as_findings, summarised
from geoadjust_db.workflows.importing.incoming import Incoming
from geoadjust_db.workflows.importing.inspecting import has_slivers, inspect_edit
from geoadjust_db.workflows.importing.labels import label_edit
from geoadjust_db.workflows.importing.position_errors import Errors, errors_of_edit

_SMALLEST_CELL = 50.0
_MOST_CELLS_ACROSS = 500
_MOST_CELLS = 2_000_000  # each of a thousand contours may span the whole map


def boxes_over(connection: Connection, geometries: Geometries, tolerance: float) -> Floats:
    """A few boxes that cover all of the map that may snap to these geometries."""
    if edits.is_first(connection):
        return np.empty((0, 4))
    bounds = shapely.bounds(geometries[~shapely.is_missing(geometries)]).reshape(-1, 4)
    if len(bounds) == 0:
        return bounds
    bounds += np.array([-1, -1, 1, 1]) * 3 * tolerance
    span = (bounds[:, 2:].max(axis=0) - bounds[:, :2].min(axis=0)).max()
    area = (bounds[:, 2:] - bounds[:, :2]).prod(axis=1).sum()
    size = max(_SMALLEST_CELL, float(span) / _MOST_CELLS_ACROSS, float(area / _MOST_CELLS) ** 0.5)
    return cell_boxes(cells_under(bounds, size), size)


def features_under(
    connection: Connection, features: Incoming, tolerance: float
) -> tuple[Floats, StoredFeatures]:
    boxes = boxes_over(connection, features.geometries, tolerance)
    nearby = surroundings.feature_ids_in(connection, boxes, riding=bool(features.riding.any()))
    return boxes, surroundings.stored_features(connection, nearby)


@dataclass(frozen=True)
class Change:
    incoming: Incoming
    """One with the id of a feature of the map takes that feature's place."""
    removed_ids: Ints
    tolerance: float
    reason: str | None
    settings: Mapping[str, Any]
    dry_run: bool = False
    features_known: int = 0
    noticed: Mapping[str, Places] = field(default_factory=dict)
    notes: Sequence[str] = ()
    known_errors: Errors = field(default_factory=Errors.none)
    """The position errors that are stated for features of the map."""
    restated: Incoming = field(default_factory=Incoming.nothing)
    """Features of the map that get other attributes, and keep their nodes."""
    tables: Sequence[Mapping[str, Any]] = ()
    """For a sync, what it takes from each table."""
    stitches: Stitches = NO_STITCHES
    on_slivers: str | None = None
    """A note, in case thin gaps or overlaps are left beside the parcels that stay."""

    def kind(self) -> str:
        return "sync" if self.tables else "edit" if len(self.removed_ids) else "import"


def apply_edit(
    connection: Connection, change: Change, progress: Progress
) -> tuple[Edit, dict[str, Places]]:
    """Call it after `edits.begin`, in the same transaction. Also gives all findings' places."""
    progress("Reading the map around the change", 0, 0)
    next_ids, layers = surroundings.next_ids(connection), edits.layers(connection)
    incoming = change.incoming.keep(np.argsort(change.incoming.riding, kind="stable"))
    incoming, tolerance = incoming.with_ids(next_ids.feature), change.tolerance
    added, riders = incoming.geometries[~incoming.riding], incoming.keep(incoming.riding)
    is_new = incoming.ids >= next_ids.feature
    removed_ids = np.union1d(change.removed_ids, incoming.ids[~is_new])
    leaving = surroundings.stored_features(connection, removed_ids)
    boxes = boxes_over(
        connection, np.concatenate([added, leaving.geometries[~leaving.riding]]), tolerance
    )
    near = np.union1d(surroundings.feature_ids_in(connection, boxes, riding=False), removed_ids)
    stored = surroundings.stored_features(connection, near)
    in_graph = stored.keep(~stored.riding)
    around, old_labels = surroundings.read_surroundings(connection, boxes, in_graph.ids, tolerance)
    removed = np.isin(in_graph.ids, removed_ids)
    freed = surroundings.rider_nodes(connection, leaving.ids[leaving.riding])
    srid = schema.map_srid(connection) or 0

    progress("Building the graph", 0, 0)
    edit = edit_nodes(
        around,
        added,
        removed,
        tolerance,
        next_ids.node,
        change.stitches,
        incoming.curves[~incoming.riding].tolist(),
    )
    stored = _as_stitched(stored, around, change.stitches)
    _refuse_collapse(incoming.keep(~incoming.riding), edit, tolerance)
    edit = with_riders(
        edit, riders.geometries, riders.ids, next_ids.node, freed, riders.curves.tolist()
    )
    labelling = label_edit(incoming, edit, around, in_graph, removed, old_labels)
    errors = errors_of_edit(connection, edit, incoming.errors, change.known_errors)
    if not (len(incoming) or len(removed_ids) or len(errors.changed) or len(change.restated)):
        return Edit(None, {}, change.features_known, 0, 0, 0, 0, as_findings(errors.notes())), {}
    with BackgroundQueries(connection) as background:
        staging = Staging(connection, background, srid, change.dry_run)
        staging.errors(errors.changed.ids, errors.changed.values)
        kept = ~np.isin(change.stitches.node_ids, edit.removed_node_ids)
        staging.moves(change.stitches.node_ids[kept], change.stitches.new_xy[kept])
        new_errors = errors.new.of(edit.node_ids)
        staging.nodes(edit, labelling.new, new_errors, labelling.changed_ids, labelling.changed)
        staging.features(edit, incoming, incoming.curves.astype(bool), removed_ids)
        staging.attributes(change.restated)
        mesh = edit_mesh(around, edit.wires, next_ids)
        staging.mesh(mesh)
        leaves = np.isin(near, removed_ids)
        found = {
            **inspect_edit(incoming, stored, leaves, edit, mesh, layers, tolerance),
            "survey_conflict": Places(labelling.conflicts),
            **change.noticed,
        }
        if change.tables:  # there a row names its feature, so none is replaced by a guess
            found.pop("replaced", None)
        if not change.dry_run:
            progress("Writing the graph", 0, 0)

    counts = np.bincount(
        incoming.layer_ids[is_new], minlength=max(layer.id for layer in layers) + 1
    )
    notes = [*change.notes, *errors.notes()]
    if change.on_slivers and has_slivers(found, stored.keep(~leaves), layers, tolerance):
        notes.append(change.on_slivers)
    findings = [*summarised(found), *as_findings(notes)]
    summary: dict[str, Any] = {
        "features_added": {one.name: int(counts[one.id]) for one in layers if counts[one.id]},
        "features_known": change.features_known,
        "features_removed": len(change.removed_ids),
        "nodes_added": len(edit.node_ids),
        "edges_added": int((mesh.edge_ids >= next_ids.edge).sum()),
        "faces_added": len(mesh.face_ids),
    }
    if errors_set := len(errors.new) + len(errors.changed):
        summary["position_errors_set"] = errors_set
    if change.dry_run:
        return Edit(version_id=None, findings=findings, **summary), found

    recorded = {**summary, "findings": [asdict(finding) for finding in findings]}
    if change.tables:
        recorded["tables"] = change.tables
    version_id = edits.finish(connection, change.kind(), change.reason, change.settings, recorded)
    return Edit(version_id=version_id, findings=findings, **summary), found


def _as_stitched(
    stored: StoredFeatures, around: Surroundings, stitches: Stitches
) -> StoredFeatures:
    """With the polygons as they will be, by which gaps and overlaps are judged."""
    if not len(stitches):
        return stored
    polygons = polygons_of(*stitches.applied(around.features, around.node_ids, around.xy))
    drawn, geometries = ~shapely.is_missing(polygons), stored.geometries.copy()
    geometries[np.flatnonzero(~stored.riding)[drawn]] = polygons[drawn]
    return replace(stored, geometries=geometries)


def _refuse_collapse(incoming: Incoming, edit: NodeEdit, tolerance: float) -> None:
    """Degrees that are labelled as metres would shrink a map to a few nodes."""
    has_extent = shapely.get_dimensions(incoming.geometries) > 0
    gone = has_extent & (edit.features.shapes.vertex_counts() == 0)
    if gone.sum() * 2 > has_extent.sum():
        raise GeoAdjustError(
            f"{incoming.sources[gone.argmax()]}: {gone.sum()} of {has_extent.sum()} features are "
            f"smaller than the tolerance of {tolerance} m. Are the coordinates in degrees?"
        )
