"""Every name that the file system allows means that file, to each reader and writer."""

import os
import tempfile

import numpy as np
import pyogrio.raw
import pytest
import shapely
from support.deliveries import CRS, read
from support.dkm import zipped
from support.dxf import one_parcel
from support.gml import write_lots
from support.maps import ORIGIN, SRID, box, write_layer
from support.paths import CHECKOUT
from support.sheets import read_image, write_image, write_pass_points

import geoadjust_db
from geoadjust_db.formats.vector.outgoing import Feature, OutLayer
from geoadjust_db.formats.vector.reading import read_layers
from geoadjust_db.formats.vector.writing import new_map_file, write_layers

ALL_SIGNS = """v2!ä; #?%41 'é" map"""
NAMES = ["new!map", "map;b", "map?", "map#1", "ma%70", "a\\map", "m\tap", ALL_SIGNS]
LOT = box(0, 0, 30, 30)


def write(path, *names):
    batches = [[Feature(LOT.wkb, {"number": "1"}, None)]]
    layers = [OutLayer(name, {"number": "text"}, CRS, [3], False, batches) for name in names]
    with new_map_file(path, overwrite=True) as file:
        return write_layers(file, layers)


def assert_is_the_lot(layer):
    assert [one.bounds for one in layer.geometries()] == [LOT.bounds]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # where the part after a ! would lead
    (tmp_path / ALL_SIGNS).mkdir()
    return tmp_path / ALL_SIGNS


@pytest.mark.parametrize("ending", [".gpkg", ".shp", ".zip", ".geojson", ".dxf"])
def test_a_file_is_written_and_read_under_its_own_name(folder, ending):
    decoys = [place / f"map{ending}" for place in (folder, folder.parent)]
    for decoy in decoys:
        decoy.write_text("precious")
    names = [*NAMES, os.fsdecode(b"M\xfchle")]
    for name in names:
        path = folder / (name + ending)
        assert write(path, "lots").files == [path.name]
        (layer,), _ = read_layers(path)
        assert_is_the_lot(layer)
        assert ending != ".shp" or layer.name == name.replace("\udcfc", "?")
    assert {file.stem for file in folder.iterdir()} == {*names, "map"}
    assert set(folder.parent.iterdir()) == {folder, decoys[1]}
    assert [decoy.read_text() for decoy in decoys] == ["precious"] * 2


@pytest.mark.parametrize("ending", [".gpkg", ".shp", ".zip", ".geojson"])
def test_no_layer_is_lost_for_its_name(folder, ending):
    names = ["buildings; old", "v2!lots", "50% #1", "l'église", 'the "old" lots?']
    notes = write(folder / f"a;b{ending}", *names).notes
    if ending in (".shp", ".zip"):
        assert any("the _old_ lots_.shp" in note for note in notes)
        names = ["a;b_" * (ending == ".shp") + name for name in [*names[:-1], "the _old_ lots_"]]
    layers = read(folder)[0]
    assert sorted(layers) == sorted(names)
    for layer in layers.values():
        assert_is_the_lot(layer)


@pytest.mark.parametrize("ending", [".gml", ".fgb", ".tab", ".mif", ".gdb"])
def test_the_formats_that_are_only_read_take_any_name_also_in_a_zip(folder, ending):
    plain = folder.parent / f"plain{ending}"
    if ending == ".gml":
        write_lots(plain, [LOT], ["1"])
    elif ending == ".gdb":
        pyogrio.raw.write(
            plain,
            np.array([LOT.wkb], object),
            [],
            [],
            driver="OpenFileGDB",
            geometry_type="Polygon",
            crs=CRS,
        )
    else:
        write_layer(plain, "plain", [LOT], number=["1"])
    for file in list(folder.parent.glob("plain.*")):
        file.rename(folder / (ALL_SIGNS + file.suffix))
    for source in (folder / (ALL_SIGNS + ending), zipped(folder, folder.parent / "a!b;c.zip")):
        layer = next(iter(read(source)[0].values()))
        assert layer.geometries()[0].bounds == pytest.approx(LOT.bounds, abs=0.05)


def test_a_dkm_sheet_takes_any_name(folder):
    assert "GST" in read(one_parcel().write(folder / f"{ALL_SIGNS}.dxf"))[0]


def test_messages_have_the_real_name(folder):
    path = folder / "a!b.gpkg"
    path.write_text("no map")
    with pytest.raises(geoadjust_db.GeoAdjustError) as refusal:
        read_layers(path)
    assert str(refusal.value).count(str(path)) == 2


def test_a_temporary_folder_that_gdal_would_mistake_is_refused(folder, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    with pytest.raises(geoadjust_db.GeoAdjustError, match="Set TMPDIR"):
        write(folder / "a.gpkg", "lots")
    assert list(folder.iterdir()) == []


def test_the_side_tools_take_any_name(folder):
    def named(word, ending):
        return folder / f"{word} {ALL_SIGNS}{ending}"

    xy = np.array([[0, 0], [40, 0], [40, 40], [0, 40]], float)
    points = write_pass_points(named("pass", ".csv"), xy, ORIGIN + xy * [1, -1])
    how = {"model": "affine", "srid": SRID}
    write_image(folder.parent / "a.png", np.full((1, 40, 40), 7, np.uint8), driver="PNG").rename(
        scan := named("scan", ".png")
    )
    geoadjust_db.georeference(points, apply=scan, output=named("placed", ".tif"), **how)
    assert read_image(named("placed", ".tif"))[0][0].max() == 7

    write_layer(folder.parent / "a.gpkg", ALL_SIGNS, [shapely.box(0, 0, 30, 30)]).rename(
        drawn := named("drawn", ".gpkg")
    )
    geoadjust_db.georeference(points, apply=drawn, output=named("placed", ".gpkg"), **how)
    assert [layer.name for layer in read_layers(named("placed", ".gpkg"))[0]] == [ALL_SIGNS]

    named("terrain", ".geojson").write_bytes((CHECKOUT / "docs/terrain.geojson").read_bytes())
    geoadjust_db.contours(named("terrain", ".geojson"), output=named("lines", ".shp"), interval=10)
    assert read_layers(named("lines", ".shp"))[0][0].wkb
    assert list(folder.parent.iterdir()) == [folder]
