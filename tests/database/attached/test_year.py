"""A year of an office, by SQL alone. Each person has one role; the registry has the tables."""

import json

import psycopg
import pytest
from support.maps import rows_of
from support.tables import FOLLOW, TABLES, all_rows, assert_agree, login, split, with_tables


def test_the_tables_and_the_map_agree_after_each_step(empty, village_files):
    registry, chief = with_tables(empty, village_files), login(empty, "chief", "publisher")
    login(empty, "machine", "worker").start("worker")
    version = "SELECT geoadjust.current_version()"

    def edits_done():
        empty.wait_for("SELECT bool_and(state <> 'queued') FROM geoadjust.edits")
        assert empty.column("SELECT error FROM geoadjust.edits WHERE state <> 'done'") == []
        assert_agree(empty)
        return empty.value(version)

    def run(epoch):
        settings = json.dumps(FOLLOW | ({"graphic_epoch": "1982"} if epoch == "2026" else {}))
        run_id = registry.value("SELECT geoadjust.request_run(%s, NULL, %s)", epoch, settings)
        assert empty.wait_for_run(run_id) == "solved"
        before, made = all_rows(empty), chief.value("SELECT geoadjust.publish_run(%s)", run_id)
        assert all(all_rows(empty)[name] != before[name] for name in TABLES)
        assert_agree(empty)
        return made

    for name in TABLES:
        registry.sql("SELECT geoadjust.attach_table(%s, riding => %s)", name, name == "pipes")
    attached = edits_done()
    for row in rows_of(village_files.control):
        point, epoch, east, north = row.values()
        registry.sql("SELECT geoadjust.set_control(%s, %s, %s, %s)", point, epoch, east, north)
        if epoch == "1982":
            moved = float(east) + 0.25, float(north) - 0.1
            registry.sql("SELECT geoadjust.set_control(%s, '2026', %s, %s)", point, *moved)
    surveys, epochs = zip(*map(dict.values, rows_of(village_files.surveys)), strict=True)
    registry.sql("SELECT geoadjust.assign_surveys(%s, %s)", list(surveys), list(epochs))
    first_run = run("1982")
    after_first_run = all_rows(empty)

    chief.sql("INSERT INTO geoadjust.run_rule (event) VALUES ('table_changed')")
    ids = "SELECT id FROM geoadjust.current_parcels WHERE number IN ('0/0', '2/3') ORDER BY id"
    feature_ids = empty.column(ids)
    registry.sql(
        "SET geoadjust.reason = 'Deed 12'; UPDATE parcels SET owner = 'Huber' WHERE id < 9"
    )
    sale = edits_done()
    assert empty.sql(
        "SELECT kind, made_by, reason FROM geoadjust.versions WHERE id = %s", sale
    ) == [("sync", "registry", "Rule 1: table public.parcels has changed (Deed 12)")]
    registry.sql("DELETE FROM buildings WHERE parcel IN (5, 10)")
    edits_done()
    split(registry, 22)
    divided = edits_done()
    after_split = all_rows(empty)
    registry.sql(
        """WITH wrong AS (SELECT ST_Force2D(geom) AS place FROM points WHERE number = '76'),
        stone AS (UPDATE points SET geom = ST_Translate(geom, 0.2, 0) WHERE number = '76')
        UPDATE parcels SET geom = ST_Multi(ST_Snap(geom, ST_Translate(place, 0.2, 0), 0.21))
        FROM wrong WHERE ST_Intersects(geom, place)"""
    )
    corrected = edits_done()
    after_correction = all_rows(empty)
    assert corrected == divided + 1 and after_correction["parcels"] != after_split["parcels"]
    assert empty.column(ids) == feature_ids

    second_run = run("2026")
    chief.sql("SELECT geoadjust.undo_version(%s)", second_run)
    assert all_rows(empty) == after_correction
    assert_agree(empty)

    with pytest.raises(psycopg.Error, match=f"rest on it: version {divided} .sync by registry"):
        chief.sql("SELECT geoadjust.undo_version(%s)", first_run)
    with pytest.raises(psycopg.Error, match=r"cannot take back .* rows were inserted \(id = 109\)"):
        chief.sql("SELECT geoadjust.revert_to(%s)", attached)

    # The corrected point goes back. The sales, the demolitions and the split stay.
    chief.sql("SELECT geoadjust.revert_to(%s)", first_run)
    assert all_rows(empty) == after_split and after_split["points"] == after_first_run["points"]
    assert_agree(empty)
    summary = empty.value("SELECT summary FROM geoadjust.versions ORDER BY id DESC LIMIT 1")
    assert [one["version_id"] for one in summary["taken_back"]] == [corrected]
    assert [one["version_id"] for one in summary["not_taken_back"]] == [sale, sale + 1, divided]
