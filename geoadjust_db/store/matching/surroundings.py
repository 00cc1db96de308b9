"""The part of the map that a search looks at."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import NONE, Floats, Ints, Mask, distinct, index_in, pair_keys, pairs_of
from geoadjust_db.store import bulk
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph.surroundings import box_parameters, in_boxes


@dataclass(frozen=True)
class MapPart:
    node_ids: Ints
    """Sorted."""
    xy: Floats
    numbered: Mask
    edges: Ints
    """(m, 2) indexes into the nodes."""
    straight: Mask
    """Per edge."""


def read_part(connection: Connection, boxes: Floats, more_ids: Ints) -> MapPart:
    """The nodes and edges in the boxes, and these further nodes."""
    columns = "id, ST_X(geom), ST_Y(geom), (number IS NOT NULL)::integer::bigint"
    query = f"{in_boxes('current_nodes', columns)} WHERE NOT id <@ (SELECT _riding_nodes())"
    inside = bulk.copy_out(connection, query, box_parameters(boxes), "iffi")
    query = in_boxes(
        "_current_edges", "start_node_id, end_node_id, (arcs IS NULL)::integer::bigint"
    )
    *ends, is_straight = bulk.copy_out(connection, query, box_parameters(boxes), "iii")
    edges = np.column_stack(ends)
    lacking = np.setdiff1d(distinct(np.append(edges, more_ids)), distinct(inside[0]), True)
    query = f"SELECT {columns} FROM node WHERE id = ANY (%b)"
    outside = bulk.copy_out(connection, query, [bulk.IdArray(lacking)], "iffi")
    ids, east, north, numbered = map(np.append, inside, outside)
    ids, first = np.unique(ids, return_index=True)
    keys = pair_keys(np.searchsorted(ids, edges))
    once, xy = distinct(keys), np.column_stack([east, north])[first]
    straight = index_in(distinct(keys[is_straight > 0]), once) != NONE
    return MapPart(ids, xy, numbered[first] > 0, pairs_of(once), straight)


def nodes_numbered(connection: Connection, numbers: Sequence[str]) -> tuple[Ints, Ints]:
    """For each point of the map with one of these numbers: that number's rank, and its node."""
    query = """
        SELECT rank - 1, node_id FROM unnest(%s::text[]) WITH ORDINALITY wanted(number, rank),
            _nodes_numbered(number, NULL) node_id"""
    ranks, node_ids = bulk.copy_out(connection, query, [list(numbers)], "ii")
    return ranks, node_ids
