"""Importing whole deliveries, and the options that say what a file holds."""

import re
from pathlib import Path

import numpy as np
import pytest
import shapely
from pyproj import Transformer
from support.deliveries import CORNER, CRS, read, write_delivery
from support.dkm import OWNER, Cadastre, write_shapefile, zipped
from support.dxf import one_parcel
from support.geometry import approx_metres
from support.maps import ORIGIN, SRID, box, placed, read_layer, write_layer
from support.paths import DOCS

from geoadjust_db import GeoAdjustError


def notes_of(edit):
    return "\n".join(finding.description for finding in edit.findings)


@pytest.fixture
def delivery(tmp_path):
    return write_delivery(tmp_path / "delivery")


def test_an_order_keeps_its_attributes_and_no_owner_and_its_export_comes_back(
    new_site, village_files, tmp_path
):
    site, other = new_site("empty"), new_site("empty")
    order = Cadastre(village_files.map, village_files.surveys).today(tmp_path)
    done = site.db.import_features(order)
    assert re.search(r"not read: \S+Eigentuemer.csv, \S+zip/Eigentuemer.shp\.", notes_of(done))
    assert "merged" not in [finding.kind for finding in done.findings]
    assert not site.sql("SELECT FROM geoadjust.feature WHERE attributes::text ~ %s", OWNER)
    assert "5/1950" not in site.column("SELECT name FROM geoadjust.survey")  # a control point's GFN
    assert site.db.import_features(tmp_path / "order").version_id is None

    site.db.export(out := tmp_path / "out.gpkg")
    assert read_layer(out, "SSB")[1][0] == {"KG": "44106", "TEXT": "Mühlstraße – Süd"}
    assert list(read_layer(out, "VGG")[1][0]) == ["KG", "VGG", "TYP", "BOGEN_ID"]
    other.db.import_features(out)
    for query in ("name, role FROM geoadjust.layer", "name, district FROM geoadjust.survey"):
        assert sorted(other.sql(f"SELECT {query}")) == sorted(site.sql(f"SELECT {query}"))


@pytest.mark.parametrize("name", ["out.shp", "out.geojson"])
def test_an_export_in_several_files_comes_back_too(empty, delivery, tmp_path, name):
    write_shapefile(delivery / "44106FPT_V2.shp", placed("POINT (4 4)"), CRS, PNR=["7"])
    empty.db.import_features(delivery)
    empty.db.export(tmp_path / name)
    files = sorted(tmp_path.glob(f"out_*{Path(name).suffix}"))
    layers, notes = read(*files)
    roles = {name: layer.role for name, layer in layers.items()}
    assert roles == {"GST": "parcel", "SGG": None, "FPT": "riding"}
    assert layers["SGG"].labels("survey") == ["3922/2013"] and "shifted twice" in notes
    assert empty.db.import_features(*files).version_id is None


def cut(name, keep):
    return lambda folder: (folder / name).write_bytes((folder / name).read_bytes()[:keep])


def without(name):
    return lambda folder: (folder / name).unlink()


def with_nan(folder):
    nan_at_the_end(
        write_shapefile(folder / "44106NSL_V2.shp", placed("LINESTRING (1 1, 2 2)"), CRS)
    )


def nan_at_the_end(path):
    path.write_bytes(path.read_bytes()[:-8] + np.float64("nan").tobytes())


def test_a_point_that_gdal_empties_for_its_nan_is_noted(empty, delivery):
    nan_at_the_end(delivery / "44106SGG_V2.shp")
    said = notes_of(empty.db.import_features(delivery))
    assert "SGG_V2 has points that are empty or whose coordinates are no numbers" in said


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (without("44106SGG_V2.dbf"), "SGG_V2 has no attributes, so its surveys would be lost"),
        (without("44106GST_V2.dbf"), "GST_V2 has no attributes, so its legal status would be"),
        (without("44106GST_V2.shx"), "GST_V2.shp has no .shx file"),
        (without("44106SGG_V2.shp"), "SGG_V2.shp is missing"),
        (cut("44106GST_V2.shp", -8), "GST_V2 is damaged: 228 of its 236 bytes"),
        (cut("44106GST_V2.shp", 0), "GST_V2.shp as a map"),
        (cut("44106GST_V2.shx", -8), "GST_V2"),
        (cut("44106SGG_V2.dbf", -9), "SGG_V2 is damaged: its .dbf file is cut short"),
        (cut("44106SGG_V2.dbf", 0), "SGG_V2 is damaged: its .dbf file is cut short"),
        (cut("44106SGG_V2.prj", 90), "SGG_V2"),
        (with_nan, "NSL_V2: feature 1 has a coordinate that is no number"),
    ],
)
def test_a_damaged_delivery_is_refused_by_cause(empty, delivery, tmp_path, spoil, message):
    spoil(delivery)
    with pytest.raises(GeoAdjustError, match=f"order.zip/44106.*{message}") as refusal:
        empty.db.import_features(zipped(delivery, tmp_path / "order.zip"))
    assert "/geoadjust-" not in str(refusal.value) and empty.db.status().nodes == 0


@pytest.fixture
def county(tmp_path):
    path = tmp_path / "county.gpkg"
    squares = [box(10 * rank, 0, 10 * rank + 10, 10) for rank in range(3)]
    write_layer(path, "lots", squares, LOT_NO=["007", "8", "9"], BINDING=["Yes", "no", "maybe"])
    write_layer(path, "monuments", CORNER, MON_ID=[5], PLAT=["P-1"], TOWN=["North"])
    write_layer(path, "names", placed("POINT (5 5)"), TEXT=["Mill Road"])
    return write_layer(path, "notes", placed("GEOMETRYCOLLECTION (POINT (0 0))"))


def test_the_manuals_example_names_layers_and_fields(blank, county, tmp_path, monkeypatch):
    page = (DOCS / "deliveries.md").read_text(encoding="utf-8")
    example = re.search(r"geoadjust (import county\.gpkg.*?)```", page, re.DOTALL)[1]
    monkeypatch.chdir(tmp_path)
    done = blank.json(*example.replace("\\", "").split())
    assert done["features_added"] == {"lots": 3, "monuments": 1, "names": 1}
    assert "neither yes nor no (maybe)" in str(done["findings"])
    parcels = blank.sql("SELECT number, legal FROM geoadjust.current_parcels ORDER BY id")
    assert parcels == [("007", True), ("8", False), ("9", False)]
    assert blank.sql("SELECT name, district FROM geoadjust.survey") == [("P-1", "North")]
    assert blank.value("SELECT role FROM geoadjust.layer WHERE name = 'names'") == "riding"
    blank.db.export("out.gpkg")
    assert read_layer("out.gpkg", "monuments")[1] == [{"MON_ID": 5, "PLAT": "P-1", "TOWN": "North"}]


def test_a_field_with_no_meaning_is_refused(blank, county):
    assert "write it as MEANING=NAME" in blank.cli("import", county, "--field", "LOT_NO").stderr


def test_a_wrong_layer_or_field_is_refused_with_the_right_ones(empty, county):
    for options, message in (
        ({"only_layers": ["lot"]}, "no layer lot. The layers are: lots, monuments, names, notes"),
        ({"fields": {"number": "NO"}}, "No layer has a field 'NO'. The fields are: LOT_NO, BIND"),
        ({"fields": {"owner": "TOWN"}}, "cannot mean 'owner', only number, survey, district"),
        ({"layer": "parcels"}, "has several layers .* Choose one with --only-layer"),
    ):
        with pytest.raises(GeoAdjustError, match=message):
            empty.db.import_features(county, **options)


def test_the_findings_cannot_replace_a_file_of_the_imported_folder(empty, county, tmp_path):
    with pytest.raises(GeoAdjustError, match="which is imported"):
        empty.db.import_features(tmp_path, findings=county, overwrite=True)


def test_one_layer_can_be_chosen_and_renamed(empty, county):
    done = empty.db.import_features(county, only_layers=["LOTS"], layer="parcels")
    assert done.features_added == {"parcels": 3}


def test_a_first_import_sets_the_database_up_unless_it_is_refused_or_dry(blank, delivery, tmp_path):
    schemas = "SELECT nspname FROM pg_namespace UNION ALL SELECT extname FROM pg_extension"
    before = blank.sql(schemas)
    for prj in delivery.glob("*.prj"):
        prj.unlink()
    with pytest.raises(GeoAdjustError, match=r"names no CRS. Name it with --crs"):
        blank.db.import_features(delivery)
    findings = tmp_path / "findings.gpkg"
    tried = blank.json("import", delivery, "--crs", CRS, "--dry-run", "--findings", findings)
    assert tried["features_added"] == {"GST": 1, "SGG": 1} and findings.exists()
    assert blank.sql(schemas) == before
    assert blank.db.import_features(delivery, crs=CRS).version_id == 1
    assert blank.db.status().srid == SRID and blank.db.verify() == []


@pytest.mark.parametrize(
    ("given", "metric", "place"),
    [(4312, SRID, ORIGIN), (2249, 26986, (210_000, 870_000))],
    ids=["degrees", "feet"],
)
def test_parcels_in_degrees_or_feet_need_a_metric_map_and_are_projected_to_it(
    blank, tmp_path, given, metric, place
):
    corners = np.array([(0, 0), (0, 30), (20, 0), (20, 30)]) + np.array(place, float)
    there = Transformer.from_crs(metric, given, always_xy=True).transform(*corners[[0, 2, 3, 1]].T)
    parcel = shapely.Polygon(np.column_stack(there))
    path = write_layer(tmp_path / "map.gpkg", "parcels", [parcel], f"EPSG:{given}")
    with pytest.raises(GeoAdjustError, match="Choose a metric CRS"):
        blank.db.import_features(path)
    blank.db.init(srid=metric)
    blank.db.import_features(path)
    assert np.unique(blank.nodes().round(4), axis=0) == pytest.approx(corners, abs=0.0001)


def test_a_t_junction_and_a_hairs_overlap_stay_closed_and_heights_stay_in_a_run(
    empty, village_files, tmp_path
):
    long, *short = placed(
        "POLYGON Z ((0 0 1, 200 0 2, 200 100 3, 0 100 4, 0 0 1))",
        "POLYGON Z ((0 100 4, 80 100 5, 80 200 6, 0 200 7, 0 100 4))",
        "POLYGON Z ((79.9999 100 5, 200 100 3, 200 200 8, 80 200 6, 79.9999 100 5))",
    )
    path = write_layer(tmp_path / "map.gpkg", "parcels", [long, *short])
    points = placed("POINT (0 100)", "POINT (80 100)", "POINT (200 100)")
    write_layer(path, "points", points, survey=["old", "new", "old"])
    (tmp_path / "surveys.csv").write_text("survey,epoch\nold,1969\nnew,1982\n")
    empty.db.import_features(path)
    empty.db.load_control(village_files.control)
    empty.db.assign_surveys(tmp_path / "surveys.csv")
    empty.db.run("1982", publish=True)
    empty.db.export(tmp_path / "out.gpkg")

    moved = read_layer(tmp_path / "out.gpkg", "parcels")[0]
    whole = shapely.union_all(moved)
    assert empty.db.status().faces == 3 and shapely.hausdorff_distance(moved[0], long) > 0.05
    assert whole.geom_type == "Polygon" and not whole.interiors
    assert shapely.coverage_is_valid(moved)
    assert whole.area == pytest.approx(shapely.area(moved).sum())
    heights = [shapely.get_coordinates(one, include_z=True)[:, 2].tolist() for one in moved]
    assert heights == [[1, 2, 3, approx_metres(3.6), 4, 1], [4, 5, 6, 7, 4], [5, 3, 8, 6, 5]]


def test_the_same_sheets_again_change_nothing(empty, tmp_path):
    path = one_parcel(ORIGIN).line("HG", (12, 12, 1), (14, 14)).write(tmp_path / "sheet.dxf")
    assert empty.db.import_features(path).features_added == {"GG": 1, "GN": 1, "GST": 1, "HG": 1}
    assert empty.db.import_features(tmp_path).version_id is None
