"""What can be attached, who may, and what detaching leaves."""

import psycopg
import pytest
from support.maps import SRID, box
from support.schema import definition, tool
from support.tables import (
    FOLLOW,
    TABLES,
    all_rows,
    assert_agree,
    attach_all,
    login,
    refused,
    rows,
    with_tables,
)

PLOT = f"'SRID={SRID};{box(0, 0, 30, 30).wkt}'::geometry"
ODD = '"Amt; ""A"" %s"."Grundstück\'s"'


def test_three_commands_move_a_table_of_a_database_that_has_no_schema(blank, village_files):
    blank.sql("CREATE EXTENSION postgis")
    blank.sql(f"CREATE TABLE lots AS SELECT 7 AS id, {PLOT} AS geom")
    said = blank.cli("attach", "lots", "--key", "id").stdout
    assert "Attached public.lots as the layer lots" in said and "1 inserted" in said
    blank.json("control", village_files.control)
    blank.json("run")
    assert "Rows written to public.lots: 1" in blank.cli("publish", 1).stdout
    assert blank.value(f"SELECT ST_XMin(geom) - ST_XMin({PLOT}) FROM lots") > 0.15
    assert "no version was made" in blank.cli("sync").stdout
    assert blank.json("detach", "lots") == {"layers": ["lots"]}


def test_names_stay_names(empty, village_files):
    empty.sql(f"CREATE SCHEMA {ODD.split('.')[0]}")
    empty.sql(
        f'CREATE TABLE {ODD} AS SELECT \'a"b,{{c}}\' AS "Nr. %", 1 AS given, {PLOT} AS "g;eom"'
    )
    empty.db.attach(ODD, key="Nr. %")
    empty.sql(f"UPDATE {ODD} SET given = 2")
    assert empty.db.sync().tables[0].attributes_changed == 1
    empty.db.load_control(village_files.control)
    assert list(empty.db.publish(empty.db.run().run_id).rows_written.values()) == [1]
    assert empty.db.verify() == [] and empty.db.detach(ODD) == ["Grundstück's"]


@pytest.mark.parametrize(
    ("made", "options", "message"),
    [
        ("TABLE t (geom geometry)", {}, "no primary key of one column.*--key"),
        ("TABLE t (a int, b int, geom geometry, PRIMARY KEY (a, b))", {}, "no primary key of one"),
        ("TABLE t (id date PRIMARY KEY, geom geometry)", {}, "the key id has the type date"),
        ("TABLE t (id int, geom geometry)", {"key": "nr"}, "has no column nr"),
        ("TABLE t (id int PRIMARY KEY, geom geography)", {}, "no column of the type geometry"),
        ("TABLE t (id int PRIMARY KEY, a geometry, b geometry)", {}, "several geometry .* a, b"),
        (f"VIEW t AS SELECT 1 id, {PLOT} geom", {"key": "id"}, "no lasting table"),
        (f"TABLE t AS SELECT unnest('{{4, 4}}'::int[]) id, {PLOT} geom", {"key": "id"}, "id = 4 n"),
        (f"TABLE t AS SELECT NULL::int id, {PLOT} geom", {"key": "id"}, "id = NULL needs a key"),
        (f"TABLE t AS SELECT 3 id, ST_Transform({PLOT}, 25833) geom", {"key": "id"}, "another dat"),
        ("TABLE other (id int)", {}, "There is no table t"),
    ],
)
def test_an_unfit_table_is_refused_and_left_as_it_was(empty, made, options, message):
    empty.sql(f"CREATE {made}")
    refused(empty, lambda: empty.db.attach("t", **options), message)
    assert empty.sql("SELECT 1 FROM pg_trigger WHERE tgname ~ '^geoadjust'") == []


def test_a_table_that_a_worker_cannot_take_is_left_as_it_was(empty):
    empty.sql(f"CREATE TABLE t AS SELECT unnest('{{4, 4}}'::int[]) id, {PLOT} geom")
    before = definition(empty, "public")
    empty.sql("SELECT geoadjust.attach_table('t', 'id')")
    empty.db.work(until_idle=True)
    assert "the row with id = 4" in empty.value("SELECT error FROM geoadjust.edits")
    assert definition(empty, "public") == before
    assert empty.db.status().attached_tables == []


def test_detaching_leaves_nothing_of_ours_and_the_table_stays_put(empty, village_files):
    registry = with_tables(empty, village_files)
    before, original = definition(empty, "public"), all_rows(empty)
    for name in TABLES:
        registry.db.attach(name)
    registry.sql("ALTER TABLE pipes RENAME TO drains")
    registry.db.detach("drains")
    registry.sql("ALTER TABLE drains RENAME TO pipes")
    for name in ("parcels", "public.buildings", "POINTS"):
        registry.db.detach(name)
    assert definition(empty, "public") == before
    assert (
        empty.sql("SELECT 1 FROM pg_proc WHERE pronamespace = 'geoadjust_owners'::regnamespace")
        == []
    )
    empty.db.load_control(village_files.control)
    empty.db.assign_surveys(village_files.surveys)
    assert empty.db.run(publish=True).summary["nodes_moved"] and all_rows(empty) == original


def test_a_layer_that_was_imported_and_moved_keeps_its_ids(village, village_files):
    registry = with_tables(village, village_files)
    village.db.run("1982", publish=True)
    ids = "SELECT id, number FROM geoadjust.current_parcels ORDER BY id"
    before, nodes = village.sql(ids), village.nodes()
    refused(village, lambda: registry.db.attach("parcels"), "row with id = 1: .*--join-moved")
    registry.db.attach("parcels", join_moved=True)
    assert village.sql(ids) == before and (village.nodes() == nodes).all()
    assert_agree(village, {"parcels": "id"}, within=0.001)


def test_a_table_does_not_take_over_the_layer_of_other_data(village):
    village.sql(f"CREATE TABLE parcels AS SELECT 1 AS id, ST_Translate({PLOT}, -99, 0) AS geom")
    refused(village, lambda: village.db.attach("parcels", key="id"), "no row like 108 of its 108")


def test_attaching_again_takes_other_options(office):
    office.db.attach("buildings", parcels=True, fields={"number": "parcel"})
    query = "SELECT number FROM geoadjust.current_parcels WHERE layer = 'buildings'"
    assert set(office.column(query)) == set(office.column("SELECT parcel::text FROM buildings"))
    refused(office, lambda: office.db.attach("points", riding=True), "is part of the graph")
    refused(office, lambda: office.db.attach("points", layer="stones"), "attached already")


def test_each_geometry_of_a_table_can_be_a_layer(office):
    office.sql(f"ALTER TABLE parcels ADD label geometry(Point, {SRID})")
    office.sql("UPDATE parcels SET label = ST_Centroid(geom)")
    office.db.attach("parcels", geometry_column="label", layer="labels", riding=True)
    office.db.sync()
    run = office.db.run("1982", settings=FOLLOW)
    office.sql("CREATE TABLE wanted AS SELECT id, geoadjust.apply_run(2, label) FROM parcels")
    office.db.publish(run.run_id)
    miss = "SELECT max(ST_Distance(label, apply_run)) FROM parcels JOIN wanted USING (id)"
    assert office.value(miss) < 2e-5
    assert office.db.sync().version_id is None and office.db.verify() == []
    assert office.db.detach("parcels") == ["parcels", "labels"]


def test_the_partitions_of_a_table_are_watched_too(empty, village_files):
    empty.sql(
        f"""CREATE TABLE t (id int PRIMARY KEY, geom geometry) PARTITION BY RANGE (id);
        CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (9);
        INSERT INTO t VALUES (1, {PLOT})"""
    )
    empty.db.attach("t")
    empty.sql("CREATE TABLE high PARTITION OF t DEFAULT")
    empty.sql(f"INSERT INTO high VALUES (10, ST_Translate({PLOT}, 30, 0))")
    assert empty.db.sync().tables[0].inserted == 1
    empty.db.load_control(village_files.control)
    assert empty.db.publish(empty.db.run().run_id).rows_written == {"public.t": 2}


def test_a_restored_copy_goes_on(office, new_site, tmp_path):
    office.sql("UPDATE parcels SET owner = 'Huber' WHERE id = 1")
    tool("pg_dump", "--format=custom", f"--file={tmp_path / 'dump'}", office.url)
    copy = new_site()
    tool("pg_restore", "--no-owner", "--no-privileges", f"--dbname={copy.url}", tmp_path / "dump")
    copy.db.init()
    query = (
        "SELECT has_function_privilege('registry', 'geoadjust_owners.table_1'::regproc, 'EXECUTE')"
    )
    assert not copy.value(query)
    assert copy.db.sync().tables[0].attributes_changed == 1
    copy.db.publish(1)
    assert_agree(copy)


def test_the_schemas_owner_needs_no_right_on_the_tables(blank, village_files):
    keeper = login(blank, "keeper")
    blank.sql(f"CREATE EXTENSION postgis; GRANT CREATE ON DATABASE {blank.name} TO keeper")
    keeper.db.init(srid=SRID)
    registry = with_tables(blank, village_files)
    attach_all(keeper, registry, village_files)
    assert len(keeper.db.publish(keeper.db.run("1982", settings=FOLLOW).run_id).rows_written) == 4
    keeper.db.init()
    assert_agree(blank)
    assert not blank.value("SELECT has_table_privilege('keeper', 'parcels', 'SELECT, UPDATE')")
    assert registry.db.detach("parcels") == ["parcels"]


def test_only_the_owner_attaches_and_detaches(office):
    clerk = login(office, "clerk", "editor")
    office.sql(f"CREATE TABLE secret AS SELECT 1 AS id, {PLOT} AS geom")
    office.sql("GRANT ALL ON secret, parcels TO clerk")
    refused(office, lambda: clerk.db.attach("secret", key="id"), "Only the owner of table")
    refused(office, lambda: clerk.db.detach("parcels"), "Only the owner .* That is registry")
    with pytest.raises(psycopg.Error, match="is detached with"):
        clerk.sql("SELECT geoadjust._forget_table(1)")


@pytest.mark.parametrize(("name", "role"), [("chief", "publisher"), ("registry", "editor")])
def test_no_role_reaches_the_function_that_has_the_owners_rights(office, name, role):
    before = rows(office, "parcels")
    for statement in (
        "SELECT geoadjust_owners.table_1('DELETE FROM buildings', NULL, NULL, NULL)",
        "SELECT geoadjust._as_owner(a, 'DELETE FROM buildings') FROM geoadjust.attachment a",
        "SELECT geoadjust._write_back(1)",
        "ALTER FUNCTION geoadjust_owners.table_1 SECURITY INVOKER",
    ):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            login(office, name, role).sql(statement)
    assert rows(office, "parcels") == before


def test_a_tables_triggers_run_as_its_owner_even_if_a_superuser_publishes(office):
    login(office, "registry").sql(
        """CREATE TABLE seen (name text, who text);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN INSERT INTO seen VALUES (TG_NAME, current_user); RETURN NEW; END $$;
        CREATE TRIGGER early BEFORE UPDATE ON parcels FOR EACH ROW EXECUTE FUNCTION note();
        CREATE TRIGGER late AFTER UPDATE ON parcels EXECUTE FUNCTION note();
        CREATE CONSTRAINT TRIGGER last AFTER UPDATE ON parcels INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION note()"""
    )
    office.db.publish(1)
    assert set(office.sql("TABLE seen")) == {
        (name, "registry") for name in ("early", "late", "last")
    }
