"""Against a dense solution of the kriging equations, and against planted fields."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv
from support.geometry import approx_metres
from support.links import distances, rms
from support.maps import ORIGIN

from geoadjust_db.shift_field import anchors, likelihood
from geoadjust_db.shift_field.collocation import ShiftField
from geoadjust_db.shift_field.covariance import Covariance, Signal
from geoadjust_db.shift_field.fitting import CIRCLE_95, fit_field
from geoadjust_db.shift_field.likelihood import Likelihood, Shifts

BOX = np.concatenate([ORIGIN, ORIGIN + 1000])
PLANTED = Covariance((Signal(1.5, 250, 0.5),), 0.03)


def scattered(count, seed=0):
    return ORIGIN + np.random.default_rng(seed).uniform(0, 1000, (count, 2))


def observed(xy, shift, sigma=0.0):
    return Shifts(xy, shift, np.full(len(xy), sigma**2), np.zeros(len(xy), bool))


def fit(xy, shift, sigma=0.0, **options):
    return fit_field(observed(xy, shift, sigma), BOX, 3.29, **options)


def matern(signal, distance):
    """The general form, with Bessel's function."""
    nu = signal.smoothness
    scaled = np.maximum(np.sqrt(2 * nu) * distance / signal.range, 1e-12)
    return signal.sigma**2 * 2 ** (1 - nu) / gamma(nu) * scaled**nu * kv(nu, scaled)


def drawn(xy, seed=0):
    """From the planted covariance."""
    matrix = matern(PLANTED.signals[0], cdist(xy, xy)) + PLANTED.noise**2 * np.eye(len(xy))
    return np.linalg.cholesky(matrix) @ np.random.default_rng(seed).normal(size=(len(xy), 2))


def with_covariance(given, covariance, terms):
    trend, _ = Likelihood(given, terms).trend(covariance)
    return ShiftField(given.xy, given.shift, given.variance, trend, covariance)


def kriged(given, covariance, places):
    """Universal kriging with an affine trend, as one bordered system per axis."""
    (signal,) = covariance.signals
    terms, wanted = (np.column_stack([np.ones(len(xy)), xy - ORIGIN]) for xy in (given.xy, places))
    matrix = matern(signal, cdist(given.xy, given.xy)) + np.diag(
        covariance.noise**2 + given.variance
    )
    right = np.hstack([matern(signal, cdist(places, given.xy)), wanted]).T
    weights = np.linalg.solve(np.block([[matrix, terms], [terms.T, np.zeros((3, 3))]]), right)
    variance = signal.sigma**2 + covariance.noise**2 - (weights * right).sum(axis=0)
    return weights[:-3].T @ given.shift, variance


@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5])
def test_shifts_variances_and_left_out_errors_are_those_of_kriging(smoothness):
    covariance = Covariance((Signal(smoothness, 250, 0.5),), 0.03)
    given, places = observed(scattered(30), drawn(scattered(30)), 0.02), scattered(20, seed=1)
    field = with_covariance(given, covariance, terms=3)
    for ours, expected in zip(
        field.predict(places), kriged(given, covariance, places), strict=True
    ):
        assert ours == approx_metres(expected, 1e-6)
    for point, error, variance in zip(*field.left_out(), strict=True):
        others = given.take(np.arange(30) != point)
        (shift,), (expected,) = kriged(others, covariance, given.xy[[point]])
        assert error == approx_metres(given.shift[point] - shift, 1e-5)
        assert variance == pytest.approx(expected + 0.02**2, rel=1e-4)


def test_the_likelihood_has_the_gradient_that_it_states():
    xy = scattered(40)
    blocks, _ = Likelihood(observed(xy, drawn(xy), 0.02), 2)._sample
    start = Covariance((Signal(2.5, 300, 0.4), Signal(1.5, 50, 0.1), Signal(0.5, 90, 0.1)), 0.05)
    by_differences = approx_fprime(
        start.logs(), lambda logs: likelihood._cost(blocks, start.with_logs(logs))[0], 1e-6
    )
    assert likelihood._cost(blocks, start)[1:] == pytest.approx(by_differences, abs=1e-3)


def test_a_planted_covariance_is_found_and_the_errors_are_as_large_as_it_says():
    xy = scattered(900)
    truth = drawn(xy)
    found = fit(xy[:300], truth[:300])
    assert found.field.covariance.noise == pytest.approx(PLANTED.noise, rel=0.3)
    shift, variance = found.field.predict(xy[300:])
    best = kriged(observed(xy[:300], truth[:300]), PLANTED, xy[300:])[0]
    assert rms(shift, truth[300:]) < 1.05 * rms(best, truth[300:])
    inside = distances(shift, truth[300:]) < CIRCLE_95 * found.error_scale * np.sqrt(variance)
    assert 0.91 < inside.mean() < 0.98


def test_patches_blend_with_no_jump_and_equal_one_piece():
    # A dense town in empty country, where the nearest points of a place all lie on one side.
    xy = np.vstack([scattered(150), ORIGIN + (scattered(600, seed=1) - ORIGIN) / 8 + 400])
    given = observed(xy, drawn(xy))
    field = with_covariance(given, PLANTED, terms=3)
    assert len(field.patches.root.leaves()) > 8
    line = ORIGIN + np.linspace([0, 380], [1000, 560], 20_001)
    shift = field.at(line)
    assert np.abs(np.diff(shift, axis=0)).max() < 0.002
    expected, variance = kriged(given, PLANTED, line[::100])
    assert (distances(shift[::100], expected) < 0.5 * np.sqrt(variance)).all()
    assert np.concatenate([field.at(part) for part in np.array_split(line, 7)]) == approx_metres(
        shift
    )


@settings(max_examples=30)
@given(seed=st.integers(0, 2**32 - 1), links=st.integers(1, 6), size=st.sampled_from([0.3, 100]))
def test_the_simplest_map_through_exact_links_is_reproduced_everywhere(seed, links, size):
    random = np.random.default_rng(seed)
    a, b, c, d = random.uniform(-1, 1, 4) * size / 1000
    linear = {1: [[0, 0], [0, 0]], 2: [[a, b], [-b, a]]}.get(links, [[a, b], [c, d]])
    corners = np.array([(0, 0), (900, 900), (900, 0), (0, 900), (400, 0), (400, 500)])
    xy = np.vstack([ORIGIN + corners[:links] + random.uniform(0, 100, (links, 2)), scattered(50)])
    truth = (xy - ORIGIN) @ np.array(linear) + size
    assert fit(xy[:links], truth[:links]).field.at(xy) == approx_metres(truth, 1e-6)


@pytest.mark.parametrize("sides", [(1000, 3), (60, 60)], ids=["one row", "one corner"])
@pytest.mark.parametrize("count", [3, 5, 12])
def test_noisy_links_in_one_place_do_not_turn_the_far_map(sides, count):
    worst = []
    for seed in range(10):
        random = np.random.default_rng(seed)
        xy = ORIGIN + random.uniform(0, 1, (count, 2)) * sides
        found = fit(xy, 0.5 + random.normal(0, 0.05, (count, 2)), 0.05)
        worst.append(np.abs(found.field.at(scattered(20)) - 0.5).max())
    assert np.median(worst) < 0.15 and max(worst) < 0.5


def test_twins_with_different_shifts_do_not_throw_the_field_far():
    xy = scattered(60)
    xy[1] = xy[0] + [0.5, 0]
    shift = drawn(xy)
    shift[1] += 0.4
    assert np.abs(fit(xy, shift).field.at(scattered(500, seed=1))).max() < 2 * np.abs(shift).max()


@pytest.mark.parametrize("count", [6, 20, 200])
def test_a_gross_blunder_is_the_worst_suspect_and_stays_at_its_own_place(count):
    xy = scattered(count)
    truth = 0.3 + drawn(xy) / 50
    shift = truth.copy()
    shift[3] += [3, 0]
    found = fit(xy, shift)
    assert found.checks.suspect[3] and np.nanargmax(found.checks.normalised) == 3
    assert found.checks.suspect.sum() - 1 <= count // 100
    assert found.checks.error[3] == approx_metres([-3, 0], 0.05)
    assert distances(found.field.at(xy), truth).max() < 0.05


def test_few_good_measurements_are_suspects_and_those_ten_sigma_off_are():
    xy, random = scattered(400), np.random.default_rng(1)
    shift = np.sin((xy - ORIGIN)[:, ::-1] / 300) + random.normal(0, 0.02, xy.shape)
    assert fit(xy, shift, 0.02).checks.suspect.mean() < 0.01
    shift[:12, 0] += 0.2
    for robust in (False, True):
        suspect = fit(xy, shift, 0.02, robust=robust).checks.suspect
        assert suspect[:12].all() and suspect[12:].mean() < 0.01


def test_a_second_campaign_among_anchors_is_as_good_as_both_at_once():
    xy = scattered(700)
    truth, first, second, rest = drawn(xy), slice(80), slice(80, 160), slice(160, None)
    both = fit(xy[:160], truth[:160]).field.at(xy[rest])
    left = truth - fit(xy[first], truth[first]).field.at(xy)
    staying = replace(observed(xy[first], 0 * xy[first]), is_anchor=np.ones(80, bool))
    again = fit_field(observed(xy[second], left[second]) + staying, BOX, 3.29).field
    assert rms(again.at(xy[rest]), left[rest]) < 1.1 * rms(both, truth[rest])


def test_many_anchors_are_thinned_but_not_beside_an_observation():
    xy, new = scattered(20_000), observed(scattered(5, seed=1), np.ones((5, 2)))
    kept = anchors.thinned(xy, np.full(len(xy), 0.03), new)
    assert len(kept) < 4100 and set(cdist(new.xy, xy).argmin(axis=1)) <= set(kept)
    assert cdist(scattered(100, seed=2), xy[kept]).min(axis=1).max() < 40
