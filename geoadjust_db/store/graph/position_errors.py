"""What an import and an export ask about position errors."""

from geoadjust_db.arrays import Floats, Ints
from geoadjust_db.store import bulk
from geoadjust_db.store.connection import Connection

FIELDS_SETTING = "position_error_fields"
"""In the settings of a version: by layer, the field from which its import read errors."""

ERROR_AT = """(
    SELECT position_error FROM (
        SELECT position_error, NULL AS version_id FROM position_history
        WHERE (change_id, node_id) = (%(draft)s, {0})
        UNION ALL SELECT position_error, version_id FROM _history()
        WHERE node_id = {0} AND version_id <= %(version)s
    ) known ORDER BY version_id DESC NULLS FIRST LIMIT 1)"""
"""The error of node {0} in a version, with a draft laid over it."""


def nodes_of_features(connection: Connection, feature_ids: Ints) -> tuple[Ints, Ints]:
    """The feature and the node of each vertex."""
    query = "SELECT id, unnest(node_ids) FROM feature WHERE id = ANY (%b)"
    owners, node_ids = bulk.copy_out(connection, query, [bulk.IdArray(feature_ids)], "ii")
    return owners, node_ids


def errors_so_far(connection: Connection, node_ids: Ints) -> tuple[Ints, Floats]:
    """Each error that one of these nodes has had in a version that is not reverted."""
    query = """
        SELECT id, had.position_error FROM node, LATERAL (
            SELECT position_error FROM _history()
            WHERE node_id = id AND version_id <@ (SELECT _versions_in_force())
                AND position_error IS NOT NULL OFFSET 0) had
        WHERE id = ANY (%b) AND node.position_error IS NOT NULL"""
    ids, errors = bulk.copy_out(connection, query, [bulk.IdArray(node_ids)], "if")
    return ids, errors


def imported_fields(connection: Connection, version_id: int) -> list[tuple[str, str]]:
    """The layers, in lower case, and the fields that gave errors up to this version."""
    query = """SELECT DISTINCT key, value FROM version, jsonb_each_text(settings -> %s::text)
        WHERE id <= %s ORDER BY 1, 2"""
    return connection.execute(query, [FIELDS_SETTING, version_id]).fetchall()
