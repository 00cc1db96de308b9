"""The curves on which observations put a point, and where they cross.

Here a position is the complex number north + i·east, whose argument is its bearing.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from geoadjust_db.arrays import Floats
from geoadjust_db.tools.locate.network import wrapped

Places = NDArray[np.complex128]

_CROSSED = 6
"""So many of a point's loci are crossed with each other; all of them judge the crossings."""


@dataclass(frozen=True)
class Ray:
    """A known bearing from a known point."""

    origin: complex
    bearing: float
    sigma: float

    def misfit(self, places: Places) -> Floats:
        return wrapped(np.angle(places - self.origin) - self.bearing) / self.sigma

    def normal(self, place: complex) -> complex:
        return complex(1j * np.exp(1j * self.bearing))

    def samples(self, fractions: Floats, extent: float) -> Places:
        return self.origin + extent * 300**fractions / 60 * np.exp(1j * self.bearing)


@dataclass(frozen=True)
class Circle:
    """A known distance from a known point."""

    centre: complex
    radius: float
    sigma: float

    def misfit(self, places: Places) -> Floats:
        return (abs(places - self.centre) - self.radius) / self.sigma

    def normal(self, place: complex) -> complex:
        return place - self.centre

    def samples(self, fractions: Floats, extent: float) -> Places:
        return self.centre + self.radius * np.exp(2j * np.pi * fractions)


@dataclass(frozen=True)
class Arc:
    """A known angle at the point itself, from one known point to another."""

    first: complex
    second: complex
    angle: float
    sigma: float

    @property
    def centre(self) -> complex:
        """A straight angle gets a circle so large that it is as good as the line."""
        sine = np.copysign(max(abs(np.sin(self.angle)), 1e-6), np.sin(self.angle))
        half = (self.second - self.first) / 2
        return complex(self.first + half * (1 + 1j * np.cos(self.angle) / sine))

    @property
    def radius(self) -> float:
        return abs(self.centre - self.first)

    def misfit(self, places: Places) -> Floats:
        seen = np.angle(self.second - places) - np.angle(self.first - places)
        return wrapped(seen - self.angle) / self.sigma

    def normal(self, place: complex) -> complex:
        return place - self.centre

    def samples(self, fractions: Floats, extent: float) -> Places:
        """By the ratio of the sights' lengths, which covers just the right part of the circle."""
        ratio = np.tan(fractions * np.pi / 2) * np.exp(1j * self.angle)
        return (self.second - ratio * self.first) / (1 - ratio)


Locus = Ray | Circle | Arc


def misfit(loci: list[Locus], places: Places) -> Floats:
    return np.sum([locus.misfit(places) ** 2 for locus in loci], axis=0)


def crossings(loci: list[Locus]) -> Places:
    """Curves that just miss each other give the place where they come closest."""
    chosen = loci[:: -(-len(loci) // _CROSSED)]
    places = [place for pair in combinations(chosen, 2) for place in _crossing(*pair)]
    return np.array(places, complex)


def best_cut(loci: list[Locus], place: complex) -> float:
    """The largest sine of the angle between two of the loci there."""
    bearings = np.angle([locus.normal(place) for locus in loci])
    return float(abs(np.sin(bearings[:, None] - bearings)).max())


def _crossing(first: Locus, second: Locus) -> list[complex]:
    if isinstance(second, Ray):
        if not isinstance(first, Ray):
            return _ray_and_circle(second, first)
        sine = np.sin(first.bearing - second.bearing)
        across = ((second.origin - first.origin) * np.exp(-1j * second.bearing)).imag
        return [first.origin + across / sine * np.exp(1j * first.bearing)] if sine else []
    if isinstance(first, Ray):
        return _ray_and_circle(first, second)
    small, large = sorted((first, second), key=lambda circle: circle.radius)
    base = large.centre - small.centre
    if not (apart := abs(base)):
        return []
    along = (small.radius**2 + (apart - large.radius) * (apart + large.radius)) / (2 * apart)
    along = np.clip(along, -small.radius, small.radius)
    aside = np.sqrt(max(small.radius**2 - along**2, 0))
    return [small.centre + complex(along, side * aside) * base / apart for side in (1, -1)]


def _ray_and_circle(ray: Ray, circle: Circle | Arc) -> list[complex]:
    heading = np.exp(1j * ray.bearing)
    centre = (circle.centre - ray.origin) / heading
    half_chord = np.sqrt(max(circle.radius**2 - centre.imag**2, 0))
    return [ray.origin + (centre.real + side * half_chord) * heading for side in (1, -1)]
