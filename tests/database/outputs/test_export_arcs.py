"""Files give arcs back as arcs, or as chords that say so. PostGIS, GDAL and ezdxf judge them."""

import math
import sqlite3
from contextlib import closing

import ezdxf
import numpy as np
import pyogrio
import pytest
import shapely
from pyproj import Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion
from support.gml import URN, feature, write_gml
from support.maps import ORIGIN, SRID, write_csv

PARCELS = [
    "CURVEPOLYGON(COMPOUNDCURVE(CIRCULARSTRING(0 0,10 30,100 0),(100 0,0 0)))",
    "CURVEPOLYGON(COMPOUNDCURVE(CIRCULARSTRING(100 0,10 30,0 0),(0 0,-9 70,109 70,100 0)))",
    "CURVEPOLYGON(COMPOUNDCURVE((0 0,100 0,100 -9),CIRCULARSTRING(100 -9,50 -9.0004,0 -9),"
    "(0 -9,0 0)))",
    "CURVEPOLYGON(COMPOUNDCURVE((120 0,140 0,140 20,120 0)),"
    "COMPOUNDCURVE(CIRCULARSTRING(132 5,134 3,136 5,134 7,132 5)))",
]
PLAIN = "POLYGON((150 0,160 0,160 10,150 0))"
WALLS = [
    "MULTICURVE Z (COMPOUNDCURVE Z (CIRCULARSTRING Z (0 80 5,8 84 9,10 80 6)))",
    "MULTICURVE Z (COMPOUNDCURVE Z ((20 80 7,30 80 7),CIRCULARSTRING Z (30 80 7,35 75 7,40 80 7)))",
]


def bring(site, layer, shapes):
    rows = ", ".join(f"('{one}'::geometry)" for one in shapes)
    moved = f"ST_SetSRID(ST_Translate(geom, {ORIGIN[0]}, {ORIGIN[1]}), {SRID})"
    query = f"SELECT {moved} AS geom FROM (VALUES {rows}) given(geom)"
    site.db.import_features(query=query, layer=layer)


@pytest.fixture(scope="module")
def site(new_shared_site):
    site = new_shared_site("empty")
    layers = {"parcels": [*PARCELS, PLAIN], "walls": WALLS, "plain": ["LINESTRING(0 90,9 90)"]}
    for layer, shapes in layers.items():
        bring(site, layer, shapes)
    return site


def wkb_of(path, layer=None):
    return pyogrio.read_arrow(path, layer=layer)[1].columns[-1].to_pylist()


def texts(site, path, layer, origin=ORIGIN):
    query = "SELECT ST_AsText(ST_Translate(ST_GeomFromWKB(unnest(%s::bytea[])), %s, %s), 6)"
    return site.column(query, wkb_of(path, layer), *(-origin).tolist())


def rows(path, query):
    with closing(sqlite3.connect(path)) as file:
        return file.execute(query).fetchall()


def test_a_geopackage_has_the_arcs_in_layers_of_curved_types(site, tmp_path):
    out = tmp_path / "out.gpkg"
    assert site.db.export(out, nodes=True).notes == []
    assert texts(site, out, "parcels") == [*PARCELS, f"CURVE{PLAIN}"]
    assert texts(site, out, "walls") == WALLS
    assert len(wkb_of(out, "nodes")) == 21  # no middle point
    declared = """SELECT table_name, geometry_type_name, type, z FROM gpkg_geometry_columns
        JOIN pragma_table_info(table_name) ON name = column_name"""
    assert set(rows(out, declared)) == {
        ("parcels", "CURVEPOLYGON", "CURVEPOLYGON", 0),
        ("walls", "MULTICURVE", "MULTICURVE", 1),
        ("plain", "LINESTRING", "LINESTRING", 0),
        ("nodes", "POINT", "POINT", 0),
    }
    extensions = set(rows(out, "SELECT table_name, extension_name FROM gpkg_extensions"))
    assert {("parcels", "gpkg_geom_CURVEPOLYGON"), ("walls", "gpkg_geom_MULTICURVE")} <= extensions
    top = rows(out, "SELECT maxy FROM rtree_parcels_geom WHERE id = 1")[0][0]
    assert top - ORIGIN[1] == pytest.approx(50, abs=0.1)  # of the arc, not of its three points
    again = site.db.import_features(out, only_layers=["parcels", "walls"])
    assert (again.version_id, again.features_known) == (None, 7)


def test_a_draft_and_an_old_version_have_their_own_arcs(empty, tmp_path):
    bring(empty, "parcels", PARCELS[1:2])
    shift = np.array([0.25, -0.5])
    control = [
        (rank, epoch, *(ORIGIN + xy + shift * (epoch == 1982)))
        for rank, xy in enumerate([(-50, -50), (250, 0), (100, 150)])
        for epoch in (1969, 1982)
    ]
    empty.db.load_control(write_csv(tmp_path / "control.csv", "point,epoch,east,north", control))
    query = "SELECT geom, '5/1975' AS survey FROM geoadjust.current_nodes"
    before = empty.db.import_features(query=query, layer="points").version_id
    run = empty.db.run("1982")
    empty.db.export(tmp_path / "draft.gpkg", run_id=run.run_id)
    empty.db.publish(run.run_id)
    empty.db.export(tmp_path / "old.gpkg", version_id=before)
    assert texts(empty, tmp_path / "draft.gpkg", "parcels", ORIGIN + shift) == PARCELS[1:2]
    assert texts(empty, tmp_path / "old.gpkg", "parcels") == PARCELS[1:2]


@pytest.mark.parametrize("name", ["out.gpkg", "out.shp", "out.geojson"])
def test_chords_are_shared_and_within_the_stated_tolerance(site, tmp_path, name):
    done = site.db.export(tmp_path / name, linear=name == "out.gpkg")
    said = [note.split(":")[0] for note in done.notes if "chords that stay within 1 mm" in note]
    assert said == ["Layer parcels", "Layer walls"]
    disc, around = shapely.from_wkb(wkb_of(done.files[0], 0))[:2]
    inner, outer = (set(one.exterior.coords) for one in (disc, around))
    assert inner < outer and len(outer - inner) == 2
    shared = shapely.get_coordinates(shapely.segmentize(disc.intersection(around), 0.05))
    assert np.abs(np.hypot(*(shared - ORIGIN - [50, 0]).T) - 50).max() < 0.001
    assert disc.area == pytest.approx(1250 * math.pi, abs=0.001)


def test_another_crs_has_arcs_only_where_they_stay_circles(site, tmp_path):
    assert len(site.db.export(tmp_path / "zone.gpkg", crs="EPSG:31255").notes) == 1
    middle = Transformer.from_crs(SRID, 31255, always_xy=True).transform(
        *ORIGIN + np.array([10, 30])
    )
    assert ",0 0," in texts(site, tmp_path / "zone.gpkg", "parcels", np.array(middle))[0].replace(
        "-", ""
    )

    equal_area = ProjectedCRS(
        LambertAzimuthalEqualAreaConversion(), "equal area", geodetic_crs="EPSG:4312"
    ).to_wkt()
    for rank, (crs, why) in enumerate([("EPSG:4312", "in degrees"), (equal_area, "in that CRS")]):
        done = site.db.export(out := tmp_path / f"{rank}.gpkg", crs=crs)
        assert f"{why}, so its arcs became chords" in done.notes[0]
        assert texts(site, out, "parcels")[0].startswith("POLYGON")


def test_a_drawing_has_bulges_and_reads_back_with_its_arcs(site, empty, tmp_path):
    done = site.db.export(tmp_path / "out.dxf")
    assert [note for note in done.notes if "chords" in note] == [done.notes[-1]]
    assert done.notes[-1].startswith("Layer walls: a line whose heights differ")
    drawing = ezdxf.readfile(tmp_path / "out.dxf")
    assert not drawing.audit().has_errors
    disc, _, flat, _, hole, _, sloping, level, _ = drawing.modelspace()

    def vertices(line):
        return np.array(line.get_points("xyb")) - [*ORIGIN, 0]

    assert disc.closed and vertices(disc) == pytest.approx(np.array([[0, 0, -1], [100, 0, 0]]))
    assert vertices(flat)[:, 2] == pytest.approx([0, 0, -0.0004 / 50, 0])
    assert hole.closed and vertices(hole) == pytest.approx(np.array([[132, 5, 1], [136, 5, 1]]))
    assert (level.dxf.elevation, *vertices(level)[:, 2]) == pytest.approx([7, 0, 1, 0])
    xyz = np.array(list(sloping.points())) - [*ORIGIN, 0]
    assert np.abs(np.hypot(*(xyz[:, :2] - [5, 80]).T) - 5).max() < 0.001
    assert (xyz[0, 2], xyz[:, 2].max(), xyz[-1, 2]) == pytest.approx((5, 9, 6), abs=0.1)

    empty.db.import_features(tmp_path / "out.dxf")
    empty.db.export(tmp_path / "back.gpkg")
    back = texts(empty, tmp_path / "back.gpkg", "entities")
    assert back[0] == "COMPOUNDCURVE(CIRCULARSTRING(0 0,50 50,100 0),(100 0,0 0))"
    assert "CIRCULARSTRING(100 -9,50 -9.0004,0 -9)" in back[2] and back[7] in WALLS[1]


def test_arcs_of_a_gml_file_arrive_as_arcs(empty, tmp_path):
    def segment(kind, *xy):
        text = " ".join(f"{north} {east}" for east, north in ORIGIN + xy)
        return f"<gml:{kind}><gml:posList>{text}</gml:posList></gml:{kind}>"

    segments = segment("Arc", (0, 0), (10, 30), (100, 0)) + segment(
        "LineStringSegment", (100, 0), (0, 0)
    )
    curve = f"<gml:Curve><gml:segments>{segments}</gml:segments></gml:Curve>"
    ring = f"<gml:Ring><gml:curveMember>{curve}</gml:curveMember></gml:Ring>"
    outline = f'<gml:Polygon srsName="{URN}"><gml:exterior>{ring}</gml:exterior></gml:Polygon>'
    empty.db.import_features(write_gml(tmp_path / "in.gml", [feature("Lot", outline=outline)]))
    empty.db.export(tmp_path / "out.gpkg")
    assert texts(empty, tmp_path / "out.gpkg", "Lot") == PARCELS[:1]
