"""Position errors that are given at import."""

import math

import pyarrow as pa
import pytest
from support.maps import ORIGIN, box, placed, write_layer

from geoadjust_db import GeoAdjustError

CORNERS = [(0, 0), (0, 10), (10, 0), (10, 10)]


def errors(site):
    """By place, of the nodes that have one."""
    assert site.db.verify() == []
    rows = site.sql(
        "SELECT ST_X(geom) - %s, ST_Y(geom) - %s, position_error, measured FROM geoadjust.node",
        *ORIGIN,
    )
    assert all(measured is (None if error is None else True) for *_, error, measured in rows)
    return {(round(x), round(y)): error for x, y, error, _ in rows if error is not None}


def parcel(folder, name="parcel.gpkg", **columns):
    return write_layer(folder / name, "parcels", [box(0, 0, 10, 10)], **columns)


def test_the_smallest_error_counts_and_noding_adds_to_a_feature(empty, tmp_path):
    path = parcel(tmp_path, POSITION_ERROR=[0.3])
    write_layer(path, "walls", placed("LINESTRING (5 5, 15 5)"), position_error=[0.1])
    points = placed("POINT (0 0)", "POINT (10 0)", "POINT (5 10)", "POINT (2 2)")
    write_layer(path, "points", points, position_error=[0.02, 0.5, None, None])
    write_layer(path, "labels", placed("POINT (3 3)"), position_error=["not read"])
    done = empty.db.import_features(path, riding_layers=["labels"])
    assert errors(empty) == {
        **dict.fromkeys([*CORNERS, (5, 10)], 0.3),
        **dict.fromkeys([(5, 5), (10, 5), (15, 5)], 0.1),
        (0, 0): 0.02,
    }
    assert done.position_errors_set == 8
    assert "Riding features get no position error: labels." in str(done.findings)


@pytest.mark.parametrize(
    ("column", "expected"),
    [([" 0,02"], 0.02), (pa.array([0.02], pa.float32()), 0.02), ([2], 2), ([0.0], 0), ([""], 0.7)],
)
def test_values_are_read_and_the_option_fills_the_empty_ones(empty, tmp_path, column, expected):
    path = parcel(tmp_path, mp=column)
    empty.db.import_features(path, fields={"position_error": "MP"}, position_error=0.7)
    assert errors(empty) == dict.fromkeys(CORNERS, expected)


@pytest.mark.parametrize("value", [-0.1, math.inf, 1000.5, "2 cm", "nan", True])
def test_a_bad_value_is_refused(empty, tmp_path, value):
    path, before = parcel(tmp_path, number=["7/1"], position_error=[value]), empty.contents()
    cause = r"parcel.gpkg.*feature 1 \(number '7/1'\).*field position_error.*from 0 to 1000"
    with pytest.raises(GeoAdjustError, match=cause):
        empty.db.import_features(path)
    assert empty.contents() == before


@pytest.mark.parametrize("value", [-1, math.nan, 1001])
def test_a_bad_option_is_refused(empty, tmp_path, value):
    with pytest.raises(GeoAdjustError, match="from 0 to 1000 metres"):
        empty.db.import_features(parcel(tmp_path), position_error=value)


def test_a_node_of_the_map_takes_only_a_smaller_error_and_edits_keep_it(empty, tmp_path):
    empty.db.import_features(parcel(tmp_path), position_error=0.3)
    points = placed("POINT (0 0)", "POINT (10 0)", "POINT (10 10)")
    columns = {"number": ["1", "2", "3"], "position_error": [0.02, 0.5, None]}
    empty.db.import_features(write_layer(tmp_path / "p.gpkg", "points", points, **columns))
    expected = dict.fromkeys(CORNERS, 0.3)
    assert errors(empty) == {**expected, (0, 0): 0.02}
    empty.db.remove_features("1", "3")
    assert errors(empty) == {**expected, (0, 0): 0.02}
    empty.db.revert(1)
    assert errors(empty) == expected
    recorded = "SELECT settings -> 'position_error' FROM geoadjust.versions ORDER BY id"
    assert empty.column(recorded) == [0.3, None, None, None]


def test_the_same_file_again_sets_the_errors_once(empty, tmp_path):
    path = parcel(tmp_path)
    empty.db.import_features(path)
    dry = empty.db.import_features(path, position_error=0.2, dry_run=True)
    assert (dry.position_errors_set, errors(empty)) == (4, {})

    said = empty.cli("import", path, "--position-error", 0.2).stdout
    assert "Made version 2." in said and "Nodes that got a position error: 4" in said
    said = empty.cli("import", path, "--position-error", 0.4).stdout
    assert "Nothing changed." in said and "no larger: 4." in said
    assert errors(empty) == dict.fromkeys(CORNERS, 0.2)

    empty.db.revert(1)
    copy = empty.db.export(tmp_path / "copy.gpkg").path
    empty.db.import_features(copy, position_error=0.4)
    assert errors(empty) == dict.fromkeys(CORNERS, 0.4)


def test_a_new_node_on_a_known_feature_counts_as_its_own(empty, tmp_path):
    path = parcel(tmp_path, mp=[0.2])
    empty.db.import_features(path)
    write_layer(path, "walls", placed("LINESTRING (5 5, 15 5)"))
    empty.db.import_features(path, fields={"position_error": "mp"})
    assert errors(empty) == dict.fromkeys([*CORNERS, (10, 5)], 0.2)


def test_errors_alone_set_off_no_rule_but_outdate_a_draft(village, village_files):
    run = village.db.run("1982")
    village.sql("INSERT INTO geoadjust.run_rule (event) VALUES ('older_features_imported')")
    done = village.db.import_features(village_files.map, position_error=0.2)
    assert done.position_errors_set == len(village.nodes())
    assert village.column("SELECT id FROM geoadjust.runs") == [run.run_id]
    with pytest.raises(GeoAdjustError, match="out of date"):
        village.db.publish(run.run_id)


def test_a_request_in_sql_gives_errors_and_may_lack_the_key(empty):
    empty.sql(
        """CREATE TABLE marks AS SELECT ST_Point(-75000 + i, 222000, 31256) AS geom,
            nullif(i, 0) / 100.0 AS position_error FROM generate_series(0, 1) i;
        SELECT geoadjust.request_import('marks');
        UPDATE geoadjust.edit_request SET arguments = arguments - 'position_error';
        SELECT geoadjust.request_import('marks', position_error => 0.5);
        SELECT geoadjust.request_import('marks', position_error => 'NaN')"""
    )
    empty.db.work(until_idle=True)
    states = empty.column("SELECT state FROM geoadjust.edits ORDER BY id")
    assert states == ["done", "done", "failed"]
    assert errors(empty) == {(0, 0): 0.5, (1, 0): 0.01}
