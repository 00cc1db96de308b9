"""All that a source holds comes into the map, and out of it again, under any name."""

import pytest
import shapely
from support.gml import write_lots
from support.maps import SRID, box, rows_of, write_layer

from geoadjust_db import GeoAdjustError
from geoadjust_db.formats.vector.reading import read_layers
from geoadjust_db.workflows.importing import workflow

NAME = """v2!ä; #?%41 'é" map"""
LOTS = [box(0, 0, 30, 30), box(30, 0, 60, 30)]


def test_each_table_is_imported_and_each_feature_counted(empty):
    for name, lot in zip("ab", LOTS, strict=True):
        empty.sql(f"CREATE TABLE {name} AS SELECT 'SRID={SRID};{lot.wkt}'::geometry AS geom")
    done = empty.json("import", "--table", "a", "--table", "b")
    assert (done["features_read"], done["features_added"]) == (2, {"a": 1, "b": 1})
    assert "takes one --query" in empty.cli("import", "--query", "a", "--query", "b").stderr


def test_repeats_are_noted_and_a_lost_feature_stops_the_import(empty, tmp_path, monkeypatch):
    files = [write_layer(tmp_path / f"{n}.gpkg", "lots", LOTS[:n]) for n in (1, 2)]
    done = empty.db.import_features(*files, dry_run=True)
    assert (done.features_read, done.features_added) == (3, {"lots": 2})
    assert "2.gpkg, layer lots: features that an earlier" in done.findings[-1].description

    truly = workflow.register

    def losing(*arguments):
        given, repeats = truly(*arguments)
        return given.keep([0]), repeats

    monkeypatch.setattr(workflow, "register", losing)
    with pytest.raises(GeoAdjustError, match=r"3 features were read .* but 2 are accounted for"):
        empty.db.import_features(*files)
    assert empty.value("SELECT count(*) FROM geoadjust.current_features") == 0


def test_gml_text_joins_a_field_of_numbers_only_if_no_value_changes(empty, tmp_path):
    empty.db.import_features(write_layer(tmp_path / "a.gpkg", "lots", LOTS[:1], number=[1.5]))
    with pytest.raises(GeoAdjustError, match="field number is text, but float64"):
        empty.db.import_features(write_lots(tmp_path / "a.gml", LOTS[1:], ["12.10"]), layer="lots")
    done = empty.db.import_features(write_lots(tmp_path / "b.gml", LOTS[1:], ["12"]), layer="lots")
    assert done.features_added == {"lots": 1, "lots_label": 1}


def test_both_geometries_move_and_each_output_takes_any_name(village, tmp_path):
    folder = tmp_path / NAME
    folder.mkdir()

    def named(word, ending):
        return folder / f"{word} {NAME}{ending}"

    lot = box(110, 40, 140, 50)  # across a boundary, so that it is tied to the map
    source = write_lots(named("lots", ".gml"), [lot], ["12.10"])
    village.db.import_features(source, layer=NAME, findings=named("findings", ".gpkg"))
    run = village.db.run("1982").run_id
    village.db.apply(run, source, named("moved", ".gpkg"))
    village.db.export(named("map", ".gpkg"), run_id=run)

    exported = {layer.name: layer for layer in read_layers(named("map", ".gpkg"))[0]}
    for outline, label in (
        read_layers(named("moved", ".gpkg"))[0],
        (exported[NAME], exported[f"{NAME}_label"]),
    ):
        centre, point = outline.geometries()[0].centroid, label.geometries()[0]
        assert shapely.distance(centre, point) < 0.03 < shapely.distance(lot.centroid, point)
        assert outline.labels("number") == label.labels("number") == ["12.10"]

    village.db.export(named("points", ".csv"), run_id=run)
    village.db.report(run, named("report", ".html"))
    assert "PROJ may misread" in village.db.tinshift(run, named("shifts", ".json")).notes[0]
    assert rows_of(named("points", ".csv"))
    assert len(list(folder.glob(f"* {NAME.replace('?', '[?]')}.*"))) == 7
    assert len(list(tmp_path.rglob("*"))) == 8
