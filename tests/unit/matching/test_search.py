"""Planted pairs are found, and what cannot be told is not guessed."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.matching import NO_EDGES, bent, grid

from geoadjust_db.arrays import NONE
from geoadjust_db.matching.drawing import Drawing
from geoadjust_db.matching.known import Known
from geoadjust_db.matching.search import search

TRUTH = grid(11, 9, scatter=8)
OLD = Drawing(bent(TRUTH.xy), TRUTH.edges)


def searched(old, xy, edges=NO_EDGES, reach=10, **known):
    nothing = Known.only(np.full(len(xy), 0.02), len(old))
    return search(old, Drawing(np.array(xy), edges), reach, replace(nothing, **known))


def sure(found):
    pairs = found.pairs.take(found.pairs.sure)
    return dict(zip(pairs.points.tolist(), map(tuple, pairs.ends.tolist()), strict=True))


def reasons(found, point):
    return " | ".join(found.pairs.reasons[found.pairs.points == point])


@settings(max_examples=12)
@given(
    seed=st.integers(0, 999),
    shift=st.tuples(st.floats(-4, 4), st.floats(-4, 4)),
    noise=st.sampled_from([0, 0.05, 0.2]),
)
def test_corners_find_their_nodes_and_points_inside_parcels_none(seed, shift, noise):
    truth, random = grid(11, 9, scatter=8, seed=seed), np.random.default_rng(seed)
    old = Drawing(bent(truth.xy) + shift + random.normal(0, noise, truth.xy.shape), truth.edges)
    nodes = random.choice(len(old), 40, replace=False)
    centres = (truth.xy[:80:10] + truth.xy[11:91:10]) / 2
    found = searched(old, [*truth.xy[nodes], *centres])
    assert sure(found).items() <= {rank: (node, node) for rank, node in enumerate(nodes)}.items()
    assert len(sure(found)) >= 38 and found.pairs.points.max() < 40


def test_the_nearest_node_is_not_taken_where_the_neighbours_agree_on_another():
    decoy = Drawing(np.vstack([OLD.xy, TRUTH.xy[55] + 0.05]), OLD.edges)
    assert sure(searched(decoy, TRUTH.xy[::5]))[11] == (55, 55)


def test_two_nodes_that_fit_alike_are_both_shown_as_doubtful():
    noisy = OLD.xy + np.random.default_rng(0).normal(0, 0.15, OLD.xy.shape)
    twins = OLD.xy[55] + np.array([[-0.05, 0], [0.05, 0]])
    noisy[55], edges = twins[0], np.vstack([OLD.edges, [[120, 45], [120, 65], [120, 54]]])
    found = searched(Drawing(np.vstack([noisy, twins[1]]), edges), TRUTH.xy[::5])
    assert 11 not in sure(found) and len(sure(found)) == 23
    assert set(found.pairs.ends[found.pairs.points == 11, 0]) == {55, 120}
    assert "another node or boundary fits too" in reasons(found, 11)


def test_the_edges_at_a_corner_decide_between_two_such_nodes():
    noisy = OLD.xy + np.random.default_rng(0).normal(0, 0.15, OLD.xy.shape)
    spur = OLD.xy[55] + np.array([[0, 0], [5, 5], [-5, 6]])  # a building's corner, right in place
    noisy[55] = OLD.xy[55] + 0.2
    old = Drawing(np.vstack([noisy, spur]), np.vstack([OLD.edges, [[120, 121], [120, 122]]]))
    assert sure(searched(old, TRUTH.xy, TRUTH.edges))[55] == (55, 55)


def test_a_point_that_was_measured_twice_still_gets_its_node():
    found = searched(OLD, [*TRUTH.xy[::5], TRUTH.xy[55] + 0.01])
    assert list(sure(found).values()).count((55, 55)) == 1


@pytest.mark.parametrize("corners", [24, 0])
def test_points_between_two_nodes_are_paired_with_their_edge(corners):
    edges, old = TRUTH.edges[::9], OLD if corners else Drawing(TRUTH.xy + 0.2, TRUTH.edges)
    found = sure(searched(old, [*TRUTH.xy[edges].mean(axis=1), *TRUTH.xy[::5][:corners]]))
    assert [found[rank] for rank in range(len(edges))] == list(map(tuple, edges.tolist()))


@pytest.mark.parametrize("lines", [False, True])
@pytest.mark.parametrize("noise", [0, 0.15])
@pytest.mark.parametrize("side", [10, 20, 30])
@pytest.mark.parametrize("half", [(0.5, 0.5), (0.5, 0)])
def test_a_regular_grid_that_is_off_by_half_a_parcel_is_ambiguous(half, side, noise, lines):
    truth = grid(6, 5, side)
    old = Drawing(truth.xy + np.random.default_rng(0).normal(0, noise, truth.xy.shape), truth.edges)
    edges = truth.edges if lines else NO_EDGES
    found = searched(old, truth.xy + np.multiply(half, side), edges)
    assert found.verdict == "ambiguous" and sure(found) == {}
    assert len(sure(searched(old, truth.xy + 0.4, edges))) == len(truth)


def test_one_accepted_pair_settles_a_regular_grid():
    truth, accepted = grid(6, 5, 10), np.full(42, NONE)
    accepted[20] = 20
    found = searched(truth, truth.xy + 5, accepted=accepted)
    assert sure(found) == {node: (node, node) for node in range(42)}


@pytest.mark.parametrize("lines", [False, True])
def test_another_map_is_unrelated_and_a_distant_one_too_far(lines):
    edges = TRUTH.edges if lines else NO_EDGES
    other = searched(OLD, grid(11, 9, 27, scatter=9, seed=1).xy + 7, edges)
    far = searched(OLD, OLD.xy + np.array([12, 5]), edges)
    assert (other.verdict, far.verdict) == ("unrelated", "too_far")
    assert len(other.pairs.points) == len(far.pairs.points) == 0 and far.shift == pytest.approx(13)
    assert len(sure(searched(OLD, OLD.xy + np.array([12, 5]), edges, reach=20))) == len(OLD)


def test_two_points_cannot_check_each_other():
    found = searched(OLD, OLD.xy[[5, 77]] + 0.2)
    assert found.verdict == "unsure" and found.pairs.ends[:, 0].tolist() == [5, 77]
    assert sure(found) == {}


def test_numbers_pair_points_that_no_neighbour_supports_but_not_against_their_place():
    nodes = np.arange(0, 120, 5)
    xy, namesakes = TRUTH.xy[nodes], nodes.copy()
    xy[3] += [3, -4]
    namesakes[7] = 120  # a node 3 m from the one at its place
    old = Drawing(np.vstack([OLD.xy, OLD.xy[35] + 2]), OLD.edges)
    found = searched(old, xy, namesakes=namesakes)
    assert sure(found)[3] == (15, 15) and "same point number" in reasons(found, 3)
    assert 7 not in sure(found) and "number and its place name different nodes" in reasons(found, 7)


def test_numbers_that_two_layers_share_by_chance_are_passed_over():
    nodes = np.arange(0, 120, 5)
    found = searched(OLD, TRUTH.xy[nodes], namesakes=np.arange(24) + 1)
    assert sure(found) == {rank: (node, node) for rank, node in enumerate(nodes)}
