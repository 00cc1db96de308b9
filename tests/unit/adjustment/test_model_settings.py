"""The settings that change the model: rotation, the thesis's variants, areas, lines, rounding."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from support.geometry import (
    approx_metres,
    crossings,
    graph_of,
    largest_distance,
    offset,
    straights_of,
)
from support.maps import ORIGIN

from geoadjust_db.adjustment.adjust import adjust
from geoadjust_db.adjustment.areas import Areas
from geoadjust_db.adjustment.control import ControlPrior, ControlShifts, control_prior
from geoadjust_db.adjustment.network import Network
from geoadjust_db.adjustment.rounding import rounded
from geoadjust_db.arrays import NONE
from geoadjust_db.settings import Settings, checked_settings

seeds = st.integers(0, 2**32 - 1)


class Parcels:
    def __init__(self, polygons, survey_of):
        self.polygons = shapely.transform(np.array(polygons), lambda xy: xy + ORIGIN)
        xy, edges = graph_of(self.polygons)
        self.network = Network(xy, np.array([survey_of(*place) for place in xy - ORIGIN]), edges)
        self.xy, self.edges = xy, edges

    def node(self, places):
        return np.linalg.norm(self.xy - np.reshape(places, (-1, 1, 2)), axis=2).argmin(axis=1)

    def area_changes(self, shift):
        moved = shapely.transform(self.polygons, lambda xy: xy + shift[self.node(xy)])
        return np.abs(shapely.area(moved) - shapely.area(self.polygons))

    def holding(self, chosen):
        rings, owner = shapely.get_rings(self.polygons[chosen], return_index=True)
        node, size = self.node(shapely.get_coordinates(rings)), shapely.get_num_coordinates(rings)
        is_shell = np.diff(owner, prepend=-1) != 0
        return replace(self.network, held=Areas.from_rings(self.xy, node, size, owner, is_shell))


def skewed_grid(seed, survey_of=lambda east, north: 1):
    jitter = np.random.default_rng(seed).uniform(-4, 4, (5, 5, 2))
    at = np.stack(np.meshgrid(range(5), range(5), indexing="ij"), axis=-1) * 25.0 + jitter
    rings = [at[[i, i + 1, i + 1, i], [j, j, j + 1, j + 1]] for i in range(4) for j in range(4)]
    return Parcels(shapely.polygons(rings), survey_of)


def turned_control(angle):
    old = ORIGIN + np.array([(-150.0, -100), (260, -60), (220, 240), (-90, 200)])
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])

    def shift(xy):
        return (xy - ORIGIN - 50) @ turn - (xy - ORIGIN - 50)

    return ControlShifts("old", "new", old, shift(old)), shift


@given(seeds, st.sampled_from([30, 100, 300]), st.sampled_from(["shifts", "distances_angles"]))
def test_distances_and_angles_deform_parcels_less_under_a_rotation(seed, spacing, connection):
    parcels, (_, turned) = skewed_grid(seed), turned_control(0.002)
    steps = np.arange(-spacing, 101 + spacing, spacing)
    old = ORIGIN + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    old += np.random.default_rng(seed).uniform(-9, 9, old.shape)
    control = ControlShifts("old", "new", old, turned(old))
    corner = parcels.xy[parcels.node(shapely.get_coordinates(parcels.polygons))].reshape(16, 5, 2)

    def deformation(neighbours):
        settings = Settings(neighbours=neighbours, connection=connection)
        shift = adjust(
            parcels.network, control_prior(parcels.xy, control, settings), settings
        ).shift
        moved = corner + shift[parcels.node(corner)].reshape(corner.shape)
        old, new = (np.linalg.norm(xy[:, :, None] - xy[:, None], axis=3) for xy in (corner, moved))
        return np.sqrt(np.mean((new - old) ** 2))  # over all sides and diagonals

    assert deformation("distances_angles") < 0.9 * deformation("differences")


@given(seeds, st.floats(-0.001, 0.001))
def test_distances_and_angles_throughout_recover_a_planted_rotation(seed, angle):
    parcels, (control, planted) = skewed_grid(seed), turned_control(angle)
    settings = Settings(neighbours="distances_angles", connection="distances_angles")
    shift = adjust(parcels.network, control_prior(parcels.xy, control, settings), settings).shift
    assert largest_distance(shift, planted(parcels.xy)) < 0.0005


@pytest.mark.parametrize("power", [1, 1.5, 2])
def test_the_interpolation_takes_its_points_exponent_and_smoothing(power):
    old, shifts = np.array([(30.0, 0), (0, -80), (500, 0)]), np.array([(1.0, 0), (0, 1), (9, 9)])
    settings = Settings(control_points=2, control_power=power, control_smoothing=20)
    pull = control_prior(np.zeros((1, 2)), ControlShifts("a", "b", old, shifts), settings)
    assert pull.shift[0] == approx_metres(np.array([2**power, 1]) / (2**power + 1))


def test_the_three_variants_behave_as_the_thesis_describes():
    names = ["moving", "mixed", "still", "half_graphic", "island"]
    rings = [
        [(0, 0), (20, 0), (20, 20), (10, 20), (0, 20)],
        [(20, 0), (40, 0), (40, 20), (20, 20)],
        [(40, 0), (60, 0), (60, 20), (40, 20)],
        [(0, 20), (10, 20), (20, 20), (22, 40), (1, 41)],
        [(80, 0), (90, 0), (90, 10)],
    ]
    parcels = Parcels(
        list(map(shapely.Polygon, rings)),
        lambda east, north: NONE if east > 70 or north > 30 else 1 if east < 30 else 2,
    )
    survey, (east, north) = parcels.network.survey, (parcels.xy - ORIGIN).T
    control = np.column_stack([0.3 + east / 400, 0.2 + north / 300]) * (survey == 1)[:, None]
    straights = straights_of(parcels.xy, parcels.edges)
    graphic, island = (survey == NONE) & (east < 70), east > 70

    shift, area, bend = {}, {}, {}
    for trafo in (1, 2, 3):
        settings = checked_settings({"preset": f"trafo{trafo}"})
        shift[trafo] = adjust(parcels.network, ControlPrior.evenly(control), settings).shift
        area[trafo] = dict(zip(names, parcels.area_changes(shift[trafo]), strict=True))
        new = parcels.xy + shift[trafo]
        bend[trafo] = np.abs([offset(*new[list(one)]) for one in straights])
        assert not shift[trafo][island].any()

    assert not shift[1][graphic].any() and area[1]["still"] == 0
    assert area[1]["mixed"] > 2 * area[1]["moving"] and bend[1].max() > 0.05

    assert shift[2][graphic] == pytest.approx(np.tile([0.32, 0.24], (2, 1)), abs=0.04)
    assert area[2]["half_graphic"] < area[1]["half_graphic"] / 4
    assert area[2]["moving"] < area[1]["moving"] / 4 and area[2]["mixed"] > 5
    assert bend[2].max() > 0.05

    assert len(straights) == 5 and bend[3].max() < 0.00001
    assert area[3]["still"] > area[2]["still"]  # the price of the straights that it touches


def test_the_ring_of_the_thesis_has_its_area():
    ring = np.array(
        [(-75173.05, 222216.97), (-75197.12, 222204.18), (-75170.05, 222171.91),
         (-75143.51, 222189.28)]
    )  # fmt: skip
    for node in ([0, 1, 2, 3, 0], [0, 3, 2, 1, 0]):
        areas = Areas.from_rings(ring, np.array(node), np.array([5]), np.zeros(1, int), True)
        assert areas.sizes(ring) == pytest.approx([1185.48], abs=0.005)


@given(seeds, st.sets(st.integers(0, 15), min_size=1))
def test_held_areas_stay(seed, held):
    parcels = skewed_grid(seed, lambda east, north: int(east // 40))
    control = np.random.default_rng(seed).uniform(-0.3, 0.3, parcels.xy.shape)
    shift = adjust(parcels.holding(list(held)), ControlPrior.evenly(control), Settings()).shift
    assert parcels.area_changes(shift)[list(held)].max() < 0.001


def test_a_held_area_counts_its_hole():
    holed = shapely.box(0, 0, 30, 30) - shapely.box(10, 10, 20, 20)
    parcels = Parcels([holed], lambda east, north: int(5 < east < 25))
    control = (parcels.xy - ORIGIN - 15) / 20 * parcels.network.survey[:, None]
    shift = adjust(parcels.holding([0]), ControlPrior.evenly(control), Settings()).shift
    assert parcels.area_changes(shift)[0] < 0.001 < np.abs(shift).min()


def chain(xy):
    edges = np.column_stack([np.arange(len(xy) - 1), np.arange(1, len(xy))])
    return Network(np.array(xy) + ORIGIN, np.ones(len(xy), int), edges)


@given(seeds)
def test_straighten_puts_a_line_on_its_chord_and_leaves_an_arc(seed):
    random = np.random.default_rng(seed)
    line = np.column_stack([np.cumsum(random.uniform(3, 30, 8)), random.uniform(-0.002, 0.002, 8)])
    angle = np.arange(1, 40) * 0.01
    arc = line[-1] + np.array([-100, 5]) + 100 * np.column_stack([np.cos(angle), np.sin(angle)])
    net = chain(np.vstack([line, arc]))
    still = ControlPrior.evenly(np.zeros_like(net.xy))
    shift = adjust(net, still, Settings(straights="straighten")).shift
    new = net.xy + shift
    assert max(abs(offset(new[0], middle, new[7])) for middle in new[1:7]) < 0.0001
    assert np.abs(shift[8:]).max() < 0.00001


@given(seeds, st.sampled_from([0.01, 0.001, 0.005]))
def test_rounding_keeps_a_chain_of_straights_that_are_near_the_threshold(seed, step):
    random = np.random.default_rng(seed)
    angle = random.uniform(0, 6) + np.arange(40) * 0.0125
    net = chain(100 * np.column_stack([np.cos(angle), np.sin(angle)]))  # offsets of 7.8 mm
    exact = net.xy + random.uniform(0.1, 0.3, 2)
    straights = np.array(straights_of(net.xy, net.edges))
    new = rounded(net, exact, np.ones(40, bool), straights, step, 0.01)
    assert np.abs(new / step - np.round(new / step)).max() < 1e-6
    assert largest_distance(new, exact) < 3 * step
    assert len(straights) == 38 and max(abs(offset(*new[one])) for one in straights) < 0.01


@given(seeds)
def test_rounding_does_not_push_a_corner_through_an_edge(seed):
    xy = np.array([(0, 0), (20, 0), (10, 0.003), (5, 10), (15, 10)]) + ORIGIN
    net = Network(xy, np.ones(5, int), np.array([(0, 1), (2, 3), (3, 4), (2, 4)]))
    random = np.random.default_rng(seed)
    exact = xy + random.uniform(0.1, 0.3, 2) + np.outer(xy[:, 0] - ORIGIN[0], [0, random.random()])
    new = rounded(net, exact, np.ones(5, bool), np.empty((0, 3), int), 0.01, 0.01)
    assert not crossings(new, net.edges)
