"""How alike the map's errors are at two places."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from geoadjust_db.arrays import Floats

ROUGH, MEDIUM, SMOOTH = 0.5, 1.5, 2.5

# Keeps the matrix invertible where exact links lie side by side.
_SMALLEST_VARIANCE = 0.0001**2
_SHARE_FOR_ROUNDING = 1e-11


@dataclass(frozen=True)
class Signal:
    """A Matérn covariance. Here and below, σ is per axis and in metres."""

    smoothness: float
    """Matérn's ν."""
    range: float
    sigma: float

    def at(self, distance: Floats) -> Floats:
        scaled = self._scaled(distance)
        result = 2 * np.log(self.sigma) - scaled
        np.exp(result, out=result)
        if self.smoothness == MEDIUM:
            scaled += 1
            result *= scaled
        elif self.smoothness == SMOOTH:
            result *= 1 + scaled * (1 + scaled / 3)
        return result

    def growth(self, distance: Floats) -> Floats:
        """∂ log(covariance) / ∂ log(range)"""
        scaled = self._scaled(distance)
        if self.smoothness == ROUGH:
            return scaled
        if self.smoothness == MEDIUM:
            return scaled * scaled / (1 + scaled)
        return scaled * scaled * (1 + scaled) / (3 + scaled * (3 + scaled))

    def _scaled(self, distance: Floats) -> Floats:
        # Beyond the limit the covariance would be a subnormal number, which is very slow.
        scaled = distance * (np.sqrt(2 * self.smoothness) / self.range)
        return scaled if scaled.max(initial=0) <= 100 else np.minimum(scaled, 100)


@dataclass(frozen=True)
class Covariance:
    """One signal, or a far-reaching and a local one; and noise that each node has alone."""

    signals: tuple[Signal, ...]
    noise: float

    @property
    def signal_variance(self) -> float:
        return sum(signal.sigma**2 for signal in self.signals)

    def between(self, places: Floats, points: Floats) -> Floats:
        """(k, n), without the noise."""
        distances = cdist(places, points)
        result = self.signals[0].at(distances)
        for signal in self.signals[1:]:
            result += signal.at(distances)
        return result

    def parts(self, distances: Floats) -> list[Floats]:
        """Of each signal, and of the noise. Two observations of one node share its noise."""
        return [*(one.at(distances) for one in self.signals), (distances == 0) * self.noise**2]

    def among(self, parts: list[Floats], variances: Floats) -> Floats:
        """(n, n), of observations with these variances."""
        matrix = sum(parts[1:], parts[0])
        floor = _SMALLEST_VARIANCE + _SHARE_FOR_ROUNDING * self.signal_variance
        matrix[np.diag_indices_from(matrix)] += variances + floor
        return matrix

    def logs(self) -> Floats:
        """Of each signal's range and σ, and of the noise."""
        sizes = [size for one in self.signals for size in (one.range, one.sigma)]
        return np.log([*sizes, self.noise])

    def with_logs(self, logs: Floats) -> "Covariance":
        *sizes, noise = np.exp(logs).tolist()
        signals = zip(self.signals, sizes[::2], sizes[1::2], strict=True)
        return Covariance(tuple(replace(one, range=r, sigma=s) for one, r, s in signals), noise)
