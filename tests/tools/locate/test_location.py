"""Locating points on arrays: Peters's results, start values, and what has no single solution."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support.geometry import approx_metres
from support.networks import SIGMA, observe, random_plan, reference

from geoadjust_db import GeoAdjustError
from geoadjust_db.arrays import GON
from geoadjust_db.tools.locate.error_figure import ErrorLines, error_lines
from geoadjust_db.tools.locate.location import locate_points
from geoadjust_db.tools.locate.search import Search
from geoadjust_db.tools.locate.solver import ellipse

GRID = np.array([-745_000, 5_300_000])
PLACES = {
    "A": (0, 0),
    "B": (900, 100),
    "C": (1000, 950),
    "D": (-100, 800),
    "P": (300, 350),
    "Q": (620, 480),
    "R": (480, 760),
}


def planted(plan, **options):
    used = plan.replace(";", " ").split()
    truth = {name: GRID + place for name, place in PLACES.items() if name in used}
    return observe(truth, set("ABCD") & set(used), plan, **options), truth


def heading(bearing):
    return np.array([np.sin(bearing), np.cos(bearing)])


@pytest.mark.parametrize(
    ("sides", "inward", "printed"),
    [
        (3, True, (2.0, 1.4)),
        (4, True, (1.4, 1.0)),
        (6, True, (1.0, 0.7)),
        (8, True, (0.8, 0.6)),
        (4, False, (2.0, 1.4)),
        (6, False, (1.2, 0.8)),
        (8, False, (0.9, 0.6)),
    ],
)
def test_peters_table_of_regular_error_figures(sides, inward, printed):
    """A set's orientation absorbs a common error, so its sights err to left and right in turn."""
    inradius, turn = 0.02, np.arange(sides) % 2 * (not inward)
    bearings = 2 * np.pi * np.arange(sides) / sides + np.pi * turn
    targets = {f"T{i}": 1000 * heading(bearing) for i, bearing in enumerate(bearings)}
    plan = (
        ";".join(f"azimuth {t} P" for t in targets)
        if inward
        else "direction P " + " ".join(targets)
    )
    network = observe({**targets, "P": (0, 0)}, targets, plan)
    network = replace(network, value=network.value + (1 - 2 * turn) * inradius / 1000)
    found = locate_points(network)

    lines, _ = error_lines(network, found.xy, sides)
    feet = lines.normal * lines.offset[:, None]
    assert np.hypot(*feet.T) == pytest.approx(inradius, rel=1e-3)
    assert np.diff(np.sort(np.arctan2(*feet.T))) == pytest.approx(2 * np.pi / sides, rel=1e-3)

    m0 = np.sqrt(found.misfit / found.degrees_of_freedom) / inradius
    major, minor, _ = m0 * np.array(ellipse(found.precision.covariance[-1]))
    assert (round(np.hypot(major, minor), 1), round(major, 1)) == printed
    assert minor == pytest.approx(major, rel=1e-3)
    assert round(m0 * lines.position_error(), 1) == printed[0]


def test_three_directions_from_the_point_have_no_error_figure():
    found = locate_points(planted("direction P A B C", seed=1)[0])
    assert found.degrees_of_freedom == 0 and found.misfit < 1e-6


@given(st.integers(1, 10**6))
@settings(max_examples=15)
def test_the_weighted_mean_of_intersections_is_the_least_squares_point(seed):
    plan = "direction P A B C D; direction A B P D; azimuth C P; angle B P C; distance P A D"
    network, truth = planted(plan, seed=seed)
    (expected,), cofactors, *_ = reference(network, truth)
    rough = np.array(list(truth.values()), float)
    rough[-1] += [0.03, -0.02]
    lines, _ = error_lines(network, rough, 4)
    places, weights = lines.intersections()
    assert abs(rough[-1] + np.average(places, axis=0, weights=weights) - expected).max() < 1e-5
    assert lines.position_error() == pytest.approx(np.sqrt(np.trace(cofactors)), rel=1e-3)
    assert abs(locate_points(network).xy[-1] - expected).max() < 1e-5


def test_lines_within_20_gon_merge_by_their_weights():
    normals = heading(np.array([198, 2, 100, 121]) * GON).T
    lines = ErrorLines(normals, np.array([0.01, 0.03, 0, 0]), np.array([1, 3, 2, 2.0]))
    merged, bunch = lines.merged()
    assert bunch[0] == bunch[1] and len(set(bunch)) == 3
    assert merged.weight[bunch[0]] == 4
    foot = merged.normal[bunch[0]] * merged.offset[bunch[0]]
    assert foot == pytest.approx(0.02 * heading(1 * GON), abs=2e-5)


@pytest.mark.parametrize(
    "plan",
    [
        pytest.param("angle A B P; angle B P A", id="intersection"),
        pytest.param("direction A D P; direction B C P", id="intersection without a base sight"),
        pytest.param("azimuth P A; azimuth P B", id="azimuths from the point"),
        pytest.param("direction A B P; direction P A C", id="side section"),
        pytest.param("direction P A B C", id="resection"),
        pytest.param("angle P A B; angle P C D; angle P D A", id="resection by angles"),
        pytest.param("distance P A B C", id="arc section"),
        pytest.param("direction A B P Q; distance A P Q", id="polar points"),
        pytest.param("direction P A B; distance P A B", id="free station"),
        pytest.param(
            "azimuth A P; distance A P Q; angle P A Q; distance P Q", id="one fixed point"
        ),
        pytest.param(
            "angle A D P; angle P A Q; angle Q P B; angle B Q C; distance P A Q; distance Q B",
            id="traverse",
        ),
        pytest.param(
            "angle P A Q; angle Q P R; angle R Q C; distance P A Q; distance R Q C",
            id="traverse without orientation",
        ),
        pytest.param(
            "angle A D P; angle P A Q; angle Q P R; angle R Q C; distance P A; distance R Q",
            id="traverse with two sides missing",
        ),
        pytest.param("direction P A B Q; direction Q P A B", id="Hansen"),
        pytest.param("direction P A D Q; direction Q P B C", id="Marek"),
        pytest.param(
            "direction P A Q R; direction Q A P R C; direction R P Q C",
            id="triangles between two fixed points",
        ),
        pytest.param(
            "distance P A B Q R; distance Q B C R; distance R C D", id="choices that resolve late"
        ),
        pytest.param("azimuth A P; distance P B; angle P C D", id="mixed"),
    ],
)
def test_each_classic_figure_is_solved_without_start_values(plan):
    network, truth = planted(plan, seed=7)
    found = locate_points(network)
    xy, cofactors, residuals, _ = reference(network, truth)
    assert abs(found.xy[~network.fixed] - xy).max() < 1e-5
    variances = found.precision.covariance[~network.fixed].diagonal(axis1=1, axis2=2)
    assert variances.ravel() == pytest.approx(np.diag(cofactors), rel=1e-3)
    assert found.precision.residuals / network.sigma == pytest.approx(
        residuals / network.sigma, abs=1e-3
    )
    assert found.precision.redundancy.sum() == pytest.approx(found.degrees_of_freedom, abs=1e-9)


@pytest.mark.parametrize("kinds", ["direction", "distance", "azimuth", "direction distance"])
def test_a_mesh_that_is_fixed_only_at_its_corners_needs_no_guess(kinds):
    random, cells = np.random.default_rng(3), np.argwhere(np.ones((9, 9)))
    names = np.array([f"{i}/{j}" for i, j in cells])
    truth = dict(zip(names, GRID + 200 * cells + random.uniform(-40, 40, cells.shape), strict=True))
    plan = ";".join(
        " ".join([kind, name, *names[abs(cells - cell).max(axis=1) == 1]])
        for name, cell in zip(names, cells, strict=True)
        for kind in kinds.split()
    )
    network = observe(truth, ["0/0", "0/8", "8/0", "8/8"], plan)
    search = Search(network)
    assert abs(search.solutions()[0].xy - list(truth.values())).max() < 1e-5
    assert not search.guessed and not search.crowded

    noisy = observe(truth, ["0/0", "0/8", "8/0", "8/8"], plan, seed=1)
    found = locate_points(noisy)
    assert abs(found.xy - list(truth.values())).max() < 0.05 and not found.warnings
    assert found.misfit / found.degrees_of_freedom == pytest.approx(1, abs=0.25)


@given(st.integers(1, 10**6), st.integers(1, 3))
@settings(max_examples=25)
def test_a_random_network_is_solved_or_refused_but_never_wrong(seed, count):
    random, new = np.random.default_rng(seed), "PQR"[:count]
    truth = {name: GRID + random.uniform(0, 1000, 2) for name in "ABC" + new}
    network = observe(truth, "ABC", random_plan(random, "ABC", new, 2 * count + 1), seed)
    try:
        found = locate_points(network)
    except GeoAdjustError:
        assume(False)
    assert abs(found.xy[3:] - reference(network, truth)[0]).max() < 1e-3


def test_correlated_observations_get_their_full_weight_matrix():
    network, truth = planted("direction P A B C D; distance P A B C", seed=3)
    lag = abs(np.arange(5)[:, None] - np.arange(5))
    network = replace(network, correlations=((np.arange(1, 6), 0.6**lag),))
    covariance = np.eye(7)
    covariance[1:6, 1:6] = 0.6**lag
    covariance *= np.outer(network.sigma, network.sigma)
    xy, cofactors, v, design = reference(network, truth, covariance)
    weights = np.linalg.inv(covariance)
    of_residuals = covariance - design @ np.linalg.inv(design.T @ weights @ design) @ design.T
    found = locate_points(network)
    assert abs(found.xy[-1] - xy).max() < 1e-6
    assert found.precision.covariance[-1] == pytest.approx(cofactors, rel=1e-3)
    assert found.precision.residuals == pytest.approx(v, rel=1e-2)
    assert found.precision.redundancy == pytest.approx(np.diag(of_residuals @ weights), abs=1e-3)
    normalised = weights @ v / np.sqrt(np.diag(weights @ of_residuals @ weights))
    assert found.precision.normalised == pytest.approx(normalised, abs=1e-2)


@pytest.mark.parametrize("size", [12, 2000])
@pytest.mark.parametrize("row", range(9))
def test_a_blunder_has_the_largest_normalised_residual(row, size):
    network, _ = planted("direction P A B C D; distance P A B C D; azimuth A P", seed=5)
    network.value[row] += size * network.sigma[row]
    assert abs(locate_points(network).precision.normalised).argmax() == row


def test_an_arc_section_names_both_solutions_and_rough_coordinates_choose():
    truth = {"A": (0, 0), "B": (80, 0), "P": (40, 30)}
    both = "ambiguous for point P.*east 40.000, north -30.000 and at east 40.000, north 30.000"
    for rough in (None, {"P": (500, 1)}):
        with pytest.raises(GeoAdjustError, match=both):
            locate_points(observe(truth, "AB", "distance P A B", rough=rough))
    for side in (1, -1):
        found = locate_points(observe(truth, "AB", "distance P A B", rough={"P": (45, 20 * side)}))
        assert found.xy[2] == approx_metres([40, 30 * side])
        assert "rough coordinates" in found.warnings[0]


def test_wrong_rough_coordinates_do_not_mislead():
    network, truth = planted("distance P A B C", rough={"P": np.add(GRID, (400, -300))})
    assert locate_points(network).xy[-1] == pytest.approx(truth["P"], abs=1e-6)


def test_distances_to_points_on_one_line_cannot_tell_its_sides_apart():
    truth = {"A": (0, 0), "B": (80, 0.001), "C": (200, 0), "P": (40, 30)}
    with pytest.raises(GeoAdjustError, match="ambiguous"):
        locate_points(observe(truth, "ABC", "distance P A B C", seed=1))


def on_a_circle(radius_of_station):
    ring = {name: 500 * heading(at) for name, at in zip("ABCD", (5.2, 0.2, 1.1, 1.9), strict=True)}
    return {**ring, "P": radius_of_station * heading(3.3), "Q": (10, -400)}


@pytest.mark.parametrize("seed", [None, 2])
@pytest.mark.parametrize(
    "plan", ["direction P A B C", "angle P A B; angle P B C", "direction P A B C D Q; distance P Q"]
)
def test_a_resection_on_the_danger_circle_is_refused(plan, seed):
    network = observe(on_a_circle(500), "ABCD" if "Q" in plan else "ABCDQ", plan, seed)
    with pytest.raises(GeoAdjustError, match="P lies on the danger circle through the points A, B"):
        locate_points(network)


@pytest.mark.parametrize("seed", range(1, 7))
def test_the_danger_circle_is_recognised_wherever_noise_drives_the_solution(seed):
    ring = np.round(700 * heading(np.random.default_rng(seed).uniform(0, 7, 4)).T, 2)
    network = observe(dict(zip("ABCP", ring, strict=True)), "ABC", "direction P A B C", seed)
    with pytest.raises(GeoAdjustError, match="danger circle"):
        locate_points(network)


def test_near_the_danger_circle_there_is_a_warning_and_a_distance_cures_it():
    near = locate_points(observe(on_a_circle(490), "ABCDQ", "direction P A B C"))
    assert near.warnings == ["Point P lies near the danger circle of its resection."]
    assert not locate_points(observe(on_a_circle(200), "ABCDQ", "direction P A B C")).warnings
    cured = observe(on_a_circle(500), "ABCDQ", "direction P A B C; distance P A C", seed=1)
    assert locate_points(cured).xy[4] == pytest.approx(on_a_circle(500)["P"], abs=0.03)


@pytest.mark.parametrize(
    ("plan", "cause"),
    [
        ("distance P Q R; distance Q R", "no datum: no observation ties the points P, Q, R"),
        ("distance P A B C; distance Q R", "no datum: no observation ties the points Q, R"),
        ("distance A P Q; distance P Q", "no datum: it can turn about its only fixed point, A"),
        ("azimuth A P Q; azimuth P Q", "no datum: it can scale about .* add a distance"),
        ("angle A P Q; angle P Q A", "no datum: it can turn and scale"),
        ("direction P A B", "leave point P undetermined: 1 more"),
        ("distance P A B C; distance Q P P", "leave point Q undetermined"),
        ("direction A P; direction B P", "leave point P undetermined: 2 more"),
    ],
)
def test_what_is_free_is_named(plan, cause):
    with pytest.raises(GeoAdjustError, match=cause):
        locate_points(planted(plan, seed=1)[0])


@pytest.mark.parametrize(
    ("plan", "error"),
    [
        ("azimuth A P; azimuth B P", 0),
        ("distance P A B", 0),
        ("distance P A B", -1000 * SIGMA["distance"]),
    ],
)
def test_loci_that_touch_or_miss_each_other_fix_no_point(plan, error):
    network = observe({"A": (0, 0), "B": (80, 60), "P": (20, 15)}, "AB", plan)
    with pytest.raises(GeoAdjustError, match="leave point P undetermined: the error lines run"):
        locate_points(replace(network, value=network.value + error))


def test_rays_that_meet_behind_their_stations_fix_no_point():
    network, _ = planted("azimuth A P; azimuth B P")
    with pytest.raises(GeoAdjustError, match="point P"):
        locate_points(replace(network, value=network.value + np.pi))
