"""Properties of the graph builder on hostile input: many details at the size of the tolerance."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree
from support.geometry import crossings
from support.maps import ORIGIN

from geoadjust_db import GeoAdjustError
from geoadjust_db.topology.boxes import overlapping
from geoadjust_db.topology.edit import edit_mesh, edit_nodes
from geoadjust_db.topology.gaps import window_around
from geoadjust_db.topology.graph import NextIds, Surroundings
from geoadjust_db.topology.riders import RiderNodes, with_riders
from geoadjust_db.topology.shapes import Shapes
from geoadjust_db.topology.snapping import leaders

TOLERANCE = 0.001

ordinate = st.sampled_from(
    [metres + noise * 0.0004 for metres in range(6) for noise in range(-4, 5)]
)
vertex = st.tuples(ordinate, ordinate).map(lambda xy: ORIGIN + xy)
geometry = st.one_of(
    st.lists(vertex, min_size=3, max_size=5).map(shapely.Polygon),
    st.lists(vertex, min_size=2, max_size=4).map(shapely.LineString),
    vertex.map(shapely.Point),
)


def build(geometries):
    ids, pairs = np.empty(0, np.int64), np.empty((0, 2), np.int64)
    nothing = Surroundings(
        ids, pairs * 1.0, ids, pairs, pairs, ids, ids, ids, Shapes.from_edges(pairs)
    )
    added = np.array(geometries, object)
    nodes = edit_nodes(nothing, added, np.empty(0, bool), TOLERANCE, 0)
    return nodes, edit_mesh(nothing, nodes.wires, NextIds(0, 0, 0, 0))


@settings(max_examples=300)
@given(st.lists(geometry, min_size=1, max_size=6))
def test_the_graph_is_planar_with_valid_faces_and_lies_where_the_features_were_drawn(geometries):
    nodes, graph = build(geometries)
    assert not crossings(nodes.xy, graph.edges)
    assert not KDTree(nodes.xy).query_pairs(TOLERANCE)
    assert shapely.is_valid(graph.face_polygons).all()
    covered = shapely.union_all(graph.face_polygons).area
    assert abs(shapely.area(graph.face_polygons).sum() - covered) < 1e-6

    shapes = nodes.features.shapes
    drawn = [one.boundary if one.geom_type == "Polygon" else one for one in geometries]
    vertices = shapely.points(nodes.xy[shapes.node])
    away = shapely.distance(vertices, np.array(drawn, object)[shapes.vertex_owners()])
    assert away.max(initial=0) < 5 * TOLERANCE


@pytest.mark.parametrize(("gap", "wide"), [(0, False), (1, True)])
def test_only_an_edit_that_may_close_a_gap_reads_the_far_outline(gap, wide):
    angle = np.linspace(0, 2 * np.pi, 6000, endpoint=False)
    xy = 100_000 * np.column_stack([np.cos(angle), np.sin(angle)])
    edges = np.column_stack([np.arange(6000), np.roll(np.arange(6000), -1)])[gap:]

    def outline_in(window):
        seen = edges[shapely.intersects(shapely.linestrings(xy[edges]), shapely.box(*window[0]))]
        return seen, xy[seen]

    window = window_around(np.array([[99_900.0, -200, 100_100, 200]]), TOLERANCE, outline_in)
    seen, _ = outline_in(window)
    assert len(seen) == len(edges) if wide else len(seen) < 20


side = st.sampled_from([0, 0, 0.001, 1, 2, 3, 40, 1e6])


@settings(max_examples=200)
@given(st.lists(st.tuples(side, side, side, side, st.booleans()), min_size=1, max_size=30))
def test_the_search_finds_each_pair_of_boxes_once(rows):
    west, south, width, height, asking = np.array(rows, float).T
    sides = west, south, west + width, south + height
    found = [np.sort(pairs, axis=0).T.tolist() for pairs in overlapping(*sides, asking > 0)]
    boxes = shapely.box(*sides)
    expected = shapely.STRtree(boxes).query(boxes).T.tolist()
    assert sorted(pair for batch in found for pair in batch) == sorted(
        [one, other] for one, other in expected if one < other and asking[one] + asking[other]
    )


def test_a_chain_of_close_points_drags_none_beyond_the_tolerance():
    chain = np.column_stack([np.arange(20) * 0.0007, np.zeros(20)])
    assert leaders(chain, 0, TOLERANCE).tolist() == [index // 2 * 2 for index in range(20)]


@settings(max_examples=100)
@given(st.lists(geometry, min_size=1, max_size=3), st.lists(geometry, min_size=1, max_size=3))
def test_riders_stay_as_drawn_on_nodes_of_their_own(drawn, riders):
    graph, _ = build(drawn)
    riders = np.array(riders, object)
    both = with_riders(
        graph,
        riders,
        np.arange(len(riders)),
        0,
        RiderNodes(*np.empty((2, 0), np.int64), np.empty((0, 2))),
    )
    riding = both.features.shapes.keep(np.arange(len(both.lone_points)) >= len(drawn))
    assert np.array_equal(both.xy[riding.node], shapely.get_coordinates(riders))
    assert riding.node.min() == len(graph.xy)
    assert len(set(zip(riding.node, riding.vertex_owners(), strict=True))) == len(set(riding.node))


@pytest.mark.parametrize("step", [(0.01, 0.01), (0.01, 0)], ids=["crossing", "touching"])
def test_a_heap_of_overlapping_squares_is_refused_by_a_stated_limit(step):
    corners = ORIGIN + np.arange(2000)[:, None] * step
    squares = shapely.box(*corners.T, *(corners + 100).T)
    with pytest.raises(GeoAdjustError, match="282,000 times, which is the limit for 8,000 segm"):
        build(squares)
