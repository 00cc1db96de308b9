"""Read the part of the graph that an edit may touch."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import shapely

from geoadjust_db.arcs import Arcs
from geoadjust_db.arrays import (
    NONE,
    Floats,
    Geometries,
    Ints,
    Mask,
    Texts,
    distinct,
    expand,
    index_in,
)
from geoadjust_db.store.bulk import ARC_COLUMNS, array_literal, copy_out
from geoadjust_db.store.connection import Connection, value
from geoadjust_db.topology.gaps import window_around
from geoadjust_db.topology.graph import NextIds, Surroundings
from geoadjust_db.topology.riders import RiderNodes
from geoadjust_db.topology.shapes import WKB_CODES, Shapes

_BOXES = (
    "(SELECT ST_MakeEnvelope(w, s, e, n, (SELECT _srid())) AS box "
    "FROM unnest(%s::float8[], %s::float8[], %s::float8[], %s::float8[]) sides(w, s, e, n)) boxes"
)
_RIDING = "layer_id = ANY (ARRAY(SELECT id FROM layer WHERE role = 'riding'))"
# The window is in plain sight, so that the planner can choose the index by its size.
_OUTLINE = """_current_edges WHERE (left_face_id IS NULL OR right_face_id IS NULL)
    AND geom && ST_MakeEnvelope(%s, %s, %s, %s, _srid())"""


@dataclass(frozen=True)
class StoredFeatures:
    """Sorted by id."""

    ids: Ints
    layer_ids: Ints
    survey_ids: Ints
    numbers: Texts
    geometries: Geometries
    riding: Mask

    def keep(self, keep: Mask) -> "StoredFeatures":
        return StoredFeatures(*(getattr(self, field.name)[keep] for field in fields(self)))


@dataclass(frozen=True)
class NodeLabels:
    survey_ids: Ints
    numbers: Texts


def box_parameters(boxes: Floats) -> list[str]:
    return [array_literal(side) for side in boxes.T]


def in_boxes(table: str, columns: str, geometry: str = "geom") -> str:
    """A query that takes `box_parameters`. A row comes once for each box that it touches."""
    return (
        f"SELECT found.* FROM {_BOXES}, "
        f"LATERAL (SELECT {columns} FROM {table} WHERE {geometry} && box OFFSET 0) found"
    )


def next_ids(connection: Connection) -> NextIds:
    query = "SELECT ARRAY[next_node_id, next_edge_id, next_face_id, next_feature_id] FROM map"
    return NextIds(*value(connection, query))


def feature_ids_in(connection: Connection, boxes: Floats, *, riding: bool) -> Ints:
    """The features of the graph, and with `riding` those beside it too."""
    query = f"""SELECT id FROM (
        {in_boxes("_drawn_features()", "id, layer_id", "polygons")}
        UNION ALL {in_boxes("_drawn_features()", "id, layer_id", "lines")}
        UNION ALL SELECT f.* FROM ({in_boxes("current_nodes", "id")}) n, LATERAL (
            SELECT id, layer_id FROM feature
            WHERE _is_point(geometry_type) AND node_ids && ARRAY[n.id] OFFSET 0) f
    ) near WHERE {"true" if riding else f"NOT {_RIDING}"}"""
    return distinct(copy_out(connection, query, box_parameters(boxes) * 3, "i")[0])


def stored_features(connection: Connection, ids: Ints) -> StoredFeatures:
    """Flat, and of the multi types."""
    ids_again, layer_ids, survey_ids, numbers, riding, wkb = _columns(
        connection,
        f"""SELECT id, layer_id, coalesce(survey_id, {NONE}), number, {_RIDING}, ST_AsBinary(
            coalesce(polygons, lines,
                _shape(_wkb('multipoint'), path_parts, path_sizes, _points(node_ids))))
        FROM _drawn_features() WHERE id = ANY (%s::bigint[]) ORDER BY id""",
        [array_literal(ids)],
    )
    return StoredFeatures(
        _ints(ids_again),
        _ints(layer_ids),
        _ints(survey_ids),
        np.array(numbers, object),
        shapely.from_wkb(np.array(wkb, object)),
        np.array(riding, bool),
    )


def rider_nodes(connection: Connection, feature_ids: Ints) -> RiderNodes:
    query = """
        SELECT DISTINCT f.id, node_id, ST_X(geom), ST_Y(geom)
        FROM feature f, unnest(node_ids, _points(node_ids)) vertex(node_id, geom)
        WHERE f.id = ANY (%s::bigint[])"""
    owners, ids, *axes = copy_out(connection, query, [array_literal(feature_ids)], "iiff")
    return RiderNodes(owners, ids, np.column_stack(axes))


def geometries_with_heights(connection: Connection, ids: Ints) -> Geometries:
    """In the order given."""
    (wkb,) = _columns(
        connection,
        """SELECT ST_AsBinary(
            _shape(geometry_type, path_parts, path_sizes, _points(node_ids), heights, arcs))
        FROM unnest(%s::bigint[]) WITH ORDINALITY wanted(id, rank) JOIN feature USING (id)
        ORDER BY rank""",
        [array_literal(ids)],
    )
    return shapely.from_wkb(np.array(wkb, object))


def ids_with_heights(connection: Connection, ids: Ints) -> Ints:
    query = "SELECT id FROM feature WHERE id = ANY (%s::bigint[]) AND heights IS NOT NULL"
    return copy_out(connection, query, [array_literal(ids)], "i")[0]


def read_surroundings(
    connection: Connection, boxes: Floats, feature_ids: Ints, tolerance: float
) -> tuple[Surroundings, NodeLabels]:
    """`feature_ids` are sorted, and include every feature in the boxes."""
    face_ids, face_segments = copy_out(
        connection,
        in_boxes("_current_faces", "id, (cardinality(node_ids) - cardinality(path_sizes))::bigint"),
        box_parameters(boxes),
        "ii",
    )
    face_ids, first = np.unique(face_ids, return_index=True)

    window = window_around(boxes, tolerance, partial(_outline_in, connection))
    wanted = (
        "id, start_node_id, end_node_id, "
        f"coalesce(left_face_id, {NONE}), coalesce(right_face_id, {NONE}), {ARC_COLUMNS}"
    )
    *edge_columns, arc_counts, arc_values = copy_out(
        connection,
        f"""SELECT e.* FROM _current_faces f, LATERAL (
            SELECT {wanted} FROM _current_edges
            WHERE geom && f.geom AND f.id IN (left_face_id, right_face_id) OFFSET 0
        ) e WHERE f.id = ANY (%s::bigint[])
        UNION SELECT {wanted} FROM {_OUTLINE}
        ORDER BY 1""",
        [array_literal(face_ids), *(window[0].tolist() if len(window) else [None] * 4)],
        "iiiiiiF",
    )
    edges = np.column_stack(edge_columns[1:3])
    shapes = _shapes(connection, feature_ids)

    node_ids = distinct(np.concatenate([edges.ravel(), shapes.node]))
    east, north, survey_ids, numbers = _columns(
        connection,
        f"SELECT ST_X(geom), ST_Y(geom), coalesce(survey_id, {NONE}), number FROM node "
        "WHERE id = ANY (%s::bigint[]) ORDER BY id",
        [array_literal(node_ids)],
    )
    around = Surroundings(
        node_ids=node_ids,
        xy=np.column_stack([east, north]).astype(float),
        edge_ids=edge_columns[0],
        edges=index_in(node_ids, edges),
        edge_faces=np.column_stack(edge_columns[3:]),
        face_ids=face_ids,
        face_segments=face_segments[first],
        feature_ids=feature_ids,
        features=shapes.with_nodes(index_in(node_ids, shapes.node)),
        arcs=Arcs.from_stored(arc_values, arc_counts, np.full(len(edges), 2)),
    )
    return around, NodeLabels(_ints(survey_ids), np.array(numbers, object))


def _outline_in(connection: Connection, window: Floats) -> tuple[Ints, Floats]:
    wanted = """start_node_id, end_node_id, ST_X(ST_StartPoint(geom)), ST_Y(ST_StartPoint(geom)),
        ST_X(ST_EndPoint(geom)), ST_Y(ST_EndPoint(geom))"""
    columns = copy_out(connection, f"SELECT {wanted} FROM {_OUTLINE}", window[0].tolist(), "iiffff")
    return np.column_stack(columns[:2]), np.column_stack(columns[2:]).reshape(-1, 2, 2)


def _shapes(connection: Connection, feature_ids: Ints) -> Shapes:
    codes, parts, sizes, nodes, heights, arcs = _columns(
        connection,
        "SELECT geometry_type, path_parts, path_sizes, node_ids, heights, coalesce(arcs, '{}') "
        "FROM feature WHERE id = ANY (%s::bigint[]) ORDER BY id",
        [array_literal(feature_ids)],
    )
    kinds = {code: kind for kind, code in WKB_CODES.items()}
    filled = (given or [np.nan] * len(ids) for given, ids in zip(heights, nodes, strict=True))
    return Shapes(
        kind=_ints(kinds[code] for code in codes),
        owner=expand(_ints(map(len, parts)))[0],
        part=_ints(chain.from_iterable(parts)),
        size=_ints(chain.from_iterable(sizes)),
        node=_ints(chain.from_iterable(nodes)),
        height=np.fromiter(chain.from_iterable(filled), float),
        arcs=Arcs.from_stored(
            np.fromiter(chain.from_iterable(arcs), float),
            _ints(map(len, arcs)),
            _ints(map(len, nodes)),
        ),
    )


def _columns(connection: Connection, query: str, parameters: Sequence[str]) -> list[Sequence[Any]]:
    cursor = connection.execute(query, parameters, binary=True)
    return list(zip(*cursor.fetchall(), strict=True)) or [() for _ in cursor.description or ()]


def _ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, np.int64)
