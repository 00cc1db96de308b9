"""Write an edit of the graph as a new version. Everything here runs in one transaction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from psycopg.types.json import Json, Jsonb

from geoadjust_db.arrays import NONE, Ints, Mask, Texts, distinct
from geoadjust_db.store import bulk
from geoadjust_db.store.connection import Connection, records, value


@dataclass(frozen=True)
class StoredLayer:
    id: int
    name: str
    role: str
    fields: dict[str, str]


@dataclass(frozen=True)
class StoredSurvey:
    id: int
    adjusted: bool


def begin(connection: Connection) -> None:
    """Wait for the right to change the map."""
    connection.execute("SELECT _begin_edit()")


def is_first(connection: Connection) -> bool:
    return value(connection, "SELECT current_version() = 0")


def layers(connection: Connection, version_id: int | None = None) -> list[StoredLayer]:
    """As they were in a version, or else with the changes of the edit in hand."""
    rows = connection.execute(
        "SELECT id, name, role, fields "
        f"FROM {'layer' if version_id is None else '_layers_at(%s)'} ORDER BY id",
        None if version_id is None else [version_id],
    )
    return [
        StoredLayer(layer_id, name, role, {field["name"]: field["type"] for field in fields})
        for layer_id, name, role, fields in rows
    ]


def layers_with_features(connection: Connection) -> set[int]:
    # The order keeps the planner from scanning the table for a layer whose features come late.
    query = """SELECT id FROM layer l,
        LATERAL (SELECT FROM feature WHERE layer_id = l.id ORDER BY number LIMIT 1) f"""
    return {layer_id for (layer_id,) in connection.execute(query)}


def field_values(connection: Connection, layer_id: int, field: str) -> list[Any]:
    query = "SELECT DISTINCT attributes -> %s::text FROM feature WHERE layer_id = %s"
    return [one for (one,) in connection.execute(query, [field, layer_id])]


def save_layer(connection: Connection, name: str, role: str, fields: Mapping[str, str]) -> int:
    listed = Jsonb([{"name": field, "type": kind} for field, kind in fields.items()])
    return value(connection, "SELECT _save_layer(%s, %s, %s)", name, role, listed)


def surveys_named(
    connection: Connection, keys: Sequence[tuple[str, str]]
) -> dict[tuple[str, str], StoredSurvey]:
    """By name and district; those that are new are added, with no epoch."""
    rows = connection.execute(
        "SELECT name, district, id, adjusted FROM _surveys_named(%s::text[], %s::text[])",
        [[name for name, _ in keys], [district for _, district in keys]],
    )
    return {(name, district): StoredSurvey(*rest) for name, district, *rest in rows}


def imported_before(connection: Connection, fingerprints: Texts) -> dict[bytes, list[int]]:
    """The features of the map that were imported with each fingerprint."""
    if not value(connection, "SELECT EXISTS (SELECT FROM feature)"):
        return {}
    rows = connection.execute(
        """SELECT given, array_agg(id) FROM unnest(%s::uuid[]) given,
            LATERAL (SELECT id FROM feature WHERE fingerprint = given OFFSET 0) f
        GROUP BY 1""",
        ["{" + ",".join(map(bytes.hex, sorted(set(fingerprints)))) + "}"],
    )
    return {fingerprint.bytes: ids for fingerprint, ids in rows}


def attributes_of(connection: Connection, feature_ids: Ints) -> dict[int, dict[str, Any]]:
    query = "SELECT id, attributes FROM feature WHERE id = ANY (%s::bigint[])"
    return dict(connection.execute(query, [bulk.array_literal(feature_ids)]).fetchall())


def features_numbered(
    connection: Connection, numbers: Sequence[str], layer: str | None
) -> list[dict[str, Any]]:
    return records(
        connection,
        "SELECT id, layer, number FROM current_features WHERE number = ANY (%s) "
        "AND lower(layer) = lower(coalesce(%s, layer)) ORDER BY id",
        list(numbers),
        layer,
    )


def points_numbered_alike(
    connection: Connection, layer_ids: Ints, numbers: Texts, survey_ids: Ints, ignored_ids: Ints
) -> list[int]:
    """The ranks of those whose number a point of their layer has, unless in another district."""
    ranks = np.flatnonzero(_may_repeat(connection, layer_ids, survey_ids))
    if len(ranks) == 0:
        return []
    alike = """SELECT true FROM feature f
        WHERE (f.layer_id, f.number) = (given.layer_id, given.number)
            AND _is_point(f.geometry_type) AND f.id <> ALL (%(ignored)s::bigint[])"""
    # Every district may have each number. The span of a district's survey ids lets the index
    # pass over the points of the others.
    rows = connection.execute(
        f"""WITH given AS MATERIALIZED (
            SELECT point.*, (SELECT district FROM survey WHERE id = survey_id)
            FROM ROWS FROM (
                unnest(%(layers)s::integer[]), json_array_elements_text(%(numbers)s),
                unnest(%(surveys)s::integer[])
            ) WITH ORDINALITY point(layer_id, number, survey_id, rank)
        ), span AS MATERIALIZED (
            SELECT district, min(id) AS first, max(id) AS last FROM survey
            WHERE district = ANY (ARRAY(SELECT district FROM given UNION SELECT '')) GROUP BY 1
        )
        SELECT rank - 1 FROM given WHERE CASE
            WHEN coalesce(district, '') = '' THEN ({alike} LIMIT 1)
            ELSE ({alike} AND f.survey_id IS NULL LIMIT 1) END
        UNION SELECT rank - 1 FROM given JOIN span ON span.district IN ('', given.district)
        WHERE given.district <> '' AND (
            {alike} AND f.survey_id BETWEEN first AND last
                AND (SELECT district FROM survey WHERE id = f.survey_id) = span.district
            LIMIT 1)
        ORDER BY 1""",
        {
            "layers": bulk.array_literal(layer_ids[ranks]),
            "numbers": Json(numbers[ranks].tolist()),
            "surveys": bulk.array_literal(survey_ids[ranks]),
            "ignored": bulk.array_literal(ignored_ids),
        },
    )
    return [int(ranks[rank]) for (rank,) in rows]


def _may_repeat(connection: Connection, layer_ids: Ints, survey_ids: Ints) -> Mask:
    """Whether the layer has any point of that district, or of none. A new district has not."""
    given = layer_ids << 32 | survey_ids - NONE
    some = """SELECT true FROM feature
        WHERE _is_point(geometry_type) AND layer_id = given.layer_id AND {}
        ORDER BY survey_id LIMIT 1"""
    query = f"""
        SELECT unnest(keys) FROM (
            SELECT key >> 32 AS layer_id, array_agg(key) AS keys,
                (SELECT district FROM survey WHERE id = (key & 4294967295) + {NONE})
            FROM unnest(%s::bigint[]) key GROUP BY 1, 3
        ) given WHERE CASE WHEN coalesce(district, '') = '' THEN ({some.format("true")})
            ELSE ({some.format("survey_id IS NULL")}) OR EXISTS (
                SELECT FROM survey s, LATERAL ({some.format("survey_id = s.id")}) point
                WHERE s.district IN ('', given.district)) END"""
    (found,) = bulk.copy_out(connection, query, [bulk.array_literal(distinct(given))], "i")
    return np.isin(given, found)


def finish(
    connection: Connection,
    kind: str,
    reason: str | None,
    settings: Mapping[str, Any],
    summary: Mapping[str, Any],
) -> int:
    query = "SELECT _finish_edit(%s, %s, %s, %s)"
    return value(connection, query, kind, reason, Jsonb(settings), Jsonb(summary))
