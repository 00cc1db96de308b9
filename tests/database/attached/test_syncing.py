"""Inserts, updates and deletes come into the map by key."""

import pytest
from support.maps import SRID, box, write_layer
from support.tables import FOLLOW, assert_agree, login, refused, split

GRAPH = ["node", "edge", "face", "position_history", "retired_edge", "retired_face"]
FEATURE = (
    "SELECT id, node_ids FROM geoadjust.current_features WHERE layer = %s AND attributes @> %s"
)


def graph(site):
    contents = site.contents()
    return [contents[name] for name in GRAPH]


def test_no_change_makes_no_version(office):
    office.sql("UPDATE parcels SET geom = geom")
    office.sql("UPDATE points SET survey = 'x' WHERE number = '76'")
    office.sql("UPDATE points SET survey = '2-2' WHERE number = '76'")
    office.sql("VACUUM FULL buildings")
    assert office.db.sync().version_id is None and office.db.status().version_id == 4
    assert office.value("SELECT sum(rows_edited) FROM geoadjust.attached_tables") == 0


def test_attributes_disturb_neither_the_graph_nor_a_draft(office):
    before, features = graph(office), office.sql(FEATURE, "parcels", "{}")
    office.sql("UPDATE parcels SET owner = 'Huber'; UPDATE buildings SET parcel = NULL")
    office.sql("ALTER TABLE pipes ADD material text DEFAULT 'PVC'; ALTER TABLE points ADD code int")
    assert office.db.sync().version_id == 5 and graph(office) == before
    assert sorted(office.sql(FEATURE, "parcels", '{"owner": "Huber"}')) == sorted(features)
    office.db.publish(1)
    assert_agree(office)


def test_a_parcel_that_becomes_legal_puts_a_draft_out_of_date(office):
    office.sql("ALTER TABLE parcels ADD legal boolean; UPDATE parcels SET legal = id = 3")
    office.db.sync()
    assert office.column("SELECT number FROM geoadjust.current_parcels WHERE legal") == ["0/2"]
    assert "version 5 (sync" in office.value("SELECT out_of_date FROM geoadjust.runs")


def test_a_split_keeps_the_rows_id_its_old_nodes_and_its_condition(office):
    office.sql("SELECT geoadjust.add_condition('area', parcel => '2/3', value => 900)")
    ((feature_id, node_ids),) = office.sql(FEATURE, "parcels", '{"id": 22}')
    nodes = "SELECT * FROM geoadjust.current_nodes WHERE id = ANY (%s) ORDER BY id"
    before = office.sql(nodes, node_ids)
    split(office, 22)
    office.sql("UPDATE parcels SET owner = 'Huber' WHERE id IN (21, 23)")  # these gain a node
    done = office.db.sync()
    assert (done.tables[0].inserted, done.tables[0].redrawn, done.nodes_added) == (1, 1, 2)
    assert office.sql(FEATURE, "parcels", '{"id": 22}')[0][0] == feature_id
    assert office.sql(nodes, node_ids) == before
    assert office.sql("SELECT parcel_id, state FROM geoadjust.conditions") == [
        (feature_id, "active")
    ]
    assert_agree(office)


def test_a_redrawn_building_is_there_once_and_a_deleted_one_is_gone(office):
    nodes = len(office.nodes())
    office.sql("UPDATE buildings SET geom = ST_Translate(geom, 0.5, 0) WHERE parcel = 5")
    office.sql("DELETE FROM buildings WHERE parcel = 10")
    before = office.contents()
    dry = office.db.sync(dry_run=True)
    assert dry.version_id is None and office.contents() == before
    assert office.db.sync().tables == dry.tables and len(office.nodes()) == nodes - 4
    assert_agree(office)


def test_a_pipe_keeps_the_nodes_of_the_vertices_that_stay(office):
    office.db.publish(1)
    ((_, before),) = office.sql(FEATURE, "pipes", '{"id": 1}')
    office.sql(
        "UPDATE pipes SET geom = ST_SetPoint(geom, 1, ST_Translate(ST_PointN(geom, 2), 3, 0))"
    )
    office.db.sync()
    ((_, after),) = office.sql(FEATURE, "pipes", '{"id": 1}')
    assert [one == other for one, other in zip(before, after, strict=True)] == [True, False, True]
    assert_agree(office)


def test_a_points_new_survey_reaches_its_node(office):
    node = "SELECT id, survey FROM geoadjust.current_nodes WHERE number = '76'"
    ((node_id, _),) = office.sql(node)
    office.sql("UPDATE points SET survey = '0-1' WHERE number = '76'")
    office.db.sync()
    assert office.sql(node) == [(node_id, "0-1")]
    assert_agree(office)


@pytest.mark.parametrize(
    ("wkt", "cause"),
    [
        ("POLYGON ((0 0, 9 9, 9 0, 0 9, 0 0))", "is no valid polygon: Self-intersection"),
        ("POLYGON ((0 0, 9 0, 1e300 9, 0 0))", "has a coordinate that is no number, or too large"),
        ("POLYGON ((0 0, 0.0001 0, 0 0.0001, 0 0))", "is smaller than a millimetre"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_taken(office, wkt, cause):
    office.sql("DELETE FROM pipes; UPDATE buildings SET geom = ST_Translate(geom, 0.5, 0)")
    office.sql(
        f"INSERT INTO parcels VALUES (500, NULL, NULL, ST_Multi('SRID={SRID};{wkt}'::geometry))"
    )
    refused(office, office.db.sync, f"Table public.parcels: the row with id = 500 {cause}")
    office.sql("DELETE FROM parcels WHERE id = 500")
    assert office.db.sync().tables[3].deleted == 3
    assert_agree(office)


def test_rows_may_lose_and_get_their_geometry_and_change_their_key(office):
    office.sql("UPDATE pipes SET geom = NULL WHERE id = 1; UPDATE pipes SET id = 9 WHERE id = 2")
    pipes = office.db.sync().tables[3]
    assert (pipes.inserted, pipes.redrawn, pipes.deleted) == (1, 1, 1)
    office.db.run("1982", publish=True)
    office.sql("UPDATE pipes SET geom = (SELECT geom FROM pipes WHERE id = 3) WHERE id = 1")
    made = office.db.sync().version_id
    assert_agree(office)
    refused(office, lambda: office.db.undo(made), r"given a first geometry \(id = 1\)")


@pytest.mark.parametrize(
    "unlogged",
    [
        "SET session_replication_role = replica; {}",
        "ALTER TABLE pipes DISABLE TRIGGER USER; {}; ALTER TABLE pipes "
        "ENABLE ALWAYS TRIGGER geoadjust_rows_4, ENABLE ALWAYS TRIGGER geoadjust_truncate_4",
        f"ALTER TABLE pipes ALTER geom TYPE geometry(LineStringZM, {SRID}) "
        "USING ST_Translate(geom, (id = 1)::int, 0)",
    ],
)
def test_a_change_that_goes_around_triggers_is_found(office, unlogged):
    office.sql(unlogged.format("UPDATE pipes SET geom = ST_Translate(geom, 1, 0) WHERE id = 1"))
    assert [one.detail for one in office.db.verify()] == [
        "in table public.pipes, the row with id = 1 was redrawn since the last sync"
    ]
    assert office.db.sync().tables[3].redrawn == 1
    assert_agree(office)


def test_a_truncated_table_must_be_whole_again(office):
    office.sql("CREATE TABLE copy AS TABLE pipes; TRUNCATE pipes")
    refused(office, office.db.sync, "public.pipes was truncated, and lacks 3 of its rows")
    refused(office, lambda: office.db.publish(1), "public.pipes was truncated")
    office.sql("INSERT INTO pipes TABLE copy")
    assert office.db.sync().version_id is None
    office.sql("TRUNCATE pipes")
    assert office.db.attach("pipes").tables[0].deleted == 3


def test_a_row_that_was_drawn_before_a_run_is_refused_or_put_on_its_nodes(office):
    office.sql("CREATE TABLE old AS SELECT * FROM parcels WHERE id = 1")
    office.db.publish(1)
    office.sql("UPDATE parcels SET geom = old.geom FROM old WHERE parcels.id = 1")
    refused(office, office.db.sync, "row with id = 1: the vertex at .* has moved .*--join-moved")
    assert office.db.sync(join_moved=True).nodes_added == 0
    assert_agree(office, within=0.001)


def test_what_is_drawn_in_a_table_that_has_followed_is_in_its_epoch(office):
    office.db.publish(1)
    office.sql("UPDATE buildings SET geom = ST_Translate(geom, 1, 0)")
    office.db.sync()
    office.sql(
        "SELECT geoadjust.set_control(point, '2026', east + 0.5, north) "
        "FROM geoadjust.control_points WHERE epoch = '1982'"
    )
    before = office.nodes()
    office.db.run("2026", settings=FOLLOW, publish=True)
    assert abs(office.nodes() - before - [0.5, 0]).max() < 1e-6


def test_a_program_with_no_role_of_ours_sets_off_one_sync_per_transaction(office):
    other = login(office, "land_register")
    office.sql("GRANT SELECT, UPDATE ON parcels TO land_register")
    office.sql("INSERT INTO geoadjust.run_rule (event) VALUES ('table_changed')")
    other.sql("BEGIN; UPDATE parcels SET owner = 'Nobody'; ROLLBACK")
    other.sql("UPDATE parcels SET owner = 'Huber'; UPDATE parcels SET owner = 'Maier' WHERE id = 1")
    assert office.sql("SELECT kind, requested_by FROM geoadjust.edits") == [
        ("sync", "land_register")
    ]
    office.db.work(until_idle=True)
    assert_agree(office)


def test_an_attached_layer_changes_only_through_its_table(office, tmp_path):
    path = write_layer(tmp_path / "more.gpkg", "parcels", [box(-99, 0, -60, 30)])
    for edit in (lambda: office.db.import_features(path), lambda: office.db.remove_features("0/0")):
        refused(office, edit, "Layer parcels is the attached table public.parcels")


def test_verify_finds_a_row_that_the_map_has_left_behind(office):
    office.sql(
        """SET session_replication_role = replica;
        UPDATE geoadjust.node SET geom = ST_Translate(geom, 0.01, 0) WHERE number = '76'"""
    )
    found = [one.detail for one in office.db.verify() if one.invariant == "tables"]
    assert len(found) == 5 and "number = 76 does not lie where the map has it" in found[-1]
