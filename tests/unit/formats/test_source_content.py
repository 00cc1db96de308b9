"""Each feature, geometry and field of a file is read as it is, or a note says otherwise."""

import json
import sqlite3
from contextlib import closing

import ezdxf
import pyogrio
import pytest
import shapely
from support.deliveries import CORNER, CRS, read
from support.gml import INSPIRE, element, feature, write_gml, write_lots
from support.maps import box, write_layer

from geoadjust_db import GeoAdjustError
from geoadjust_db.formats.vector import ogr
from geoadjust_db.formats.vector.own_layers import read_own_layers

LOTS = [box(30 * rank, 0, 30 * rank + 30, 30) for rank in range(9)]


def drawn(layer):
    return [shapely.union_all(one).normalize() for one in layer.geometries()]


def same(geometries):
    return [one.normalize() for one in geometries]


@pytest.mark.parametrize("label_first", [False, True])
@pytest.mark.parametrize("namespace", ["urn:example:lots", INSPIRE])
def test_the_outline_is_the_feature_and_its_label_point_rides(tmp_path, namespace, label_first):
    def parcel(rank, lot):
        both = [element("geometry", lot), element("referencePoint", lot.centroid)]
        return feature("CadastralParcel", *both[:: -1 if label_first else 1], label=str(rank))

    path = write_gml(tmp_path / "a.gml", [parcel(*one) for one in enumerate(LOTS)], namespace)
    layers, notes = read(path)
    parcels, labels = layers.values()
    assert (parcels.name, parcels.crs, parcels.role) == ("CadastralParcel", CRS, None)
    assert (labels.name, labels.crs) == ("CadastralParcel_referencePoint", CRS)
    assert drawn(parcels) == same(LOTS) and drawn(labels) == [lot.centroid for lot in LOTS]
    assert labels.role == "riding" and labels.columns == parcels.columns
    assert "referencePoint moves along" in notes and "left out" not in notes
    assert list(tmp_path.iterdir()) == [path]


def test_geometries_that_stand_for_each_other_make_one_layer(tmp_path):
    features = [feature("Lot", outline=LOTS[0]), feature("Lot", extent=LOTS[1])]
    layers, notes = read(write_gml(tmp_path / "a.gml", features))
    assert list(layers) == ["Lot"] and drawn(layers["Lot"]) == same(LOTS[:2]) and not notes


def test_gml_numbers_stay_text_also_beside_a_guess_that_gdal_has_left(tmp_path):
    path = write_lots(tmp_path / "a.gml", LOTS[:3], ["12.1", "12.10", "007"])
    pyogrio.list_layers(path)
    assert path.with_suffix(".gfs").exists()
    lots = read(path)[0]["Lot"]
    assert lots.labels("number") == ["12.1", "12.10", "007"] and drawn(lots) == same(LOTS[:3])


def test_what_gdal_leaves_out_of_a_gml_file_is_noted(tmp_path):
    twice = [element("referencePoint", lot.centroid) for lot in LOTS[:2]]
    features = [
        feature("CadastralParcel", *twice, geometry=LOTS[0], soil="loam"),
        feature("Building", geometry=LOTS[1]),
    ]
    notes = read(write_gml(tmp_path / "a.gml", features, INSPIRE))[1]
    assert "1 of its 3 geometries were left out" in notes
    assert "no field for soil" in notes and "no layer for Building" in notes


def test_a_gml_layer_in_two_systems_is_refused(tmp_path):
    label = element("label", LOTS[0].centroid, "urn:ogc:def:crs:EPSG::31255")
    with pytest.raises(GeoAdjustError, match=r"layer Lot mixes the CRSs .*31256.*31255"):
        read(write_gml(tmp_path / "a.gml", [feature("Lot", label, outline=LOTS[0])]))


def test_further_geometries_and_twin_fields_are_kept_in_any_format(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(f'_WKTlabel,_WKToutline,x,x\n"{LOTS[0].centroid}","{LOTS[0]}",one,two\n')
    layers, notes = read(path)
    main, label = layers.values()
    assert drawn(main) == same(LOTS[:1]) and drawn(label) == [LOTS[0].centroid]
    assert (main.columns["x"], main.columns["x_2"]) == (["one"], ["two"]) and "x_2" in notes


@pytest.mark.parametrize(
    ("deleted", "stated"), [((2, 3, 5), 9), ((7, 8, 9), 9), ((7, 8, 9), 4), ((7, 8, 9), 0)]
)
def test_a_geopackage_gives_its_rows_whatever_number_it_states(tmp_path, deleted, stated):
    path = write_layer(tmp_path / "a.gpkg", "lots", LOTS)
    with closing(sqlite3.connect(path)) as file, file:
        file.execute("DELETE FROM lots WHERE fid IN (?, ?, ?)", deleted)
        file.execute("UPDATE gpkg_ogr_contents SET feature_count = ?", [stated])
    keys = [key for key in range(1, 10) if key not in deleted]
    assert drawn(read(path)[0]["lots"]) == same(LOTS[key - 1] for key in keys)
    assert read_own_layers(path)[0][0].columns.get("fid", [1, 2, 3, 4, 5, 6]) == keys


def test_features_that_gdal_repeats_are_refused(tmp_path, monkeypatch):
    path, truly = write_layer(tmp_path / "a.gpkg", "lots", LOTS[:2]), ogr.Dataset.read

    def repeating(*arguments, **how):
        meta, rows = truly(*arguments, **how)
        return meta, rows.take([0, 1, 1])

    monkeypatch.setattr(ogr.Dataset, "read", repeating)
    with pytest.raises(GeoAdjustError, match="it has 2 features, and GDAL reads 3"):
        read(path)


@pytest.mark.parametrize("form", ["asc", "bin"])
def test_a_drawing_is_its_model_space_with_a_point_for_each_block(tmp_path, form):
    drawing = ezdxf.new()
    stone = drawing.blocks.new("STONE")
    stone.add_circle((0, 0), 0.5)
    stone.add_point((0, 0))
    space, (east, north) = drawing.modelspace(), CORNER[0].coords[0]
    space.add_lwpolyline(LOTS[0].exterior.coords)
    space.add_blockref("STONE", (east, north)).add_attrib("NO", "17", (east + 1, north + 1))
    space.add_blockref("STONE", (-east - 30, north), {"extrusion": (0, 0, -1)})  # mirrored
    space.add_linear_dim((east, north + 2), (east, north), (east + 30, north)).render()
    space.add_xline((east, north), (1, 1))
    drawing.paperspace().add_lwpolyline([(0, 0), (297, 0), (297, 210)], close=True)
    drawing.saveas(tmp_path / "plan.dxf", fmt=form)

    layers, notes = read(tmp_path / "plan.dxf")
    (layer,) = layers.values()
    line, *stones = shapely.force_2d(layer.geometries())
    assert line.equals(LOTS[0].exterior)
    assert [one.coords[0] for one in stones] == [(east, north), (east + 30, north)]
    assert layer.columns["BlockAttributes"] == [None, ["NO 17"], None]
    assert "paper space were left out: 1" in notes and "left out: 2 (STONE)" in notes
    assert "1 of type XLINE were left out" in notes and "1 of type DIMENSION" in notes
    assert pyogrio.get_gdal_config_option("DXF_INLINE_BLOCKS") is None

    # On the way to another file, symbols keep their strokes.
    passing = shapely.from_wkb(read_own_layers(tmp_path / "plan.dxf")[0][0].wkb)
    assert shapely.total_bounds(passing)[2] == pytest.approx(east + 30.5, abs=0.01)


def test_the_dkm_is_known_in_a_geopackage(tmp_path):
    path = tmp_path / "dkm.gpkg"
    write_layer(path, "GST_V2", LOTS[:1], KG=["44106"], GNR=["1"], RSTATUS=["G"])
    write_layer(path, "SGG_V2", CORNER, KG=["44106"], PNR=["7"], GFN=["125/1965"])
    write_layer(path, "NFL_V2", LOTS[:1], NS=[41])
    layers = read(path)[0]
    roles = {name: layer.role for name, layer in layers.items()}
    assert roles == {"GST": "parcel", "SGG": None, "NFL": "riding"}
    assert layers["GST"].legal().all() and layers["SGG"].labels("survey") == ["125/1965"]
    layers, notes = read(path, only=["GST"])
    assert list(layers) == ["GST"] and "not asked for: SGG_V2, NFL_V2" in notes


def read_geojson(folder, *features):
    point = {"type": "Feature", "properties": {}, "geometry": CORNER[0].__geo_interface__}
    whole = {"type": "FeatureCollection", "features": [point | one for one in features]}
    (folder / "a.geojson").write_text(json.dumps(whole))
    layers, notes = read(folder / "a.geojson")
    return layers["a"].columns, notes


@pytest.mark.parametrize("ids", [[103, 101], [0, 1], ["b", "a"]])
def test_geojson_ids_are_kept(tmp_path, ids):
    features = [{"id": one, "properties": {"rank": rank}} for rank, one in enumerate(ids)]
    assert read_geojson(tmp_path, *features) == ({"rank": [0, 1], "id": ids}, "")


def test_geojson_ids_beside_a_property_of_that_name_are_kept_or_noted(tmp_path):
    columns, notes = read_geojson(tmp_path, {"id": 5, "properties": {"id": "x"}})
    assert columns == {"id": ["x"], "id_2": [5]} and "is the field id_2" in notes
    columns, notes = read_geojson(tmp_path, {"id": "y", "properties": {"id": "x"}})
    assert columns == {"id": ["x"]} and '"id" was left out' in notes


def test_geojson_text_stays_text_and_losses_are_noted(tmp_path):
    values = {"number": "2020/01/02", "day": "2020-01-02", "name": "a\0b", "key": 10**22 + 1}
    columns, notes = read_geojson(tmp_path, {"properties": values, "title": "x"})
    assert (columns["number"], columns["day"]) == (["2020/01/02"], ["2020-01-02"])
    assert "field name was cut at a NUL character in the features no. 1" in notes
    assert "field key was rounded" in notes and "were left out: title" in notes


def test_text_stays_text_in_a_sequence_of_features(tmp_path):
    path = write_layer(tmp_path / "a.geojsonl", "a", LOTS[:2], number=["2020/01/02", None])
    assert read(path)[0]["a"].columns["number"] == ["2020/01/02", None]
