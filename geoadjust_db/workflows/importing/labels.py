"""A node has the number and the survey of the oldest point feature on it that has one."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import NONE, Floats, Ints, Mask, Texts, distinct, index_in
from geoadjust_db.store.graph.surroundings import NodeLabels, StoredFeatures
from geoadjust_db.topology.graph import NodeEdit, Surroundings
from geoadjust_db.topology.shapes import POINT_TYPES, Shapes
from geoadjust_db.workflows.importing.incoming import Incoming


@dataclass(frozen=True)
class Labelling:
    new: NodeLabels
    changed_ids: Ints
    """The nodes of the map that get other labels."""
    changed: NodeLabels
    conflicts: Floats
    """Where points name different surveys."""


@dataclass(frozen=True)
class Points:
    """One entry per point of a point feature, oldest first."""

    node_ids: Ints
    survey_ids: Ints
    numbers: Texts

    @staticmethod
    def of(shapes: Shapes, survey_ids: Ints, numbers: Texts, chosen: Mask) -> "Points":
        """`shapes` refer to nodes by id; the other arrays have one entry per shape."""
        owner = shapes.vertex_owners()
        is_point = (np.isin(shapes.kind, POINT_TYPES) & chosen)[owner]
        owner = owner[is_point]
        return Points(shapes.node[is_point], survey_ids[owner], numbers[owner])

    def __add__(self, later: "Points") -> "Points":
        return Points(
            np.concatenate([self.node_ids, later.node_ids]),
            np.concatenate([self.survey_ids, later.survey_ids]),
            np.concatenate([self.numbers, later.numbers]),
        )


def label_edit(
    incoming: Incoming,
    edit: NodeEdit,
    around: Surroundings,
    stored: StoredFeatures,
    removed: Mask,
    old_labels: NodeLabels,
) -> Labelling:
    old_shapes = around.features.with_nodes(around.node_ids[around.features.node])
    staying = Points.of(old_shapes, stored.survey_ids, stored.numbers, ~removed)
    leaving = Points.of(old_shapes, stored.survey_ids, stored.numbers, removed)
    arriving = Points.of(
        edit.features.shapes, incoming.survey_ids, incoming.numbers, ~incoming.riding
    )
    points = staying + arriving
    new, clashes = label_nodes(edit.node_ids, points)

    touched = distinct((leaving + arriving).node_ids)
    touched = touched[np.isin(touched, around.node_ids) & ~np.isin(touched, edit.removed_node_ids)]
    old = index_in(around.node_ids, touched)
    labels, old_clashes = label_nodes(touched, points)
    changed = (labels.survey_ids != old_labels.survey_ids[old]) | (
        labels.numbers != old_labels.numbers[old]
    )
    return Labelling(
        new,
        touched[changed],
        NodeLabels(labels.survey_ids[changed], labels.numbers[changed]),
        np.concatenate([edit.xy[clashes], around.xy[old[old_clashes]]]),
    )


def label_nodes(node_ids: Ints, points: Points) -> tuple[NodeLabels, Ints]:
    """The labels of these sorted nodes, and the nodes on which points name different surveys."""
    node = index_in(node_ids, points.node_ids)

    def first_given(given: Mask) -> tuple[Ints, Ints]:
        usable = np.flatnonzero(given & (node != NONE))
        labelled, first = np.unique(node[usable], return_index=True)
        return labelled, usable[first]

    survey_ids, numbers = np.full(len(node_ids), NONE), np.full(len(node_ids), None, object)
    labelled, point = first_given(points.survey_ids != NONE)
    survey_ids[labelled] = points.survey_ids[point]
    labelled, point = first_given(points.numbers.astype(bool))
    numbers[labelled] = points.numbers[point]

    surveyed = (node != NONE) & (points.survey_ids != NONE)
    overruled = points.survey_ids[surveyed] != survey_ids[node[surveyed]]
    return NodeLabels(survey_ids, numbers), distinct(node[surveyed][overruled])
