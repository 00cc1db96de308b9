"""`init` leaves what this release defines and nothing else, and users' objects keep working."""

import shutil

import psycopg
import pytest
from support.schema import definition

from geoadjust_db import GeoAdjustError
from geoadjust_db.store import sql_files

FORMER = "SELECT proname FROM pg_proc WHERE proname LIKE '\\_former\\_%'"
NODES = "SELECT id, since_version_id FROM {} ORDER BY id"


@pytest.fixture
def next_release(monkeypatch, tmp_path):
    """Changes a text wherever it stands in a copy of sql/, which the software then reads."""
    original = sql_files.resource
    shutil.copytree(original("sql"), tmp_path / "sql")

    def change(old, new):
        files = [file for file in (tmp_path / "sql").rglob("*.sql") if old in file.read_text()]
        assert files
        for file in files:
            file.write_text(file.read_text().replace(old, new))
        monkeypatch.setattr(
            sql_files, "resource", lambda name: tmp_path / name if name == "sql" else original(name)
        )
        forget()

    def forget():
        sql_files.digest.cache_clear()
        sql_files._files.cache_clear()

    yield change
    forget()


@pytest.fixture
def more_arguments(next_release):
    def release():
        for old in (
            "FUNCTION nodes_at(version_id bigint",
            "FUNCTION version_as_of(moment timestamptz",
        ):
            next_release(old, f"{old}, more integer DEFAULT 0")

    return release


def login(site, name):
    if not site.value("SELECT to_regrole(%s)", name):
        site.sql(f"CREATE ROLE {name} LOGIN IN ROLE geoadjust_reader")
    site.sql(f"GRANT CREATE ON SCHEMA public TO {name}")
    return site.logged_in_as(name)


def test_functions_triggers_and_grants_of_an_earlier_release_go(empty):
    fresh = definition(empty)
    empty.sql("""
        SET search_path = geoadjust;
        CREATE FUNCTION _old_part() RETURNS integer RETURN 1;
        CREATE FUNCTION _old_whole() RETURNS integer SECURITY DEFINER RETURN _old_part();
        CREATE FUNCTION old_public(integer) RETURNS integer RETURN 1;
        CREATE FUNCTION current_version(integer) RETURNS integer RETURN 1;
        CREATE FUNCTION _old_guard() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
        CREATE TRIGGER old_guard BEFORE INSERT ON epoch FOR EACH ROW EXECUTE FUNCTION _old_guard();
        CREATE TRIGGER old_audit AFTER INSERT ON layer FOR EACH ROW EXECUTE FUNCTION _audit();
        GRANT EXECUTE ON FUNCTION _old_whole, publish_run TO geoadjust_editor;
        GRANT DELETE ON node TO geoadjust_worker;
        GRANT UPDATE (adjusted) ON survey TO geoadjust_editor;
        GRANT USAGE ON SCHEMA geoadjust_queue TO geoadjust_reader""")
    done = empty.cli("init")
    assert done.returncode == 0 and "Removed geoadjust.old_public" in done.stderr
    assert definition(empty) == fresh


def test_an_offices_own_triggers_and_grants_stay(empty):
    login(empty, "own_desk")
    empty.sql("""
        CREATE FUNCTION noted() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER noted AFTER INSERT ON geoadjust.version EXECUTE FUNCTION noted();
        GRANT INSERT ON geoadjust.run_rule TO own_desk;
        GRANT EXECUTE ON FUNCTION geoadjust.publish_run TO own_desk""")
    before = definition(empty)
    empty.db.init()
    assert definition(empty) == before


def test_a_function_gains_an_argument_under_a_users_view(village, blank, more_arguments):
    village.sql("""
        CREATE VIEW first WITH (security_barrier) AS SELECT * FROM geoadjust.nodes_at(1);
        CREATE VIEW counted AS SELECT count(*), geoadjust.version_as_of(now()) FROM first;
        COMMENT ON VIEW first IS 'Kept'; GRANT SELECT ON first TO PUBLIC""")
    before = village.sql(NODES.format("first")), village.sql("TABLE counted")
    own = definition(village, "public")
    more_arguments()
    with pytest.raises(GeoAdjustError, match="older than this software"):
        village.db.status()
    village.db.init()
    assert (village.sql(NODES.format("first")), village.sql("TABLE counted")) == before
    assert village.sql(NODES.format("geoadjust.nodes_at(1, more => 2)")) == before[0]
    assert definition(village, "public") == own
    blank.db.init(srid=village.db.status().srid)
    assert definition(village, "geoadjust") == definition(blank, "geoadjust")


def test_what_cannot_be_pointed_at_the_new_function_calls_it_through_the_old(
    village, more_arguments, next_release
):
    desk = login(village, "own_desk")
    desk.sql("""
        CREATE MATERIALIZED VIEW kept AS SELECT * FROM geoadjust.nodes_at(1);
        CREATE TABLE notes (version_id integer DEFAULT geoadjust.version_as_of(now()))""")
    before = desk.sql(NODES.format("kept"))
    more_arguments()
    next_release("WHERE made_at <= moment)", "WHERE made_at <= moment) + 100")
    for _ in range(2):
        village.db.init()
        desk.sql("REFRESH MATERIALIZED VIEW kept")
        assert desk.sql(NODES.format("kept")) == before
        assert desk.value("INSERT INTO notes DEFAULT VALUES RETURNING version_id") == 101
        assert len(village.column(FORMER)) == 2
    desk.sql("DROP MATERIALIZED VIEW kept; DROP TABLE notes")
    village.db.init()
    assert village.column(FORMER) == []


def test_a_changed_function_keeps_its_grants_and_its_old_form_has_no_rights_of_its_own(
    village, next_release
):
    allowed, refused = login(village, "own_desk"), login(village, "other_desk")
    village.sql("""
        GRANT EXECUTE ON FUNCTION geoadjust.prune_drafts TO own_desk;
        CREATE FUNCTION tidy() RETURNS integer RETURN geoadjust.prune_drafts()""")
    next_release("FUNCTION prune_drafts()", "FUNCTION prune_drafts(more integer DEFAULT 0)")
    village.db.init()
    assert allowed.sql("SELECT tidy(), geoadjust.prune_drafts(1)") == [(0, 0)]
    with pytest.raises(psycopg.errors.InsufficientPrivilege, match="function prune_drafts"):
        refused.sql("SELECT tidy()")


def test_a_function_that_is_gone_but_needed_loses_the_owners_rights(empty):
    empty.sql("""
        CREATE FUNCTION geoadjust._old() RETURNS name SECURITY DEFINER RETURN current_user;
        CREATE VIEW mine AS SELECT geoadjust._old()""")
    empty.db.init()
    assert empty.value("SELECT prosecdef FROM pg_proc WHERE proname = '_old'") is False


def test_the_owner_upgrades_under_another_logins_view_and_after_a_superuser(
    blank, village_files, more_arguments, next_release
):
    blank.sql("CREATE EXTENSION postgis; CREATE ROLE map_owner LOGIN")
    blank.sql(f"GRANT CREATE ON DATABASE {blank.name} TO map_owner")
    owner = blank.logged_in_as("map_owner")
    owner.db.import_features(village_files.map)
    blank.db.init()  # makes the roles, if no other test has
    desk = login(blank, "own_desk")
    desk.sql("CREATE VIEW first AS SELECT * FROM geoadjust.nodes_at(1)")
    before = desk.sql(NODES.format("first"))
    more_arguments()
    owner.db.init()
    assert desk.sql(NODES.format("first")) == before

    next_release("FUNCTION prune_drafts()", "FUNCTION prune_drafts(more integer DEFAULT 0)")
    blank.db.init()
    owners = (
        "SELECT DISTINCT proowner::regrole::text FROM pg_proc WHERE pronamespace = %s::regnamespace"
    )
    assert blank.column(owners, "geoadjust") == ["map_owner"]
    assert blank.column(FORMER) == [] and desk.sql(NODES.format("first")) == before


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("-- Writers queue up here.", "-- Writers' queue; it isn't long.\n\n  /* Or is it? */ --"),
        ("'The newest version; 0 for the empty map.'", "'It''s -- the newest;'"),
        (
            "COMMENT ON FUNCTION verify",
            "COMMENT ON TABLE map IS 'More';\nCOMMENT ON FUNCTION verify",
        ),
        ("END $$;\n", "END $$;\r\n"),
    ],
)
def test_a_database_fits_whatever_the_comments_say(empty, next_release, old, new):
    next_release(old, new)
    assert empty.db.status().version_id == 0
