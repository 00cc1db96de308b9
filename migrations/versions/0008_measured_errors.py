"""Give the nodes whose coordinates a run of 0.1.0 has used their position errors.

Only the rows of those nodes are read and written.
"""

import math
from itertools import groupby
from typing import Any

from alembic import op
from sqlalchemy import text

revision = "0008"
down_revision = "0007"

# The rows of each measured node: those of versions in order, then those of drafts.
_STEPS = """
WITH measured AS (
    SELECT node_id, run_id AS change_id, sqrt(2 / sum(sigma ^ -2)) AS own_error,
        sum(east * sigma ^ -2) / sum(sigma ^ -2) AS east,
        sum(north * sigma ^ -2) / sum(sigma ^ -2) AS north
    FROM geoadjust.run_measurement WHERE kind = 'coordinates' GROUP BY node_id, run_id
), listed AS (
    SELECT h.* FROM (SELECT DISTINCT node_id FROM measured) n, LATERAL (
        SELECT node_id, change_id, changed, geom, old_geom FROM geoadjust.position_history
        WHERE node_id = n.node_id OFFSET 0) h
)
SELECT node_id, change_id, v.id AS version_id, v.reverted_to, r.base_version_id, changed,
    geom IS NULL AS removed,
    CASE WHEN own_error IS NOT NULL
        THEN greatest(own_error, sqrt((ST_X(geom) - east) ^ 2 + (ST_Y(geom) - north) ^ 2))
    END AS measured_error,
    CASE WHEN r.id IS NOT NULL AND NOT EXISTS (SELECT FROM geoadjust.run_epoch WHERE run_id = r.id)
        THEN ST_Distance(old_geom, geom) ELSE 0 END AS drag
FROM listed LEFT JOIN measured USING (node_id, change_id)
LEFT JOIN geoadjust.version v USING (change_id) LEFT JOIN geoadjust.run r ON r.id = change_id
ORDER BY node_id, v.id NULLS LAST, change_id"""

_IN_FORCE = """
WITH RECURSIVE chain(id) AS (
    SELECT max(id) FROM geoadjust.version
    UNION ALL SELECT coalesce(reverted_to, id - 1) FROM chain JOIN geoadjust.version USING (id))
SELECT id FROM chain"""

# `init` makes them again in the same transaction.
_UNGUARD = """
DROP TRIGGER IF EXISTS append_only ON geoadjust.position_history;
DROP TRIGGER IF EXISTS by_versions_only ON geoadjust.node"""

# The planner would scan the map for a join with a long list.
_WRITE = """
WITH given AS (
    SELECT * FROM unnest(
        CAST(:nodes AS bigint[]), CAST(:changes AS integer[]), CAST(:errors AS float8[]),
        CAST(:news AS boolean[])) given(node_id, change_id, error, is_news)
), history AS (
    UPDATE geoadjust.position_history h
    SET position_error = error, measured = true, changed = changed OR is_news
    FROM given g WHERE (h.change_id, h.node_id) = (g.change_id, g.node_id)
        AND h.node_id = ANY (CAST(:nodes AS bigint[]))
)
UPDATE geoadjust.node n SET position_error = error, measured = true
FROM given g WHERE (n.change_id, n.id) = (g.change_id, g.node_id)
    AND n.id = ANY (CAST(:nodes AS bigint[]))"""


def upgrade() -> None:
    connection = op.get_bind()
    steps = connection.execute(text(_STEPS)).all()
    in_force = set(connection.scalars(text(_IN_FORCE)))
    rows = [
        (node_id, change_id, round(error, 6), is_news)
        for node_id, own in groupby(steps, lambda step: step.node_id)
        for change_id, (error, is_news) in _errors(list(own), in_force).items()
        if not math.isnan(error)
    ]
    if rows:
        op.execute(_UNGUARD)
        columns = map(list, zip(*rows, strict=True))
        names = ("nodes", "changes", "errors", "news")
        connection.execute(text(_WRITE), dict(zip(names, columns, strict=True)))


def _errors(steps: list[Any], in_force: set[int]) -> dict[int, tuple[float, bool]]:
    """By change: one node's error or NaN, and whether a draft must now publish its row."""
    errors: dict[int, float] = {}
    history: list[Any] = []

    def at(version_id: int) -> float:
        earlier = [step for step in history if step.version_id <= version_id]
        return errors[earlier[-1].change_id] if earlier else math.nan

    news = set()
    for step in steps:
        is_draft = step.version_id is None
        before = at(step.base_version_id if is_draft else step.version_id)
        if step.removed:
            error = math.nan
        elif step.reverted_to is not None:
            error = at(step.reverted_to)
        elif step.measured_error is not None:
            error = step.measured_error
        else:
            error = step.drag if step.drag > before else before
        errors[step.change_id] = error

        if is_draft:
            if step.measured_error is not None:
                news.add(step.change_id)
        elif step.changed:
            history.append(step)
        elif step.measured_error is not None and step.version_id in in_force:
            # The run left the node in place, so it has no row of history but the one before.
            errors[history[-1].change_id] = error
    return {change_id: (error, change_id in news) for change_id, error in errors.items()}
