"""Schiffner's fit on arrays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.geometry import approx_metres

from geoadjust_db import GeoAdjustError
from geoadjust_db.tools.bundle.fit import fit_bundle, scalable_parts, stationary_directions

GON = np.pi / 200
EAST = [6.5, 5.5, 4, 2.5, 7.5, 3.5, 10, 6.5, 8.5]
XY = np.column_stack([EAST, [10.5, 8, 4.5, 1.5, 9, 1.5, 9.5, 1, 6]])
OFFSET = np.repeat([0, 1.2, 3.6], [4, 2, 3])


def turned(xy, bearing):
    return xy @ [[np.cos(bearing), -np.sin(bearing)], [np.sin(bearing), np.cos(bearing)]]


def test_schiffners_example_to_the_printed_digits():
    fit = fit_bundle(XY, OFFSET)
    assert f"{fit.direction / GON:.6f} {fit.p:.4f} {fit.sum_vv:.4f}" == "127.311352 1.6599 0.2325"
    printed = [-0.1166, 0.0140, 0.1058, -0.0104, 0.2168, -0.3010, -0.1178, 0.2351, -0.0260]
    assert fit.residuals.round(4).tolist() == printed
    assert fit.feet[[0, -1]].round(4).tolist() == [[6.6060, 10.4515], [8.5236, 5.9892]]
    roots = stationary_directions(XY - XY.mean(axis=0), OFFSET - OFFSET.mean()) / GON
    assert roots.round(6).tolist() == [17.572324, 127.311352, 242.500480, 336.228457]


def test_schiffners_example_with_free_scale():
    fit = fit_bundle(XY, OFFSET, OFFSET)
    figures = f"{fit.direction / GON:.6f} {fit.scale:.6f} {fit.sum_vv:.4f}"
    assert figures == "127.280343 1.010318 0.2301"
    printed = [-0.0992, 0.0300, 0.1200, 0.0022, 0.2213, -0.3006, -0.1373, 0.2111, -0.0473]
    assert fit.residuals.round(4).tolist() == printed


@pytest.mark.parametrize("scalable", [None, OFFSET])
@pytest.mark.parametrize("origin", [(0, 0), (-745_000, -1_045_000), (32_500_000, 5_800_000)])
def test_the_fit_is_the_same_at_any_rotation_and_on_a_national_grid(origin, scalable):
    home = fit_bundle(XY, OFFSET, scalable)
    for bearing in [*np.arange(400) * GON, *(np.arange(4) * np.pi / 2 - home.direction)]:
        fit = fit_bundle(turned(XY, bearing) + origin, OFFSET, scalable)
        assert abs(fit.feet - turned(home.feet, bearing) - origin).max() < 1e-7
        assert abs(fit.normal - turned(home.normal, bearing)).max() < 1e-8


@given(st.integers(0, 10**6), st.sampled_from([0.01, 3, 100]))
def test_no_direction_fits_better(seed, noise):
    random = np.random.default_rng(seed)
    offset = random.choice([0, 6, 30, 55.5], 7)
    planted = np.column_stack([random.uniform(0, 80, 7), offset])
    xy = turned(planted, random.uniform(0, 7)) + random.normal(0, noise, (7, 2))
    tried = np.linspace(0, 2 * np.pi, 5000)
    misfits = xy @ [np.sin(tried), np.cos(tried)] - offset[:, None]
    assert fit_bundle(xy, offset).sum_vv <= 7 * misfits.var(axis=0).min() + 1e-9


def test_fields_scale_while_the_road_between_them_holds():
    lines = np.array([-30, 0, 6, 46.0])
    parts = scalable_parts(lines, np.array([True, False, True]))
    across = np.repeat([-29.85, 0, 6, 45.8], 2)
    xy = turned(np.column_stack([np.tile([0, 200], 4), across + 500]), 4)
    fit = fit_bundle(xy, np.repeat(lines, 2), np.repeat(parts, 2))
    assert (fit.direction, fit.p, fit.scale, fit.sum_vv) == approx_metres((4, 500, 0.995, 0))


def test_one_line_is_in_hesses_normal_form():
    fit = fit_bundle(np.array([[-5, 0], [-5, 9.0]]), np.zeros(2))
    assert (fit.direction / GON, fit.p) == approx_metres((300, 5))


@pytest.mark.parametrize(
    ("xy", "offset", "scales", "cause"),
    [
        ([(0, 0)], [0], False, "direction is undetermined"),
        ([(1, 1), (1, 1)], [0, 0], False, "direction is undetermined"),
        ([(0, 0), (1, 0), (1, 1), (0, 1)], [0, 0, 0, 0], False, "direction is undetermined"),
        ([(0, 0), (0, 5), (0, 9)], [0, 5, 9], False, "direction is undetermined"),
        ([(0, 0), (0, 4)], [0, 5], False, "direction is undetermined"),
        ([(0, 0), (3, 5), (6, 10)], [0, 5, 10], True, "direction is undetermined"),
        ([(0, 0), (3, 5), (6, 10)], [0, 5, 10], False, "ambiguous"),
        ([(0, 0), (9, 0), (20, 0)], [3, 3, 3], True, "scale is undetermined"),
    ],
)
def test_points_that_fix_no_bundle_are_refused(xy, offset, scales, cause):
    offset = np.array(offset, float)
    with pytest.raises(GeoAdjustError, match=cause):
        fit_bundle(np.array(xy, float), offset, offset if scales else None)
