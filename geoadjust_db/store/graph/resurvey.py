"""What an import asks about a resurveyed block: its pairs, and what rests on the nodes there."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import NONE, Floats, Ints, Mask
from geoadjust_db.store.bulk import array_literal, copy_out
from geoadjust_db.store.connection import Connection, value
from geoadjust_db.store.graph.surroundings import box_parameters, in_boxes

STITCHED_SETTING = "stitched_matches"
"""In the settings of a version: the pairs of the block that it has brought in."""


@dataclass(frozen=True)
class Pairs:
    ids: Ints
    matching_ids: Ints
    node_ids: Ints
    """NONE for a point that was paired with a boundary."""
    places: Floats
    """Where the nodes are now."""
    ends: Floats
    accepted: Mask
    """The others were rejected."""
    used: Mask
    """By a published run."""


def any_accepted(connection: Connection) -> bool:
    return value(connection, "SELECT EXISTS (SELECT FROM match WHERE measurement_id IS NOT NULL)")


def pairs_in(connection: Connection, boxes: Floats) -> Pairs:
    """Not those of a block that is in the map: a later edit there is an edit like any other."""
    query = f"""
        SELECT DISTINCT id::bigint, matching_id::bigint,
            CASE cardinality(node_ids) WHEN 1 THEN node_ids[1] ELSE {NONE} END,
            ST_X((_points(node_ids))[1]), ST_Y((_points(node_ids))[1]),
            ST_X(ST_EndPoint(geom)), ST_Y(ST_EndPoint(geom)), (state = 'accepted')::integer::bigint,
            EXISTS (SELECT FROM _used_measurements() WHERE measurement_id = m.measurement_id
                )::integer::bigint
        FROM ({in_boxes("match", "*")}) m
        WHERE state IN ('accepted', 'rejected') AND NOT _is_orphaned(node_ids) AND id NOT IN (
            SELECT jsonb_array_elements(settings -> '{STITCHED_SETTING}')::integer FROM version
            WHERE kind = 'edit' AND id <@ (SELECT _versions_in_force()))
        ORDER BY 1"""
    ids, matchings, nodes, *axes, accepted, used = copy_out(
        connection, query, box_parameters(boxes), "iiiffffii"
    )
    places, ends = np.column_stack(axes[:2]), np.column_stack(axes[2:])
    return Pairs(ids, matchings, nodes, places, ends, accepted > 0, used > 0)


def conditions_at(connection: Connection, node_ids: Ints) -> tuple[Ints, Ints, Mask]:
    """For each accepted condition at each of these nodes: the node, its id, whether it fixes it."""
    query = """
        SELECT at.node_id, id::bigint, (kind = 'fixed')::integer::bigint
        FROM condition_node at JOIN condition ON id = condition_id
        WHERE at.node_id = ANY (%s::bigint[]) AND NOT _is_orphaned(node_ids, parcel_id)"""
    nodes, ids, fixes = copy_out(connection, query, [array_literal(node_ids)], "iii")
    return nodes, ids, fixes > 0


def attached_among(connection: Connection, layer_ids: Ints) -> list[str]:
    """The names of the attached tables that these layers are."""
    query = """SELECT _table_name(a)
        FROM attachment a JOIN layer l ON lower(l.name) = lower(a.layer)
        WHERE synced_at IS NOT NULL AND l.id = ANY (%s::integer[]) ORDER BY 1"""
    return [name for (name,) in connection.execute(query, [array_literal(layer_ids)])]
