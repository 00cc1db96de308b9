"""Crashes and edits during a sync or a write-back. No edit is lost, no row moves twice."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from support.tables import all_rows, assert_agree, rows, split

from geoadjust_db import GeoAdjustError

NUDGE = "UPDATE pipes SET geom = ST_Translate(geom, 1, 0) WHERE id = 1"
ALONE = """SELECT count(*) = 1 FROM pg_stat_activity
    WHERE datname = current_database() AND backend_type = 'client backend'"""


def hold_up(site, table):
    """A trigger that waits for advisory lock 1, and a connection that has it."""
    site.sql(
        f"""CREATE FUNCTION wait() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN NULL; END $$;
        CREATE TRIGGER wait AFTER UPDATE ON {table} EXECUTE FUNCTION public.wait()"""
    )
    holder = site.connect()
    holder.execute("SELECT pg_advisory_xact_lock(1)")
    return holder


def test_kill_during_a_write_back(office, new_site):
    undisturbed = new_site(office.name)
    undisturbed.db.publish(1)
    before = all_rows(office)
    with hold_up(office, "points"):  # the parcels and the buildings are written by then
        publisher = office.start("publish", 1)
        office.wait_until_blocked()
        publisher.kill()
        publisher.wait()
    office.wait_for(ALONE)
    assert all_rows(office) == before and office.db.status().version_id == 4
    office.db.publish(1)
    with pytest.raises(GeoAdjustError, match="published already"):
        office.db.publish(1)
    assert all_rows(office) == all_rows(undisturbed)


@pytest.mark.parametrize("command", ["sync", "worker"])
def test_kill_during_a_sync_and_an_edit_beside_it(office, command):
    split(office, 22)
    office.sql(NUDGE)
    office.sql("SELECT geoadjust.request_sync()")
    with hold_up(office, "geoadjust.attachment"):  # the version is written by then
        process = office.start(command)
        office.wait_until_blocked()
        office.sql("UPDATE parcels SET owner = 'Huber' WHERE id = 22")
        process.kill()
        process.wait()
    office.wait_for(ALONE)
    assert office.db.status().version_id == 4
    office.db.work(until_idle=True)
    assert office.db.status().version_id == 5
    assert_agree(office)


def test_an_edit_during_a_sync_comes_with_the_next(office):
    office.sql(NUDGE)
    with ThreadPoolExecutor() as pool:
        with hold_up(office, "geoadjust.attachment"):
            first = pool.submit(office.db.sync)
            office.wait_until_blocked()
            office.sql(NUDGE)
        assert first.result().version_id == 5
    assert office.db.sync().tables[3].redrawn == 1
    assert_agree(office)


@pytest.mark.parametrize(
    "edit", [NUDGE, "INSERT INTO pipes SELECT 7, geom FROM pipes WHERE id = 1"]
)
def test_publishing_waits_for_an_open_edit_and_is_then_refused(office, edit):
    with ThreadPoolExecutor() as pool:
        with office.connect() as editor:
            editor.execute(edit)
            edited = dict(editor.execute("SELECT id::text, geom::text FROM pipes").fetchall())
            publishing = pool.submit(office.db.publish, 1)
            office.wait_until_blocked()
        with pytest.raises(GeoAdjustError, match="since the last sync"):
            publishing.result()
    assert rows(office, "pipes") == edited and office.db.status().version_id == 4


def test_an_edit_waits_for_the_write_back_and_comes_on_top(office):
    west = "SELECT ST_XMin(geom) FROM pipes WHERE id = 1"
    with ThreadPoolExecutor() as pool:
        with office.connect() as publisher:
            publisher.execute("SELECT geoadjust.publish_run(1)")
            (moved,) = publisher.execute(west).fetchone()
            editing = pool.submit(office.sql, NUDGE)
            office.wait_until_blocked()
        editing.result()
    assert office.value(west) == moved + 1 and office.db.sync().tables[3].redrawn == 1
    assert_agree(office)


def test_an_old_snapshot_may_not_write(office):
    with pytest.raises(psycopg.Error, match="only under READ COMMITTED"):
        office.sql("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT geoadjust.publish_run(1); COMMIT")
