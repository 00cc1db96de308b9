"""The error figure of a new point (Peters 1967).

Near the point, each observation holds exactly on a straight line, its error line. A line's weight
is 1/σ² of its position, which for a direction is k/s² at the sight length s.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from geoadjust_db.arrays import GON, NONE, Floats, Ints, cross, length
from geoadjust_db.tools.locate.equations import gradients, misclosures
from geoadjust_db.tools.locate.network import Kind, Network

MERGED_BELOW = 20 * GON


@dataclass(frozen=True)
class ErrorLines:
    """The lines normal · d = offset, for a shift d from where they were drawn."""

    normal: Floats
    offset: Floats
    weight: Floats

    def intersections(self) -> tuple[Floats, Floats]:
        """Those of all pairs that are not parallel, and their weights pᵢ·pⱼ·sin²φᵢⱼ."""
        i, j = np.triu_indices(len(self.weight), 1)
        sine = cross(self.normal[i], self.normal[j])
        cut = np.flatnonzero(abs(sine) > 1e-9)
        i, j, sine = i[cut], j[cut], sine[cut]
        mixed = self.offset[i, None] * self.normal[j] - self.offset[j, None] * self.normal[i]
        return mixed[:, ::-1] * [1, -1] / sine[:, None], self.weight[i] * self.weight[j] * sine**2

    def position_error(self) -> float:
        """Peters's √(Σp / Σ pᵢ·pⱼ·sin²φᵢⱼ), for m₀ = 1."""
        crossing = self.intersections()[1].sum()
        return float(np.sqrt(self.weight.sum() / crossing)) if crossing else np.inf

    def merged(self) -> tuple["ErrorLines", Ints]:
        """One line for each bunch that meets at under 20 gon, and the bunch of each line."""
        i, j = np.triu_indices(len(self.weight), 1)
        angles = np.arcsin(np.minimum(abs(cross(self.normal[i], self.normal[j])), 1))
        bunch = fcluster(linkage(angles, "complete"), MERGED_BELOW, "distance").astype(np.int64) - 1
        first = np.unique(bunch, return_index=True)[1]
        signed = np.sign((self.normal * self.normal[first[bunch]]).sum(axis=1)) * self.weight
        member = (np.arange(len(first))[:, None] == bunch).astype(float)
        normal, offset = member * signed @ self.normal, member * signed @ self.offset
        size = length(normal)
        lines = ErrorLines(normal / size[:, None], offset / size, member @ self.weight)
        return lines, bunch


def error_lines(network: Network, xy: Floats, point: int) -> tuple[ErrorLines, Ints]:
    """A point's lines, and the observation behind each. All other points count as fixed.

    Directions at the point are reduced by their centroid, which removes the orientation. A
    direction to the point loses weight by as much as its set's orientation is uncertain.
    """
    alone = replace(network, fixed=np.arange(len(xy)) != point)
    slope, residual = gradients(alone, xy), misclosures(network, xy)
    weight, rows = network.sigma**-2, network.touching(point)
    for number in set(network.direction_set[rows]) - {NONE}:
        members = network.direction_set == number
        if (network.ends[members, 0] == point).all():
            slope[members] -= np.average(slope[members], axis=0, weights=weight[members])
        else:
            others, own = members & ~rows, members & rows
            share = weight[others].sum() / weight[members].sum()
            residual[own] -= np.average(residual[others], weights=weight[others]) if share else 0
            weight[own] *= share
    steepness = length(slope)
    lone = (network.kind == Kind.DIRECTION) & (steepness < 1e-12)
    shown = np.flatnonzero(rows & ~lone & (weight * steepness > 0))
    steepness = steepness[shown]
    normal, offset = slope[shown] / steepness[:, None], -residual[shown] / steepness
    return ErrorLines(normal, offset, weight[shown] * steepness**2), shown
