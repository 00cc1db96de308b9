"""Pipelines and grids between two datums."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS
from support.datum import BEV_GRID, GK_EAST, by_bevs_grid, in_utm, write_ntv2
from support.maps import ORIGIN, SRID

from geoadjust_db import GeoAdjustError
from geoadjust_db.formats.crs import datum
from geoadjust_db.formats.crs.grid import Grid

PLACES = ORIGIN + np.array([[0, 0], [900, 40], [-300, 2000]])
GK, UTM = CRS.from_epsg(SRID), CRS.from_epsg(25833)
TO_UTM = (
    "+step +inv +proj=tmerc +lon_0=16.33333333333333 +y_0=-5000000 +ellps=bessel "
    "+step +proj=hgridshift +grids=anything.gsb +step +proj=utm +zone=33 +ellps=GRS80"
)


@pytest.fixture
def grid(tmp_path):
    return write_ntv2(tmp_path / "made up, 1.gsb")


def change(pipeline=None, grid=None, xy=None):
    steps = datum.chosen(UTM, GK, pipeline, grid and Grid.read(grid))
    return datum.Change(UTM, GK, steps).oriented(in_utm(PLACES) if xy is None else xy)


@pytest.mark.parametrize("swap", ["", "+step +proj=axisswap +order=2,1"])
def test_a_pipeline_may_be_written_in_either_direction_and_with_north_first(grid, swap):
    moved = change(f"+proj=pipeline {swap} {TO_UTM}", grid).forward("", in_utm(PLACES))
    assert np.abs(moved - PLACES).max() < 0.0001


@pytest.mark.parametrize(
    ("pipeline", "with_grid", "message"),
    [
        (TO_UTM, False, "needs the grid anything.gsb"),
        (TO_UTM.replace("=anything", "=@anything"), True, "lets PROJ choose"),
        (TO_UTM.replace(".gsb", ".gsb,null"), True, "lets PROJ choose"),
        (TO_UTM.replace("+proj=hgrid", "+inv +proj=hgrid"), True, "far from where PROJ expects"),
        (TO_UTM.replace("zone=33", "zone=32"), True, "outside the grid|far from where"),
        (TO_UTM.replace("utm", "umt"), True, "PROJ cannot run the pipeline"),
        ("+init=epsg:25833", False, "no part of a PROJ pipeline"),
        ("+proj=noop", False, "far from where PROJ expects"),
        ("EPSG:1619", True, "no step that reads the grid"),
        ("EPSG:1149", False, "EPSG:1149 is no transformation"),
    ],
)
def test_a_wrong_or_vague_pipeline_is_refused(grid, pipeline, with_grid, message):
    with pytest.raises(GeoAdjustError, match=message):
        change(pipeline, grid if with_grid else None).forward("", in_utm(PLACES))


@pytest.mark.parametrize("longitude", [14.9, 15.501, 15.58])
def test_a_point_beyond_the_grid_or_beside_its_zeros_is_refused_both_ways(grid, longitude):
    xy = np.vstack([PLACES, GK_EAST(longitude, 47.2)])
    with pytest.raises(GeoAdjustError, match="outside the grid made_up"):
        change(grid=grid).forward("", in_utm(xy))
    with pytest.raises(GeoAdjustError, match=f"east {int(xy[-1, 0])}.* outside the grid"):
        change(grid=grid).backward("", xy)


def test_a_damaged_or_foreign_grid_is_refused(grid):
    with pytest.raises(GeoAdjustError, match="does not say that it is a grid between"):
        datum.chosen(CRS.from_epsg(23033), GK, None, Grid.read(grid))
    for size in (0, 100, 400, 2000):
        grid.write_bytes(write_ntv2(grid).read_bytes()[:size])
        with pytest.raises(GeoAdjustError, match="made_up__1"):
            change(grid=grid).forward("", in_utm(PLACES))


@settings(max_examples=20)
@given(st.floats(-9e4, 9e4), st.floats(-5e4, 1e5))
def test_the_way_out_of_a_helmert_step_undoes_the_way_in(east, north):
    xy = in_utm(ORIGIN + np.array([[east, north]]))
    helmert = change("EPSG:1619")
    assert np.abs(helmert.backward("", helmert.forward("", xy)) - xy).max() < 1e-6


def test_the_zeros_around_austria_are_outside_bevs_grid(sample_data):
    source, target = CRS.from_epsg(SRID), CRS.from_epsg(25833)
    path = sample_data / "grid" / BEV_GRID
    change = datum.Change(source, target, datum.chosen(source, target, None, Grid.read(path)))
    near_celje = np.array([GK_EAST(15.3, 46.36)])
    assert np.isfinite(by_bevs_grid(path)(near_celje)).all()
    with pytest.raises(GeoAdjustError, match="outside the grid"):
        change.forward("", near_celje)
