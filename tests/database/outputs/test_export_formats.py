"""Each format gives the map back, and says what it cannot hold."""

import datetime
import json
import math
import zipfile

import ezdxf
import numpy as np
import pyarrow as pa
import pyogrio
import pytest
import shapely
from support.datum import in_utm, write_ntv2
from support.geometry import largest_distance
from support.maps import SRID, box, placed, read_layer, rows_of, write_layer

from geoadjust_db import GeoAdjustError, connect

COLUMNS = {
    "number": ["007", "12/3\n%%d"],
    "count": pa.array([5, None], pa.int32()),
    "Größe": [2.0, 0.1 + 0.2],
    "legal": [True, False],
    "since": [datetime.date(1883, 5, 23), None],
    "huge": [2**63 - 1, 1],
    "ratio": [1e-20, math.inf],
    "scan": [b"\0\xff", None],
    "Eigentümerin_1": ["ü" * 200, " a"],
    "Eigentümerin_2": ["x", ""],
}
SQUARES = [box(0, 0, 9, 9), box(10, 0, 19, 9)]


@pytest.fixture
def typed(empty, tmp_path):
    empty.db.import_features(write_layer(tmp_path / "in.gpkg", "a/b", SQUARES, **COLUMNS))
    return empty


def read(path, layer=None):
    meta, table = pyogrio.read_arrow(path, layer=layer)
    geometries = shapely.from_wkb(table.columns[-1])
    return meta["crs"], geometries, table.remove_column(table.num_columns - 1).to_pydict()


def coordinates(rows, which):
    return np.array([[row[f"{which}_east"], row[f"{which}_north"]] for row in rows], float)


def test_every_format_has_the_coordinates_of_the_draft_to_the_last_bit(village, tmp_path):
    village.db.run("1982")
    village.db.export(tmp_path / "out.gpkg", run_id=1)
    files = {
        suffix: village.db.export(tmp_path / f"out.{suffix}", run_id=1).files
        for suffix in ("shp", "zip", "geojson", "dxf")
    }
    assert files["shp"] == [str(tmp_path / "out_parcels.shp"), str(tmp_path / "out_points.shp")]
    drawing = ezdxf.readfile(tmp_path / "out.dxf")
    assert not drawing.audit().has_errors
    for rank, name in enumerate(["parcels", "points"]):
        _, expected, attributes = read(tmp_path / "out.gpkg", name)
        for found in (
            read(files["shp"][rank]),
            read(files["geojson"][rank]),
            read(files["zip"][0], name),
        ):
            assert (found[0], found[2]) == (f"EPSG:{SRID}", attributes)
            assert shapely.equals_exact(*shapely.normalize([found[1], expected]), 0).all()
        drawn = [
            shapely.Polygon(entity.get_points("xy"))
            if name == "parcels" and entity.closed
            else shapely.Point(entity.dxf.location.vec2)
            for entity in drawing.query(f"*[layer=='{name}']")
        ]
        assert shapely.equals_exact(drawn, expected, 0).all()
        labels = drawing.query(f"TEXT[layer=='{name}_number']")
        assert [label.dxf.text for label in labels] == attributes["number"]


def test_a_shapefile_keeps_what_it_can_and_names_the_rest(typed, tmp_path):
    notes = typed.db.export(tmp_path / "out.shp").notes
    assert read(tmp_path / "out.shp")[2] == {
        "number": COLUMNS["number"],
        "count": [5, None],
        "Größe": [2.0, 0.3],
        "legal": [True, False],
        "since": COLUMNS["since"],
        "huge": [str(2**63 - 1), "1"],
        "ratio": ["1e-20", "inf"],
        "scan": ["AP8=", None],
        "Eigentüme": ["ü" * 127, "a"],
        "Eigentü_2": ["x", None],
    }
    assert [note.removeprefix("Layer a/b: field ") for note in notes] == [
        "names have 10 bytes, so Eigentümerin_1 is Eigentüme, Eigentümerin_2 is Eigentü_2.",
        "huge (int64) is written as text.",
        "ratio (float64) is written as text.",
        "scan (binary) is written as Base64 text.",
        "Größe is rounded to 15 decimals in 1 of the features.",
        "Eigentümerin_1 is cut to 254 bytes or loses the spaces around it in 2 of the features.",
        "Eigentümerin_2 is NULL where it was empty in 1 of the features.",
    ]


def test_mixed_geometries_get_a_shapefile_each_and_no_name_leaves_the_folder(empty, tmp_path):
    mixed = [None, *placed("POINT (50 0)", "POINT Z (60 0 412.5)", "LINESTRING (0 50, 9 50)")]
    empty.db.import_features(write_layer(tmp_path / "in.gpkg", "a", mixed), layer="../a")
    empty.db.export(tmp_path / "out.zip")
    names = [".._a_lines.shp", ".._a_points.shp", ".._a_points_z.shp"]
    with zipfile.ZipFile(tmp_path / "out.zip") as archive:
        assert [name for name in archive.namelist() if name.endswith(".shp")] == names
    files = empty.db.export(tmp_path / "out.shp").files
    assert [one for file in files for one in read(file)[1]] == mixed


def test_a_shapefile_is_replaced_whole_with_its_index_or_not_at_all(village, tmp_path):
    old = {tmp_path / "out_points.dbf": "precious", tmp_path / "out_points.qix": "index"}
    for file, text in old.items():
        file.write_text(text)

    def interrupt(stage, done, total):
        if done == total:
            raise KeyboardInterrupt

    with pytest.raises(GeoAdjustError, match=r"out_points\.dbf exists already"):
        village.db.export(tmp_path / "out.shp")
    with pytest.raises(KeyboardInterrupt):
        connect(village.url, progress=interrupt).export(tmp_path / "out.shp", overwrite=True)
    assert {file: file.read_text() for file in tmp_path.iterdir()} == old
    village.db.export(tmp_path / "out.shp", overwrite=True)
    suffixes = sorted(file.suffix for file in tmp_path.glob("out_points.*"))
    assert suffixes == [".cpg", ".dbf", ".prj", ".shp", ".shx"]


def test_geojson_is_strict_json_with_typed_values(typed, tmp_path):
    notes = " ".join(typed.db.export(tmp_path / "out.geojson").notes)
    content = json.loads((tmp_path / "out.geojson").read_text(), parse_constant=pytest.fail)
    first, second = (feature["properties"] for feature in content["features"])
    expected = {name: pa.array(values)[0].as_py() for name, values in COLUMNS.items()}
    assert first == {**expected, "since": "1883-05-23", "scan": "AP8="}
    assert type(first["Größe"]) is float and second["ratio"] is None
    assert "ratio has null for infinity" in notes and "--crs EPSG:4326" in notes


def test_dxf_carries_attributes_holes_and_heights(typed, tmp_path):
    ring = placed("POLYGON Z ((0 20 1, 9 20 2, 9 29 3, 0 20 1), (6 22 5, 8 22 6, 8 24 7, 6 22 5))")
    typed.db.import_features(write_layer(tmp_path / "z.gpkg", "roofs", [*ring, None]))
    notes = " ".join(typed.db.export(tmp_path / "out.dxf").notes)
    drawing = ezdxf.readfile(tmp_path / "out.dxf")
    values = [tag.value for tag in drawing.query("LWPOLYLINE")[0].get_xdata("GEOADJUST")]
    assert values[:8] == ["number", "007", "count", 5, "Größe", 2.0, "legal", "true"]
    assert [text.dxf.text for text in drawing.query("TEXT")] == ["007", "12/3^J%%%%%%d"]
    heights = [[point.z for point in line.points()] for line in drawing.query("POLYLINE")]
    assert heights == [[1, 2, 3], [5, 6, 7]]
    for said in ("it is named a_b", "Eigentümerin_1 is cut", "with no geometry were left out"):
        assert said in notes


def test_the_csv_has_old_and_new_coordinates_by_number(village, village_files, tmp_path):
    points, attributes = read_layer(village_files.map, "points")
    village.db.run("1982", publish=True)
    village.db.copy_epoch("1982", "2026")
    village.sql("UPDATE geoadjust.control_points SET east = east + 1 WHERE epoch = '2026'")
    village.db.run("2026")

    def exported(**which):
        village.db.export(tmp_path / "out.csv", overwrite=True, **which)
        village.db.export(tmp_path / "out.gpkg", overwrite=True, **which)
        rows = rows_of(tmp_path / "out.csv")
        assert [{"number": row["point"], "survey": row["survey"]} for row in rows] == attributes
        new = shapely.get_coordinates(read_layer(tmp_path / "out.gpkg", "points")[0])
        assert np.abs(coordinates(rows, "new") - new).max() <= 0.0000501
        return coordinates(rows, "old"), coordinates(rows, "new")

    imported, published = exported()
    assert np.array_equal(imported, shapely.get_coordinates(points))
    assert np.array_equal(exported(run_id=1), [imported, published])
    assert np.array_equal(exported(version_id=1), [imported, imported])
    assert np.array_equal(exported(run_id=2)[0], published)


def test_the_csv_lists_nodes_if_none_has_a_number(empty, tmp_path):
    empty.db.import_features(write_layer(tmp_path / "a.gpkg", "a", SQUARES, number=["1", "2"]))
    assert empty.db.export(tmp_path / "nodes.csv").features == {"nodes": 8}


def test_names_keep_their_zeros_and_start_no_formula(empty, tmp_path):
    empty.db.import_features(write_layer(tmp_path / "a.gpkg", "a", SQUARES, number=["1", "2"]))
    stones = placed("POINT (0 0)", "POINT (9 0)", "POINT (9 9)")
    numbers = ["7", "007", "=HYPERLINK(1)"]
    empty.db.import_features(
        write_layer(tmp_path / "b.gpkg", "b", stones, number=numbers), layer="@b"
    )
    assert "apostrophe, in 4 of the cells" in empty.db.export(tmp_path / "out.csv").notes[-1]
    assert [row["point"] for row in rows_of(tmp_path / "out.csv")] == ["7", "007", "'=HYPERLINK(1)"]
    assert empty.db.export(tmp_path / "out.gpkg").notes == ["Layer @b: it is named _@b."]
    assert '\n"007",-74991.0000,222000.0000,' in (tmp_path / "out.csv").read_text()


def test_another_datum_needs_a_pipeline_and_then_every_format_is_in_it(village, tmp_path):
    with pytest.raises(GeoAdjustError, match="another datum"):
        village.db.export(tmp_path / "utm.gpkg", crs="EPSG:25833")
    village.db.export(tmp_path / "own.gpkg")
    expected = in_utm(shapely.get_coordinates(read_layer(tmp_path / "own.gpkg", "points")[0]))
    way = {"crs": "EPSG:25833", "grid": write_ntv2(tmp_path / "grid.gsb")}
    for name, layer in (("utm.gpkg", "points"), ("utm.shp", None), ("utm.geojson", None)):
        crs, points, _ = read(village.db.export(tmp_path / name, **way).files[-1], layer)
        assert crs == "EPSG:25833"
        assert largest_distance(shapely.get_coordinates(points), expected) < 0.0001
    village.json("export", tmp_path / "utm.csv", "--crs", way["crs"], "--grid", way["grid"])
    assert largest_distance(coordinates(rows_of(tmp_path / "utm.csv"), "new"), expected) < 0.0002
    with pytest.raises(GeoAdjustError, match="projected CRS"):
        village.db.export(tmp_path / "degrees.dxf", crs="EPSG:4312")


@pytest.mark.parametrize("name", ["out.geojson", "out.gpkg"])
def test_an_export_with_lists_is_known_again_when_it_is_imported(empty, tmp_path, name):
    properties = {"owners": [1, 2], "shares": [0.5, 1.0], "names": ["a", "ü"]}
    feature = {"type": "Feature", "geometry": SQUARES[0].__geo_interface__}
    content = {
        "type": "FeatureCollection",
        "crs": {"type": "name", "properties": {"name": f"EPSG:{SRID}"}},
        "features": [{**feature, "properties": properties}],
    }
    (tmp_path / "plots.geojson").write_text(json.dumps(content))
    empty.db.import_features(tmp_path / "plots.geojson")
    empty.db.export(tmp_path / name)
    before = empty.contents()
    empty.db.import_features(tmp_path / name)
    assert empty.contents() == before
