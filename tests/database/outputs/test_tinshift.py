"""PROJ, given the tinshift file, does what the run did."""

import json

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Transformer
from support.geometry import largest_distance
from support.maps import ORIGIN, SRID
from support.shifted import along_edges, load_with_run, moved_places, rough

from geoadjust_db import GeoAdjustError
from geoadjust_db.formats.tinshift import write_tinshift
from geoadjust_db.topology.triangles import triangulate

FRACTIONS = [0.01, 0.25, 0.5, 0.8]


def through(pipeline, xy, direction="FORWARD"):
    return np.column_stack(
        Transformer.from_pipeline(pipeline).transform(*xy.T, direction=direction)
    )


def check_nodes_and_edges(site, pipeline):
    old, new, edges = site.nodes(), site.draft(1), site.edges()
    assert largest_distance(through(pipeline, old), new) < 1e-6
    on_edges = through(pipeline, along_edges(old, edges, FRACTIONS))
    assert largest_distance(on_edges, along_edges(new, edges, FRACTIONS)) < 0.000101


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


def test_a_run_that_moves_nothing_has_no_file(village, tmp_path):
    village.db.run("1982", publish=True)
    village.db.run("1982")
    with pytest.raises(GeoAdjustError, match="Run 2 moves no node"):
        village.db.tinshift(2, tmp_path / "out.json")
    assert list(tmp_path.iterdir()) == []


def test_nodes_in_a_row_on_a_grid_or_a_millimetre_apart_are_all_met(tmp_path):
    cell = st.tuples(st.integers(0, 4), st.integers(0, 4), st.sampled_from([0, 0.001, 7000]))

    @settings(max_examples=60)
    @given(st.lists(cell, min_size=1, max_size=25, unique=True))
    def check(cells):
        old = ORIGIN + np.array([[10.1 * i + gap, 3.3 * i + 7 * j] for i, j, gap in cells])
        net = triangulate(old, rough(old), np.empty((0, 2), int), 100)
        write_tinshift(tmp_path / "a.json", "", SRID, net.xy, net.xy + net.shift, net.corners)
        pipeline = f"+proj=tinshift +file={tmp_path / 'a.json'}"
        assert largest_distance(through(pipeline, old), old + rough(old)) < 1e-6
        sides = net.corners[(net.corners < len(old)).all(axis=1)][:, [0, 1, 1, 2, 2, 0]]
        assert np.isfinite(
            through(pipeline, along_edges(old, sides.reshape(-1, 2), FRACTIONS))
        ).all()

    check()


def test_on_a_real_map_the_file_and_apply_both_give_the_run(blank, sample_data, tmp_path):
    blank.db.init()
    blank.db.import_features(sample_data / "orpund" / "map.gpkg")
    blank.db.load_control(sample_data / "orpund" / "control.csv")
    blank.db.assign_surveys(sample_data / "orpund" / "surveys.csv")
    blank.db.run("1982")
    pipeline = blank.json("tinshift", 1, "-o", tmp_path / "shifts.json")["pipeline"]
    check_nodes_and_edges(blank, pipeline)

    old, new, edges = blank.nodes(), blank.draft(1), blank.edges()[::10]
    on_edges = moved_places(blank, along_edges(old, edges, [0.3]))
    assert largest_distance(on_edges, along_edges(new, edges, [0.3])) < 1e-8
    faces = shapely.from_wkb(blank.column("SELECT ST_AsBinary(geom) FROM geoadjust.current_faces"))
    inside = shapely.get_coordinates(shapely.point_on_surface(faces[::4]))
    apart = np.linalg.norm(moved_places(blank, inside) - through(pipeline, inside), axis=1)
    assert np.median(apart) < 0.01
