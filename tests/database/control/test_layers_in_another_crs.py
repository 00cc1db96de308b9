"""Layers into the map's CRS and geometries back out."""

import numpy as np
import pytest
import shapely
from pyproj import CRS, Transformer
from support.datum import GK_EAST, in_utm, write_ntv2
from support.maps import ORIGIN, SRID

from geoadjust_db import GeoAdjustError
from geoadjust_db.formats.crs.grid import Grid
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.formats.vector.wkb_positions import with_positions
from geoadjust_db.store.connection import Address, connect
from geoadjust_db.workflows.datum import from_map, to_map

PLACES = ORIGIN + np.array([[0, 0], [900, 40], [-300, 2000]])
GK, UTM = CRS.from_epsg(SRID), CRS.from_epsg(25833)


@pytest.fixture
def grid(tmp_path):
    return write_ntv2(tmp_path / "made up, 1.gsb")


def layer(xy, crs):
    wkb = list(shapely.to_wkb(shapely.points(xy), flavor="iso"))
    return Layer("points", "points.shp", crs, wkb, {}, {})


def brought(site, given, crs=None, pipeline=None, grid=None):
    with connect(Address.of(site.url)) as connection, connection.transaction():
        (moved,), _ = to_map(connection, [given], crs=crs, pipeline=pipeline, grid=grid)
    return shapely.get_coordinates(moved.geometries())


def way_out(site, crs, pipeline=None, grid=None):
    with connect(Address.of(site.url)) as connection:
        return from_map(connection, crs=crs, pipeline=pipeline, grid=grid)


def test_a_grid_brings_a_layer_in_and_is_recorded_for_the_way_out(empty, grid):
    moved = brought(empty, layer(in_utm(PLACES), None), crs="25833", grid=grid)
    assert np.abs(moved - PLACES).max() < 0.0001
    checksum = Grid.read(grid).sha256
    grid.unlink()
    assert empty.sql("SELECT crs, grid_name, grid_sha256 FROM geoadjust.transformations") == [
        ("EPSG:25833", "made_up__1.gsb", checksum)
    ]
    assert checksum == empty.value(
        "SELECT new_row ->> 'grid_sha256' FROM geoadjust.audit_log WHERE operation = 'insert'"
    )

    out = way_out(empty, "EPSG:25833")
    high, flat, none = out.apply(
        np.array([shapely.Point(*PLACES[0], 412.5), shapely.LineString(PLACES), None])
    )
    assert (out.crs, high.z, flat.has_z, none) == ("EPSG:25833", 412.5, False, None)
    assert np.abs(shapely.get_coordinates(flat) - in_utm(PLACES)).max() < 0.0001

    # Any other CRS of that datum goes the same way.
    degrees = np.column_stack(Transformer.from_crs(UTM, 4258).transform(*in_utm(PLACES).T)[::-1])
    assert np.abs(way_out(empty, "4258").positions(PLACES) - degrees).max() < 1e-9
    assert np.abs(brought(empty, layer(degrees, "EPSG:4258")) - PLACES).max() < 0.0001


def test_one_datum_needs_no_pipeline(empty):
    degrees = np.column_stack(GK_EAST(*PLACES.T, inverse=True))
    assert np.abs(brought(empty, layer(degrees, "EPSG:4312")) - PLACES).max() < 1e-6
    east_750_km = PLACES + np.array([750_000, 0])
    assert np.abs(brought(empty, layer(east_750_km, "EPSG:31259")) - PLACES).max() < 1e-6
    with pytest.raises(GeoAdjustError, match="nothing to do"):
        brought(empty, layer(PLACES, f"EPSG:{SRID}"), pipeline="EPSG:1619")
    assert empty.sql("TABLE geoadjust.transformations") == []


def test_the_way_to_another_datum_is_never_guessed(empty):
    offer = r"another datum.*--grid FILE.*--pipeline EPSG:1619 \(good to 1.5 m in Austria\)"
    with pytest.raises(GeoAdjustError, match=offer):
        brought(empty, layer(in_utm(PLACES), "EPSG:25833"))
    with pytest.raises(GeoAdjustError, match=offer):
        way_out(empty, "25833")
    assert empty.sql("TABLE geoadjust.transformations") == []


def test_a_new_map_in_feet_or_degrees_is_told_a_metric_crs_and_then_projected(blank):
    blank.db.init()
    metres = np.array([[208_000.0, 870_000.0]])
    feet = layer(metres * 3937 / 1200, "EPSG:2249")
    with pytest.raises(GeoAdjustError, match=r"US survey foot.*init --srid N.*EPSG:26986"):
        brought(blank, feet)
    with pytest.raises(GeoAdjustError, match=r"degree.*init --srid N.*UTM zone 33N"):
        brought(blank, layer([[15.3, 47.1]], "EPSG:4326"))
    assert np.array_equal(brought(blank, layer(metres, None), crs="26986"), metres)
    assert np.abs(brought(blank, feet) - metres).max() < 0.001


def test_only_east_and_north_change_in_wkb(empty):
    shapes = [
        "CURVEPOLYGON Z (COMPOUNDCURVE Z (CIRCULARSTRING Z (0 0 5,1 1 6,2 0 7),(2 0 7,0 0 5)))",
        "MULTIPOLYGON (((0 0,9 0,0 9,0 0),(1 1,2 1,1 2,1 1)),((20 0,29 0,20 9,20 0)))",
        "MULTIPOINT ZM ((1 2 3 4))",
        "POINT EMPTY",
        "POLYGON EMPTY",
        None,
    ]
    query = (
        "SELECT ST_AsBinary(ST_Translate(shape::geometry, %s, %s), byte_order) "
        "FROM unnest(%s::text[]) shape, unnest('{NDR, XDR}'::text[]) byte_order"
    )
    before, after = (empty.column(query, *by, shapes) for by in ((0, 0), (100, -7)))
    assert with_positions("a.shp", before, lambda xy: xy + np.array([100, -7])) == after
    with pytest.raises(GeoAdjustError, match=r"a\.shp: feature 1 has a geometry that cannot"):
        with_positions("a.shp", [before[0][:-3]], lambda xy: xy)
