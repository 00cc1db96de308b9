"""Deliveries of other countries, and files whose CRS or geometry is not as it should be."""

import json
import zipfile

import pytest
import shapely
from pyproj import CRS
from support.maps import SRID, box, write_layer

from geoadjust_db import GeoAdjustError

NAS = """<?xml version="1.0" encoding="UTF-8"?>
<AX_Bestandsdatenauszug xmlns="http://www.adv-online.de/namespaces/adv/gid/6.0"
  xmlns:gml="http://www.opengis.net/gml/3.2" xmlns:wfs="http://www.adv-online.de/namespaces/adv/gid/wfs"
  xmlns:xlink="http://www.w3.org/1999/xlink">
<koordinatenangaben><AA_Koordinatenreferenzsystemangaben>
  <crs xlink:href="urn:adv:crs:ETRS89_UTM32"/><standard>true</standard>
</AA_Koordinatenreferenzsystemangaben></koordinatenangaben>
<enthaelt><wfs:FeatureCollection>{}</wfs:FeatureCollection></enthaelt></AX_Bestandsdatenauszug>"""
MEMBER = """<gml:featureMember><{kind} gml:id="DE{rank}"><position><gml:Polygon {crs}><gml:exterior>
<gml:LinearRing><gml:posList>{ring}</gml:posList></gml:LinearRing></gml:exterior></gml:Polygon>
</position><flurstueckskennzeichen>0512_{rank}</flurstueckskennzeichen></{kind}></gml:featureMember>"""


def nas(crs=""):
    kinds = [("AX_Flurstueck", 0, 30), ("AX_Flurstueck", 30, 60), ("AX_KommunalesGebiet", 0, 60)]
    rings = (shapely.box(500_000 + a, 5_700_000, 500_000 + b, 5_700_030) for _, a, b in kinds)
    members = (
        MEMBER.format(kind=kind, rank=rank, crs=crs, ring=" ".join(map(str, xy.ravel())))
        for rank, ((kind, _, _), xy) in enumerate(
            zip(kinds, map(shapely.get_coordinates, rings), strict=True)
        )
    )
    return NAS.format("".join(members))


@pytest.mark.parametrize("crs", ["", 'srsName="urn:adv:crs:ETRS89_UTM32"'])
def test_a_zipped_nas_file_gives_its_parcels_in_its_crs(blank, tmp_path, crs):
    with zipfile.ZipFile(tmp_path / "order.zip", "w") as archive:
        archive.writestr("part_1.xml", nas(crs))
        archive.writestr("about.xml", "<metadata/>")
    edit = blank.db.import_features(tmp_path / "order.zip")
    assert {finding.kind for finding in edit.findings} <= {"note", "junction"}
    query = "SELECT number, ST_SRID(geom), ST_XMin(geom) FROM geoadjust.current_parcels ORDER BY 1"
    assert blank.sql(query) == [("0512_0", 25832, 500_000), ("0512_1", 25832, 500_030)]


@pytest.mark.parametrize(
    ("parcels", "number", "other"),
    [
        ("CadastralParcel", "label", "CadastralZoning"),
        ("PARCELLE_id", "IDU", "COMMUNE_id"),
        ("EGB_DzialkaEwidencyjna", "idDzialki", "EGB_ObrebEwidencyjny"),
    ],
)
def test_only_the_parcels_of_a_delivery_count_as_parcels(empty, tmp_path, parcels, number, other):
    path = write_layer(tmp_path / "d.gpkg", other, [box(0, 0, 20, 10)])
    write_layer(path, parcels, [box(0, 0, 10, 10), box(10, 0, 20, 10)], **{number: ["1", "2"]})
    assert [one.kind for one in empty.db.import_features(path).findings] == ["junction"]
    assert empty.column("SELECT number FROM geoadjust.current_parcels ORDER BY 1") == ["1", "2"]


def geojson(path, ring):
    feature = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    return path


def test_geojson_in_metres_takes_the_crs_that_is_given(empty, tmp_path):
    ring = shapely.get_coordinates(box(0, 0, 9, 9)).tolist()
    with pytest.raises(GeoAdjustError, match="has a ring whose last point is not its first"):
        empty.db.import_features(geojson(tmp_path / "open.geojson", ring[:-1]), crs=f"EPSG:{SRID}")
    empty.db.import_features(geojson(tmp_path / "p.geojson", ring), crs=f"EPSG:{SRID}")
    assert sorted(empty.nodes().tolist()) == sorted(ring[:-1])


def test_a_crs_with_no_code_is_refused_with_a_remedy_that_works(blank, tmp_path):
    square = [shapely.box(500_000, 5_700_000, 500_009, 5_700_009)]
    local = write_layer(tmp_path / "a.gpkg", "a", square, crs='LOCAL_CS["Site",UNIT["Meter",1.0]]')
    own = CRS.from_epsg(25832).to_wkt("WKT1_ESRI").replace("500000.0", "400000.0")
    town = write_layer(tmp_path / "b.gpkg", "b", square, crs=own.replace("UTM_Zone_32N", "Town"))
    with pytest.raises(GeoAdjustError, match=r"a local grid.*--pipeline \+proj=noop"):
        blank.db.import_features(local)
    with pytest.raises(GeoAdjustError, match=r"has no EPSG code\. Choose a metric CRS"):
        blank.db.import_features(town)
    blank.db.init(srid=25832)
    blank.db.import_features(local, pipeline="+proj=noop")
    blank.db.import_features(town)
    query = "SELECT ST_XMin(geom) FROM geoadjust.current_parcels ORDER BY layer"
    assert blank.column(query) == pytest.approx([500_000, 600_000], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.itf", "SCNT\n////\nMTID x\n", "it is INTERLIS.*ili2gpkg"),
        ("a.xml", '<TRANSFER xmlns="http://www.interlis.ch/INTERLIS2.3"/>', "it is INTERLIS"),
        ("a.xml", '<?xml version="1.0"?><LandXML><Parcels/></LandXML>', "it is LandXML.*DXF"),
    ],
)
def test_a_format_that_is_not_read_comes_with_the_way_to_convert_it(
    empty, tmp_path, name, content, message
):
    (tmp_path / name).write_text(content)
    with pytest.raises(GeoAdjustError, match=message):
        empty.db.import_features(tmp_path / name)
