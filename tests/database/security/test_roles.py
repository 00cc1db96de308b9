"""Each role can do its part, and is refused the rest."""

import psycopg
import pytest
from support.maps import SRID, Village

from geoadjust_db import GeoAdjustError

ROLES = ("reader", "editor", "worker", "publisher")
ALLOWED = {
    "SELECT * FROM current_parcels, epochs, settings, runs, node_history LIMIT 1": ROLES,
    "SELECT count(*) FROM audit_log": ROLES,
    "SELECT * FROM parcels_as_of(now()), nodes_at(1), compare_versions(0, 1) LIMIT 1": ROLES,
    "SELECT * FROM verify()": ROLES,
    "SELECT set_control('new', '2026', 1, 1)": ["editor"],
    "UPDATE control_points SET east = east + 1": ["editor"],
    "DELETE FROM control_coordinate": ["editor"],
    "SELECT copy_epoch('1982', '2026'), complete_epoch('1982')": ["editor"],
    "SELECT assign_surveys('{0-0}', '{1969}')": ["editor"],
    "SELECT request_run('1982')": ["editor"],
    "SELECT retry_run(1)": ["editor"],
    "SELECT request_import('current_faces')": ["editor"],
    "SELECT request_removal('{1}')": ["editor"],
    "SELECT _begin_edit()": ["editor"],
    "SELECT _begin_edit(), _save_layer('parcels', 'area', '[]')": ["editor"],
    "INSERT INTO links (geom) SELECT ST_MakeLine(geom, geom) FROM node LIMIT 1": ["editor"],
    "DELETE FROM geoadjust_qgis.control_points": ["editor"],
    "DELETE FROM geoadjust_qgis.measured_lines": ["editor"],
    "DELETE FROM geoadjust_qgis.line_conditions": ["editor"],
    "UPDATE geoadjust_qgis.shown SET run_id = 1": ROLES,
    "DELETE FROM shown_draft": [],
    "SELECT cancel_run(1)": ["editor", "publisher"],
    "UPDATE run_findings SET reviewed = true": ["editor", "publisher"],
    "DELETE FROM finding_review": [],
    "SELECT prune_drafts()": ["editor", "publisher"],
    "SELECT publish_run(1)": ["publisher"],
    "SELECT revert_to(0)": ["publisher"],
    "INSERT INTO run_rule (event, publish) VALUES ('epoch_completed', true)": ["publisher"],
    "SELECT _fail_run(1, 'no')": ["worker"],
    "DELETE FROM geoadjust_queue.procrastinate_jobs": ["worker"],
    "UPDATE survey SET adjusted = false": [],
    "UPDATE epoch SET revision = 0": [],
    "UPDATE run SET auto_publish = true": [],
    "UPDATE map SET open_version_id = 2": [],
    "UPDATE node SET number = ''": [],
    "UPDATE position_history SET geom = old_geom": [],
    "DELETE FROM position_history": [],
    "INSERT INTO audit_log (table_name, operation, row_id) VALUES ('', '', 1)": [],
    "TRUNCATE control_coordinate": [],
    "SELECT _open_version()": [],
    "SELECT _finish_run(1)": [],
    "ALTER TABLE node DISABLE TRIGGER USER": [],
    "CREATE TABLE geoadjust.mine ()": [],
}


def may(site, statement):
    with site.connect(options="-c search_path=geoadjust,public") as connection:
        try:
            connection.execute(statement)
        except psycopg.errors.InsufficientPrivilege:
            return False
        connection.rollback()
    return True


def test_who_may_do_what(village, staff):
    village.db.run("1982")
    found = {what: [role for role in ROLES if may(staff[role], what)] for what in ALLOWED}
    assert found == {what: list(roles) for what, roles in ALLOWED.items()}


def test_a_login_without_a_role_may_do_nothing(village):
    village.sql("CREATE ROLE stranger LOGIN")
    assert not may(village.logged_in_as("stranger"), "SELECT FROM geoadjust.current_nodes")
    with pytest.raises(GeoAdjustError, match=r"may not do this .* the role geoadjust_reader\.$"):
        village.logged_in_as("stranger").db.status()


def test_a_refusal_names_the_one_role_that_is_needed(staff, village_files):
    for user, refused, needed in (
        ("reader", lambda db: db.import_features(village_files.map), "role geoadjust_editor"),
        ("worker", lambda db: db.remove_features(ids=[1]), "role geoadjust_editor"),
        ("reader", lambda db: db.load_control(village_files.control), "role geoadjust_editor"),
        ("publisher", lambda db: db.run("1982"), "role geoadjust_editor"),
        ("editor", lambda db: db.revert(0), "role geoadjust_publisher"),
        ("editor", lambda db: db.init(), "owner of the map's schema"),
    ):
        with pytest.raises(GeoAdjustError, match=rf"\)\. It needs the {needed}\.$"):
            refused(staff[user].db)


def test_the_roles_do_the_job_together(village, staff, tmp_path):
    Village.write(tmp_path, west=999, prefix="n").load(staff["editor"].db)
    staff["worker"].start_workers()
    staff["editor"].sql("SELECT geoadjust.request_removal('{1}')")
    village.wait_for("SELECT state = 'done' FROM geoadjust.edits")
    assert staff["editor"].db.run("1982", settings={"tile_nodes": 99}).state == "solved"
    staff["publisher"].db.publish(1)
    assert staff["reader"].db.export(tmp_path / "out.gpkg").version_id == 4
    makers = [made.made_by for made in staff["reader"].db.status().versions]
    assert makers == ["the_publisher", "the_editor", "the_editor", "geoadjust_owner"]


def test_no_role_can_do_the_part_of_another_in_python(village, staff, village_files):
    village.db.run("1982")
    for refused in (
        lambda: staff["editor"].db.run("1982", publish=True),
        lambda: staff["editor"].db.work(until_idle=True),
        lambda: staff["worker"].db.publish(1),
        lambda: staff["reader"].db.import_features(village_files.map),
        lambda: staff["publisher"].db.init(),
    ):
        with pytest.raises(GeoAdjustError, match="role"):
            refused()


def test_a_worker_cannot_publish_a_run_that_no_rule_asked_for(village, staff):
    village.db.run("1982")
    staff["worker"].sql("SELECT geoadjust._auto_publish(1)")
    assert village.value("SELECT state FROM geoadjust.runs") == "solved"


def test_a_worker_cannot_add_to_a_finished_draft(village, staff):
    village.db.run("1982")
    with pytest.raises(psycopg.Error, match="only while its run is running"):
        staff["worker"].sql(
            "INSERT INTO geoadjust.position_history (change_id, node_id) VALUES (1, 0)"
        )


def test_functions_with_the_owners_rights_fix_their_search_path(empty):
    paths = empty.column("""
        SELECT (SELECT setting FROM unnest(proconfig) setting WHERE setting LIKE 'search_path=%')
        FROM pg_proc WHERE prosecdef AND pronamespace::regnamespace::text LIKE 'geoadjust%'""")
    assert set(paths) == {"search_path=geoadjust, geoadjust_queue, public, pg_temp"}


def test_it_installs_without_a_superuser_beside_other_things(blank, village_files):
    blank.sql(f"CREATE ROLE office LOGIN; GRANT CREATE ON DATABASE {blank.name} TO office")
    office = blank.logged_in_as("office")
    with pytest.raises(GeoAdjustError, match="only a superuser"):
        office.db.init()
    blank.sql("""
        CREATE SCHEMA gis; CREATE EXTENSION postgis SCHEMA gis; GRANT USAGE ON SCHEMA gis TO PUBLIC;
        CREATE TABLE alembic_version AS SELECT 'theirs' AS version_num;
        CREATE TABLE node AS SELECT 1 AS id; CREATE TABLE procrastinate_jobs ()""")
    office.db.init(srid=SRID)
    village_files.load(office.db)
    assert office.db.run("1982", publish=True).version_id == 2
    assert office.db.verify() == []
    assert office.value("SELECT count(*) FROM geoadjust.parcels_at(1)") == 12 * 9
    assert blank.sql("SELECT * FROM alembic_version, node") == [("theirs", 1)]


def test_a_worker_cannot_add_to_the_map_or_its_history(village):
    village.db.run("1982", publish=True)
    village.sql("CREATE ROLE forger LOGIN IN ROLE geoadjust_worker")
    for change in (0, 1, -2, 99):
        for statement in (
            f"position_history (change_id, node_id) VALUES ({change}, 0)",
            "edge (run_id, id, version_id, start_node_id, end_node_id, geom) "
            f"SELECT {change}, 0, 1, 1, 2, geom FROM geoadjust.edge LIMIT 1",
        ):
            with pytest.raises(psycopg.Error, match="cannot be written directly"):
                village.logged_in_as("forger").sql(f"INSERT INTO geoadjust.{statement}")
