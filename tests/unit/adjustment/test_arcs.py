"""Arcs in the solver, judged by the geometry of circles and by finely drawn curves."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from support.joints import faults, off_circle
from support.maps import ORIGIN

from geoadjust_db.adjustment.adjust import adjust
from geoadjust_db.adjustment.areas import Areas
from geoadjust_db.adjustment.control import ControlPrior
from geoadjust_db.adjustment.guard import collisions
from geoadjust_db.adjustment.joints import corners_with_arcs, find_joints
from geoadjust_db.adjustment.network import Network
from geoadjust_db.adjustment.remainders import FieldPrior, Targets
from geoadjust_db.adjustment.rounding import rounded
from geoadjust_db.arcs import Arcs
from geoadjust_db.settings import Settings
from geoadjust_db.topology.crossings import new_crossings

LEFT_TURN = -np.pi / 4  # the half angle of a quarter circle
seeds = st.integers(0, 2**32 - 1)


def network(points, edges, survey=None, **more):
    """The points are complex, and an edge is its start, its end and its half angle."""
    edges, xy = np.array(edges, float), vectors(points) + ORIGIN
    survey = np.ones(len(xy), int) if survey is None else np.array(survey)
    return Network(xy, survey, edges[:, :2].astype(int), half_angles=edges[:, 2], **more)


def vectors(points):
    return np.column_stack([np.real(points), np.imag(points)]).astype(float)


def drawn(net, shift=0, count=3):
    """Points of each edge at equal angles around its centre."""
    lines = []
    for (start, end), half in zip(
        ((net.xy - ORIGIN + shift) @ [1, 1j])[net.edges], net.half_angles, strict=True
    ):
        centre = (start + end) / 2 - 0.5j * (end - start) / np.tan(half or 1)
        around = centre + (start - centre) * np.exp(-2j * half * np.linspace(0, 1, count))
        lines.append([start, *around[1:-1], end] if half else [start, end])
    return lines


def lines(net, shift=0):
    return np.array([shapely.LineString(vectors(one)) for one in drawn(net, shift, 400)])


def changes(net, shift):
    old, new = (
        {rank: (*net.edges[rank], one) for rank, one in enumerate(drawn(net, by))}
        for by in (0, shift)
    )
    return faults(old, new)


def moved(net, wanted, **given):
    result = adjust(net, ControlPrior.evenly(wanted), Settings(**given))
    assert not result.broken
    return result.shift


def winding(random, count):
    """Straights and arcs, some all but straight or very short, that run on into each other."""
    points, edges, heading = [0j], [], 0.0
    for rank in range(count):
        half = random.choice([0, 1e-5, 0.02, 0.4]) * (1 if heading > 0 else -1)
        points.append(points[-1] + random.choice([0.1, 3, 40]) * np.exp(1j * (heading - half)))
        edges.append((rank, rank + 1, half))
        heading -= 2 * half
    return network(points, edges, survey=random.integers(1, 3, count + 1))


@settings(max_examples=25)
@given(seeds, st.sampled_from([0.3, 2]))
def test_any_winding_boundary_stays_smooth(seed, size):
    random = np.random.default_rng(seed)
    net = winding(random, 12)
    wanted = size * (np.sin((net.xy - ORIGIN)[:, ::-1] / 100) + 0.1 * net.survey[:, None])
    shift = moved(net, wanted)
    found = changes(net, shift)
    assert found["joint"] < 0.5 and found["stray"] < 0.0005
    assert np.abs(shift - wanted).mean() < size / 2


def test_without_straights_a_joint_bends_too():
    net = network([-20, 0, 10 + 10j], [(0, 1, 0), (1, 2, LEFT_TURN)])
    wanted = vectors([0, 0.3j, 0])
    assert changes(net, moved(net, wanted, straights="off"))["joint"] > 10
    assert changes(net, moved(net, wanted))["joint"] < 0.1


def test_the_chord_of_an_arc_is_no_arm_of_a_straight():
    net = network([0, 10, 20], [(0, 1, 0), (1, 2, 1)])
    shift = moved(net, vectors([0, 0.3j, 0]), neighbours="none")
    assert shift == pytest.approx(vectors([0, 0.3j, 0]), abs=1e-6)


@pytest.mark.parametrize(("count", "turn"), [(3, 2 * np.pi), (40, 2 * np.pi), (400, 1)])
def test_nodes_stay_on_a_circle_and_on_a_long_arc(count, turn):
    points = 300 * np.exp(1j * turn * np.arange(count) / count)
    edges = [(k, (k + 1) % count, -turn / count / 2) for k in range(count - (turn < 6))]
    net = network(points, edges)
    wanted = 2 * np.sin(vectors(points)[:, ::-1] / 70 + 1)
    new = points + moved(net, wanted) @ [1, 1j]
    assert max(abs(off_circle(new[[0, count // 2, -1]], one)) for one in new) < 0.0001
    assert np.abs(new - points).max() > 0.1


def test_an_arc_that_is_nearly_a_circle_does_not_magnify_its_ends():
    net = network([0, 0.05], [(0, 1, np.pi - 0.0025)], survey=[1, 2])  # 10 m in radius
    (old,), (new,) = drawn(net), drawn(net, moved(net, vectors([0.1, 0.2])))
    assert abs(new[1] - old[1] - 0.15) < 0.01


def test_a_held_area_is_that_of_the_true_curve():
    points, half = np.array([0, 30, 30 + 20j]), np.array([0, 0, -1.2, 0.3])
    held = Areas.from_rings(
        vectors(points), np.array([0, 1, 2, 0]), np.array([4]), np.zeros(1, int), True, half
    )
    net = network(points, [(0, 1, 0), (1, 2, -1.2), (2, 0, 0.3)], held=held)
    shift = moved(net, vectors([0, 1, 0.5 + 2j]))
    old, new = (shapely.Polygon(vectors(np.hstack(drawn(net, by, 9000)))).area for by in (0, shift))
    assert new == pytest.approx(old, abs=0.001) and np.abs(shift).max() > 0.5
    assert held.sizes(net.xy) == pytest.approx(old, abs=0.001)


def test_a_trend_that_shears_the_map_bends_no_joint_but_a_link_may():
    net = network([-20, 0, 10 + 10j, 10 + 30j], [(0, 1, 0), (1, 2, LEFT_TURN), (2, 3, 0)])
    trend = (net.xy - ORIGIN) @ [[0.002, 0.3], [-0.297, -0.001]]
    links = Targets(np.arange(4), trend + vectors([0, 0.2j, 0, 0]), np.zeros(4), np.ones(4, bool))
    prior = FieldPrior(trend, trend, np.ones(4, bool), 0.1, links)
    kept, linked = (
        adjust(net, prior, Settings(priority=one)).shift for one in ("straights", "links")
    )
    assert changes(net, kept)["joint"] < 0.1 and links.missed(kept).any()
    assert not links.missed(linked).any()


def test_straightening_leaves_a_joint_alone():
    points = [-30, -20 + 0.004j, -10, 0.003j, 10 + 10j]
    net = network(points, [(0, 1, 0), (1, 2, 0), (2, 3, 0), (3, 4, LEFT_TURN)])
    found = changes(net, moved(net, np.zeros((5, 2)), straights="straighten"))
    assert found["joints"] == 1 and found["joint"] < 0.05


@pytest.mark.parametrize(
    ("points", "other"),
    [
        ([-10, 10, 10.1j, 30j], 0),  # a node above the half circle
        ([-10, 10, -30 + 10.1j, 25 + 10.1j], 0),  # the side of a straight
        ([-10, 10, -8 + 18.1j, 8 + 18.1j], -np.pi / 2),  # of another arc
        ([-10, 10, -9 + 6j, 9 + 6j], 0.86),  # and of one around it
    ],
)
def test_an_arc_pushes_along_what_it_would_run_into(points, other):
    net = network(points, [(0, 1, np.pi / 2), (2, 3, other)], survey=[1, 1, 2, 2])
    wanted = vectors([0.5j, 0.5j, 0, 0])
    assert not shapely.intersects(*lines(net)) and shapely.intersects(*lines(net, wanted))
    assert shapely.distance(*lines(net, moved(net, wanted))) > 0.002


@settings(max_examples=150)
@given(seeds)
def test_the_guard_and_the_last_check_find_what_fine_curves_show(seed):
    random = np.random.default_rng(seed)
    half = random.uniform(-2.6, 2.6, 2) * [1, random.integers(2)]
    net = network(random.uniform(0, 9, (4, 2)) @ [1, 1j], [(0, 1, half[0]), (2, 3, half[1])])
    shift = random.normal(0, 1, (4, 2))
    gaps = np.array([shapely.distance(*lines(net, t * shift)) for t in np.linspace(0, 1, 12)])
    if gaps[0] < 0.01 or 0 < gaps[-1] < 0.01:
        return
    if gaps[-1] == 0 or gaps.min() > 0.7:
        assert bool(collisions(net, shift)) == (gaps[-1] == 0)
    middles = np.column_stack([[0.5, 0.5], np.tan(half / 2) / 2])[half != 0]
    arcs = Arcs.of_edges(np.flatnonzero(half), middles)
    found = new_crossings(net.xy, net.xy + shift, net.edges, np.ones(2, bool), arcs)
    assert len(found) == (gaps[-1] == 0)


def overlapping(angle):
    """An arc with a radius of 10 m leaves a straight at this angle, on the wrong side."""
    return network(
        [0, 30, 20 * np.sin(0.5) * np.exp(1j * (0.5 - angle))], [(0, 1, 0), (0, 2, -0.5)]
    )


@pytest.mark.parametrize("straights", ["keep", "off"])
@pytest.mark.parametrize("angle", [-0.04, 0, 0.09])
def test_a_cusp_or_a_swiss_overlap_does_not_grow_and_is_no_collision(angle, straights):
    net, wanted = overlapping(angle), vectors([0, 2j, -1j])
    depth = 10 * (1 - np.cos(max(angle, 0)))
    assert corners_with_arcs(net).overlaps(net.xy) == pytest.approx(depth, abs=1e-6)
    result = adjust(net, ControlPrior.evenly(wanted), Settings(straights=straights))
    straight, arc = (np.array(one) for one in drawn(net, result.shift, 2000))
    below = -((arc - arc[0]) / np.exp(1j * np.angle(straight[1] - straight[0]))).imag.min()
    assert below < 1.05 * depth + 0.0002 and not result.ties

    arcs = Arcs.of_edges(np.array([1]), np.array([[0.5, np.tan(-0.25) / 2]]))
    for shift, count in ((result.shift, 0), (wanted, 1)):
        assert (
            len(new_crossings(net.xy, net.xy + shift, net.edges, np.ones(2, bool), arcs)) == count
        )


def test_rounding_bends_joints_less_than_the_nearest_grid_points_do():
    net = winding(np.random.default_rng(3), 200)
    exact, joints = net.xy + np.array([0.1234, 0.5678]), find_joints(net, 0.01)
    new = rounded(net, exact, np.ones(len(exact), bool), np.empty((0, 3), int), 0.01, 0.01)
    assert new == pytest.approx(new.round(2), abs=1e-9)
    assert joints.bends(net.xy, new).max() <= 0.01 < joints.bends(net.xy, exact.round(2)).max()


def test_rounding_takes_no_node_across_an_arc():
    net = network([-10, 10, 10.003j, 30j], [(0, 1, np.pi / 2), (2, 3, 0)])
    exact = net.xy + np.array([0.1, 0.1])
    new = rounded(net, exact, np.ones(4, bool), np.empty((0, 3), int), 0.01, 0.01)
    assert shapely.distance(*lines(net, new - net.xy)) > 0.002
