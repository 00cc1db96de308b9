"""Export gives back what was imported."""

import datetime
import json
import math

import numpy as np
import pyarrow as pa
import pyogrio
import pytest
import shapely
from support.geometry import approx_metres
from support.maps import box, placed, read_layer, write_layer

from geoadjust_db import GeoAdjustError, connect


def round_trip(site, path):
    site.db.import_features(path)
    site.db.export(path.with_name("out.gpkg"))
    return path.with_name("out.gpkg")


def test_attributes_keep_their_names_types_and_values(empty, tmp_path):
    path = write_layer(
        tmp_path / "in.gpkg",
        "Grundstücke 'neu'",
        [box(0, 0, 9, 9), box(10, 0, 19, 9), box(20, 0, 29, 9)],
        number=["007", "'); DROP TABLE node; --\n\"\\", None],
        small=pa.array([1, None, -3], pa.int16()),
        large=[2**63 - 1, None, 0],
        single=pa.array([0.1, None, 3], pa.float32()),
        Größe=[0.1 + 0.2, math.inf, 1e300],
        legal=[True, None, False],
        since=[datetime.date(1883, 5, 23), None, datetime.date(2026, 1, 1)],
        seen=pa.array(
            [datetime.datetime(2020, 1, 2, 3, 4, 5, 678000), None, None], pa.timestamp("ms")
        ),
        scan=[b"\0\xff", None, b"x"],
        nothing=pa.array([None] * 3, pa.int32()),
    )
    out = round_trip(empty, path)
    assert read_layer(out, "Grundstücke 'neu'")[1] == read_layer(path, "Grundstücke 'neu'")[1]
    for aspect in ("fields", "ogr_types", "ogr_subtypes"):
        assert list(pyogrio.read_info(out)[aspect]) == list(pyogrio.read_info(path)[aspect])


def test_every_geometry_type_and_its_heights_come_back(empty, tmp_path):
    geometries = placed(
        "POINT Z (100 0 412.5)",
        "MULTIPOINT ((110 0), (111 0))",
        "LINESTRING Z (0 50 1, 9 50 2)",
        "MULTILINESTRING ((0 60, 9 60), (0 61, 9 61, 9 65))",
        "POLYGON Z ((0 0 1, 0 9 2, 9 9 3, 9 0 4, 0 0 1), (2 2 5, 4 2 6, 4 4 7, 2 2 5))",
        "MULTIPOLYGON (((20 0, 29 0, 29 9, 20 0), (25 1, 28 4, 28 1, 25 1)), "
        "((30 0, 39 0, 39 9, 30 0)))",
    )
    out = round_trip(empty, write_layer(tmp_path / "in.gpkg", "all", geometries))
    assert shapely.equals_identical(read_layer(out, "all")[0], geometries).all()


def test_a_junction_gets_the_height_of_its_line(empty, tmp_path):
    lines = placed("LINESTRING Z (0 0 100, 10 0 110)", "LINESTRING Z (4 0 7, 4 9 8)")
    out = round_trip(empty, write_layer(tmp_path / "in.gpkg", "lines", lines))
    heights = shapely.get_coordinates(read_layer(out, "lines")[0], include_z=True)[:, 2]
    assert heights == approx_metres([100, 104, 110, 7, 8])


def test_fields_that_a_geopackage_would_confuse_are_all_kept(empty, tmp_path):
    properties = {"fid": "x", "geom": "y", "Name": "a", "name": "b", "owners": [1, 2]}
    feature = {"type": "Feature", "geometry": box(0, 0, 9, 9).__geo_interface__}
    (tmp_path / "plots.geojson").write_text(
        json.dumps(
            {
                "type": "FeatureCollection",
                "crs": {"type": "name", "properties": {"name": "EPSG:31256"}},
                "features": [{**feature, "properties": properties}],
            }
        )
    )
    (row,) = read_layer(round_trip(empty, tmp_path / "plots.geojson"), "plots")[1]
    assert json.loads(row.pop("owners")) == [1, 2]
    assert row == {"fid": "x", "geom": "y", "Name": "a", "name_": "b"}


def test_a_second_import_may_widen_a_number_but_not_change_a_type(empty, tmp_path):
    for index, values in enumerate([pa.array([1], pa.int16()), [2.5]]):
        square = [box(index * 10, 0, index * 10 + 9, 9)]
        empty.db.import_features(write_layer(tmp_path / f"{index}.gpkg", "a", square, size=values))
    text = write_layer(tmp_path / "text.gpkg", "A", [box(50, 0, 59, 9)], size=["large"])
    with pytest.raises(GeoAdjustError, match="field size is text, but float64 in the map"):
        empty.db.import_features(text)
    empty.db.export(tmp_path / "out.gpkg")
    assert read_layer(tmp_path / "out.gpkg", "a")[1] == [{"size": 1.0}, {"size": 2.5}]


def test_a_draft_is_exported_as_it_will_be_published(village, village_files, tmp_path):
    def vertices(name, **which):
        village.db.export(tmp_path / name, **which)
        return shapely.get_coordinates(read_layer(tmp_path / name, "parcels")[0])

    imported = shapely.get_coordinates(read_layer(village_files.map, "parcels")[0])
    village.db.run("1982")
    draft = vertices("draft.gpkg", run_id=1)
    assert np.array_equal(vertices("current.gpkg"), imported)
    village.db.publish(1)
    assert np.array_equal(vertices("published.gpkg"), draft)
    assert draft != approx_metres(imported, 1e-8)
    assert np.array_equal(vertices("first.gpkg", version_id=1), imported)


def test_a_file_is_replaced_only_when_asked_and_only_by_a_whole_one(village, tmp_path):
    out = tmp_path / "out.gpkg"
    out.write_text("precious")
    with pytest.raises(GeoAdjustError, match="exists already"):
        village.db.export(out)

    def interrupt(stage, done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        connect(village.url, progress=interrupt).export(out, overwrite=True)
    assert out.read_text() == "precious" and list(tmp_path.iterdir()) == [out]
    village.db.export(out, overwrite=True)
    assert pyogrio.list_layers(out).tolist() == [["parcels", "Polygon"], ["points", "Point"]]
