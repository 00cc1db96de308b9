"""Read the nodes, edges and held areas around a tile."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.arcs import Arcs
from geoadjust_db.arrays import (
    NONE,
    Floats,
    Ints,
    Mask,
    distinct,
    expand,
    index_in,
    offsets_of,
    rows_at,
)
from geoadjust_db.store import bulk
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph.surroundings import box_parameters, in_boxes

_NODE_COLUMNS = f"coalesce(survey_id, {NONE})::bigint, ST_X(geom), ST_Y(geom)"
_PARCELS = "layer_id = ANY (ARRAY(SELECT id FROM layer WHERE role = 'parcel'))"
_ONE_SURVEY = "1 = (SELECT count(DISTINCT survey_id) FROM node WHERE id = ANY (node_ids))"


@dataclass(frozen=True)
class Nodes:
    ids: Ints
    survey_ids: Ints
    xy: Floats


@dataclass(frozen=True)
class Rings:
    node_ids: Ints
    """One closed ring after another."""
    size: Ints
    """Per ring, like the rest."""
    owner: Ints
    """The key of its area."""
    is_shell: Mask
    half_angles: Floats
    """Per node, of the edge that ends there."""

    @staticmethod
    def none() -> "Rings":
        nothing = np.empty(0, np.int64)
        return Rings(nothing, nothing, nothing, np.empty(0, bool), np.empty(0))

    def __add__(self, more: "Rings") -> "Rings":
        pairs = zip(vars(self).values(), vars(more).values(), strict=True)
        return Rings(*map(np.concatenate, pairs))

    def keep(self, keep: Mask) -> "Rings":
        nodes = np.repeat(keep, self.size)
        per_ring = self.size[keep], self.owner[keep], self.is_shell[keep]
        return Rings(self.node_ids[nodes], *per_ring, self.half_angles[nodes])


def nodes_in(connection: Connection, boxes: Floats, *, riding: bool = False) -> Nodes:
    """Either those of the graph, or those of riding features. Sorted by id.

    They are those of `current_nodes`, whose join would search the index of `node` for each row.
    """
    query = f"""
        {in_boxes("position_history", "node_id, change_id::bigint")}
        WHERE {"" if riding else "NOT"} node_id <@ (SELECT _riding_nodes())"""
    listed, listed_changes = bulk.copy_out(connection, query, box_parameters(boxes), "ii")
    ids, changes, survey_ids, *axes = bulk.copy_out_by_id(
        connection, "node", "id", distinct(listed), f"change_id::bigint, {_NODE_COLUMNS}", "iiff"
    )
    order = np.argsort(ids, kind="stable")
    rank = index_in(ids[order], listed)
    rank, listed_changes = rank[rank != NONE], listed_changes[rank != NONE]
    rows = order[distinct(rank[changes[order[rank]] == listed_changes])]
    return Nodes(ids[rows], survey_ids[rows], rows_at(np.column_stack(axes), rows))


def nodes_by_id(connection: Connection, ids: Ints) -> Nodes:
    """`ids` are sorted."""
    ids, survey_ids, *axes = bulk.copy_out_by_id(
        connection, "node", "id", ids, _NODE_COLUMNS, "iff"
    )
    return Nodes(ids, survey_ids, np.column_stack(axes))


def edges_in(connection: Connection, boxes: Floats) -> Ints:
    """(m, 2) node ids of the edges whose bounding boxes touch these."""
    query = in_boxes("current_edges", "start_node_id, end_node_id")
    return np.column_stack(bulk.copy_out(connection, query, box_parameters(boxes), "ii"))


def straights_and_arcs_in(connection: Connection, boxes: Floats) -> tuple[Ints, Floats]:
    """As `edges_in`, and their half angles."""
    query = in_boxes("_current_edges", f"start_node_id, end_node_id, {bulk.ARC_COLUMNS}")
    start, end, *arcs = bulk.copy_out(connection, query, box_parameters(boxes), "iiiF")
    half_angles = bulk.edge_arcs(*arcs).edge_half_angles(len(start))
    return np.column_stack([start, end]), half_angles


def path_arcs(counts: Ints, values: Floats, path_counts: Ints, path_sizes: Ints) -> Arcs:
    """From the `ARC_COLUMNS` of faces or features that have so many paths each."""
    return Arcs.from_stored(
        values, counts, np.diff(offsets_of(path_sizes)[offsets_of(path_counts)])
    )


def held_rings_in(connection: Connection, boxes: Floats, keep_areas: str, known: Rings) -> Rings:
    """Of the areas that the setting holds, those that touch the boxes and are not known yet."""
    if keep_areas == "none":
        return Rings.none()
    parcels = _PARCELS if keep_areas == "all" else f"{_PARCELS} AND legal"
    sources = [("feature", "_current_drawings", "polygons", "2 * id", "path_parts", parcels)]
    if keep_areas == "single_survey":
        one_part = "array_fill(0, ARRAY[cardinality(path_sizes)])"
        sources.append(("face", "_current_faces", "geom", "2 * id + 1", one_part, _ONE_SURVEY))

    rings = Rings.none()
    for table, drawn, geometry, key, parts, condition in sources:
        query = f"""
            SELECT {key}, cardinality(path_sizes)::bigint, {parts}, path_sizes, node_ids,
                {bulk.ARC_COLUMNS}
            FROM {table} WHERE id = ANY (ARRAY(
                SELECT id FROM ({in_boxes(drawn, "id", geometry)}) near
                WHERE {key} NOT IN (SELECT unnest(%s::bigint[])))) AND {condition}"""
        parameters = [*box_parameters(boxes), bulk.array_literal(distinct(known.owner))]
        keys, paths, part, size, node_ids, counts, values = bulk.copy_out(
            connection, query, parameters, "iiaaAiF"
        )
        area, _ = expand(paths)
        half_angles = path_arcs(counts, values, paths, size).half_angles_at(len(node_ids))
        is_shell = np.diff(area << 32 | part, prepend=-1) != 0
        rings += Rings(node_ids, size, keys[area], is_shell, half_angles)
    return rings


def marked_arcs(connection: Connection, box: Floats, node_ids: Ints) -> Ints:
    """(a, 2) indexes into the sorted ids: the segments of lines whose BOGEN_ID is not 0."""
    query = f"""
        SELECT start_node_id, end_node_id
        FROM ({in_boxes("_drawn_features()", "attributes, path_sizes, node_ids", "lines")}) line,
            _segments(path_sizes, node_ids)
        WHERE coalesce(attributes ->> 'BOGEN_ID', attributes ->> 'bogen_id') ~ '[^0. ]'"""
    ends = np.column_stack(bulk.copy_out(connection, query, box_parameters(box[None]), "ii"))
    edges = index_in(node_ids, ends)
    return edges[(edges != NONE).all(axis=1)]
