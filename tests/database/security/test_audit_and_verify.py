"""The history cannot be rewritten, and `verify` notices if it was."""

import json
from importlib.metadata import version

import psycopg
import pytest
import shapely

HISTORY = ["audit_log", "position_history", "survey_history", "version", "retired_feature"]
FORGED = {"position_history": "(node_id, change_id) VALUES (0, -1)"}


def test_history_is_append_only_even_for_the_owner(village):
    village.db.run("1982", publish=True)
    before = village.contents()
    for table in HISTORY:
        column = "survey_id" if table == "position_history" else "version_id"
        column = "id" if table == "version" else column
        for statement in (
            f"UPDATE geoadjust.{table} SET {column} = 9",
            f"DELETE FROM geoadjust.{table}",
            f"TRUNCATE geoadjust.{table} CASCADE",
        ):
            with pytest.raises(psycopg.Error, match="is append-only"):
                village.sql(statement)
        with pytest.raises(psycopg.Error, match="cannot be written directly"):
            village.sql(f"INSERT INTO geoadjust.{table} {FORGED.get(table, 'DEFAULT VALUES')}")
    with pytest.raises(psycopg.Error, match=r"append-only|cannot be truncated"):
        village.sql("TRUNCATE geoadjust.run CASCADE")
    assert village.contents() == before


def test_direct_writes_to_coordinates_are_refused_with_a_hint(village):
    village.db.run("1982")
    for relation in (
        "node", "edge", "run_face",
        "current_nodes", "current_edges", "current_faces", "current_parcels", "run_nodes",
    ):  # fmt: skip
        with pytest.raises(psycopg.Error, match="cannot be written directly") as refusal:
            village.sql(f"UPDATE geoadjust.{relation} SET geom = ST_Translate(geom, 1, 0)")
        assert "request_run" in refusal.value.diag.message_hint
    for statement in (
        "TRUNCATE geoadjust.node",
        "DELETE FROM geoadjust.edge",
        "DELETE FROM geoadjust.run_face",
        "UPDATE geoadjust.face SET run_id = 1",
    ):
        with pytest.raises(psycopg.Error, match=r"cannot be written directly|only while"):
            village.sql(statement)


def test_a_version_records_who_why_and_with_what(village):
    village.db.run("1982", settings={"control_points": 4})
    village.sql("CREATE ROLE notary LOGIN IN ROLE geoadjust_publisher")
    with village.logged_in_as("notary").connect() as connection:
        connection.execute("SET ROLE geoadjust_publisher")
        connection.execute("SELECT geoadjust.publish_run(1, 'Decree 12')")
    recorded = (
        "SELECT made_by, reason, settings -> 'control_points', software FROM geoadjust.versions"
    )
    assert village.sql(f"{recorded} WHERE id = 2") == [
        ("notary", "Decree 12", 4, version("geoadjust-db"))
    ]


def test_the_log_has_each_change_of_a_control_point(village):
    east = village.value(
        "SELECT east FROM geoadjust.control_points WHERE (point, epoch) = ('T0', '1982')"
    )
    village.sql("""
        SET geoadjust.reason = 'Typing error';
        UPDATE geoadjust.control_points SET geom = ST_Translate(geom, 0.125, 0)
        WHERE (point, epoch) = ('T0', '1982');
        DELETE FROM geoadjust.control_points WHERE (point, epoch) = ('T0', '1982')""")
    assert village.sql(
        "SELECT operation, changed_by, old_row -> 'east', new_row -> 'east' "
        "FROM geoadjust.audit_log WHERE reason = 'Typing error' ORDER BY id"
    ) == [
        ("update", "geoadjust_owner", east, east + 0.125),
        ("delete", "geoadjust_owner", east + 0.125, None),
    ]


@pytest.mark.parametrize(
    ("tampering", "invariants"),
    [
        (
            "UPDATE node SET geom = ST_Translate(geom, 1e-9, 0) WHERE id = 9",
            {"history", "geometry"},
        ),
        ("DELETE FROM position_history WHERE node_id = 9", {"history"}),
        ("UPDATE position_history SET old_geom = geom WHERE change_id = 1", {"history"}),
        ("DELETE FROM version WHERE id = 1", {"history"}),
        ("UPDATE survey SET epoch_id = 1", {"history"}),
        ("DELETE FROM survey", {"references"}),
        ("DELETE FROM face WHERE id = 5", {"references", "faces"}),
        ("DELETE FROM run_face WHERE face_id = 5", {"geometry"}),
        ("DELETE FROM edge WHERE id = 9", {"faces", "features"}),
        ("DELETE FROM node WHERE id = 9", {"history", "geometry"}),
        (
            "UPDATE edge SET geom = ST_Scale(geom, ST_Point(9, 9), ST_Centroid(geom)) "
            "WHERE id = 99",
            {"geometry", "planarity"},
        ),
        ("UPDATE drawing SET polygons = ST_Translate(polygons, 1, 0) WHERE id = 1", {"geometry"}),
    ],
)
def test_verify_finds_what_a_superuser_did_behind_the_triggers(village, tampering, invariants):
    village.db.run("1982", publish=True)
    village.sql(
        f"SET session_replication_role = replica; SET search_path = geoadjust, public; {tampering}"
    )
    assert {violation.invariant for violation in village.db.verify()} == invariants


def test_verify_names_each_crossing_once(village):
    village.sql("""SET session_replication_role = replica;
        UPDATE geoadjust.edge SET geom = ST_Rotate(
            ST_Scale(geom, ST_Point(7, 7), ST_Centroid(geom)), 0.4, ST_Centroid(geom))
        WHERE mod(id, 23) = 0""")
    ids, starts, ends, wkb = zip(
        *village.sql("""SELECT id, start_node_id, end_node_id, ST_AsBinary(geom)
            FROM geoadjust.current_edges ORDER BY id"""),
        strict=True,
    )
    lines = shapely.from_wkb(wkb)
    expected = [
        f"edges {ids[a]} and {ids[b]} meet between nodes"
        for a, b in shapely.STRtree(lines).query(lines, "intersects").T
        if a < b and not {starts[a], ends[a]} & {starts[b], ends[b]}
    ]
    found = [one.detail for one in village.db.verify() if one.invariant == "planarity"]
    assert sorted(found) == sorted(expected) and len(expected) > 10


def test_verify_exits_with_a_failure(village):
    assert village.json("verify") == {"violations": []}
    village.sql("SET session_replication_role = replica; DELETE FROM geoadjust.edge WHERE id = 9")
    done = village.cli("verify", "--json")
    assert done.returncode == 1 and json.loads(done.stdout)["violations"][0]["east"] < 0


def test_the_log_has_each_survey_that_changes_its_epoch(village):
    village.sql("UPDATE geoadjust.survey SET name = name")
    moved = village.db.run("1982", publish=True).summary["surveys_moved"]
    assert village.sql("""
        SELECT count(DISTINCT row_id), count(*), old.name, new.name FROM geoadjust.audit_log
        JOIN geoadjust.epoch old ON old.id = (old_row ->> 'epoch_id')::integer
        JOIN geoadjust.epoch new ON new.id = (new_row ->> 'epoch_id')::integer
        WHERE table_name = 'survey' GROUP BY version_id, 3, 4""") == [
        (moved, moved, "1969", "1982")
    ]
