"""Read the map of a report as of the run's base version, which may be long ago."""

from dataclasses import replace

import numpy as np

from geoadjust_db.arcs import Arcs
from geoadjust_db.arrays import NONE, Floats, Ints, distinct, expand, index_in
from geoadjust_db.report.content import (
    DraftMap,
    RunRecord,
)
from geoadjust_db.store.bulk import ARC_COLUMNS, array_literal, copy_out, edge_arcs
from geoadjust_db.store.connection import Connection, value
from geoadjust_db.store.runs.neighbourhoods import Nodes, path_arcs
from geoadjust_db.topology.outlines import Outlines


def draft_map(connection: Connection, run: RunRecord) -> tuple[DraftMap, Nodes]:
    """All that touches a drafted node, and the ids and surveys of its nodes."""
    own, drafted_xy = _drafted_nodes(connection, run.run_id)
    box = _search_box(connection, run.run_id)
    faces, categories = _faces(connection, run)
    parcel_ids, parcels = _parcels(connection, run, box, own.ids)
    edges, arcs = _edges(connection, run, box, distinct(np.concatenate([own.ids, faces.nodes])))
    *straights, straightened, kept = copy_out(
        connection,
        "SELECT start_node_id, node_id, end_node_id, straightened::integer::bigint, "
        "kept::integer::bigint FROM _straights WHERE run_id = %s",
        [run.run_id],
        "iiiii",
    )

    used = distinct(
        np.concatenate([own.ids, edges.ravel(), faces.nodes, parcels.nodes, *straights])
    )
    drafted = index_in(own.ids, used) != NONE
    rim = _nodes_at(connection, used[~drafted], run.base_version_id)
    nodes = Nodes(used, np.empty(len(used), np.int64), np.empty((len(used), 2)))
    for part, where in ((own, drafted), (rim, ~drafted)):
        nodes.survey_ids[where], nodes.xy[where] = part.survey_ids, part.xy
    shift = np.zeros_like(nodes.xy)
    shift[drafted] = drafted_xy - own.xy

    query = "SELECT feature_id FROM run_legal_parcel WHERE run_id = %s"
    (legal_ids,) = copy_out(connection, query, [run.run_id], "i")
    return DraftMap(
        xy=nodes.xy,
        shift=shift,
        drafted=drafted,
        edges=np.searchsorted(used, edges),
        straights=np.searchsorted(used, np.column_stack(straights)),
        straightened=straightened > 0,
        kept=kept > 0,
        faces=replace(faces, nodes=np.searchsorted(used, faces.nodes)),
        face_categories=categories,
        parcels=replace(parcels, nodes=np.searchsorted(used, parcels.nodes)),
        parcel_numbers=np.array(_numbers(connection, run, parcel_ids), object),
        legal=np.isin(parcel_ids, legal_ids),
        arcs=arcs,
    ), nodes


def _rows_at(table: str, columns: str, run: RunRecord, current_only: str = "true") -> str:
    """A subquery for the rows of the base version. Retired rows have no geometry to filter by."""
    base = int(run.base_version_id)
    current = {"feature": "_drawn_features()", "edge": "_current_edges"}.get(table, table)
    return f"""(
        SELECT {columns} FROM {current} WHERE version_id <= {base} AND {current_only}
        UNION ALL SELECT {columns} FROM retired_{table}
        WHERE version_id <= {base} AND until_version_id > {base}) {table}"""


def _search_box(connection: Connection, run_id: int) -> str | None:
    """Around the draft, and wide enough for wherever other runs have taken its nodes since."""
    return value(
        connection,
        """SELECT ST_Expand(_envelope(ST_Extent(old_geom)), (
            SELECT 10 + coalesce(sum((summary -> 'largest_shift')::float8), 0)
            FROM version WHERE kind = 'run'))::text
        FROM run_nodes WHERE run_id = %s""",
        run_id,
    )


def _drafted_nodes(connection: Connection, run_id: int) -> tuple[Nodes, Floats]:
    """In the order of their ids, and their new positions."""
    ids, survey_ids, *axes = copy_out(
        connection,
        f"SELECT node_id, coalesce(survey_id, {NONE})::bigint, ST_X(old_geom), ST_Y(old_geom), "
        "ST_X(geom), ST_Y(geom) FROM position_history WHERE change_id = %s",
        [run_id],
        "iiffff",
    )
    order = np.argsort(ids)
    old, new = np.hsplit(np.column_stack(axes)[order], 2)
    return Nodes(ids[order], survey_ids[order], old), new


def _nodes_at(connection: Connection, node_ids: Ints, version_id: int) -> Nodes:
    ids, survey_ids, *axes = copy_out(
        connection,
        f"""SELECT id, coalesce(survey_id, {NONE})::bigint, ST_X(geom), ST_Y(geom)
        FROM unnest(%s::bigint[]) id, LATERAL (
            SELECT survey_id, geom FROM _history() WHERE node_id = id AND version_id <= %s
            ORDER BY version_id DESC LIMIT 1) latest""",
        [array_literal(node_ids), version_id],
        "iiff",
    )
    order = np.argsort(ids)
    return Nodes(ids[order], survey_ids[order], np.column_stack(axes)[order])


def _faces(connection: Connection, run: RunRecord) -> tuple[Outlines, Ints]:
    rows = _rows_at("face", "id, path_sizes, node_ids, arcs", run)
    categories, ring_counts, ring_sizes, node_ids, counts, values = copy_out(
        connection,
        "SELECT category::bigint, cardinality(path_sizes)::bigint, path_sizes, node_ids, "
        f"{ARC_COLUMNS} FROM run_face JOIN {rows} ON id = face_id WHERE run_id = %s",
        [run.run_id],
        "iiaAiF",
    )
    owners, rank = expand(ring_counts)
    arcs = path_arcs(counts, values, ring_counts, ring_sizes)
    return Outlines(node_ids, ring_sizes, owners, rank == 0, arcs), categories


def _parcels(
    connection: Connection, run: RunRecord, box: str | None, drafted_ids: Ints
) -> tuple[Ints, Outlines]:
    """In the order of their ids."""
    columns = "id, layer_id, geometry_type, path_parts, path_sizes, node_ids, arcs"
    ids, ring_counts, parts, ring_sizes, node_ids, counts, values = copy_out(
        connection,
        f"""SELECT id, cardinality(path_sizes)::bigint, path_parts, path_sizes, node_ids,
            {ARC_COLUMNS}
        FROM {_rows_at("feature", columns, run, "polygons && %s::geometry")}
        WHERE layer_id IN (SELECT id FROM layer WHERE role = 'parcel')
            AND _is_polygon(geometry_type) AND cardinality(node_ids) > 0""",
        [box],
        "iiaaAiF",
    )
    owners, _ = expand(ring_counts)
    shells = np.diff(owners << 32 | parts, prepend=-1) != 0
    arcs = path_arcs(counts, values, ring_counts, ring_sizes)
    near = Outlines(node_ids, ring_sizes, owners, shells, arcs)
    touched = distinct(near.node_owners()[index_in(drafted_ids, node_ids) != NONE])
    touched = touched[np.argsort(ids[touched])]
    return ids[touched], near.take(touched)


def _numbers(connection: Connection, run: RunRecord, feature_ids: Ints) -> list[str | None]:
    query = (
        f"SELECT coalesce(json_agg(number ORDER BY id), '[]') "
        f"FROM {_rows_at('feature', 'id, number', run)} JOIN unnest(%s::bigint[]) id USING (id)"
    )
    return value(connection, query, array_literal(feature_ids))


def _edges(
    connection: Connection, run: RunRecord, box: str | None, node_ids: Ints
) -> tuple[Ints, Arcs]:
    """(m, 2) node ids of the edges near the draft that end in one of these nodes."""
    rows = _rows_at("edge", "start_node_id, end_node_id, arcs", run, "geom && %s::geometry")
    query = f"SELECT start_node_id, end_node_id, {ARC_COLUMNS} FROM {rows}"
    *ends, counts, values = copy_out(connection, query, [box], "iiiF")
    edges = np.column_stack(ends)
    chosen = np.flatnonzero((index_in(node_ids, edges) != NONE).any(axis=1))
    return edges[chosen], edge_arcs(counts, values).among_edges(chosen, len(edges))
