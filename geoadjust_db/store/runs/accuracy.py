"""Read what is known of the nodes' accuracy."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import Floats, Ints, Mask
from geoadjust_db.store import bulk
from geoadjust_db.store.connection import Connection

COLUMNS = "coalesce(position_error, 'NaN'), (measured IS TRUE)::integer::bigint"


@dataclass(frozen=True)
class Accuracy:
    """One entry per node."""

    errors: Floats
    """Position errors; NaN if unknown."""
    measured: Mask
    """The error is the node's own, and no estimate from the nodes around it."""

    @staticmethod
    def unknown(count: int) -> "Accuracy":
        return Accuracy(np.full(count, np.nan), np.zeros(count, bool))

    def replaced(self, nodes: Ints, errors: Floats, measured: Mask | bool) -> "Accuracy":
        result = Accuracy(self.errors.copy(), self.measured.copy())
        result.errors[nodes], result.measured[nodes] = errors, measured
        return result

    def differs_from(self, other: "Accuracy") -> Mask:
        both_unknown = np.isnan(self.errors) & np.isnan(other.errors)
        return (self.errors != other.errors) & ~both_unknown | (self.measured != other.measured)


def of_nodes(connection: Connection, node_ids: Ints) -> Accuracy:
    """`node_ids` are sorted."""
    ids, errors, measured = bulk.copy_out_by_id(
        connection, "node", "id", node_ids, COLUMNS, "fi", "position_error IS NOT NULL"
    )
    known = np.searchsorted(node_ids, ids)
    return Accuracy.unknown(len(node_ids)).replaced(known, errors, measured > 0)


def measured_in(connection: Connection, box: Floats, largest: float) -> tuple[Ints, Floats, Floats]:
    """The ids, places and position errors of the measured nodes with no larger error."""
    query = """
        SELECT id, ST_X(n.geom), ST_Y(n.geom), n.position_error
        FROM node n JOIN position_history p ON (p.change_id, p.node_id) = (n.change_id, n.id)
        WHERE n.measured AND n.position_error <= %s
            AND p.geom && ST_MakeEnvelope(%s, %s, %s, %s, _srid()) ORDER BY id"""
    ids, *axes, errors = bulk.copy_out(connection, query, [largest, *box.tolist()], "ifff")
    return ids, np.column_stack(axes), errors
