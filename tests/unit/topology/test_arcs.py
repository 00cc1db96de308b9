"""Properties of arcs, and of the graph that is built from any mix of arcs and straights."""

import struct

import numpy as np
import pytest
import shapely
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support.maps import ORIGIN

from geoadjust_db import GeoAdjustError, arcs
from geoadjust_db.formats.vector.curves import with_chords
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.topology.edit import edit_mesh, edit_nodes
from geoadjust_db.topology.graph import NextIds, Surroundings
from geoadjust_db.topology.shapes import Shapes


def circular_string(points, order="<"):
    head = struct.pack(f"{order}BII", order == "<", 8, len(points))
    return head + np.array(points, f"{order}f8").tobytes()


def drawn(*wkb):
    return with_chords(Layer("curves", "curves.gpkg", None, wkb, {}, {}))


@given(
    radius=st.floats(0.2, 5000),
    start=st.floats(0, 6.3),
    sweep=st.floats(-6.2, 6.2),
    share=st.floats(0.1, 0.9),
)
def test_chords_stay_within_a_millimetre_and_enclose_the_area_of_the_arc(
    radius, start, sweep, share
):
    assume(abs(sweep) * radius > 0.1)
    angles = start + sweep * np.array([0, share, 1])
    points = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    (line,) = drawn(circular_string(points, ">")).geometries()
    corners = shapely.get_coordinates(line)
    places = np.vstack([corners, (corners[1:] + corners[:-1]) / 2])
    assert np.abs(np.hypot(*places.T) - radius).max() <= 0.001
    fan = (corners[:-1, 0] * corners[1:, 1] - corners[:-1, 1] * corners[1:, 0]).sum() / 2
    assert fan == pytest.approx(radius**2 * sweep / 2, rel=1e-9, abs=1e-4 + 1e-7 * radius)


def test_a_middle_point_comes_back_to_the_last_bit_from_either_end():
    random = np.random.default_rng(0)
    start, point, end = (np.array([2.6e6, 1.2e6]) + random.uniform(0, 60, (3, 500, 2))).round(3)
    middles = arcs.middles_of(start, point, end)
    assert (arcs.placed(start, end, middles) == point).all()
    assert (arcs.placed(end, start, arcs.reversed_middles(middles)) == point).all()


@pytest.mark.parametrize(
    "wkb", [circular_string([(0, 0), (1, 1)]), circular_string([(0, 0), (1, 1), (2, 0)])[:-3]]
)
def test_a_damaged_curve_is_refused_by_its_feature(wkb):
    with pytest.raises(GeoAdjustError, match=r"curves\.gpkg: feature 2 has a curve that cannot be"):
        drawn(circular_string([(0, 0), (1, 1), (2, 0)]), wkb)


place = st.tuples(st.integers(0, 5), st.integers(0, 5)).map(
    lambda xy: tuple(ORIGIN + 4 * np.array(xy))
)
stroke = st.one_of(
    st.lists(place, min_size=3, max_size=3, unique=True).map(circular_string),
    st.lists(place, min_size=2, max_size=3, unique=True).map(lambda xy: shapely.LineString(xy).wkb),
)


@settings(max_examples=150)
@given(st.lists(stroke, min_size=1, max_size=6))
def test_arcs_and_straights_give_the_faces_that_their_chords_enclose(strokes):
    """On a grid, many touch, are tangent or lie on one circle."""
    layer = drawn(*strokes)
    ids, pairs, lines = np.empty(0, np.int64), np.empty((0, 2), np.int64), layer.geometries()
    nothing = Surroundings(
        ids, pairs * 1.0, ids, pairs, pairs, ids, ids, ids, Shapes.from_edges(pairs)
    )
    nodes = edit_nodes(nothing, lines, np.empty(0, bool), 0.001, 0, curves=layer.curves)
    mesh = edit_mesh(nothing, nodes.wires, NextIds(0, 0, 0, 0))

    ink = shapely.union_all(shapely.buffer(lines, 0.003))
    holes = [shapely.Polygon(ring) for part in shapely.get_parts(ink) for ring in part.interiors]
    ground = shapely.union_all(holes).area
    faces = mesh.faces.shapes.outlines().areas(nodes.xy)
    assert faces.sum() == pytest.approx(ground, abs=0.01 * ink.length + 0.5)
    assert (faces > 0).all()
    shapes = nodes.features.shapes
    vertices, sizes = shapes.arcs.drawn(nodes.xy[shapes.node], shapes.size)
    again = shapely.linestrings(vertices, indices=np.repeat(np.arange(len(sizes)), sizes))
    assert shapely.hausdorff_distance(again, lines[shapes.owner]).max() < 0.005
    # Euler: with each piece of the graph, there is one node more than edges less faces.
    pieces = len(shapely.get_parts(shapely.union_all(shapely.buffer(again, 0.0011))))
    assert len(nodes.xy) - len(mesh.edges) + len(faces) == pieces
