"""The contours' shape: against the paper's table, and against ground whose height is a formula."""

import numpy as np
import pytest
import shapely
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from support.geometry import approx_metres
from support.maps import ORIGIN
from support.terrain import Drawn, on, plane, ring, square

from benchmarks.terrains import cone, ridge_and_valley
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.tools.contours.terrain.levels import refuse_crossing
from geoadjust_db.tools.contours.terrain.spacings import final_spacings, provisional_spacings
from geoadjust_db.tools.contours.terrain.splines import height_curve, plan_curve

LEFT = np.array([18.1, 19.0, 11.0, 8.3, 11.9])
RIGHT = np.array([38.8, 15.7, 16.9, 12.9, 41.4])
PAPERS_TABLE = {  # by length: provisional spacings, distances to the left and right, final spacings
    71.5: [
        [20.5, 14.4, 10.6, 8.0, 18.0],
        [53.4, 37.0, 25.7, 19.2, 11.9],
        [159.6, 165.8, 170.8, 175.6, 183.2],
        [20.0, 18.1, 11.4, 8.7, 13.3],
    ],
    35.8: [
        [10.3, 7.2, 5.3, 4.0, 9.0],
        [148.3, 113.6, 90.3, 74.3, 51.8],
        [64.7, 89.2, 106.2, 120.5, 143.3],
        [11.0, 7.1, 5.5, 4.2, 8.0],
    ],
    83.0: [
        [23.8, 16.7, 12.3, 9.3, 20.9],
        [183.3, 155.4, 139.3, 129.5, 115.7],
        [29.9, 47.4, 57.2, 65.3, 79.4],
        [25.6, 13.6, 12.0, 9.2, 22.6],
    ],
}


@pytest.mark.parametrize("length", PAPERS_TABLE)
def test_the_papers_three_profiles(length):
    provisional, to_left, to_right, final = np.array(PAPERS_TABLE[length])
    assert provisional_spacings(length, LEFT, RIGHT) == pytest.approx(provisional, abs=0.1)
    assert final_spacings(length, LEFT, RIGHT, to_left, to_right) == pytest.approx(final, abs=0.1)


def northings(drawn, east, heights):
    meridian = shapely.LineString([(east, -999), (east, 999)])
    return np.array([drawn.at(z).intersection(meridian).y for z in heights])


@pytest.mark.parametrize("right_kind", ["fall_line", "break_edge"])
def test_contours_cross_a_drawn_profile_at_the_spacings_of_the_rule(right_kind):
    heights = np.arange(100, 111, 2)
    left, right = np.array([0, 10, 22, 36, 52, 70]), np.array([0, 18, 34, 48, 60, 70])
    drawn = Drawn(
        [
            ("fall_line", np.column_stack([[0] * 6, left, heights])),
            (right_kind, np.column_stack([[100] * 6, right, heights])),
            ("contour", [(0, 0), (100, 0)], 100),
            ("contour", [(0, 70), (100, 70)], 110),
            ("cross_profile", [(25, 73), (25, 0.4)]),
        ]
    )
    expected = 0.75 * left + 0.25 * right if right_kind == "fall_line" else left
    assert len(drawn.ground.profiles) == 1
    assert northings(drawn, 25, heights) == pytest.approx(expected, abs=0.05)
    assert northings(drawn, 100, heights) == pytest.approx(right, abs=1e-3)


def test_a_splines_parameter_is_its_arc_length():
    curve = plan_curve(np.array([[0, 0], [10, 8], [14, 20], [30, 22], [35, 10.0]]))
    arcs = [quad(lambda s: np.hypot(*curve.at(s, 1)), 0, end)[0] for end in curve.stations]
    assert curve.stations == pytest.approx(arcs, abs=0.005)


@settings(max_examples=30)
@given(st.lists(st.tuples(st.floats(0.1, 50), st.floats(0, 20)), min_size=2, max_size=8))
def test_the_heights_between_falling_points_never_rise(steps):
    stations, drops = np.cumsum(steps, axis=0).T
    z = height_curve(stations, -drops)(np.linspace(stations[0], stations[-1], 500))
    assert np.diff(z).max() < 1e-9


@settings(max_examples=4)
@given(st.floats(0.2, 4), st.floats(0, 6.3))
@example(0.1, 0)
def test_a_plane_gives_straight_contours_at_any_interval_and_bearing(interval, bearing):
    cos, sin = np.cos(bearing), np.sin(bearing)
    turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    drawing = [(kind, points @ turn) for kind, points in square()]
    drawn = Drawn(drawing, interval, origin=np.array([32_600_000, 5_300_000]))
    multiples = [k * interval for k in range(1200) if 100 - 1e-6 <= k * interval <= 110 + 1e-6]
    assert drawn.heights == approx_metres(multiples)
    assert drawn.errors(lambda x, y: plane(0, y * cos - x * sin)).max() < 0.001
    assert shapely.length(drawn.lines) == pytest.approx(60, abs=0.001)


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_a_sloppy_drawing_gives_nearly_the_contours_of_a_tidy_one(seed):
    """Either direction and any order, with ends that miss by up to 0.2 m or run on by 2 m."""
    random, terrain = np.random.default_rng(seed), ridge_and_valley()
    drawing = []
    for kind, points in terrain.lines:
        points = points[:: random.choice([1, -1])].copy()
        for end, inner in ((0, 1), (-1, -2)):
            step = points[end] - points[inner]
            points[end] += step / np.hypot(*step[:2]) * random.choice([-0.2, 0.2, 2])
        drawing.append((kind, points))
    drawn = Drawn([drawing[rank] for rank in random.permutation(len(drawing))])
    assert drawn.ground.patches == 4 and drawn.heights.tolist() == list(range(100, 141))
    assert drawn.errors(terrain.height).max() < 0.6


def test_lines_drawn_patch_by_patch_or_twice_give_whole_contours():
    left, right, *_ = square()
    middle = on(plane, (25, 0), (25, 50))
    halves = [
        ("contour", on(plane, (west, y), (east, y)))
        for west, east in ((0, 24.8), (60, 25.1))
        for y in (0, 50)
    ]
    drawn = Drawn([left, right, ("fall_line", middle), ("fall_line", middle[::-1]), *halves])
    assert drawn.ground.patches == 2 and len(drawn.lines) == 11
    assert drawn.errors(plane).max() < 0.001


def test_an_overshoot_is_cut_off_and_named():
    drawn = Drawn([*square(), ("fall_line", on(plane, (30, 53), (30, -1)))])
    assert shapely.total_bounds(drawn.lines) == pytest.approx([0, 0, 60, 50], abs=1e-6)
    (note,) = drawn.notes
    assert "cut off: 2, the longest by 3.00 m at east -74970.000, north 222053.000" in note


def test_fall_lines_drawn_in_plan_take_the_heights_of_the_contours():
    contours = [("contour", [(0, y), (60, y)], plane(0, y)) for y in (0, 20, 50)]
    in_plan = [("fall_line", [(0, 0), (0, 50)]), ("fall_line", [(60, 50, 0), (60, 0, 0)])]
    drawn = Drawn([*contours, *in_plan])
    assert len(drawn.lines) == 11 and drawn.errors(plane).max() < 0.001


def test_three_sided_and_stepped_patches():
    corners = on(plane, (0, 0), (50, 5), (20, 40))
    triangle = Drawn([("break_edge", [corners[rank - 1], corners[rank]]) for rank in range(3)])
    assert triangle.heights.tolist() == list(range(101, 108))
    step = [("contour", on(plane, (0, 20), (30, 20))), ("fall_line", on(plane, (30, 20), (30, 0)))]
    stepped = Drawn([*square(), *step])
    assert stepped.ground.patches == 2 and shapely.length(stepped.lines) == pytest.approx([60] * 11)
    assert max(triangle.errors(plane).max(), stepped.errors(plane).max()) < 0.001


def test_a_bank_between_edges_that_rise_and_fall():
    def bank(x, y):
        return 100.3 + 0.5 * y + 0.8 * np.sin(x / 16)

    edges = [("break_edge", on(bank, *((x, y) for x in range(0, 101, 10)))) for y in (0, 10)]
    ends = [("break_edge", on(bank, (x, 0), (x, 10))) for x in (0, 100)]
    drawn = Drawn([*edges, *ends])
    assert set(drawn.heights) == set(range(100, 107)) and drawn.errors(bank).max() < 0.05


@pytest.mark.parametrize("fall_lines", [[], [("fall_line", [(50, 0), (0.2, 0)])]])
def test_closed_contours_round_a_summit(fall_lines):
    overlapping = np.vstack([ring(50)[:-1], ring(50, start=0.21)[:1]])
    rings = [("contour", ring(25), 120), ("contour", overlapping, 110)]
    drawn = Drawn([*rings, ("spot_height", (0, 0, 124.5)), *fall_lines])
    assert drawn.heights.tolist() == list(range(110, 125)) and shapely.is_ring(drawn.lines).all()
    assert (np.diff([shapely.Polygon(line).area for line in drawn.lines]) < 0).all()
    assert shapely.Polygon(drawn.lines[-1]).contains(shapely.Point(0, 0))


def test_a_closed_contour_with_nothing_inside_is_named():
    drawn = Drawn([("contour", ring(25), 120), ("contour", ring(50), 110)])
    assert drawn.errors(lambda x, y: 130 - 0.4 * np.hypot(x, y)).max() < 0.05
    (note,) = drawn.notes
    assert "has a level border and no spot height" in note


@pytest.mark.parametrize("as_line", [False, True])
def test_a_bounding_contour_from_points_near_its_height(as_line):
    terrain = cone()
    xy = ring(70, 14)[:-1] * np.random.default_rng(1).uniform(0.95, 1.05, (14, 1))
    points = on(terrain.height, *xy)
    near = [("contour", point, 112) for point in points[::2] + points[1::2]]
    near = [("contour", [*points, points[0]], 112)] if as_line else near
    drawn = Drawn([*terrain.lines[:5], *near], interval=4)
    assert np.ptp(np.array(points)[:, 2]) > 2
    assert drawn.heights.min() == 112 and drawn.at(112).is_closed
    assert drawn.errors(terrain.height).max() < 0.06


def test_near_points_are_moved_by_the_slope_of_the_nearer_fall_line():
    sides = [
        ("fall_line", [(0, 0, 100), (0, 50, 110)]),  # a slope of 0.2
        ("fall_line", [(100, 25, 100), (100, 50, 110)]),  # and of 0.4
        ("contour", [(0, 0), (100, 25)], 100),
    ]
    near = [("contour", (x, 48, 110 - 2 * (0.2 + 0.002 * x)), 110) for x in (20, 40, 60, 80)]
    north = shapely.get_coordinates(Drawn([*sides, *near]).at(110))[:, 1]
    assert north == pytest.approx(50, abs=0.02)


def test_a_fall_line_may_stop_just_short_of_the_height_of_near_points():
    sides = [("fall_line", on(plane, (x, 0), (x, 49.7))) for x in (0, 60)]
    near = [("contour", point, 110) for point in on(plane, (20, 48), (40, 51))]
    drawn = Drawn([*sides, square()[2], *near])
    assert len(drawn.lines) == 11 and drawn.errors(plane).max() < 0.005


@pytest.mark.parametrize("as_line", [False, True])
def test_near_points_where_fall_lines_are_drawn_band_by_band(as_line):
    sides = [("fall_line", on(plane, (x, y), (x, y + 25))) for x in (0, 60) for y in (0, 25)]
    points = on(plane, (20, 23), (40, 26))
    near = [("contour", points, 105)] if as_line else [("contour", one, 105) for one in points]
    drawn = Drawn([*sides, *square()[2:], *near])
    assert drawn.ground.patches == 2 and drawn.errors(plane).max() < 0.005


def test_spot_heights_are_honoured():
    spots = [(20, 25, 106), (22, 12, 103), (45, 30, 105), (0.02, 38, 108)]
    outside = ("spot_height", (70, 0, 90))
    drawn = Drawn([*square(), *(("spot_height", spot) for spot in spots), outside])
    assert len(drawn.lines) == 11
    for x, y, z in spots:
        assert drawn.at(z).distance(shapely.Point(x, y)) < 0.001
    (note,) = drawn.notes
    assert "outside the patches were left out: 1" in note


def test_a_spot_height_that_makes_a_knoll_is_named():
    drawn = Drawn([*square(), ("spot_height", (30, 25), 112.5)])
    assert drawn.at(112).is_closed
    (note,) = drawn.notes
    assert "112.500 at east -74970.000, north 222025.000 makes a knoll" in note


def test_contours_are_cut_out_of_a_small_feature_and_honour_its_outline():
    rim = [(20, 17, 104), (40, 17, 104), (40, 33, 107), (20, 33, 107)]
    drawn = Drawn([*square(), ("small_feature", rim), ("spot_height", (30, 25, 90))])
    assert len(drawn.lines) < 16 and drawn.heights.min() == 100
    assert not shapely.intersects(shapely.Polygon(rim).buffer(-1e-6), drawn.lines).any()
    assert len(drawn.at(105).geoms) == 2 and drawn.at(105).length == pytest.approx(40, abs=1)
    assert max(drawn.at(z).distance(shapely.Point(x, y)) for x, y, z in rim) < 0.001


def test_a_contour_with_no_room_for_its_right_angle_is_named():
    fork = [("fall_line", on(plane, (x, 50), (30, 25.004))) for x in (20, 40)]
    drawn = Drawn([*square(), *fork, ("fall_line", on(plane, (30, 25.004), (30, 0)))], 105.002)
    assert any("no room to meet a fall line at a right angle" in note for note in drawn.notes)


def test_crossing_contours_are_refused_before_they_are_written():
    lines = shapely.linestrings(np.array([[(0, 0), (2, 2)], [(0, 2), (2, 0)]]) + ORIGIN)
    with pytest.raises(GeoAdjustError, match=r"5 and 6 would cross at east -74999\.000"):
        refuse_crossing(lines, np.array([5.0, 6.0]))


def grid_without_a_side():
    falls = [("fall_line", on(plane, (x, 0), (x, 50))) for x in (0, 20, 40, 60)]
    whole = [("contour", on(plane, (0, y), (60, y))) for y in (25, 50)]
    return [*falls, *whole, *(("contour", on(plane, (x, 0), (x + 20, 0))) for x in (0, 40))]


# fmt: off
REFUSALS = [
    ([("fall_line", [(0, 50, 110), (0, 30, 104), (0, 20, 105), (0, 0, 100)]), *square()[1:]],
     "feature 1) is not monotonic: it goes from 110.000 to 100.000, but from 104.000 at "
     "east -75000.000, north 222030.000 to 105.000 at east -75000.000, north 222020.000"),
    ([*square(), ("contour", [(0, 10), (60, 10)], 107)], "is not monotonic"),
    ([*square(), ("fall_line", [(30, 0, 100), (30, 50, 100)])], "100.000 all along"),
    ([*square()[:3], ("contour", on(plane, (0, 50), (57, 50)))],
     "A patch is not closed: the fall line (plan, feature 2) ends at east -74940.000, "
     "north 222050.000, 3.00 m from the contour (plan, feature 4)"),
    (square()[:3], "A patch is not closed"),
    (square()[:1], "and meets nothing there"),
    ([*square(), ("fall_line", on(plane, (30, 50), (30, 4)))], "north 222004.000, 4.00 m from"),
    (grid_without_a_side(), "no line runs from the fall line (plan, feature 2) at east -74980.000"),
    ([*square()[:3], ("contour", [(0, 50), (60, 50)], 111)],
     "The heights disagree at east -75000.000, north 222050.000"),
    ([("contour", ring(20), 110), ("contour", ring(20, centre=(15, 0)), 120)], "heights disagree"),
    ([*square(), ("contour", on(plane, (10, 0), (40, 0)))], "runs along"),
    ([*square(), ("break_edge", on(plane, (0, 10), (40, 30), (40, 10), (0, 30)))],
     "crosses itself"),
    ([*square(), ("spot_height", (9, 9, 102)), ("spot_height", (9, 9, 103))], "heights disagree"),
    ([*square(), ("spot_height", (9, 9, 102), 103)], "has the Z 102, but 103 in its field"),
    ([*square(), ("spot_height", (9, 9))], "has no height"),
    ([*square(), ("spot_height", (9, 9, -99999))], "has a height beyond"),
    ([*square(), ("contour", [(0, 25), (60, 25)])], "has no height"),
    ([*square(), ("contour", [(0, 25, 105), (60, 25, 105.4)])], "heights from 105.000 to 105.400"),
    ([*square(), ("contour", (30, 25, 105.2))], "needs the contour's height"),
    ([("contour", on(plane, *ring(20)), 100)], "meets no fall line"),
    ([*square()[:3], ("contour", (30, 49, 101), 110)], "would have to move by 45.0 m"),
    ([*square(), ("break_edge", [(30, 0, 100), (31, 20, 0), (30, 50, 110)])],
     "has the Z 0 at east -74969.000, north 222020.000"),
    ([("break_edge", on(plane, (0, 0), (9, 9), (0, 0)))], "crosses itself"),
    ([("break_edge", ring(20))], "has no height"),
    ([*square(), ("cross_profile", [(30, 50), (30, 9)])], "crosses no patch from border to border"),
    ([*square(), ("cross_profile", [(0, 9), (60, 9)])], "returns to the same height"),
    ([*square(), ("small_feature", [(1, 1), (9, 9)])], "encloses an area"),
    ([*square(), ("fall_line", (9, 9, 102))], "is a point, not a line"),
    ([*square(), ("wall", [(1, 1), (9, 9)])], "feature 5 has the kind 'wall'"),
    ([("spot_height", (9, 9, 102))], "no fall lines, break edges or contours"),
]
# fmt: on


@pytest.mark.parametrize(("drawing", "message"), REFUSALS)
def test_a_faulty_drawing_is_refused_with_its_place(drawing, message):
    with pytest.raises(GeoAdjustError) as refusal:
        Drawn(drawing)
    assert message in str(refusal.value)
