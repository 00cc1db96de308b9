"""Measurements and conditions on arrays, against dense solutions and planted truths."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares
from support.maps import ORIGIN
from support.observations import angle, observations, offset, reading

from geoadjust_db.adjustment.adjust import adjust
from geoadjust_db.adjustment.areas import Areas
from geoadjust_db.adjustment.control import ControlPrior
from geoadjust_db.adjustment.network import Network
from geoadjust_db.arrays import NONE
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.settings import Settings

seeds = st.integers(0, 2**32 - 1)
few = settings(max_examples=10)
HOUSE = [(0, 0), (10, 0.2), (10.1, 8), (-0.2, 8.1)]
CORNERS = [("right_angle", [(i - 1) % 4, i, (i + 1) % 4]) for i in range(4)]


def graphic(xy, edges):
    edges = np.array(edges, int).reshape(-1, 2)
    return Network(np.array(xy, float) + ORIGIN, np.full(len(xy), NONE), edges)


def ring(xy):
    return graphic(xy, [(i, (i + 1) % len(xy)) for i in range(len(xy))])


def mesh(random, side):
    index = np.arange(side * side).reshape(side, side)
    xy = 20.0 * np.column_stack(np.divmod(index.ravel(), side)) + random.uniform(
        -4, 4, (side**2, 2)
    )
    pairs = [(index[:-1], index[1:]), (index[:, :-1], index[:, 1:])]
    return graphic(xy, np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs]))


def solved(net, observed, control=None, **given):
    pull = ControlPrior.evenly(np.zeros_like(net.xy) if control is None else control)
    result = adjust(net, pull, Settings(**given), None, observed)
    return net.xy + result.shift, result


def measured(random, truth, kind, nodes, sigma):
    value = reading(kind, truth[nodes])
    return kind, nodes, value + random.normal(0, sigma, np.shape(value)), sigma


@few
@given(seeds)
def test_positions_statistics_and_ellipses_equal_those_of_a_dense_adjustment(seed):
    random = np.random.default_rng(seed)
    net = mesh(random, 4)
    truth = net.xy + random.normal(0, 0.03, net.xy.shape)
    kinds = [
        ("coordinates", 1, 0.02),
        ("distance", 2, 0.01),
        ("angle", 3, 0.02),
        ("offset", 3, 0.01),
    ]
    given = [
        measured(random, truth, kind, random.choice(16, count, replace=False).tolist(), sigma)
        for kind, count, sigma in kinds * 6
    ]

    def misfits(shift):
        xy = net.xy - ORIGIN + shift.reshape(-1, 2)
        for kind, nodes, value, _ in given:
            misfit = reading(kind, xy[nodes]) - value + (ORIGIN if kind == "coordinates" else 0)
            yield np.atleast_1d((misfit + 200) % 400 - 200)

    sigma = np.concatenate([[one[3]] * np.size(one[2]) for one in given])

    def weighted(shift):
        edges = np.diff(shift.reshape(-1, 2)[net.edges], axis=1).ravel()
        return np.concatenate([np.concatenate([*misfits(shift)]) / sigma, shift, edges / 0.2])

    # Linearised once, at the old geometry, as the method says.
    design = np.column_stack([weighted(h) - weighted(-h) for h in 1e-4 * np.eye(32)]) / 2e-4
    covariance, dense = np.linalg.inv(design.T @ design), np.zeros(32)
    for _ in range(20):
        dense -= covariance @ design.T @ weighted(dense)
    redundancy = 1 - np.einsum("ij,jk,ik->i", design, covariance, design)[: len(sigma)]
    normalised = np.abs(weighted(dense)[: len(sigma)]) / np.sqrt(redundancy)

    xy, result = solved(net, observations(given, ellipses=range(16)), straights="off")
    found = result.assessment
    assert np.abs((xy - net.xy).ravel() - dense).max() < 1e-6
    optimum = least_squares(weighted, dense, "3-point").x
    assert (np.abs(dense - optimum) < np.sqrt(np.diag(covariance)) / 20).all()
    first = 0
    for rank, misfit in enumerate(misfits(dense)):
        own = slice(first, first := first + len(misfit))
        assert found.residuals[rank, : len(misfit)] == pytest.approx(misfit, abs=1e-6)
        assert found.normalised[rank] == pytest.approx(normalised[own].max(), abs=1e-4)
        assert found.redundancy[rank] == pytest.approx(
            redundancy[own][normalised[own].argmax()], abs=1e-5
        )
    for node in range(16):
        variances, axes = np.linalg.eigh(
            covariance[2 * node : 2 * node + 2, 2 * node : 2 * node + 2]
        )
        ellipse = found.ellipses.minor[node], found.ellipses.major[node]
        assert ellipse == pytest.approx(np.sqrt(variances), rel=1e-4)
        bearing = found.ellipses.bearing[node] * np.pi / 200
        if variances[1] > 1.5 * variances[0]:
            assert abs(axes[:, 1] @ [np.sin(bearing), np.cos(bearing)]) > 0.99999


def well_checked(seed):
    """Coordinates of all nodes, and the lengths of all edges, with three blunders of 10 σ."""
    random = np.random.default_rng(seed)
    net = mesh(random, 12)
    truth = net.xy + 0.1 * np.sin(net.xy[:, ::-1] / 90)
    given = [measured(random, truth, "coordinates", [node], 0.01) for node in range(144)]
    given += [measured(random, truth, "coordinates", [node], 0.01) for node in range(144)]
    given += [measured(random, truth, "distance", edge, 0.01) for edge in net.edges.tolist()]
    planted = [30, 260, 400]
    for rank, error in zip(planted, ([0.1, 0], [0, -0.1], 0.1), strict=True):
        kind, nodes, value, sigma = given[rank]
        given[rank] = kind, nodes, value + np.array(error), sigma
    return net, truth, observations(given), planted


@pytest.mark.parametrize("seed", range(10))
def test_planted_blunders_are_the_top_suspects_and_their_neighbours_are_cleared(seed):
    net, _, observed, planted = well_checked(seed)
    found = solved(net, observed)[1].assessment
    assert found.redundancy[planted].min() > 0.5
    suspects = np.flatnonzero(found.suspect)
    assert sorted(suspects[np.argsort(-found.normalised[suspects])[:3]]) == planted
    assert len(suspects) <= 3 + 4  # one in a thousand is over the limit by chance


def test_reweighting_takes_a_blunders_pull_away():
    net, truth, observed, planted = well_checked(0)
    observed.measurements.values[30] += [0.9, 0]
    plain, _ = solved(net, observed)
    robust, result = solved(net, observed, reweighting="robust")
    assert np.abs(plain - truth).max() > 0.25 and np.abs(robust - truth).max() < 0.025
    found = result.assessment
    assert found.suspect[planted].all() and (found.weight[planted] < 0.05).all()
    assert found.residuals[30, 0] == pytest.approx(-1, abs=0.03) and found.normalised[30] > 50
    assert (found.weight[~found.suspect] == 1).all()


def test_of_two_measurements_that_only_check_each_other_both_are_suspects():
    net = ring(HOUSE)
    given = [("distance", [0, 1], value, 0.005) for value in (9.95, 10.05)]
    assert solved(net, observations(given))[1].assessment.suspect.all()


SCHIFFNER = [
    *[(6.5, 10.5), (5.5, 8), (4, 4.5), (2.5, 1.5)],
    *[(7.5, 9), (3.5, 1.5)],
    *[(10, 9.5), (8.5, 6), (6.5, 1)],
]


@pytest.mark.parametrize(
    ("scalable", "squares", "scale"), [(False, 0.2325, 1), (True, 0.2301, 1.010318)]
)
@pytest.mark.parametrize("turn", [0, 2.1, 4])
def test_a_bundle_on_loose_points_is_schiffners_fit(scalable, squares, scale, turn):
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    net = graphic(np.array(SCHIFFNER) @ rotation, [])
    lines = ([0, 1, 2, 3], 0, False), ([4, 5], 1.2, scalable), ([6, 7, 8], 2.4, scalable)
    xy, _ = solved(net, observations(conditions=[("bundle", *lines)]))
    assert ((xy - net.xy) ** 2).sum() == pytest.approx(squares, abs=0.00005)
    across = np.abs(offset(xy[0], xy, xy[3]))
    assert across == pytest.approx(scale * np.repeat([0, 1.2, 3.6], [4, 2, 3]), abs=0.0002)
    if not scalable:
        assert (xy[0] - ORIGIN) @ rotation.T == pytest.approx([6.6060, 10.4515], abs=0.0002)


@few
@given(seeds)
def test_fields_share_a_scale_while_the_road_between_them_keeps_its_width(seed):
    random = np.random.default_rng(seed)
    east = np.cumsum([0, 20.2, 4.1, 30.3, 10.1]) * random.choice([-1, 1])
    xy = np.stack(np.meshgrid(east, [0, 150], indexing="ij"), axis=-1).reshape(-1, 2)
    net = graphic(xy + random.normal(0, 0.05, xy.shape), np.arange(10))
    gaps = [(0, False), (20, True), (4, False), (30, True), (10, True)]
    lines = [([2 * i, 2 * i + 1][:: random.choice([-1, 1])], *gap) for i, gap in enumerate(gaps)]
    new, _ = solved(net, observations(conditions=[("bundle", *lines)]))
    widths = np.diff(np.abs(offset(new[0], new, new[1])).reshape(5, 2), axis=0)
    scale = widths[0, 0] / 20
    assert 1.007 < scale < 1.015
    assert np.abs(widths.T - [20 * scale, 4, 30 * scale, 10 * scale]).max() < 0.00001


def test_conditions_that_depend_on_each_other_give_the_nearest_rectangle():
    net = graphic(HOUSE, [])
    sides = ([0, 1], 0, False), ([3, 2], 8, False)
    conditions = [*CORNERS, ("parallel", [0, 3, 2, 1]), ("bundle", *sides)]
    xy, _ = solved(net, observations(conditions=conditions))

    def rectangle(p):
        turn = np.array([[np.cos(p[2]), np.sin(p[2])], [-np.sin(p[2]), np.cos(p[2])]])
        return p[:2] + np.array([(0, 0), (p[3], 0), (p[3], 8), (0, 8)]) @ turn

    best = least_squares(lambda p: (rectangle(p) - HOUSE).ravel(), [0, 0, 0, 10], xtol=1e-14)
    assert np.abs(xy - ORIGIN - rectangle(best.x)).max() < 0.0001


def test_terraced_houses_become_square_although_their_fronts_had_kinks():
    front = [(0, 0), (3, 0.006), (6, 0), (12, 0.015)]
    net = graphic(
        [*front, (12.1, 9), (6.15, 9.008), (0.1, 9)],
        [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 0), (2, 5)],
    )
    houses = [0, 2, 5, 6], [2, 3, 4, 5]
    corners = np.array([np.roll(house, -i)[:3] for house in houses for i in range(4)])
    xy, result = solved(
        net, observations(conditions=[("right_angle", c) for c in corners.tolist()])
    )
    assert np.abs(angle(*xy[corners.T]) - 100).max() < 0.0001
    assert len(result.straights) == 3 and result.straightened.all() and not result.ties
    assert np.abs(offset(*xy[result.straights.T])).max() < 1e-6
    assert np.abs(result.shift).max() < 0.08


def test_a_fixed_node_does_not_follow_and_a_prescribed_area_is_reached():
    net = ring(HOUSE)
    conditions = [("fixed", [0]), ("area", ([0, 1, 2, 3, 0], 82.5, True))]
    xy, _ = solved(net, observations(conditions=conditions), np.full((4, 2), 0.4))
    assert (xy[0] == net.xy[0]).all() and (xy[2] - net.xy[2] > 0.05).all()
    assert shapely.Polygon(xy).area == pytest.approx(82.5, abs=0.0001)


def test_a_condition_that_is_not_enforced_stays_as_it_is():
    net = ring(HOUSE)
    observed = observations([("distance", [0, 2], 13.2, 0.01)], CORNERS, enforced=False)
    xy, _ = solved(net, observed)
    assert reading("distance", xy[[0, 2]]) == pytest.approx(13.2, abs=0.01)
    triples = np.array([nodes for _, nodes in CORNERS]).T
    assert angle(*xy[triples]) == pytest.approx(angle(*net.xy[triples]), abs=0.0001)


@pytest.mark.parametrize(
    ("conditions", "named"),
    [
        (
            [("fixed", [3]), ("fixed", [0]), ("fixed", [1]), ("fixed", [2]), CORNERS[1]],
            r"2 \(fixed\), 3 \(fixed\), 4 \(fixed\), 5 \(right_angle\) contradict each other",
        ),
        (
            [CORNERS[0], CORNERS[2], ("parallel", [0, 1, 0, 3])],
            r"1 \(right_angle\), 3 \(parallel\) contradict each other",
        ),
        (
            [("area", ([0, 1, 2, 3, 0], size, True)) for size in (80, 81)],
            r"1 \(area\), 2 \(area\) contradict each other",
        ),
        (
            [("bundle", ([0, 1], 0, False), ([3, 2], gap, False)) for gap in (8, 8.01)],
            r"1 \(bundle\), 2 \(bundle\) contradict each other",
        ),
    ],
)
def test_a_contradiction_names_just_its_conditions_and_a_place(conditions, named):
    with pytest.raises(
        GeoAdjustError, match=rf"^Conditions {named}, at east -7\d+\.\d+, north 222"
    ):
        solved(ring(HOUSE), observations(conditions=conditions))


def test_a_condition_that_a_held_area_forbids_is_named():
    net = ring(HOUSE)
    shell = np.array([0, 1, 2, 3, 0]), np.array([5]), np.array([0]), np.array([True])
    net = replace(net, held=Areas.from_rings(net.xy, *shell))
    pairs = (([0, 1], [3, 2], 8.2), ([0, 3], [1, 2], 10.3))
    bundles = [("bundle", (one, 0, False), (other, gap, False)) for one, other, gap in pairs]
    xy, _ = solved(net, observations(conditions=[bundles[0], *CORNERS]))
    assert shapely.Polygon(xy).area == pytest.approx(shapely.Polygon(HOUSE).area, abs=0.001)
    with pytest.raises(
        GeoAdjustError, match=r"1 \(bundle\), 2 \(bundle\).* contradict a held area"
    ):
        solved(net, observations(conditions=[*bundles, *CORNERS]))


def test_the_guard_keeps_a_measured_node_on_its_side_of_an_edge():
    net = graphic([(0, 0), (20, 0), (10, 0.1), (10, 9)], [(0, 1), (2, 3)])
    given = [
        ("coordinates", [node], net.xy[node] - [0, 0.4 * (node == 2)], 0.02) for node in range(3)
    ]
    xy, result = solved(net, observations(given))
    assert offset(xy[0], xy[2], xy[1]) > 0.09 and result.ties and not result.broken
    assert result.assessment.suspect[2]


def test_a_gross_error_is_named_before_it_tears_the_map():
    with pytest.raises(GeoAdjustError, match=r"Measurement 1 \(distance\) is 90.00 m off the map"):
        solved(ring(HOUSE), observations([("distance", [0, 1], 100, 0.01)]))


def test_straightening_goes_round_a_fixed_node():
    net = graphic([(0, 0), (10, 0.008), (20, 0)], [(0, 1), (1, 2)])
    xy, result = solved(net, observations(conditions=[("fixed", [1])]), straights="straighten")
    assert (xy[1] == net.xy[1]).all() and result.straightened.all()
    assert abs(offset(*xy)) < 0.00001
