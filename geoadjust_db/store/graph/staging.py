"""Send an edit to the server piece by piece, so that it can write while the rest is computed."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import Floats, Ints, Mask, Texts
from geoadjust_db.store import bulk
from geoadjust_db.store.background import BackgroundQueries
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph.surroundings import NodeLabels
from geoadjust_db.topology.graph import Drawn, MeshEdit, NodeEdit
from geoadjust_db.topology.shapes import LINE_TYPES, POLYGON_TYPES, WKB_CODES
from geoadjust_db.wkb import WkbType

Columns = dict[str, bulk.Column]


@dataclass(frozen=True)
class Described:
    """All that is stored of features besides their shapes."""

    ids: Ints
    layer_ids: Ints
    survey_ids: Ints
    fingerprints: Texts
    numbers: Texts
    attributes: Texts
    legal: Mask


class Staging:
    """Call `errors`, `moves` and `nodes` first, and `edits.finish` last. A dry run sends none."""

    def __init__(
        self, connection: Connection, background: BackgroundQueries, srid: int, dry_run: bool
    ) -> None:
        self._connection, self._errands = connection, background
        self._srid, self._dry_run = srid, dry_run

    def errors(self, node_ids: Ints, errors: Floats) -> None:
        """Other position errors for nodes of the map."""
        self._copy(
            "error", {"id": bulk.ids(node_ids), "position_error": bulk.numbers(errors, "f8")}
        )

    def moves(self, node_ids: Ints, xy: Floats) -> None:
        """Other places for nodes of the map."""
        if len(node_ids):
            self._copy("move", {"id": bulk.ids(node_ids), "geom": bulk.points(xy, self._srid)})

    def nodes(
        self,
        edit: NodeEdit,
        new: NodeLabels,
        errors: Floats,
        changed_ids: Ints,
        changed: NodeLabels,
    ) -> None:
        """`errors` are the new nodes'. `changed_ids` are nodes of the map with other labels."""
        columns = {**_label_columns(edit.node_ids, new), "geom": bulk.points(edit.xy, self._srid)}
        if not (unknown := np.isnan(errors)).all():
            columns["position_error"] = bulk.null_where(unknown, bulk.numbers(errors, "f8"))
        self._copy("node", columns)
        self._copy("node", _label_columns(changed_ids, changed))
        self._remove("node", edit.removed_node_ids)
        if not self._dry_run:
            self._errands.finish()  # GEOS will keep the second thread waiting, so start now
            self._errands.send(self._connection.execute, "SELECT _write_edited_nodes()")

    def features(
        self, edit: NodeEdit, features: Described, is_curved: Mask, removed_ids: Ints
    ) -> None:
        """`is_curved` marks the new features of a curved type."""
        self._copy("feature", self._feature_columns(edit.reshaped_ids, edit.reshaped))
        shapes = self._feature_columns(features.ids, edit.features, is_curved)
        self._copy("feature", {**shapes, **_attribute_columns(features)})
        self._remove("feature", removed_ids)

    def attributes(self, features: Described) -> None:
        """Other ones for features of the map."""
        self._copy("feature", _attribute_columns(features))

    def mesh(self, mesh: MeshEdit) -> None:
        edges = {
            "id": bulk.ids(mesh.edge_ids),
            "start_node_id": bulk.ids(mesh.edges[:, 0]),
            "end_node_id": bulk.ids(mesh.edges[:, 1]),
            "left_face_id": bulk.ids(mesh.edge_faces[:, 0]),
            "right_face_id": bulk.ids(mesh.edge_faces[:, 1]),
            "arcs": bulk.stored_arcs(mesh.edge_arcs, np.full(len(mesh.edges), 2)),
            "geom": bulk.edge_lines(mesh.edge_ends, mesh.edge_arcs, self._srid),
        }
        self._copy("edge", edges)
        geom = self._geometries(mesh.faces, POLYGON_TYPES, WkbType.POLYGON)
        self._copy("face", {**_path_columns(mesh.face_ids, mesh.faces), "geom": geom})
        self._remove("edge", mesh.removed_edge_ids)
        self._remove("face", mesh.removed_face_ids)

    def _copy(self, table: str, columns: Columns) -> None:
        if not self._dry_run:
            self._errands.send(bulk.copy_in, self._connection, f"pg_temp.staged_{table}", columns)

    def _remove(self, relation: str, ids: Ints) -> None:
        self._copy("removal", {"relation": bulk.texts([relation] * len(ids)), "id": bulk.ids(ids)})

    def _feature_columns(self, ids: Ints, drawn: Drawn, is_curved: Mask | bool = False) -> Columns:
        shapes = drawn.shapes
        paths = np.bincount(shapes.owner, minlength=len(shapes))
        codes = np.select([shapes.kind == kind for kind in WKB_CODES], list(WKB_CODES.values()))
        with_height = shapes.vertex_owners()[~np.isnan(shapes.height)]
        return {
            **_path_columns(ids, drawn, is_curved),
            "geom": self._geometries(drawn, POLYGON_TYPES, WkbType.MULTIPOLYGON).fill_null(
                self._geometries(drawn, LINE_TYPES, WkbType.MULTILINESTRING)
            ),
            "geometry_type": bulk.numbers(np.where(paths > 0, codes, WkbType.NONE), "i2"),
            "path_parts": bulk.arrays(shapes.part, paths, "i4"),
            "heights": bulk.null_where(
                np.bincount(with_height, minlength=len(shapes)) == 0,
                bulk.arrays(shapes.height, shapes.vertex_counts(), "f8"),
            ),
        }

    def _geometries(self, drawn: Drawn, kinds: tuple[int, ...], code: WkbType) -> bulk.Column:
        """NULL for shapes of other kinds, and for those with no path."""
        shapes = drawn.shapes.with_nodes(np.arange(len(drawn.xy)))
        chosen = np.isin(shapes.kind, kinds) & (shapes.vertex_counts() > 0)
        if not chosen.any():
            return bulk.texts([None] * len(shapes))
        filled = bulk.paths(shapes.keep(chosen).outlines(), drawn.xy, code, self._srid)
        return filled.take(np.ma.masked_array(np.cumsum(chosen) - 1, ~chosen))


def _attribute_columns(features: Described) -> Columns:
    return {
        "id": bulk.ids(features.ids),
        "layer_id": bulk.ids(features.layer_ids, "i4"),
        "survey_id": bulk.ids(features.survey_ids, "i4"),
        "fingerprint": bulk.texts(features.fingerprints),
        "number": bulk.texts(features.numbers),
        "attributes": bulk.json_texts(features.attributes),
        "legal": bulk.numbers(features.legal, "?"),
    }


def _label_columns(ids: Ints, labels: NodeLabels) -> Columns:
    return {
        "id": bulk.ids(ids),
        "survey_id": bulk.ids(labels.survey_ids, "i4"),
        "number": bulk.texts(labels.numbers),
    }


def _path_columns(ids: Ints, drawn: Drawn, is_curved: Mask | bool = False) -> Columns:
    shapes = drawn.shapes
    paths = np.bincount(shapes.owner, minlength=len(shapes))
    return {
        "id": bulk.ids(ids),
        "path_sizes": bulk.arrays(shapes.size, paths, "i4"),
        "node_ids": bulk.arrays(shapes.node, shapes.vertex_counts(), "i8"),
        "arcs": bulk.stored_arcs(shapes.arcs, shapes.vertex_counts(), is_curved),
    }
