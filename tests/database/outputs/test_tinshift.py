"""PROJ, given the tinshift file, does what the run did."""

import json
import subprocess

import numpy as np
import pytest
import shapely
from support.geometry import largest_distance
from support.maps import ORIGIN, SRID, read_layer, write_layer
from support.shifted import (
    check_nodes_and_edges,
    load_with_run,
    moved_places,
    rough,
    through,
)

from geoadjust_db import GeoAdjustError


def test_proj_gives_the_run_at_nodes_and_along_edges_and_nothing_far_away(empty, tmp_path):
    site = load_with_run(empty, tmp_path, rough)
    written = site.db.tinshift(1, tmp_path / "run 1.json")
    check_nodes_and_edges(site, written.pipeline)
    assert (
        largest_distance(through(written.pipeline, site.draft(1), "INVERSE"), site.nodes()) < 1e-5
    )
    near, far = through(written.pipeline, ORIGIN + np.array([[20.0, -50], [20, -500]]))
    assert np.isfinite(near).all() and np.isinf(far).all()
    assert json.loads((tmp_path / "run 1.json").read_text())["input_crs"] == f"EPSG:{SRID}"


def test_ogr2ogr_takes_its_pipeline_in_a_crs_that_has_north_first(empty, tmp_path):
    site = load_with_run(empty, tmp_path, rough)
    pipeline = site.db.tinshift(1, tmp_path / "run 1.json").gdal_pipeline
    given = write_layer(tmp_path / "given.gpkg", "nodes", shapely.points(site.nodes()))
    command = ["ogr2ogr", "-t_srs", f"EPSG:{SRID}", "-ct", pipeline, tmp_path / "out.gpkg", given]
    subprocess.run(command, check=True)
    moved = shapely.get_coordinates(read_layer(tmp_path / "out.gpkg", "nodes")[0])
    assert largest_distance(moved, site.draft(1)) < 1e-5


def test_labels_are_met_too_but_bend_neither_a_boundary_nor_what_apply_moves(empty, tmp_path):
    inside, on_border = ORIGIN + np.array([[[30.0, 5]], [[60, 0]]])
    site = load_with_run(empty, tmp_path, rough, list(shapely.points([*inside, *on_border])))
    written = site.db.tinshift(1, tmp_path / "out.json")
    assert largest_distance(through(written.pipeline, inside), inside + rough(inside)) < 1e-6
    corners = ORIGIN + np.array([[40.0, 0], [90, 0]])
    border = np.array([[0.6, 0.4]]) @ (corners + rough(corners))
    assert largest_distance(through(written.pipeline, on_border), border) < 0.000101
    assert "riding features' vertices, 1 share" in written.notes[0]
    assert largest_distance(moved_places(site, inside), inside + rough(inside)) > 0.001


def test_the_difference_from_apply_inside_the_faces_is_stated(empty, tmp_path):
    site = load_with_run(empty, tmp_path, rough)
    written = site.db.tinshift(1, path := tmp_path / "out.json")
    content = json.loads(path.read_text())
    middles = np.array(content["vertices"])[content["triangles"], :2].mean(axis=1)
    faces = shapely.from_wkb(site.column("SELECT ST_AsBinary(geom) FROM geoadjust.current_faces"))
    middles = middles[shapely.intersects_xy(shapely.union_all(faces), middles)]
    found = largest_distance(through(written.pipeline, middles), moved_places(site, middles))
    assert found > 0.001 and written.face_difference == pytest.approx(found, abs=1e-5)


def test_a_run_that_moves_nothing_has_no_file(village, tmp_path):
    village.db.run("1982", publish=True)
    village.db.run("1982")
    with pytest.raises(GeoAdjustError, match="Run 2 moves no node"):
        village.db.tinshift(2, tmp_path / "out.json")
    assert list(tmp_path.iterdir()) == []
