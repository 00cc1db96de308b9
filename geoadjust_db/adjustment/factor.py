"""A sparse LDLᵀ factorisation whose matrix can change.

Ordering the unknowns takes ten times as long as factoring. So the order is kept for as long as the
matrix needs no new entry, and entries can be reserved.
"""

from dataclasses import dataclass

import numpy as np
import qdldl
from scipy import sparse

from geoadjust_db.adjustment.inverse import inverse_forms
from geoadjust_db.arrays import NONE, Floats, Ints, index_in
from geoadjust_db.errors import GeoAdjustError

_MOST_ERROR = 1e-5
_NEGLIGIBLE = 0.01  # metres; where nothing moves, rounding would be all of an equation's size


@dataclass(frozen=True)
class Triangle:
    """The upper triangle of a symmetric matrix. Unlike SciPy's, its sums keep their zeros."""

    keys: Ints
    """column << 32 | row, ascending."""
    values: Floats

    @staticmethod
    def of(rows: sparse.csr_array, first_row: int = 0) -> "Triangle":
        """From some rows of the matrix, which are its columns too. No entry may come twice."""
        column = np.repeat(np.arange(rows.shape[0]) + first_row, np.diff(rows.indptr))
        upper = np.flatnonzero(rows.indices <= column)
        bounds = np.searchsorted(upper, rows.indptr).astype(rows.indices.dtype)
        half = sparse.csr_array((rows.data[upper], rows.indices[upper], bounds), shape=rows.shape)
        half.sort_indices()
        return Triangle(column[upper] << 32 | half.indices, half.data)

    @staticmethod
    def diagonal(values: Floats, first_row: int = 0) -> "Triangle":
        row = np.arange(len(values)) + first_row
        return Triangle(row << 32 | row, values)

    def __add__(self, other: "Triangle") -> "Triangle":
        if len(other.keys) > len(self.keys):
            return other + self
        place = np.searchsorted(self.keys, other.keys)
        new = self.keys.take(place, mode="clip") != other.keys
        keys = np.insert(self.keys, place[new], other.keys[new]) if new.any() else self.keys
        values = np.insert(self.values, place[new], 0)
        values[place + np.cumsum(new) - new] += other.values
        return Triangle(keys, values)

    def zeroed(self) -> "Triangle":
        return Triangle(self.keys, np.zeros(len(self.keys)))

    def as_columns(self) -> sparse.csc_matrix:
        bounds = np.cumsum(np.bincount((self.keys >> 32) + 1))
        rows = (self.keys & 0xFFFFFFFF).astype(np.int32)
        return sparse.csc_matrix((self.values.copy(), rows, bounds), shape=(len(bounds) - 1,) * 2)


class Factor:
    def __init__(self, matrix: Triangle) -> None:
        self._columns = matrix.as_columns()
        self._solver: qdldl.Solver | None = None

    def add(self, more: Triangle) -> None:
        keys = _keys_of(self._columns)
        place = index_in(keys, more.keys)
        if (place == NONE).any():
            self._solver = None
            self._columns = (Triangle(keys, self._columns.data) + more).as_columns()
            return
        del keys  # the update needs the memory
        self._columns.data[place] += more.values
        self._update()

    def replace(self, matrix: Triangle) -> None:
        self._columns.data[:] = 0
        self.add(matrix)

    def solve(self, right: Floats, *, checked: bool = True) -> Floats:
        """Only a step towards a later solution may go unchecked."""
        solution = self._solved(right)
        if checked and not (error := self._backward_error(solution, right)) <= _MOST_ERROR:
            raise GeoAdjustError(
                f"The solver's result misses its own equations by a share of {error:.1g}. Either "
                "the σ in the settings lie too far apart, or the package qdldl is faulty."
            )
        return solution

    def _backward_error(self, solution: Floats, right: Floats) -> float:
        """The largest residual of an equation, as a share of the size of its terms."""
        upper = self._columns
        residual = upper @ solution + upper.T @ solution - upper.diagonal() * solution - right
        sizes, least = abs(upper), np.maximum(np.abs(solution), _NEGLIGIBLE)
        return float((np.abs(residual) / (sizes @ least + sizes.T @ least + np.abs(right))).max())

    def _solved(self, right: Floats) -> Floats:
        if self._solver is not None:
            solution: Floats = self._solver.solve(right)
            if np.isfinite(solution).all():
                return solution
        self._solver = None  # frees its memory before the next one takes as much
        self._solver = qdldl.Solver(self._columns, upper=True)
        return np.asarray(self._solver.solve(right))

    @property
    def size(self) -> int:
        return self._columns.shape[0]

    def inverse_forms(self, vectors: sparse.csr_array) -> Floats:
        """aᵀ K⁻¹ a for each row a. Call it after `solve`, which makes sure of the factor."""
        assert self._solver is not None
        lower, pivots, order = self._solver.factors()
        return inverse_forms(lower, pivots, order, vectors)

    def _update(self) -> None:
        """Unlike a new factorisation, which raises, an update stops silently at a zero pivot and
        keeps the rest of the old factor. So the old one is spoiled first, for `solve` to notice."""
        if self._solver is not None:
            values, self._columns.data = self._columns.data, np.full(self._columns.nnz, np.nan)
            self._solver.update(self._columns, upper=True)
            self._columns.data = values
            self._solver.update(self._columns, upper=True)


def _keys_of(columns: sparse.csc_matrix) -> Ints:
    keys = np.repeat(np.arange(columns.shape[1]) << 32, np.diff(columns.indptr))
    keys |= columns.indices
    return keys
