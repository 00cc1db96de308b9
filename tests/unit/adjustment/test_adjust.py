"""The adjustment alone, against a dense solution of the same model and planted cases."""

from unittest.mock import patch

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import least_squares
from support.geometry import (
    approx_metres,
    crossings,
    largest_distance,
    offset,
    offset_changes,
    straights_of,
)
from support.maps import ORIGIN

from geoadjust_db.adjustment import adjust as adjustment
from geoadjust_db.adjustment import proximity
from geoadjust_db.adjustment.control import ControlPrior, ControlShifts, control_prior
from geoadjust_db.adjustment.factor import Factor, Triangle
from geoadjust_db.adjustment.guard import Guard, collide, collisions
from geoadjust_db.adjustment.network import Network
from geoadjust_db.adjustment.proximity import near_edges
from geoadjust_db.adjustment.straights import find_straights
from geoadjust_db.arrays import NONE
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.settings import Settings

seeds = st.integers(0, 2**32 - 1)


def adjust(net, control, settings):
    return adjustment.adjust(net, ControlPrior.evenly(control), settings)


def control_shifts(xy, control, settings):
    return control_prior(xy, control, settings).shift


def network(xy, survey, edges):
    return Network(np.array(xy, float) + ORIGIN, np.array(survey), np.array(edges).reshape(-1, 2))


def lattice(seed, side=4):
    """Rows of nodes within a few millimetres of a line, joined by skewed edges."""
    random = np.random.default_rng(seed)
    index = np.arange(side * side).reshape(side, side)
    column, row = np.divmod(index.ravel(), side)
    xy = np.column_stack([20 * column, 20 * row]) + random.uniform(-1, 1, (side**2, 2)) * [5, 0.004]
    pairs = [(index[:-1], index[1:]), (index[:, :-1], index[:, 1:])]
    edges = np.vstack([np.column_stack([one.ravel(), other.ravel()]) for one, other in pairs])
    survey = random.choice([NONE, 1, 2], side**2)
    control = random.uniform(-0.3, 0.3, (side**2, 2)) * (survey != NONE)[:, None]
    return network(xy, survey, edges), control


def dense_solution(net, control):
    xy = net.xy - ORIGIN
    straights = straights_of(xy, net.edges)

    def residuals(flat):
        shift = flat.reshape(-1, 2)
        rows = [
            (shift[node] - control[node]) / (1.0 if survey == NONE else 0.1)
            for node, survey in enumerate(net.survey)
        ]
        for one, other in net.edges:
            if NONE in net.survey[[one, other]]:
                rows.append((shift[one] - shift[other]) / 0.2)
            elif net.survey[one] == net.survey[other]:
                rows.append((shift[one] - shift[other]) / 0.05)
        new = xy + shift
        bends = [offset(*new[list(one)]) - offset(*xy[list(one)]) for one in straights]
        return np.concatenate([*rows, np.array(bends) / 0.0001])

    return least_squares(residuals, np.zeros(xy.size), method="lm", xtol=1e-12).x.reshape(-1, 2)


@pytest.mark.parametrize("seed", range(3))
def test_shifts_are_those_of_a_dense_nonlinear_solver(seed):
    net, control = lattice(seed)
    shift = adjust(net, control, Settings()).shift
    # Linearising once costs about shift² / edge length: here 0.3² / 20 m.
    assert largest_distance(shift, dense_solution(net, control)) < 0.0045
    small = adjust(net, control / 100, Settings()).shift
    assert largest_distance(small, dense_solution(net, control / 100)) < 1e-6


def test_a_graphic_node_follows_its_surveyed_neighbour_by_the_weights():
    net = network([(0, 0), (10, 0)], [1, NONE], [(0, 1)])
    shift = adjust(net, np.array([(0.2, 0), (0, 0)]), Settings()).shift
    # (100 + 25) a − 25 b = 100 · 0.2, and (1 + 25) b = 25 a
    assert shift[:, 0] == approx_metres(np.array([26, 25]) * 20 / (125 * 26 - 625))


def test_an_edge_between_two_surveys_pulls_at_neither():
    control = np.array([(0.2, 0.1), (-0.1, 0.0)])
    net = network([(0, 0), (10, 0)], [1, 2], [(0, 1)])
    assert adjust(net, control, Settings()).shift == approx_metres(control)


def test_without_neighbours_and_straights_each_node_takes_its_control_shift():
    net, control = lattice(0)
    shift = adjust(net, control, Settings(neighbours="none", straights="off")).shift
    assert shift == approx_metres(control)
    assert offset_changes(net.xy, net.xy + shift, net.edges).max() > 0.05


@given(seeds)
def test_straights_keep_their_offsets(seed):
    net, control = lattice(seed)
    result = adjust(net, control, Settings())
    assert len(result.straights) == len(straights_of(net.xy, net.edges)) >= 8
    assert offset_changes(net.xy, net.xy + result.shift, net.edges).max() < 0.00001


@given(seeds, st.floats(0, 6.28))
def test_turning_the_map_turns_the_shifts(seed, angle):
    net, control = lattice(seed)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    turned = Network(net.xy @ turn, net.survey, net.edges)
    expected = adjust(net, control, Settings()).shift @ turn
    assert largest_distance(adjust(turned, control @ turn, Settings()).shift, expected) < 1e-7


def test_a_densified_arc_is_not_flattened():
    angle = np.arange(60) * 0.01
    arc = 100 * np.column_stack([np.cos(angle), np.sin(angle)])
    net = network(arc, [1] * 60, [(i, i + 1) for i in range(59)])
    assert len(find_straights(net, 0.01)) == 58
    assert not adjust(net, np.zeros((60, 2)), Settings()).shift.any()
    moved = adjust(net, np.tile([0.3, -0.2], (60, 1)), Settings()).shift
    assert moved == pytest.approx(np.tile([0.3, -0.2], (60, 1)), abs=1e-6)


def test_a_junction_is_the_middle_of_two_straights_and_a_spike_of_none():
    star = [(0, 0), (-5, 0), (5, 0), (0, -5), (0, 5), (2, 0.001)]
    net = network(star, [NONE] * 6, [(0, 1), (0, 2), (0, 3), (0, 4), (2, 5)])
    assert sorted(find_straights(net, 0.01).tolist()) == [[1, 0, 2], [3, 0, 4]]


@given(st.floats(0.002, 0.2), st.floats(0.25, 0.6))
def test_the_guard_keeps_a_corner_from_crossing_a_boundary(gap, push):
    xy = [(0, 0), (20, 0), (10, gap), (5, 10), (15, 10)]
    net = network(xy, [1, 1, 2, 2, 2], [(0, 1), (2, 3), (3, 4), (2, 4)])
    control = np.array([(0, 0)] * 2 + [(0, -push)] * 3)
    assert crossings(net.xy + control, net.edges)
    result = adjust(net, control, Settings())
    assert not crossings(net.xy + result.shift, net.edges)
    assert result.ties.node.tolist() == [2] and not result.broken


def test_the_guard_keeps_a_small_island_from_jumping_over_a_boundary():
    xy = [(0, 0), (20, 0), (10, 0.02), (10.05, 0.02), (10, 0.07)]
    net = network(xy, [1, 1, 2, 2, 2], [(0, 1), (2, 3), (3, 4), (2, 4)])
    control = np.array([(0, 0)] * 2 + [(0, -0.3)] * 3)
    assert not crossings(net.xy + control, net.edges)  # it would land whole on the other side
    new = net.xy + adjust(net, control, Settings()).shift
    assert all(offset(new[0], corner, new[1]) > 0 for corner in new[2:])


def tangle(random, extent):
    """A dense cluster among far nodes, with edges of any length. Many run along an axis."""
    xy = random.uniform(-1, 1, (60, 2)) * random.choice([1, 30, 3000], (60, 1)) * extent
    xy[40:50, 0], xy[50:, 1] = xy[:10, 0], xy[10:20, 1]
    along_axes = np.column_stack([np.arange(20), np.arange(40, 60)])
    others = [random.choice(40, 2, replace=False) for _ in range(30)]
    return network(xy, [1] * 60, np.vstack([along_axes, others]))


def all_pairs(net):
    """(3, k): each edge with each node that is not one of its ends."""
    edge, node = np.nonzero((net.edges[:, :, None] != np.arange(len(net.xy))).all(axis=1))
    return np.vstack([node, net.edges[edge].T])


extents = st.sampled_from([(1, 1), (0.01, 0.01), (1, 0.0001), (0.0001, 1)])


@given(seeds, extents, st.sampled_from([0.001, 0.3, 50]), st.sampled_from([7, 10_000]))
def test_the_search_finds_the_same_near_edges_as_brute_force(seed, extent, scale, batch):
    random = np.random.default_rng(seed)
    net = tangle(random, extent)
    reach = scale * random.lognormal(0, 2, len(net.xy))
    pairs = all_pairs(net)
    gap = shapely.distance(
        shapely.points(net.xy[pairs[0]]), shapely.linestrings(net.xy[pairs[1:].T])
    )
    expected = pairs[:, gap <= reach[pairs[0]] + reach[pairs[1:]].max(axis=0)]
    with patch.multiple(proximity, _EDGES_PER_BATCH=batch, _PAIRS_PER_BATCH=batch):
        assert np.array_equal(np.hstack(list(near_edges(net.edges, net.xy, reach))), expected)


@given(seeds, extents, st.sampled_from([0.002, 0.3, 0.6, 20]))
def test_the_guard_finds_the_same_collisions_as_brute_force(seed, extent, scale):
    random = np.random.default_rng(seed)
    net = tangle(random, extent)
    shift = random.uniform(-scale, scale, net.xy.shape) + random.uniform(-3, 3, 2)
    pairs, old = all_pairs(net), net.xy - ORIGIN
    expected = pairs[:, collide(old[pairs], (old + shift)[pairs])].T
    assert np.array_equal(collisions(net, shift).nodes(), expected)
    assert np.array_equal(Guard(net).collisions(shift).nodes(), expected)


@given(st.floats(0.01, 2), st.floats(0, 0.001))
def test_the_guard_sees_a_node_and_an_edge_that_each_come_half_way(gap, left):
    net = network([(0, 0), (20, 0), (10, gap), (0, 50), (20, 50)], [1] * 5, [(0, 1), (3, 4)])
    shift = np.outer([1, 1, -1, 0, 0], [0, (gap - left) / 2])
    assert Guard(net).collisions(shift).nodes().tolist() == [[2, 0, 1]]


def triangle(matrix):
    return Triangle.of(sparse.csr_array(matrix, dtype=float))


@given(seeds)
def test_a_factor_follows_its_matrix_whether_or_not_the_entries_were_reserved(seed):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(4, 3, 9)) * (random.random((4, 3, 9)) < 0.3)
    first, reserved, unforeseen, other = rows.mT @ rows + np.eye(9)
    right = random.normal(size=9)
    factor, total = Factor(triangle(first) + triangle(reserved).zeroed()), first
    for more in (0 * first, reserved, unforeseen):
        factor.add(triangle(more))
        total = total + more
        assert total @ factor.solve(right) == pytest.approx(right)
    for matrix in (first, other):
        factor.replace(triangle(matrix))
        assert matrix @ factor.solve(right) == pytest.approx(right)


def test_a_factor_that_became_singular_gives_no_solution():
    factor = Factor(triangle([[2, 1], [1, 2]]))
    factor.solve(np.ones(2))
    factor.replace(triangle([[1, 1], [1, 1]]))
    with pytest.raises(RuntimeError):
        factor.solve(np.ones(2))


CONTROL = ControlShifts(
    "1969",
    "1982",
    np.array([(100.0, 0), (0, 300), (-800, 0), (0, -900)]),
    np.array([(0.3, 0), (0.1, 0), (0, 0.2), (9, 9)]),
)


def test_a_control_shift_is_the_weighted_mean_of_the_nearest_three():
    weights = np.array([1 / 300, 1 / 500, 1 / 1000])
    expected = weights @ CONTROL.shift[:3] / weights.sum()
    assert control_shifts(np.zeros((1, 2)), CONTROL, Settings())[0] == approx_metres(expected)


def test_without_smoothing_a_node_on_a_control_point_takes_its_shift():
    shift = control_shifts(CONTROL.old[:1], CONTROL, Settings(control_smoothing=0))
    assert shift[0] == approx_metres(CONTROL.shift[0])


@pytest.mark.parametrize(
    ("node", "settings", "message"),
    [
        ((0, 0), {"control_points": 5}, "Epoch 1969 shares 4 control points with epoch 1982"),
        ((9000, 0), {}, "Epoch 1969 has no control point near east 9000.000, north 0.000"),
    ],
)
def test_missing_control_is_never_a_silent_zero(node, settings, message):
    with pytest.raises(GeoAdjustError, match=message):
        control_shifts(np.array([node], float), CONTROL, Settings(**settings))
