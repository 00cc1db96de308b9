"""No solution is used unless it fits its equations."""

import numpy as np
import pytest
import qdldl
from scipy import sparse

from geoadjust_db import GeoAdjustError
from geoadjust_db.adjustment.factor import Factor, Triangle

MATRIX = np.array([[1e8 + 2, -1e8, 0], [-1e8, 1e8 + 1, -1], [0, -1, 3]])
RIGHT = np.array([1.0, 2, 3])


def solved():
    return Factor(Triangle.of(sparse.csr_array(MATRIX))).solve(RIGHT)


def test_a_stiff_system_is_solved():
    assert solved() == pytest.approx(np.linalg.solve(MATRIX, RIGHT), rel=1e-6)


@pytest.mark.parametrize("fault", [0.0, 1.001, np.nan])
def test_a_wrong_solution_is_refused(monkeypatch, fault):
    class Faulty(qdldl.Solver):
        def solve(self, right):
            return fault * super().solve(right)

    monkeypatch.setattr(qdldl, "Solver", Faulty)
    with pytest.raises(GeoAdjustError, match="misses its own equations"):
        solved()
