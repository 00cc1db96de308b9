"""Folders, zips and the DKM's shapefiles: what is read, noted and refused."""

import zipfile

import pytest
import shapely
from support.deliveries import CORNER, CRS, read, write_delivery
from support.dkm import OWNER, write_shapefile, zipped
from support.maps import box, write_layer

from geoadjust_db import GeoAdjustError
from geoadjust_db.formats.dkm import dxf_file
from geoadjust_db.formats.vector import archive, reading
from geoadjust_db.formats.vector.new_crs import srid_of_new_map


def zip_of(path, entries):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in entries.items():
            file.writestr(name, content)
    return path


@pytest.fixture
def delivery(tmp_path):
    return write_delivery(tmp_path / "delivery")


def test_a_layer_in_feet_is_told_of_its_own_zone_in_metres(tmp_path):
    near_rhode_island = [shapely.box(700_000, 2_800_000, 700_100, 2_800_100)]
    write_shapefile(tmp_path / "lots.shp", near_rhode_island, "EPSG:2249", LOT=["1"])
    with pytest.raises(GeoAdjustError, match=r"EPSG:26986\) would do"):
        srid_of_new_map(read(tmp_path)[0]["lots"])


def test_a_prj_that_is_cut_short_is_named(delivery):
    prj = delivery / "44106GST_V2.prj"
    prj.write_text(prj.read_text()[:-30])
    with pytest.raises(GeoAdjustError, match=r"GST_V2.*its CRS is damaged"):
        read(delivery)


def test_lists_of_owners_are_not_even_unpacked(delivery, tmp_path, monkeypatch):
    write_shapefile(delivery / "owners.shp", CORNER, CRS, NAME=[OWNER])
    for name in ("owners.csv", "44106GDB.dbf", "44106GST_V2.pdf"):
        (delivery / name).write_text(OWNER)
    path, opened, really_open = zipped(delivery, tmp_path / "order.zip"), [], zipfile.ZipFile.open

    def spy(archive, entry):
        opened.append(entry.filename)
        return really_open(archive, entry)

    monkeypatch.setattr(zipfile.ZipFile, "open", spy)
    assert list(read(path)[0]) == ["GST", "SGG"]
    assert sorted(opened) == [
        f"44106{layer}_V2.{end}" for layer in ("GST", "SGG") for end in ("dbf", "prj", "shp", "shx")
    ]


def test_a_delivery_may_be_packed_and_named_in_any_way(delivery, tmp_path):
    files = {file.name: file.read_bytes() for file in delivery.iterdir()}
    inner = zipped(delivery, tmp_path / "inner.zip").read_bytes()
    windows = {f"Auftrag\\Gößl\\{name.upper()}": content for name, content in files.items()}
    apple = {**files, "__MACOSX/._44106GST_V2.shp": b"litter"}
    for paths in (
        sorted(delivery.iterdir()),
        [zip_of(tmp_path / "outer.zip", {"a/b.zip": inner})],
        [zip_of(tmp_path / "WINDOWS.ZIP", windows)],
        [zip_of(tmp_path / "apple.zip", apple)],
    ):
        layers, notes = read(*paths)
        assert (list(layers), notes) == (["GST", "SGG"], "")
        assert layers["SGG"].labels("number") == ["007"] and layers["GST"].legal() == [True]


def test_what_a_delivery_lacks_is_noted(delivery):
    (delivery / "44106SGG_V2.prj").unlink()
    write_shapefile(delivery / "44106SSB_V2.shp", [], CRS)
    write_shapefile(delivery / "63243ngr.shp", [box(9, 0, 20, 9)], NR=["5"])
    layers, notes = read(delivery)
    assert layers["SGG"].crs == CRS and "SGG_V2 names no CRS, and takes that of its" in notes
    assert "layer 44106SSB_V2 is empty." in notes
    assert "no field GNR. If one of NR, KG takes its place, name it with --field number=" in notes
    assert layers["ngr"].columns["KG"] == ["63243"] and layers["ngr"].crs is None


@pytest.mark.parametrize("name", ["../up.shp", "a/../../up.shp", "..\\up.shp", "C:up.shp", None])
def test_a_zip_whose_entry_leads_out_of_it_is_refused(tmp_path, name):
    path = zip_of(tmp_path / "bad.zip", {name or str(tmp_path / "up.shp"): b""})
    with pytest.raises(GeoAdjustError, match=r"bad.zip has the entry .* leads out of the zip"):
        read(path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_zip_that_is_cut_or_damaged_or_holds_no_map_is_refused(delivery, tmp_path):
    path = zipped(delivery, tmp_path / "bad.zip")
    whole = path.read_bytes()
    for content in (whole[:-30], b"", whole[:60] + bytes(20) + whole[80:]):
        path.write_bytes(content)
        with pytest.raises(GeoAdjustError, match=r"bad.zip is no zip, or is cut short or damaged"):
            read(path)
    with pytest.raises(GeoAdjustError, match=r"no polygons.* not taken for maps: \S+list.csv"):
        read(zip_of(path, {"list.csv": "a,b"}))
    with pytest.raises(GeoAdjustError, match=r"empty.gpkg holds no polygons"):
        read(write_layer(tmp_path / "empty.gpkg", "parcels", []))


@pytest.mark.parametrize(
    ("module", "limit", "value", "message"),
    [
        (archive, "LARGEST_UNPACKED", None, "b.zip unpacks to more than"),
        (archive, "MOST_ENTRIES", 8, "b.zip holds more than 8 files"),
        (reading, "MOST_FEATURES", 0, "GST_V2 has more than 0 features"),
    ],
)
def test_the_limits_count_zips_in_zips_together(
    delivery, tmp_path, monkeypatch, module, limit, value, message
):
    inner = zipped(delivery, tmp_path / "inner.zip")
    unpacked = sum(file.stat().st_size for file in delivery.iterdir())
    monkeypatch.setattr(module, limit, unpacked if value is None else value)
    assert module is reading or read(inner)
    with pytest.raises(GeoAdjustError, match=message):
        read(zip_of(tmp_path / "outer.zip", {"b.zip": inner.read_bytes()}))


def test_zips_too_deep_are_refused(delivery, tmp_path):
    path = zipped(delivery, tmp_path / "deep.zip")
    for _ in range(3):
        assert read(path)
        zip_of(path, {"in.zip": path.read_bytes()})
    with pytest.raises(GeoAdjustError, match="more than 3 zips deep"):
        read(path)


def test_a_drawing_too_large_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(dxf_file, "LARGEST_DXF", 4)
    with pytest.raises(GeoAdjustError, match=r"a.dxf is larger than"):
        read(zip_of(tmp_path / "a.zip", {"a.dxf": "12345"}))


def test_a_folder_may_hold_any_format(tmp_path):
    for name in ("a.gpkg", "b.geojson", "c.fgb", "d.gml", "e.tab"):
        (tmp_path / "maps" / name[0]).mkdir(parents=True)
        write_layer(tmp_path / "maps" / name[0] / name, name[0], [box(0, 0, 9, 9)], number=["1"])
    for path in (tmp_path / "maps", zipped(tmp_path / "maps", tmp_path / "maps.zip")):
        layers, notes = read(path)
        assert {name: one.labels("number") for name, one in layers.items()} == {
            name: ["1"] for name in "abcde"
        }
        assert "not read" not in notes
