"""Measurements and conditions in one adjustment: their rows in the system, and their results."""

from dataclasses import dataclass, replace

import numpy as np

from geoadjust_db.adjustment.control import ControlPrior
from geoadjust_db.adjustment.observations.conditions import Conditions
from geoadjust_db.adjustment.observations.equations import Equations
from geoadjust_db.adjustment.observations.feasibility import (
    conflict,
    contradiction,
    nearest_feasible,
)
from geoadjust_db.adjustment.observations.measurements import Measurements
from geoadjust_db.adjustment.observations.quantities import Offsets, chords
from geoadjust_db.adjustment.observations.reliability import Checks, Ellipses, checks, ellipses
from geoadjust_db.adjustment.observations.walls import along_walls
from geoadjust_db.adjustment.remainders import FieldPrior
from geoadjust_db.adjustment.solver import SMALLEST_SIGMA, Border, System
from geoadjust_db.arrays import Floats, Ints, Mask, distinct, largest_of_each, length
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.settings import Settings

# In σ, a condition outranks a straight by this factor, and a straight any measurement.
_RANK = 10
_REWEIGHTINGS = 3


@dataclass(frozen=True)
class Observations:
    measurements: Measurements
    conditions: Conditions
    ellipse_nodes: Ints

    def without_coordinates(self) -> "Observations":
        others = self.measurements.take(self.measurements.kinds != "coordinates")
        return replace(self, measurements=others)

    def is_idle(self) -> bool:
        """Nothing here moves a node, or waits for figures."""
        return not (
            len(self.measurements) or len(self.ellipse_nodes) or self.conditions.enforced.any()
        )


@dataclass(frozen=True)
class Assessment:
    """One entry per measurement. Of the two axes of coordinates, the worse one counts."""

    residuals: Floats
    """(k, 2) adjusted minus measured, in the measurement's unit; as `Measurements.values`."""
    redundancy: Floats
    normalised: Floats
    suspect: Mask
    weight: Floats
    """The share of its weight that reweighting left it."""
    ellipses: Ellipses


class ObservationRows:
    """Use `border` for the system, then `reweight` it, and `assess` its last solution."""

    def __init__(
        self,
        observations: Observations,
        old: Floats,
        prior: ControlPrior | FieldPrior,
        straights: Ints,
        settings: Settings,
    ) -> None:
        start, shifted, self._map_sigma = old, old + prior.shift, 1.0
        floor = _RANK * settings.condition_sigma
        if isinstance(prior, FieldPrior):  # its σ are in units of the map's
            start, self._map_sigma, floor = old + prior.trend, prior.sigma, _RANK * floor
        self._observations, self._old, self._settings = observations, old, settings
        measurements, conditions = observations.measurements, observations.conditions
        self._measured = measurements.equations(old, shifted)
        self._unit = measurements.metres_per_unit(self._measured)
        stated = measurements.sigmas[self._measured.owner] * self._unit
        self._stated = self._sigma = np.maximum(stated / self._map_sigma, floor)
        self._when_found = Checks(*np.zeros((3, len(stated))))
        self._refuse_gross("Measurement", measurements, self._measured, shifted)

        wanted = conditions.wanted(old)
        self.straightened, owners = along_walls(
            conditions, old, straights, settings.straight_threshold
        )
        walls = Equations.of(owners, Offsets(straights[self.straightened]), np.zeros(len(owners)))
        wanted = Equations.joined([wanted, walls])
        self._feasible = nearest_feasible(wanted, start)
        blamed = conflict(conditions, wanted, start, self._feasible, settings)
        if len(blamed) < 2:
            self._refuse_gross("Condition", conditions, wanted, old)
        if len(blamed):
            raise contradiction(conditions, blamed, old)
        self._wanted = wanted.leaving(wanted.misclosures(self._feasible))

    def border(self) -> Border:
        heavy = max(self._settings.condition_sigma / _RANK, SMALLEST_SIGMA)
        equations = Equations.joined([self._measured, self._wanted])
        sigma = np.concatenate([self._sigma, np.full(len(self._wanted), heavy)])
        return Border(equations, equations.jacobian(self._feasible), sigma, len(self._measured))

    def reweight(self, system: System, xy: Floats) -> None:
        """Give each suspect a σ as large as its error, which leaves it almost no say."""
        for _ in range(_REWEIGHTINGS * (self._settings.reweighting == "robust")):
            found = self._checks(system, xy + system.solve())
            fresh = found.suspect & (self._sigma == self._stated)
            fresh &= ~self._observations.measurements.checked[self._measured.owner]
            if not fresh.any():
                break
            self._when_found = _either(fresh, found, self._when_found)
            self._sigma = np.where(
                fresh, np.hypot(self._sigma, found.error / self._map_sigma), self._sigma
            )
            system.reweight(self._sigma)

    def refuse_yielding_areas(self, system: System, shift: Floats) -> None:
        """Conditions outrank the held areas, so in a conflict it is an area that gives way."""
        conditions = self._observations.conditions
        nodes = system.yielding_area(shift, self._settings.condition_tolerance)
        blamed = distinct(conditions.node_owners()[np.isin(conditions.nodes, nodes)])
        if conditions.enforced[blamed].any():
            raise contradiction(conditions, blamed, self._old, held_area=True)

    def assess(self, system: System, xy: Floats) -> Assessment:
        """A reweighted measurement keeps the figures with which it became a suspect."""
        found = _either(self._when_found.suspect, self._when_found, self._checks(system, xy))
        owner, count = self._measured.owner, len(self._observations.measurements)
        residual = self._measured.misclosures(xy) / self._unit
        rank = np.arange(len(owner), dtype=float)
        axes = np.column_stack([largest_of_each(owner, -rank), largest_of_each(owner, rank)])
        worse = largest_of_each(owner, np.abs(found.normalised))
        return Assessment(
            residual[axes],
            found.redundancy[worse],
            np.abs(found.normalised[worse]),
            np.bincount(owner, found.suspect, count) > 0,
            ((self._stated / self._sigma) ** 2)[axes].min(axis=1),
            ellipses(system.factor, self._observations.ellipse_nodes, self._map_sigma),
        )

    def _checks(self, system: System, xy: Floats) -> Checks:
        if len(self._measured) == 0:
            return self._when_found
        residuals, limit = self._measured.misclosures(xy), self._settings.flag_residual
        ends = self._observations.measurements.nodes[self._measured.owner][:, [0, 2]]
        rows, spans = system.measurement_rows(), length(chords(self._old, ends))
        return checks(system.factor, rows, residuals, self._sigma, spans, limit, self._map_sigma)

    def _refuse_gross(
        self, noun: str, owners: Measurements | Conditions, equations: Equations, xy: Floats
    ) -> None:
        off = np.abs(equations.misclosures(xy))
        if off.max(initial=0) > self._settings.max_misclosure:
            owner = equations.owner[off.argmax()]
            where = self._old[owners.places()[owner]]
            raise too_far_off(noun, owners.ids[owner], owners.kinds[owner], off.max(), where)


def too_far_off(noun: str, owner_id: int, kind: str, off: float, xy: Floats) -> GeoAdjustError:
    return GeoAdjustError(
        f"{noun} {owner_id} ({kind}) is {off:.2f} m off the map, at {place(*xy)}. Correct or "
        "remove it, or raise the setting max_misclosure."
    )


def _either(chosen: Mask, one: Checks, other: Checks) -> Checks:
    pairs = zip(vars(one).values(), vars(other).values(), strict=True)
    return Checks(*(np.where(chosen, mine, theirs) for mine, theirs in pairs))
