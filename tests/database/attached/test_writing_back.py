"""Publishing, revert and undo write the moved geometry to the tables, and nothing else."""

import json

import numpy as np
import pytest
import shapely
from pyproj import Transformer
from support.links import link
from support.maps import ORIGIN, SRID, box, placed
from support.tables import FOLLOW, TABLES, all_rows, assert_agree, login, refused, rows, split

AREA = box(80, 20, 160, 70)
SHAPES = {
    "Polygon": "POLYGON ZM ((0 0 1 2, 30 0 3 4, 30 0 3 4, 30 30 5 6, 0 30 7 8, 0 0 1 2), "
    "(9 9 1 1, 9 12 1 1, 12 9 1 1, 9 9 1 1))",
    "MultiPolygon": "MULTIPOLYGON ZM (((0 0 1 2, 30 0 3 4, 50 0.0001 3 4, 30 0 3 4, 0 30 5 6, "
    "0 0 1 2)), ((0 40 1 2, 9 40 1 2, 0 49 1 2, 0 40 1 2)))",  # with a spike
    "LineString": "LINESTRING ZM (0 0 1 2, 30 0 3 4, 30 30 5 6)",
    "MultiLineString": "MULTILINESTRING ZM ((0 0 1 2, 30 0 3 4), (0 30 1 2, 9 9 3 4, 30 30 5 6))",
    "Point": "POINT ZM (0 0 1 2)",
    "MultiPoint": "MULTIPOINT ZM (0 0 1 2, 30 0 3 4)",
}
AXES = {"": "ST_Force2D", "Z": "ST_Force3DZ", "M": "ST_Force3DM", "ZM": "ST_Force4D"}


def vertices(site, table):
    query = f"""SELECT ST_X(p), ST_Y(p), coalesce(ST_Z(p), -1), coalesce(ST_M(p), -1)
        FROM {table}, ST_DumpPoints(geom) d(path, p) ORDER BY id, path"""
    return np.array(site.sql(query))


@pytest.mark.parametrize("srid", [26986, 2249, 4269, 0], ids=["metres", "feet", "degrees", "none"])
def test_every_type_keeps_its_vertices_heights_and_measures_and_comes_back(blank, tmp_path, srid):
    blank.db.init(srid=26986)
    corner, names = np.array([210_000.0, 870_000.0]), []
    for rank, (kind, wkt) in enumerate(SHAPES.items()):
        for column, (axes, force) in enumerate(AXES.items()):
            names.append(name := f"{kind}{axes}_t".lower())
            drawn = f"ST_Translate({force}(ST_GeomFromText(%s, 26986)), %s, %s)"
            drawn = f"ST_Transform({drawn}, {srid})" if srid else f"ST_SetSRID({drawn}, 0)"
            blank.sql(
                f"CREATE TABLE {name} (id int PRIMARY KEY, geom geometry({kind}{axes}, {srid}))"
            )
            place = (corner + 60 * np.array([rank, column])).tolist()
            blank.sql(f"INSERT INTO {name} VALUES (1, {drawn})", wkt, *place)
            if axes in ("", "ZM") or srid == 26986:
                blank.db.attach(name)
            else:
                names.pop()
    before, bits = ([read(blank, name) for name in names] for read in (vertices, rows))
    link(blank, tmp_path / "links.csv", corner[None], corner[None] + [0.3, -0.2])
    run = blank.db.run(publish=True)

    to_map = Transformer.from_crs(srid or 26986, 26986, always_xy=True).transform
    for name, old in zip(names, before, strict=True):
        new = vertices(blank, name)
        shift = np.subtract(to_map(*new.T[:2]), to_map(*old.T[:2])).T
        assert np.abs(shift - [0.3, -0.2]).max() < 1e-6 and (new[:, 2:] == old[:, 2:]).all(), name
    assert blank.db.sync().version_id is None and blank.db.verify() == []
    blank.db.undo(run.version_id)
    assert [rows(blank, name) for name in names] == bits


@pytest.mark.parametrize(("straights", "gains"), [("keep", 0), ("off", 1)])
def test_a_row_gains_a_neighbours_vertex_only_where_a_gap_would_open(
    empty, tmp_path, straights, gains
):
    empty.sql(f"CREATE TABLE lots (id serial PRIMARY KEY, geom geometry(PolygonZ, {SRID}))")
    for shape in placed(
        "POLYGON Z ((0 0 10, 40 0 30, 40 30 30, 0 30 10, 0 0 10))",
        "POLYGON Z ((0 0 0, 0 -30 0, 10 -30 0, 10 0 0, 0 0 0))",
        "POLYGON Z ((10 0 0, 10 -30 0, 40 -30 0, 40 0 0, 10 0 0))",
    ):
        empty.sql(f"INSERT INTO lots (geom) VALUES (ST_GeomFromWKB(%s, {SRID}))", shape.wkb)
    empty.db.attach("lots")
    before, starts = rows(empty, "lots"), ORIGIN + np.array([[0, 0], [40, 0], [0, 30], [10, -30]])
    link(empty, tmp_path / "links.csv", starts, starts + np.outer([0, 0, 0.1, 0.5], [0, 1]))
    empty.db.run(settings={"straights": straights}, publish=True)

    lots = shapely.from_wkb(empty.column("SELECT ST_AsBinary(geom) FROM lots ORDER BY id"))
    assert shapely.get_num_coordinates(lots).tolist() == [5 + gains, 5, 5]
    assert lots[0].boundary.distance(shapely.Point(lots[2].exterior.coords[0])) < 1e-5
    if gains:
        assert lots[0].exterior.coords[1][2] == pytest.approx(15, abs=0.05)
    assert empty.db.sync().version_id is None and empty.db.verify() == []
    empty.db.revert(1)
    assert rows(empty, "lots") == before


def test_only_the_geometry_changes_and_only_in_rows_that_moved(office):
    query = "SELECT id, xmin::text, geom::text, number FROM parcels ORDER BY id"
    before = office.sql(query)
    made = office.db.publish(office.db.run("1982", area=AREA).run_id)
    written = [old != new for old, new in zip(before, office.sql(query), strict=True)]
    moved = [old[2] != new[2] for old, new in zip(before, office.sql(query), strict=True)]
    assert written == moved and 0 < sum(moved) == made.rows_written["public.parcels"] < 108
    assert_agree(office)


def test_a_revert_gives_every_bit_back_and_a_dry_run_changes_nothing(office):
    before = all_rows(office)
    office.db.publish(1)
    moved, contents = all_rows(office), office.contents()
    for command in (("revert", 4), ("undo", 5)):
        said = office.cli(*command, "--dry-run").stdout
        assert "Takes back version 5 (run 1 by" in said and "written to public.pipes: 3" in said
    assert office.value("SELECT geoadjust.undo_version(5, dry_run => true)") is None
    assert (all_rows(office), office.contents()) == (moved, contents)
    office.db.revert(4)
    assert all_rows(office) == before
    office.db.revert(5)
    assert all_rows(office) == moved


def test_a_run_can_be_taken_back_under_later_sales_and_demolitions(office):
    before = all_rows(office)
    office.db.publish(1)
    office.sql("UPDATE parcels SET owner = 'Huber' WHERE id = 3")
    gone = office.value("DELETE FROM buildings WHERE parcel = 5 RETURNING id::text")
    office.db.sync()
    said = office.cli("revert", 4).stdout
    assert "Takes back version 5" in said and "Cannot take back version 6" in said
    assert f"public.buildings, rows were deleted (id = {gone})" in said
    del before["buildings"][gone]
    assert all_rows(office) == before
    assert_agree(office)
    refused(office, lambda: office.db.undo(6), r"given other attributes \(id = 3\)")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("UPDATE pipes SET geom = ST_Translate(geom, 1, 0) WHERE id = 2", "id = 2 was redrawn"),
        ("INSERT INTO pipes SELECT 7, geom FROM pipes WHERE id = 1", "id = 7 was inserted"),
        ("DELETE FROM pipes WHERE id = 3", "id = 3 was deleted"),
    ],
)
def test_a_row_that_was_changed_since_the_sync_stops_publishing(office, edit, message):
    office.sql(edit)
    refused(office, lambda: office.db.publish(1), f"public.pipes, the row with {message} since")
    assert message in login(office, "visitor", "reader").db.status().runs[0].out_of_date
    assert "`geoadjust sync`" in office.cli("publish", 1).stderr
    office.db.sync()
    office.db.publish(office.db.retry(1).run_id)
    assert_agree(office)


def test_edits_that_a_run_cannot_harm_do_not_stop_it(office):
    office.sql("INSERT INTO pipes SELECT 7, ST_Translate(geom, 900, 0) FROM pipes WHERE id = 1")
    office.sql("UPDATE parcels SET owner = 'Huber' WHERE id = 1")
    office.db.run("1982", area=AREA, publish=True)
    assert office.value("SELECT owner FROM parcels WHERE id = 1") == "Huber"
    office.db.sync()
    assert_agree(office)


@pytest.mark.parametrize(
    ("change", "message", "mended_as"),
    [
        ("DROP TABLE pipes", "was dropped", None),
        ("ALTER TABLE pipes RENAME TO drains", "was renamed to drains", "drains"),
        (
            "ALTER TABLE pipes RENAME TO old; CREATE TABLE pipes AS TABLE old",
            "was renamed to old",
            "old",
        ),
        (
            "CREATE TABLE new AS TABLE pipes; DROP TABLE pipes; ALTER TABLE new RENAME TO pipes",
            "was replaced",
            "pipes",
        ),
        ("ALTER TABLE pipes RENAME id TO nr", "lost its key, the column id", "pipes"),
        ("ALTER TABLE pipes RENAME geom TO shape", "no longer has a column geom", "pipes"),
        ("ALTER TABLE pipes ALTER geom TYPE geometry", "no longer has a column geom", "pipes"),
        ("ALTER TABLE pipes ALTER id TYPE text", "its column id is gone, or has another", "pipes"),
        ("ALTER TABLE pipes DISABLE TRIGGER ALL", "triggers switched off", "pipes"),
        ("ALTER TABLE pipes OWNER TO geoadjust_owner", "has another owner", "pipes"),
    ],
)
def test_a_table_that_is_not_as_it_was_gets_a_message(office, change, message, mended_as):
    features = office.column("SELECT id FROM geoadjust.current_lines ORDER BY id")
    office.sql(change)
    for action in (office.db.sync, lambda: office.db.publish(1)):
        refused(office, action, f"Table public.pipes .*{message}")
    assert message in office.db.verify()[0].detail
    assert message in office.db.status().attached_tables[3].fault
    if mended_as:
        office.sql(f"DELETE FROM {mended_as} WHERE false; UPDATE {mended_as} SET "
                   f"{'nr = nr' if ' nr' in change else 'id = id'}")  # fmt: skip
        office.db.attach(mended_as)
    else:
        office.db.detach("pipes")
    assert office.column("SELECT id FROM geoadjust.current_lines ORDER BY id") == features
    office.db.publish(1)
    assert office.db.verify() == []


def with_trigger(site, body, when="BEFORE", kind="", deferral=""):
    login(site, "registry").sql(
        f"""CREATE FUNCTION own() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; END $$;
        CREATE {kind} TRIGGER own {when} UPDATE ON buildings {deferral}
        FOR EACH ROW EXECUTE FUNCTION own()"""
    )


@pytest.mark.parametrize(
    ("trigger", "message"),
    [
        (["RAISE 'Closed for audit'"], "public.buildings has refused .*: Closed for audit"),
        (["RAISE 'Too late'", "AFTER", "CONSTRAINT", "INITIALLY DEFERRED"], "refused .*: Too late"),
        (["RETURN NULL"], "public.buildings has refused .* row with id = .* was not written"),
        (["RETURN OLD"], "public.buildings has refused .* given another geometry by a trigger"),
        (
            ["UPDATE parcels SET geom = ST_Translate(geom, 1, 0) WHERE id = 1; RETURN NEW"],
            "id = 1 was redrawn .* A trigger of yours did that",
        ),
    ],
)
def test_a_trigger_that_gets_in_the_way_leaves_all_as_it_was(office, trigger, message):
    with_trigger(office, *trigger)
    refused(office, lambda: office.db.publish(1), message)


def test_a_constraint_that_rejects_the_write_leaves_all_as_it_was(office):
    office.sql("ALTER TABLE pipes ADD CONSTRAINT short CHECK (ST_XMax(geom) <= -74800)")
    refused(office, lambda: office.db.publish(1), 'public.pipes has refused .* constraint "short"')


def test_a_trigger_may_put_the_geometry_on_a_fine_grid(office):
    with_trigger(office, "NEW.geom := ST_SnapToGrid(NEW.geom, 0.001); RETURN NEW")
    office.db.publish(1)
    assert office.db.sync().version_id is None
    assert_agree(office, within=0.001)


def test_what_a_trigger_derives_from_the_geometry_comes_with_the_next_sync(office):
    office.sql("ALTER TABLE buildings ADD west float8")
    with_trigger(office, "NEW.west := ST_XMin(NEW.geom); RETURN NEW")
    office.db.sync()
    office.db.publish(1)
    assert office.db.verify() == []
    assert office.db.sync().tables[1].attributes_changed > 0
    assert_agree(office)


def test_a_rule_publishes_into_tables_that_the_worker_may_not_touch(office):
    before = all_rows(office)
    rule = "INSERT INTO geoadjust.run_rule (event, publish, settings) VALUES (%s, true, %s)"
    office.sql(rule, "epoch_completed", json.dumps(FOLLOW))
    office.sql("SELECT geoadjust.complete_epoch('1982')")
    login(office, "machine", "worker").db.work(until_idle=True)
    assert all(all_rows(office)[name] != before[name] for name in TABLES)
    split(office, 22)
    office.db.sync()
    assert_agree(office)
