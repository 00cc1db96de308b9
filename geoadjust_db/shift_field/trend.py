"""The part of a shift field that is one translation, similarity or affine map.

With z = east + i·north, these are a, a + b·z and a + b·z + c·conj(z).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geoadjust_db.arrays import Floats

Complex = NDArray[np.complex128]

NAMES = {1: "translation", 2: "similarity", 3: "affine"}
"""By the number of terms."""


def as_complex(pairs: Floats) -> Complex:
    return pairs[:, 0] + 1j * pairs[:, 1]


def as_pairs(values: Complex) -> Floats:
    return np.column_stack([values.real, values.imag])


@dataclass(frozen=True)
class Basis:
    centre: Floats
    radius: float
    terms: int

    @staticmethod
    def around(xy: Floats, terms: int) -> "Basis":
        centre = xy.mean(axis=0)
        return Basis(centre, max(float(np.sqrt(xy.var(axis=0).sum())), 1.0), terms)

    def at(self, xy: Floats) -> Complex:
        """(n, terms)"""
        z = as_complex((xy - self.centre) / self.radius)
        return np.column_stack([np.ones_like(z), z, z.conj()][: self.terms])


@dataclass(frozen=True)
class Trend:
    basis: Basis
    coefficients: Complex
    covariance: Complex
    """Of the coefficients, per axis."""

    def at(self, xy: Floats) -> Floats:
        return as_pairs(self.basis.at(xy) @ self.coefficients)

    def stretches(self) -> tuple[float, float]:
        """The least and the greatest factor on a length. A mirror makes the least negative."""
        similar, skew = np.append(self.coefficients, [0, 0])[1:3] / self.basis.radius
        return abs(1 + similar) - abs(skew), abs(1 + similar) + abs(skew)


def variance_of(rows: Complex, covariance: Complex) -> Floats:
    """Of each row's product with the coefficients."""
    return ((rows @ covariance) * rows.conj()).sum(axis=1).real
