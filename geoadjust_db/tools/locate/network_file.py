"""What the readers of survey networks share: they collect points and observations here."""

import math
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from geoadjust_db.arrays import GON, NONE, Floats, Ints
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.crs.map_crs import LARGEST_COORDINATE
from geoadjust_db.tools.locate.network import Kind, Network

_DEGREES = re.compile(
    r"""([+-]?)([0-9]+)(?:[ ]?[-°º˚:d][ ]?|[ ]+)([0-9]+)(?:[ ]?[-'′’´:m][ ]?|[ ]+)
    ([0-9]+(?:[.,][0-9]*)?)[ ]?(?:["″”s]|['′’´]{2})?""",
    re.VERBOSE,
)
_SIGMA_RANGE = {True: (1e-9, 2 * GON), False: (1e-7, 100.0)}
"""For angles and for lengths. A σ outside is in the wrong unit."""


@dataclass(frozen=True)
class Observation:
    kind: Kind
    ends: tuple[str, ...]
    """Station, target and backsight, as far as the kind has them."""
    value: float
    sigma: float
    line: int
    direction_set: Hashable = None


@dataclass
class NetworkFile:
    """Values are in radians, clockwise, and in metres."""

    path: Path
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    is_fixed: dict[str, bool] = field(default_factory=dict)
    observations: list[Observation] = field(default_factory=list)
    correlations: list[tuple[Ints, Floats]] = field(default_factory=list)
    m0_apriori: float = 1.0
    errors_apriori: bool = False
    confidence: float = 0.95
    warnings: list[str] = field(default_factory=list)

    def refusal(self, line: int, cause: str) -> GeoAdjustError:
        return GeoAdjustError(f"{self.path}, line {line}: {cause}")

    def place(self, name: str, east: float, north: float, line: int) -> None:
        if not max(abs(east), abs(north)) < LARGEST_COORDINATE:
            raise self.refusal(line, f"the coordinates of {name} are too large to be in metres.")
        if self.coordinates.setdefault(name, (east, north)) != (east, north):
            raise self.refusal(line, f"point {name} was given other coordinates before.")

    def observe(self, observation: Observation) -> None:
        kind, line, angular = observation.kind, observation.line, observation.kind <= Kind.AZIMUTH
        if len(set(observation.ends)) < len(observation.ends):
            raise self.refusal(line, f"the {kind.word} names the same point twice.")
        if kind == Kind.DISTANCE and not 0 < observation.value < LARGEST_COORDINATE:
            raise self.refusal(line, f"{observation.value:g} m cannot be a distance.")
        if angular and not abs(observation.value) <= 4 * math.pi:
            raise self.refusal(line, f"the {kind.word} is more than two full turns.")
        least, most = _SIGMA_RANGE[angular]
        if not least <= observation.sigma <= most:
            shown = f"{observation.sigma / GON:g} gon" if angular else f"{observation.sigma:g} m"
            raise self.refusal(
                line,
                f"{shown} cannot be the standard deviation of this {kind.word}. It must be above "
                "zero; check its unit too.",
            )
        self.observations.append(observation)

    def network(self) -> Network:
        if not self.observations:
            raise GeoAdjustError(f"{self.path} holds no direction, angle, azimuth or distance.")
        if all(self.is_fixed.values()):
            raise GeoAdjustError(f"{self.path} has no new point: all its points are fixed.")
        for observation in self.observations:
            self._refuse_sight_of_no_length(observation)
        index = {name: number for number, name in enumerate(self.is_fixed)}
        sets: dict[Hashable, int] = {}
        return Network(
            names=list(index),
            xy=np.array([self.coordinates.get(name, (np.nan, np.nan)) for name in index]),
            fixed=np.array(list(self.is_fixed.values())),
            kind=np.array([one.kind for one in self.observations]),
            ends=np.array([[index[end] for end in _three(one.ends)] for one in self.observations]),
            value=np.array([one.value for one in self.observations]),
            sigma=np.array([one.sigma for one in self.observations]),
            direction_set=np.array(
                [
                    sets.setdefault((one.ends[0], one.direction_set), len(sets))
                    if one.kind == Kind.DIRECTION
                    else NONE
                    for one in self.observations
                ]
            ),
            correlations=tuple(self.correlations),
        )

    def _refuse_sight_of_no_length(self, observation: Observation) -> None:
        station, *others = observation.ends
        for other in others:
            both_fixed = self.is_fixed[station] and self.is_fixed[other]
            if both_fixed and self.coordinates[station] == self.coordinates[other]:
                cause = f"the fixed points {station} and {other} have the same coordinates."
                raise self.refusal(observation.line, cause)


def sexagesimal(text: str) -> float | None:
    """Degrees from 57-32-28.4, 57 32 28.4, 57°32'28.4" and the like; None for anything else."""
    if not (parts := _DEGREES.fullmatch(text)):
        return None
    degrees, minutes, seconds = (float(part.replace(",", ".")) for part in parts.groups()[1:])
    if minutes >= 60 or seconds > 60:  # rounding does write 60 seconds
        return None
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if parts[1] == "-" else 1)


def _three(ends: Sequence[str]) -> list[str]:
    return [*ends, ends[-1], ends[-1]][:3]
