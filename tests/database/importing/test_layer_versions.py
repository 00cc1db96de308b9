"""A layer's role and fields belong to a version."""

import json

import psycopg
import pyarrow as pa
import pyogrio
import pytest
from support.maps import box, placed, read_layer, write_layer

from geoadjust_db import GeoAdjustError

LAYERS = "SELECT DISTINCT layer FROM geoadjust.{} ORDER BY 1"


def plot(folder, rank, layer="plots", **columns):
    square = box(20 * rank, 0, 20 * rank + 9, 9)
    return write_layer(folder / f"{rank}.gpkg", layer, [square], **columns)


def exported(site, folder, version_id=None):
    out = folder / "out.gpkg"
    site.db.export(out, version_id=version_id, overwrite=True)
    return list(pyogrio.read_info(out, layer="plots")["dtypes"]), read_layer(out, "plots")[1]


def test_naming_a_new_parcel_layer_leaves_the_old_one_its_role(empty, tmp_path):
    empty.db.import_features(plot(tmp_path, 0))
    files = plot(tmp_path, 1), plot(tmp_path, 2, "lots"), plot(tmp_path, 3, "ponds")
    empty.db.import_features(*files, parcel_layers=["lots"])
    assert empty.column(LAYERS.format("current_parcels")) == ["lots", "plots"]
    assert empty.column(LAYERS.format("parcels_at(1)")) == ["plots"]


@pytest.mark.parametrize(("first", "then"), [(["plots"], []), ([], ["plots"])])
def test_a_change_of_role_leaves_old_versions_alone_and_is_reverted(empty, tmp_path, first, then):
    empty.db.import_features(plot(tmp_path, 0), parcel_layers=first)
    empty.db.import_features(plot(tmp_path, 1), parcel_layers=then)
    assert empty.column(LAYERS.format("current_parcels")) == then
    empty.db.revert(1)
    assert empty.column(LAYERS.format("current_parcels")) == first
    history = [empty.column(LAYERS.format(f"parcels_at({version})")) for version in (1, 2, 3)]
    assert history == [first, then, first]


def test_each_version_is_exported_with_its_own_fields(empty, tmp_path):
    empty.db.import_features(plot(tmp_path, 0, size=pa.array([1], pa.int16())))
    first = exported(empty, tmp_path)
    empty.db.import_features(plot(tmp_path, 1, size=[2.5], owner=["Anna"]))
    second = exported(empty, tmp_path)
    assert (first[0], second[0]) == (["int16"], ["float64", "object"])
    assert exported(empty, tmp_path, 1) == first
    for version, expected in ((1, first), (2, second)):
        empty.db.revert(version)
        assert exported(empty, tmp_path) == expected
    with pytest.raises(psycopg.Error, match="is append-only"):
        empty.sql("DELETE FROM geoadjust.layer_history")


@pytest.mark.parametrize("clear", [lambda db: db.revert(0), lambda db: db.remove_features(ids=[1])])
def test_an_emptied_layer_takes_other_fields(empty, tmp_path, clear):
    empty.db.import_features(plot(tmp_path, 0, size=[1], gone=[1]))
    clear(empty.db)
    empty.db.import_features(plot(tmp_path, 1, size=["large"]), plot(tmp_path, 2, owner=["Anna"]))
    rows = [{"size": "large", "owner": None}, {"size": None, "owner": "Anna"}]
    assert exported(empty, tmp_path)[1] == rows
    assert exported(empty, tmp_path, 1)[1] == [{"size": 1, "gone": 1}]


def test_a_reverted_layer_may_come_back_as_lines(empty, tmp_path):
    empty.db.import_features(plot(tmp_path, 0))
    empty.db.revert(0)
    line = placed("LINESTRING (0 0, 9 9)")
    empty.db.import_features(write_layer(tmp_path / "line.gpkg", "plots", line))
    assert empty.column(LAYERS.format("current_lines")) == ["plots"]
    assert empty.column(LAYERS.format("parcels_at(1)")) == ["plots"]


@pytest.mark.parametrize("values", [(2**53 + 1, 0.5), (0.5, 2**53 + 1)])
def test_widening_never_rounds_a_whole_number(empty, tmp_path, values):
    empty.db.import_features(plot(tmp_path, 0, key=[values[0]]))
    with pytest.raises(GeoAdjustError, match=f"field key .* would round the value {2**53 + 1}"):
        empty.db.import_features(plot(tmp_path, 1, key=[values[1]]))


@pytest.mark.parametrize("kind", ["FEATURE", " Feature ", None])
def test_a_geojson_feature_that_gdal_would_pass_over_is_not_lost_in_silence(empty, tmp_path, kind):
    features = [
        {"type": one, "properties": {}, "geometry": box(0, north, 9, north + 9).__geo_interface__}
        for north, one in ((0, "Feature"), (20, kind))
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:31256"}}
    path = tmp_path / "plots.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    with pytest.raises(GeoAdjustError, match=r"only 1 of its 2 features can be read\. Entry 2"):
        empty.db.import_features(path)


def test_a_map_in_web_mercator_is_told_that_its_metres_are_not_true(blank, tmp_path):
    path = write_layer(tmp_path / "web.gpkg", "plots", [box(0, 0, 9, 9)], crs="EPSG:3857")
    (note,) = blank.db.import_features(path).findings
    assert "Web Mercator, whose lengths and areas" in note.description
