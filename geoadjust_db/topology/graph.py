"""What an edit needs to know of the map, and what it changes there."""

from dataclasses import dataclass, field

import numpy as np

from geoadjust_db.arcs import Arcs
from geoadjust_db.arrays import Floats, Geometries, Ints, Mask, distinct, rows_at
from geoadjust_db.topology.edge_keys import edge_keys
from geoadjust_db.topology.shapes import Shapes


@dataclass(frozen=True)
class Surroundings:
    """The stored map around an edit. Nodes are referred to by their index in `node_ids`."""

    node_ids: Ints
    xy: Floats
    edge_ids: Ints
    """Every edge of the faces in `face_ids`, and the map's outline as far as it matters."""
    edges: Ints
    """(m, 2), the smaller node first."""
    edge_faces: Ints
    """(m, 2) ids of the left and right face; NONE is the outside."""
    face_ids: Ints
    """Sorted; every face that the edit may touch."""
    face_segments: Ints
    """How many segments each of those faces has in its rings."""
    feature_ids: Ints
    """Every feature that the edit may touch."""
    features: Shapes
    arcs: Arcs = field(default_factory=Arcs.none)
    """Among the edges."""

    def edge_shapes(self) -> Shapes:
        return Shapes.from_edges(self.edges, self.arcs)

    def edges_without(self, removed: Mask) -> Shapes:
        """The edges that are left when these features go."""
        groups = self.edge_shapes(), self.features.keep(removed), self.features.keep(~removed)
        edges, leaving, staying = edge_keys(groups, self.xy)
        freed = np.setdiff1d(distinct(leaving), distinct(staying), assume_unique=True)
        return groups[0].keep(~np.isin(edges, freed))


@dataclass(frozen=True)
class NextIds:
    node: int
    edge: int
    face: int
    feature: int


@dataclass(frozen=True)
class Drawn:
    """Shapes on node ids, with the (v, 2) coordinates of their vertices."""

    shapes: Shapes
    xy: Floats

    @staticmethod
    def of(shapes: Shapes, node_ids: Ints, xy: Floats) -> "Drawn":
        return Drawn(shapes.with_nodes(node_ids[shapes.node]), rows_at(xy, shapes.node))


@dataclass(frozen=True)
class Wires:
    """The edges around an edit once it is made, between nodes by index."""

    edges: Shapes
    """As `edges_of` gives them."""
    old_edges: Ints
    """For each, the index of that edge in the surroundings, or NONE."""
    node_ids: Ints
    xy: Floats


@dataclass(frozen=True)
class NodeEdit:
    """The nodes and features that an edit writes and removes."""

    node_ids: Ints
    xy: Floats
    removed_node_ids: Ints
    wires: Wires

    features: Drawn
    """The new features, in the order given."""
    reshaped_ids: Ints
    """Old features that got a node where a new one meets them."""
    reshaped: Drawn

    merged: Floats
    """(k, 2) vertices that moved onto a node within the tolerance."""
    junctions: Floats
    crossings: Floats
    spikes: Floats
    collapsed: Floats
    collapsed_features: Ints
    """For each place in `collapsed`, the new feature that lost a ring or a line there."""
    lone_points: Mask
    """Per new feature: a point on no edge."""


@dataclass(frozen=True)
class MeshEdit:
    """The edges and faces that an edit writes and removes, on nodes and faces by id."""

    edge_ids: Ints
    """New edges, and old ones with another face beside them."""
    edges: Ints
    edge_ends: Floats
    """(m, 2, 2)"""
    edge_arcs: Arcs
    edge_faces: Ints
    removed_edge_ids: Ints

    face_ids: Ints
    faces: Drawn
    face_polygons: Geometries
    kept_face_polygons: Geometries
    """The faces around the edit that stay as they are."""
    removed_face_ids: Ints
