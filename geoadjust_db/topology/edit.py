"""Add features to a planar graph and take others out. A first import edits the empty graph."""

from collections.abc import Sequence

import numpy as np

from geoadjust_db.arcs import Arcs, Curve, reversed_middles
from geoadjust_db.arrays import (
    NONE,
    Floats,
    Geometries,
    Ints,
    Mask,
    distinct,
    index_in,
    offsets_of,
    rows_at,
    spatial_order,
)
from geoadjust_db.topology.arc_faces import faces_of
from geoadjust_db.topology.arc_noding import node_with_arcs
from geoadjust_db.topology.cleaning import drop_collapsed, drop_repeats, drop_spikes
from geoadjust_db.topology.edge_keys import edge_keys, edges_of
from geoadjust_db.topology.faces import Faces
from geoadjust_db.topology.graph import Drawn, MeshEdit, NextIds, NodeEdit, Surroundings, Wires
from geoadjust_db.topology.shapes import POINT_TYPES, Shapes
from geoadjust_db.topology.snapping import leaders
from geoadjust_db.topology.stitches import NO_STITCHES, Stitches

_FEATURE, _EDGE, _NEW = range(3)
_ROUNDING_NOISE = 1e-8  # a gap of just the tolerance closes, whichever way it was rounded


def edit_nodes(
    around: Surroundings,
    added: Geometries,
    removed: Mask,
    tolerance: float,
    next_node_id: int,
    stitches: Stitches = NO_STITCHES,
    curves: Sequence[Curve | None] | None = None,
) -> NodeEdit:
    """`removed` marks features in `around`. No node of the map moves, except by `stitches`."""
    tolerance += _ROUNDING_NOISE
    new, xy, merged = _snap(added, curves, stitches.moved(around.node_ids, around.xy), tolerance)
    staying = around.features.keep(~removed)
    old_edges = around.edges_without(removed)
    old = stitches.detoured(Shapes.join([staying, old_edges]), around.node_ids, xy)

    source = np.repeat([_FEATURE, _EDGE, _NEW], [len(staying), len(old_edges), len(new)])
    joined = Shapes.join([old, drop_repeats(new)])
    noded = node_with_arcs(joined, xy, source == _NEW, tolerance)
    crossings, xy = noded.xy[len(xy) :], noded.xy
    shapes, spikes = drop_spikes(noded.shapes)
    shapes, collapsed = drop_collapsed(shapes)
    new, collapsed = shapes.keep(source == _NEW), collapsed.keep(source == _NEW)
    grown = noded.shapes.keep(source == _FEATURE).differ_from(staying)
    reshaped = shapes.keep(source == _FEATURE).keep(grown)

    wired = shapes.keep(source != _FEATURE)
    old_keys, keys = edge_keys([around.edge_shapes(), wired], xy)
    keys, edges = edges_of(wired, keys)
    node_ids, fresh = _node_ids(around, xy, shapes, next_node_id)
    on_edge = np.zeros(len(xy), bool)
    on_edge[edges.node] = True
    return NodeEdit(
        node_ids=node_ids[fresh],
        xy=rows_at(xy, fresh),
        removed_node_ids=around.node_ids[~np.isin(around.node_ids, node_ids[shapes.node])],
        wires=Wires(edges, _old_edges(old_keys, keys), node_ids, xy),
        features=Drawn.of(new, node_ids, xy),
        reshaped_ids=around.feature_ids[~removed][grown],
        reshaped=Drawn.of(reshaped, node_ids, xy),
        merged=merged,
        junctions=xy[noded.junctions],
        crossings=crossings,
        spikes=xy[distinct(spikes)],
        collapsed=xy[collapsed.node[offsets_of(collapsed.size)[:-1]]],
        collapsed_features=collapsed.owner,
        lone_points=np.bincount(new.vertex_owners()[~on_edge[new.node]], minlength=len(new)) > 0,
    )


def noded_alone(
    geometries: Geometries, tolerance: float, curves: Sequence[Curve | None] | None = None
) -> tuple[Shapes, Floats]:
    """The shapes and their nodes, snapped and noded as they would be in an empty map."""
    tolerance += _ROUNDING_NOISE
    shapes, xy, _ = _snap(geometries, curves, np.empty((0, 2)), tolerance)
    shapes, _ = drop_collapsed(drop_repeats(shapes))
    noded = node_with_arcs(shapes, xy, np.ones(len(shapes), bool), tolerance)
    return noded.shapes, noded.xy


def edit_mesh(around: Surroundings, wires: Wires, next_ids: NextIds) -> MeshEdit:
    """The second half of an edit, for which the nodes need not wait."""
    old_edge, node_ids, xy = wires.old_edges, wires.node_ids, wires.xy
    old_sides = np.vstack([around.edge_faces, [NONE, NONE]])[old_edge]
    open_sides = (old_sides == NONE) | np.isin(old_sides, around.face_ids)
    faces = faces_of(wires.edges, xy, open_sides)
    face_ids = _face_ids(faces, old_sides, around, next_ids.face)
    is_new_face = face_ids >= next_ids.face
    sides = np.where(open_sides, np.append(face_ids, NONE)[faces.sides], old_sides)

    given = wires.edges.node.reshape(-1, 2)
    ends, sides = _smaller_id_first(given, sides, node_ids)
    edges = node_ids[ends]
    written = np.flatnonzero((old_edge == NONE) | (sides != old_sides).any(axis=1))
    written = written[np.argsort(edges[written, 1], kind="stable")]  # as near in rows as on the map
    curved = np.flatnonzero(written < len(wires.edges.arcs))
    middles = wires.edges.arcs.middles[written[curved]]
    is_turned = (ends != given)[written[curved], :1]
    edge_ids = np.append(around.edge_ids, NONE)[old_edge[written]]
    edge_ids[edge_ids == NONE] = next_ids.edge + np.arange((edge_ids == NONE).sum())
    return MeshEdit(
        edge_ids=edge_ids,
        edges=edges[written],
        edge_ends=rows_at(xy, ends[written]),
        edge_arcs=Arcs.of_edges(curved, np.where(is_turned, reversed_middles(middles), middles)),
        edge_faces=sides[written],
        removed_edge_ids=np.delete(around.edge_ids, old_edge[old_edge != NONE]),
        face_ids=face_ids[is_new_face],
        faces=Drawn.of(faces.shapes.keep(is_new_face), node_ids, xy),
        face_polygons=faces.polygons[is_new_face],
        kept_face_polygons=faces.polygons[~is_new_face],
        removed_face_ids=np.setdiff1d(around.face_ids, face_ids),
    )


def _snap(
    added: Geometries, curves: Sequence[Curve | None] | None, old_xy: Floats, tolerance: float
) -> tuple[Shapes, Floats, Floats]:
    """The new shapes, the old nodes followed by the new ones, and the vertices that moved."""
    shapes, vertices = Shapes.from_curves(added, curves)
    # A surveyed point is a better witness of its place than the vertex of a drawn line.
    order = np.argsort(~np.isin(shapes.kind, POINT_TYPES)[shapes.vertex_owners()], kind="stable")
    candidates = np.concatenate([old_xy, rows_at(vertices, order)])
    leader = leaders(candidates, len(old_xy), tolerance)
    leads = leader == np.arange(len(leader))
    kept, node = np.flatnonzero(leads), (np.cumsum(leads) - 1)[leader]
    vertex_node = np.empty(len(vertices), np.int64)
    vertex_node[order] = node[len(old_xy) :]
    xy = rows_at(candidates, kept)
    differs = vertices != rows_at(xy, vertex_node)
    moved = vertices[differs[:, 0] | differs[:, 1]]
    return shapes.with_nodes(vertex_node), xy, np.unique(moved, axis=0)


def _old_edges(old_keys: Ints, keys: Ints) -> Ints:
    order = np.argsort(old_keys)
    return np.append(order, NONE)[index_in(old_keys[order], keys)]


def _face_ids(faces: Faces, old_sides: Ints, around: Surroundings, next_id: int) -> Ints:
    """A face whose rings are exactly those of an old face keeps its id."""
    face, was = faces.sides[faces.bounding], old_sides[faces.bounding]
    ids = np.full(len(faces.shapes), NONE)
    ids[face] = was
    ids[face[ids[face] != was]] = NONE
    segments = np.append(around.face_segments, 0)[index_in(around.face_ids, ids)]
    changed = segments != np.bincount(face, minlength=len(ids))
    ids[changed] = next_id + np.arange(changed.sum())
    return ids


def _node_ids(around: Surroundings, xy: Floats, shapes: Shapes, next_id: int) -> tuple[Ints, Ints]:
    """An id for each node in use, and the new ones among them in the order of their ids."""
    used = distinct(shapes.node)
    fresh = used[used >= len(around.node_ids)]
    fresh = fresh[spatial_order(rows_at(xy, fresh))]
    ids = np.full(len(xy), NONE)
    ids[: len(around.node_ids)] = around.node_ids
    ids[fresh] = next_id + np.arange(len(fresh))
    return ids, fresh


def _smaller_id_first(edges: Ints, sides: Ints, node_ids: Ints) -> tuple[Ints, Ints]:
    backwards = node_ids[edges[:, :1]] > node_ids[edges[:, 1:]]
    return np.where(backwards, edges[:, ::-1], edges), np.where(backwards, sides[:, ::-1], sides)
