"""Field measurements as equations."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.adjustment.observations.equations import Equations, angle_equations
from geoadjust_db.adjustment.observations.quantities import Across, Coordinates, Lengths, Offsets
from geoadjust_db.arrays import GON, Floats, Ints, Mask, Texts, fraction_along, length
from geoadjust_db.observation_kinds import MEASUREMENT_KINDS


@dataclass(frozen=True)
class Measurements:
    ids: Ints
    kinds: Texts
    nodes: Ints
    """(k, 3) from, point and to. Coordinates repeat their point, and two nodes their first."""
    values: Floats
    """(k, 2) east and north, or else the value twice. Angles are in gon."""
    sigmas: Floats
    checked: Mask
    """A shift field has checked these against each other, and reweighted them if asked."""

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, chosen: Mask) -> "Measurements":
        return Measurements(*(column[chosen] for column in vars(self).values()))

    def places(self) -> Ints:
        return self.nodes[:, 1]

    def equations(self, xy: Floats, expected: Floats) -> Equations:
        """Two for coordinates, east first, and one for any other.

        The nodes are at `xy`, and will end near `expected`.
        """
        owners = {kind: np.flatnonzero(self.kinds == kind) for kind in MEASUREMENT_KINDS}
        return Equations.joined(
            [
                _EQUATIONS[kind](
                    owner,
                    expected if kind == "boundary" else xy,
                    self.nodes[owner],
                    self.values[owner],
                )
                for kind, owner in owners.items()
            ]
        )

    def metres_per_unit(self, equations: Equations) -> Floats:
        """Per equation: its misclosure for one metre or one gon."""
        in_gon = [name for name, kind in MEASUREMENT_KINDS.items() if kind.unit == "gon"]
        return equations.scale * np.where(np.isin(self.kinds, in_gon), GON, 1)[equations.owner]


def _coordinates(owner: Ints, xy: Floats, nodes: Ints, values: Floats) -> Equations:
    return Equations.of(np.repeat(owner, 2), Coordinates(nodes[:, 1]), values.ravel())


def _distances(owner: Ints, xy: Floats, nodes: Ints, values: Floats) -> Equations:
    return Equations.of(owner, Lengths(nodes[:, 1:]), values[:, 0])


def _angles(owner: Ints, xy: Floats, nodes: Ints, values: Floats) -> Equations:
    return angle_equations(owner, xy, nodes[:, [1, 0]], nodes[:, 1:], values[:, 0] * GON, 2 * np.pi)


def _offsets(owner: Ints, xy: Floats, nodes: Ints, values: Floats) -> Equations:
    return Equations.of(owner, Offsets(nodes), values[:, 0])


def _boundaries(owner: Ints, xy: Floats, nodes: Ints, values: Floats) -> Equations:
    """A point on a boundary says nothing about the direction along it."""
    start, end = xy[nodes[:, 1]], xy[nodes[:, 2]]
    left = (end - start)[:, ::-1] * [-1, 1] / np.maximum(length(end - start), 1e-9)[:, None]
    along = fraction_along(values, start, end)
    return Equations.of(owner, Across(nodes[:, 1:], along, values, left), np.zeros(len(owner)))


_EQUATIONS = {
    "coordinates": _coordinates,
    "distance": _distances,
    "angle": _angles,
    "offset": _offsets,
    "boundary": _boundaries,
}
