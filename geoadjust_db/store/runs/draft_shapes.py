"""Read what rests on a tile's drafted nodes, and write it as the draft makes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from psycopg.types.json import Jsonb

from geoadjust_db.arcs import Arcs
from geoadjust_db.arrays import NONE, Floats, Ints, Mask, expand, is_in
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.store import bulk
from geoadjust_db.store.connection import Connection, value
from geoadjust_db.store.graph.surroundings import box_parameters, in_boxes
from geoadjust_db.store.runs.drafts import draft_rows
from geoadjust_db.store.runs.neighbourhoods import nodes_by_id, path_arcs
from geoadjust_db.store.runs.tiles import Tile
from geoadjust_db.topology.outlines import Outlines
from geoadjust_db.wkb import WkbType

_EDGE_COLUMNS = ("id", "start_node_id", "end_node_id", "left_face_id", "right_face_id")


@dataclass(frozen=True)
class Shapes:
    ids: Ints
    paths: Outlines
    """By node id. For lines, each path counts as a shell."""
    old_areas: Floats
    legal: Mask

    def take(self, chosen: Ints) -> "Shapes":
        paths = self.paths.take(chosen)
        return Shapes(self.ids[chosen], paths, self.old_areas[chosen], self.legal[chosen])


@dataclass(frozen=True)
class Edges:
    rows: Ints
    """(m, 6): id, start, end, left face, right face and version."""
    arcs: Arcs

    def take(self, chosen: Ints) -> "Edges":
        return Edges(self.rows[chosen], self.arcs.among_edges(chosen, len(self.rows)))


@dataclass(frozen=True)
class DraftedNodes:
    """Sorted by id. A node that the draft does not list has no tile, and stays."""

    ids: Ints
    survey_ids: Ints
    tile_ids: Ints
    old_xy: Floats
    xy: Floats


def tile_box(connection: Connection, tile: Tile) -> Floats:
    """Around all of the tile's drafted nodes, in their old places."""
    query = "SELECT ARRAY[ST_XMin(reach), ST_YMin(reach), ST_XMax(reach), ST_YMax(reach)] FROM tile"
    reach = np.array(value(connection, f"{query} WHERE id = %s", tile.id))
    return np.clip(reach, np.tile(tile.cell[:2], 2), np.tile(tile.cell[2:], 2))[None]


def largest_shift(connection: Connection, run_id: int) -> float:
    """Of any point of an edge, or a little more."""
    query = """
        SELECT max((summary -> 'largest_shift')::float8)
            + coalesce(max((summary -> 'largest_bulge_shift')::float8), 0)
        FROM tile WHERE run_id = %s"""
    return float(value(connection, query, run_id) or 0)


def straights_of(connection: Connection, tile: Tile) -> Ints:
    """(k, 6): the ids of start, middle and end, whether it was straightened, and the ids of its
    true line's ends."""
    query = "SELECT straights FROM tile WHERE id = %s AND straights IS NOT NULL"
    return bulk.copy_out(connection, query, [tile.id], "A")[0].reshape(-1, 6)


def edges_in(connection: Connection, boxes: Floats) -> Edges:
    """In the order of their ids."""
    columns = ", ".join(f"coalesce({name}, {NONE})" for name in _EDGE_COLUMNS)
    query = in_boxes("_current_edges", f"{columns}, version_id::bigint, {bulk.ARC_COLUMNS}")
    *rows, counts, values = bulk.copy_out(connection, query, box_parameters(boxes), "i" * 7 + "F")
    edges = Edges(np.column_stack(rows), bulk.edge_arcs(counts, values))
    return edges.take(np.unique(rows[0], return_index=True)[1])


def shapes_in(connection: Connection, boxes: Floats, geometry: str) -> Shapes:
    """`geometry` is geom for faces, and polygons or lines for features."""
    table = "_current_faces" if geometry == "geom" else "_drawn_features()"
    parts = "array_fill(0, ARRAY[cardinality(path_sizes)])" if geometry == "geom" else "path_parts"
    legal = "0"
    if geometry == "polygons":
        legal = "(legal AND layer_id IN (SELECT id FROM layer WHERE role = 'parcel'))"
    columns = (
        f"id, cardinality(path_sizes)::bigint, {parts}, path_sizes, node_ids, "
        f"ST_Area({geometry}), {legal}::integer::bigint, {bulk.ARC_COLUMNS}"
    )
    query = in_boxes(table, columns, geometry)
    if len(boxes) > 1:  # a vast face touches many of them, and is to come once
        near = in_boxes(table, "id", geometry)
        query = f"SELECT {columns} FROM {table} WHERE id = ANY (ARRAY({near}))"
    ids, counts, part, sizes, node_ids, areas, is_legal, arc_counts, values = bulk.copy_out(
        connection, query, box_parameters(boxes), "iiaaAfiiF"
    )
    owners, _ = expand(counts)
    shells = np.diff(owners << 32 | part, prepend=-1) != 0
    paths = Outlines(node_ids, sizes, owners, shells, path_arcs(arc_counts, values, counts, sizes))
    return Shapes(ids, paths, areas, is_legal > 0)


def drafted_nodes(connection: Connection, run_id: int, ids: Ints) -> DraftedNodes:
    """`ids` are sorted."""
    columns = (
        f"coalesce(survey_id, {NONE})::bigint, tile_id::bigint, "
        "ST_X(old_geom), ST_Y(old_geom), ST_X(geom), ST_Y(geom)"
    )
    found, survey_ids, tile_ids, *axes = draft_rows(connection, run_id, ids, columns, "iiffff")
    staying = nodes_by_id(connection, ids[~is_in(ids, np.sort(found))])
    order = np.argsort(np.concatenate([found, staying.ids]), kind="stable")
    if len(order) < len(ids):
        raise GeoAdjustError("While the run was being solved, nodes were taken out of the map.")
    return DraftedNodes(
        ids,
        np.concatenate([survey_ids, staying.survey_ids])[order],
        np.concatenate([tile_ids, np.full(len(staying.ids), NONE)])[order],
        np.vstack([np.column_stack(axes[:2]), staying.xy])[order],
        np.vstack([np.column_stack(axes[2:]), staying.xy])[order],
    )


def claim(connection: Connection, tile: Tile, edge_ids: Ints, feature_ids: Ints) -> bool:
    """Take the right to write the tile's shapes, in this transaction. The ids are sorted."""
    query = "SELECT _claim_drawing(%s, %s::int8multirange, %s::int8multirange)"
    return value(connection, query, tile.id, bulk.ranges(edge_ids), bulk.ranges(feature_ids))


def finish(connection: Connection, tile: Tile, figures: Mapping[str, float]) -> None:
    connection.execute("SELECT _tile_drawn(%s, %s)", [tile.id, Jsonb(figures)])


class Writer:
    def __init__(self, connection: Connection, run_id: int) -> None:
        self._connection, self._run_id = connection, run_id
        self._srid = value(connection, "SELECT _srid()")

    def edges(self, edges: Edges, ends: Floats) -> None:
        """`ends` is (m, 2, 2)."""
        columns = {name: bulk.ids(edges.rows[:, rank]) for rank, name in enumerate(_EDGE_COLUMNS)}
        if len(edges.arcs):
            columns["arcs"] = bulk.stored_arcs(edges.arcs, np.full(len(ends), 2))
        geom = bulk.edge_lines(ends, edges.arcs, self._srid)
        self._write("edge", **columns, version_id=bulk.ids(edges.rows[:, 5], "i4"), geom=geom)

    def straights(
        self, straights: Ints, old: Floats, new: Floats, bows: Floats, kept: Mask
    ) -> None:
        query = """
            INSERT INTO run_straight (run_id, block, middles, start_node_ids, end_node_ids,
                are_straightened, are_kept, old_offsets, new_offsets, bows)
            SELECT %s, _block_of(node_id), array_agg(node_id - _block_of(node_id)),
                array_agg(start_id), array_agg(end_id), array_agg(straightened > 0),
                array_agg(kept > 0), array_agg(old), array_agg(new), array_agg(bow)
            FROM (
                SELECT unnest(%b), unnest(%b), unnest(%b), unnest(%b), unnest(%b),
                    unnest(%b), unnest(%b), unnest(%b)
            ) straight(start_id, node_id, end_id, straightened, kept, old, new, bow)
            GROUP BY 2 ORDER BY 2"""
        ids, sizes = (*straights.T[:4], kept.astype(np.int64)), (old, new, bows)
        parameters = [*map(bulk.IdArray, ids), *map(bulk.FloatArray, sizes)]
        bulk.execute(self._connection, query, self._run_id, *parameters)

    def faces(
        self, faces: Shapes, xy: Floats, areas: Floats, categories: Ints, intact: Mask
    ) -> None:
        self._write(
            "run_face",
            face_id=bulk.ids(faces.ids),
            category=bulk.numbers(categories, "i2"),
            old_area=bulk.numbers(faces.old_areas, "f8"),
            area=bulk.numbers(areas, "f8"),
            intact=bulk.numbers(intact, "?"),
            geom=bulk.paths(faces.paths, xy, WkbType.POLYGON, self._srid),
        )

    def drawings(self, polygons: Shapes, lines: Shapes, xy: Floats) -> None:
        for column, shapes, kind in (
            ("polygons", polygons, WkbType.MULTIPOLYGON),
            ("lines", lines, WkbType.MULTILINESTRING),
        ):
            geometry = {column: bulk.paths(shapes.paths, xy, kind, self._srid)}
            self._write("drawing", id=bulk.ids(shapes.ids), **geometry)

    def broken(self, tile: Tile, xy: Floats, detail: str) -> None:
        self._findings(tile, "broken", xy, [detail] * len(xy))

    def bent(
        self, tile: Tile, node_ids: Ints, xy: Floats, sizes: Floats, details: Sequence[str]
    ) -> None:
        more = {"node_id": bulk.ids(node_ids), "size": bulk.numbers(sizes, "f8")}
        self._findings(tile, "bent", xy, details, **more)

    def legal_parcels(self, ids: Ints, old_areas: Floats, areas: Floats) -> None:
        self._write(
            "run_legal_parcel",
            feature_id=bulk.ids(ids),
            old_area=bulk.numbers(old_areas, "f8"),
            area=bulk.numbers(areas, "f8"),
        )

    def _findings(
        self, tile: Tile, kind: str, xy: Floats, details: Sequence[str], **more: bulk.Column
    ) -> None:
        self._write(
            "run_finding",
            tile_id=bulk.ids(np.full(len(xy), tile.id), "i4"),
            kind=bulk.texts([kind] * len(xy)),
            detail=bulk.texts(details),
            geom=bulk.points(xy, self._srid),
            **more,
        )

    def _write(self, table: str, **columns: bulk.Column) -> None:
        run_ids = np.full(len(next(iter(columns.values()))), self._run_id)
        bulk.copy_in(self._connection, table, {"run_id": bulk.ids(run_ids, "i4"), **columns})
