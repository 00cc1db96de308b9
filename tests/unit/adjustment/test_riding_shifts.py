"""The shift of a riding vertex, from the edges around it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.geometry import approx_metres
from support.maps import ORIGIN

from geoadjust_db.adjustment.riding import riding_shifts

SQUARE = np.array([[0, 0], [10, 0], [10, 10], [0, 10]], float)
SIDES = np.array([[0, 1], [1, 2], [2, 3], [3, 0]])


@given(st.integers(0, 2**32), st.floats(0, 1))
def test_a_point_on_an_edge_stays_on_it_and_one_beside_it_moves_nearly_alike(seed, along):
    shift = np.random.default_rng(seed).uniform(-0.3, 0.3, (4, 2))
    start, end = ORIGIN + SQUARE[:2]
    xy = start + along * (end - start) + [[0, 0], [0, 1e-6]]
    found, nearest = riding_shifts(xy, ORIGIN + SQUARE[SIDES], shift[SIDES])
    assert found == pytest.approx(
        np.tile((1 - along) * shift[0] + along * shift[1], (2, 1)), abs=1e-6
    )
    assert nearest[0] < 1e-9


def test_the_middle_of_a_square_takes_the_mean_and_a_lone_node_carries_what_is_on_it():
    shift = np.array([[0.1, 0], [0.3, 0], [0, 0.2], [0, 0.2]])
    assert riding_shifts(np.array([[5.0, 5]]), SQUARE[SIDES], shift[SIDES])[0][0] == approx_metres(
        0.1
    )
    lone = [[0, 0], [2, 2]]
    assert riding_shifts(SQUARE[2:3], SQUARE[lone], shift[lone])[0].tolist() == [[0, 0.2]]
