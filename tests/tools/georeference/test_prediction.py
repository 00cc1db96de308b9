"""The error of a fit away from its pass points."""

import numpy as np
import pytest
from support.maps import ORIGIN, write_csv

from geoadjust_db import georeference
from geoadjust_db.tools.georeference.fit import Model

SPREAD = np.array([[0, 0], [900, 40], [950, 700], [30, 800], [400, 300], [600, 500.0]])


def on_the_map(xy):
    return ORIGIN + xy / 10


def fitted(folder, xy, **options):
    target = on_the_map(xy) + np.random.default_rng(0).normal(0, 0.03, xy.shape)
    rows = [(rank, *row) for rank, row in enumerate(np.hstack([xy, target]))]
    return georeference(write_csv(folder / "pass.csv", "point,x,y,east,north", rows), **options)


@pytest.mark.parametrize(
    "model", [Model("helmert"), Model("helmert", True), Model("affine"), Model("projective")]
)
def test_the_prediction_is_what_small_errors_of_the_pass_points_do(model):
    target = on_the_map(SPREAD * [1, -1 if model.mirrored else 1])
    if model.name == "projective":
        target = on_the_map(SPREAD / (1 + SPREAD[:, 1:] / 1500))
    places, step = np.array([[450, 400], [1500, 1200.0]]), 1e-3
    to_map = model.fit(SPREAD, target)
    moves = [
        model.fit(SPREAD, target + nudge.reshape(-1, 2))(places) - to_map(places)
        for nudge in step * np.eye(SPREAD.size)
    ]
    expected = np.sqrt(np.square(moves).sum(axis=(0, 2))) / step
    assert model.error_factors(to_map, SPREAD, places) == pytest.approx(expected, rel=1e-3)


def test_four_of_five_pass_points_near_a_line_are_a_weak_projective_fit(tmp_path):
    xy = np.array([[0, 0], [1500, 9], [3000, -7], [4500, 2], [1500, 1500.0]])
    fit = fitted(tmp_path, xy)
    assert fit.sigma < 0.06 and fit.predicted_error > 0.5
    assert any("fix the fit poorly in the box" in note for note in fit.notes)
    assert not any("poorly" in note for note in fitted(tmp_path, xy, model="affine").notes)


def test_what_is_applied_far_from_good_pass_points_is_predicted_too(tmp_path):
    alone = fitted(tmp_path, SPREAD)
    assert alone.notes == [] and alone.predicted_error < 2 * alone.sigma
    far = write_csv(tmp_path / "far.csv", "point,x,y", [("q", 3000, 3000)])
    fit = fitted(tmp_path, SPREAD, apply=far)
    assert fit.predicted_error > 5 * fit.sigma and "far.csv: at x 3000, y 3000" in fit.notes[0]
