"""The life of measurements and conditions: naming, loading, using up, audit, rules and roles."""

import re
import shlex
from pathlib import Path

import numpy as np
import psycopg
import pytest
from support.blocks import block
from support.maps import ORIGIN, placed, write_csv, write_layer
from support.observations import at
from support.paths import DOCS
from typer.testing import CliRunner

from geoadjust_db import GeoAdjustError
from geoadjust_db.cli.main import app

TAPED = "SELECT geoadjust.add_measurement('distance', '{11, 21}', 0.01, 30.2)"


@pytest.fixture
def site(empty, tmp_path):
    empty.db.import_features(block(tmp_path / "block.gpkg"))
    return empty


def states(found):
    return [one.state for one in found]


@pytest.mark.parametrize("page", ["measurements.md", "conditions.md"])
def test_the_examples_in_the_docs_run(site, tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GEOADJUST_DATABASE_URL", site.url)
    text = (DOCS / page).read_text(encoding="utf-8")
    for language, name, body in re.findall(r"```(\w+) ?(\S*)\n(.*?)```", text, re.DOTALL):
        if language == "csv":
            Path(name).write_text(body)
        elif language == "sql":
            site.sql(body)
            site.db.work(until_idle=True)
        for line in body.splitlines() * (language == "sh"):
            done = CliRunner().invoke(app, shlex.split(line)[1:])
            assert done.exit_code == 0, (line, done.output)
    runs = site.sql("SELECT state, blockers, (summary -> 'nodes_moved')::int FROM geoadjust.runs")
    assert len(runs) == 4
    assert all(state != "failed" and not blockers and moved for state, blockers, moved in runs)


def test_each_faulty_line_is_refused_by_its_number_and_nothing_is_loaded(site, tmp_path):
    twins = placed("POINT (300 0)", "POINT (300.03 0)")
    site.db.import_features(write_layer(tmp_path / "more.gpkg", "marks", twins, number=["11", "x"]))
    rows = {
        ("distance", "", "21", "22", 30, 0.01): None,
        ("distance", "", "21", "999", 30, 0.01): "No node has the point number '999'",
        ("distance", "", "11", "21", 30, 0.01): "2 nodes have the point number '11'",
        (
            "distance",
            "",
            "21",
            at(ORIGIN + 1),
            30,
            0.01,
        ): "No node lies within 0.05 m of east -74999",
        ("distance", "", "21", "-74699.985 222000", 30, 0.01): "2 nodes lie within 0.05 m",
        ("distance", "", "21", "-74700 222000", 30, 0.01): None,
        ("distance", "", "21", "21", 30, 0.01): "The node at .* is named twice",
        ("distance", "", "21", "22", -30, 0.01): "A distance needs a value above 0",
        ("distance", "", "21", "22", 30, 0): "sigma must be",
        ("angle", "21", "20", "22", 401, 0.01): "An angle needs a value from 0 to 400",
    }
    before = site.contents()
    with pytest.raises(GeoAdjustError) as refusal:
        site.db.load_measurements(
            write_csv(tmp_path / "m.csv", "kind,point,from,to,value,sigma", rows)
        )
    wanted = [
        f"m.csv, line {line}: {cause}" for line, cause in enumerate(rows.values(), 2) if cause
    ]
    for pattern, said in zip(wanted, str(refusal.value).splitlines(), strict=True):
        assert re.search(pattern, said)
    assert site.contents() == before


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("point,east,north,sigma\n11,222030,-74970,0.02", "line 2: The coordinates lie 420"),
        ("point,east,north,sigma\n11,1e999,0,0.02", "line 2: east is 1e999"),
        ("point,x,y,sigma\n11,1,2,0.02", "line 2: this row needs a column named east"),
        ("east,north,sigma,epoch\n-75000,222000,0.02,1900", "line 2: There is no epoch '1900'"),
        (
            "kind,point,to,value,sigma\ndistance,11,21,30,1",
            "line 2: the kind distance has no point",
        ),
        ("kind,point\nround,11", "line 2: kind is 'round'"),
        ("kind,parcel,value\narea,9/9,900", "line 2: No parcels match '9/9'"),
        ("kind,from,to,from2,to2\nparallel,11,21,21,11", "line 2: The two edges are the same"),
        ("kind,name,from,to,gap\nbundle,a,00,03,30", "line 2: the first line of a bundle has no"),
        ("kind,name,from,to,gap\nbundle,a,00,03,\nbundle,a,10,19,30", "line 3: No node has the"),
        ("kind,name,from,to,gap\nbundle,a,00,03,\nbundle,a,10,13,", "line 3: gap is empty"),
    ],
)
def test_a_faulty_file_is_refused(site, tmp_path, text, cause):
    (path := tmp_path / "f.csv").write_text(text)
    with pytest.raises(GeoAdjustError, match=cause):
        (site.db.load_measurements if "sigma" in text else site.db.load_conditions)(path)


def test_a_measurement_is_used_up_by_publishing_and_a_revert_gives_it_back(site, tmp_path):
    rows = [("distance", 11, 21, 30.2, 0.01)] * 2
    path = write_csv(tmp_path / "m.csv", "kind,from,to,value,sigma", rows)
    assert site.db.load_measurements(path, path).added == 2
    assert site.db.run(settings={"measurements": "ignore"}).summary["nodes_moved"] == 0
    first, second = site.db.run(), site.db.run()
    site.db.publish(first.run_id)
    moved = site.nodes()
    assert [(one.state, one.version_id) for one in site.db.measurements()] == [("used", 2)] * 2
    assert abs(site.db.measurements()[0].deviation) < 0.001
    with pytest.raises(GeoAdjustError, match="out of date"):
        site.db.publish(second.run_id)
    with pytest.raises(GeoAdjustError, match="version 2 has used it"):
        site.db.remove_measurements(1)
    assert site.db.load_measurements(path).unchanged == 2
    assert site.db.run().summary["measurements"] == 0

    site.db.revert(1)
    assert states(site.db.measurements()) == ["waiting"] * 2
    site.db.run(publish=True)
    assert np.array_equal(site.nodes(), moved)
    site.db.revert(2)
    assert [one.version_id for one in site.db.measurements()] == [2, 2]


def test_a_measurement_that_moves_nothing_is_used_only_once(site):
    site.sql(TAPED.replace("30.2", "30"))
    first, second = site.db.run(), site.db.run()
    site.db.publish(first.run_id)
    with pytest.raises(GeoAdjustError, match="version 2 has used measurement 1"):
        site.db.publish(second.run_id)


def test_a_draft_is_refused_once_observations_have_changed_where_it_read_the_map(site, tmp_path):
    far = write_layer(tmp_path / "far.gpkg", "marks", placed("POINT (9000 0)"), number=["far"])
    site.db.import_features(far)
    site.sql(TAPED)
    for change, named in {
        "UPDATE geoadjust.measurement SET sigma = 0.02": "measurement 1",
        "SELECT geoadjust.add_condition('fixed', '{31}')": "condition 1",
        "DELETE FROM geoadjust.condition": "condition 1",
        TAPED: "measurement 2",
        "DELETE FROM geoadjust.measurement WHERE id = 1": "measurement 1",
    }.items():
        run = site.db.run(area="-74971,222029,-74969,222031")
        site.sql(change)
        with pytest.raises(GeoAdjustError, match=f"out of date.*{named} has been added, changed"):
            site.db.publish(run.run_id)
    run = site.db.retry(run.run_id)
    site.sql("SELECT geoadjust.add_condition('fixed', '{far}')")
    site.db.propose_right_angles()
    site.db.publish(run.run_id)


def test_a_publisher_with_an_older_snapshot_cannot_miss_a_change(site):
    site.sql(TAPED)
    run = site.db.run()
    with site.connect() as publisher:
        publisher.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        site.sql("DELETE FROM geoadjust.measurement")
        with pytest.raises(psycopg.errors.SerializationFailure):
            publisher.execute("SELECT geoadjust.publish_run(%s)", [run.run_id])


def test_what_loses_a_node_is_left_out_with_a_finding_until_a_revert(site):
    site.db.propose_right_angles()
    site.db.accept_conditions()
    site.sql("SELECT geoadjust.add_measurement('distance', %s, 0.01, 7.1)", ["11", at(ORIGIN + 35)])
    house = site.value("SELECT id FROM geoadjust.current_areas ORDER BY ST_XMin(geom) LIMIT 1")
    site.sql("SELECT geoadjust.request_removal(ARRAY[%s])", house)
    site.db.work(until_idle=True)
    assert sorted(states(site.db.conditions())) == ["active"] * 2 + ["orphaned"] * 4
    run = site.db.run(publish=True)
    assert run.summary["places"] == {"left_out": 5} and run.summary["conditions_met"] == 2
    assert states(site.db.measurements()) == ["orphaned"]
    site.db.revert(1)
    summary = site.db.run().summary
    assert (summary["conditions_met"], summary["measurements"]) == (6, 1)


def test_coordinates_of_an_epoch_wait_for_a_run_that_goes_there(village):
    number, east, north = village.sql(
        "SELECT number, ST_X(geom), ST_Y(geom) FROM geoadjust.current_nodes WHERE epoch = '1969'"
    )[0]
    query = (
        "SELECT geoadjust.add_measurement('coordinates', %s, 0.002, NULL, %s, %s, epoch => '1982')"
    )
    village.sql(query, [number], east + 0.3, north)
    kept = village.db.run(settings={"epochs": "keep"})
    assert kept.summary["places"] == {"left_out": 1} and kept.summary["surveys_moved"] == 0
    with pytest.raises(GeoAdjustError, match="epochs=keep has no target"):
        village.db.run("1982", settings={"epochs": "keep"})
    village.db.run("1982", publish=True)
    assert village.db.measurements()[0].deviation < 0.001


def test_graphic_nodes_that_coordinates_took_to_an_epoch_do_not_follow_there_again(site, tmp_path):
    control = [(i, year, *(ORIGIN + 99 * np.array(divmod(i, 2)) + (year - 1969) / 100))
               for i in range(4) for year in (1969, 1982)]  # fmt: skip
    site.db.load_control(write_csv(tmp_path / "c.csv", "point,epoch,east,north", control))
    query = (
        "SELECT geoadjust.add_measurement('coordinates', NULL, 0.01, NULL, %s, %s, tolerance => 1)"
    )
    site.sql(query, *(ORIGIN + 30.13))
    site.db.run("1982", settings={"graphic_nodes": "stay"}, publish=True)
    with pytest.raises(GeoAdjustError, match="epoch of some graphic nodes is not known"):
        site.db.run("1982", settings={"graphic_nodes": "follow"})


def test_rules_answer_a_transaction_with_one_run_that_changes_no_epoch(village):
    village.sql(
        "INSERT INTO geoadjust.run_rule (event, publish) "
        "VALUES ('measurements_added', true), ('conditions_added', false)"
    )
    adding = """
        SELECT geoadjust.add_measurement('coordinates', ARRAY[geom::text], 0.02,
            east => ST_X(geom) + 0.05, north => ST_Y(geom), epoch => coalesce(e.name, '1969'))
        FROM geoadjust.node n LEFT JOIN geoadjust.survey s ON s.id = survey_id
        LEFT JOIN geoadjust.epoch e ON e.id = s.epoch_id WHERE n.id IN (5, 90, 200)"""
    with village.connect() as connection:
        connection.execute(adding)
        connection.rollback()
        connection.execute(adding)
    village.db.propose_right_angles(layer="parcels")
    epochs = village.sql("TABLE geoadjust.survey ORDER BY id")
    village.db.work(until_idle=True)
    assert village.sql("SELECT state, target_epoch FROM geoadjust.runs") == [("published", None)]
    assert states(village.db.measurements()) == ["used"] * 3
    assert village.sql("TABLE geoadjust.survey ORDER BY id") == epochs
    village.db.accept_conditions([1])
    village.db.work(until_idle=True)
    assert village.value("SELECT count(*) FROM geoadjust.run_conditions WHERE met") == 1


def test_each_role_does_its_part_and_the_log_names_the_editor(site, tmp_path):
    users = {}
    for role in ("reader", "editor", "worker", "publisher"):
        site.sql(f"CREATE ROLE {site.name}_{role} LOGIN IN ROLE geoadjust_{role}")
        users[role] = site.logged_in_as(f"{site.name}_{role}")
    editor = users["editor"]
    path = write_csv(tmp_path / "c.csv", "kind,point", [("fixed", "00")])
    for role in ("reader", "worker", "publisher"):
        with pytest.raises(GeoAdjustError, match="needs the role geoadjust_editor"):
            users[role].db.load_conditions(path)
    editor.db.load_conditions(path)
    editor.db.propose_right_angles()
    editor.db.accept_conditions()
    editor.sql(TAPED)
    editor.sql("UPDATE geoadjust.measurement SET value = 30.1")
    editor.db.remove_conditions(1, reason="Marker lost")
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        editor.sql("DELETE FROM geoadjust.observation_change")
    run = editor.db.run(settings={"ellipses": "11", "rounding": 0.01}, wait=False)
    users["worker"].db.work(until_idle=True)
    users["publisher"].db.publish(run.run_id)
    reader = users["reader"]
    assert states(reader.db.measurements()) == ["used"] and len(reader.db.conditions()) == 6
    assert reader.db.residuals(run.run_id).ellipses[0].number == "11"
    reader.db.report(run.run_id, tmp_path / "report.html")
    log = reader.sql("""
        SELECT table_name, operation, changed_by, reason, old_row -> 'value', new_row -> 'value'
        FROM geoadjust.audit_log WHERE row_id = 1 AND table_name IN ('measurement', 'condition')
        ORDER BY id""")
    by = f"{site.name}_editor"
    assert log == [
        ("condition", "insert", by, "Loaded from c.csv", None, None),
        ("measurement", "insert", by, None, None, 30.2),
        ("measurement", "update", by, None, 30.2, 30.1),
        ("condition", "delete", by, "Marker lost", None, None),
    ]
