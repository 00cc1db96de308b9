"""The least-squares system: built once at the old geometry, solved for a set of ties."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geoadjust_db.adjustment.factor import Factor, Triangle
from geoadjust_db.adjustment.held_joints import JointRows
from geoadjust_db.adjustment.network import Network, normal_matrix, rows_per_axis
from geoadjust_db.adjustment.observations.equations import Equations
from geoadjust_db.adjustment.remainders import Pins
from geoadjust_db.adjustment.straights import offset_jacobian, offsets
from geoadjust_db.adjustment.ties import Ties
from geoadjust_db.arrays import Floats, Ints

SMALLEST_SIGMA = 0.00001  # the factorisation has no digits for a heavier weight

# A fixed count, because "until all have settled" would let a far part of the tile change the
# result here, and the result must not depend on the tiling.
_CORRECTIONS = 8
_SETTLED = 1e-7  # metres
_RUNAWAY = 1.0  # metres; where the corrections diverge, this keeps them finite for the guard


@dataclass(frozen=True)
class Border:
    """Further rows of the system, each with its own σ: measurements first, then conditions."""

    equations: Equations
    jacobian: sparse.csr_array
    sigma: Floats
    measured: int
    """How many are measurements."""


class System:
    """Finds the 2n shifts x that solve N x = b as far as the conditions allow.

    The conditions are not linear. Gauss-Newton does not converge on real maps, so they are
    linearised once, with Jacobian J for the straights and A for the areas, and what that leaves
    out, r, moves to the right-hand side:

        [ N + JᵀJ / σ²    Aᵀ  ] [ x ]   [ b − Jᵀ r_straights(x) / σ² ]
        [ A              −σ²  ] [ λ ] = [ −r_areas(x)                ]

    With σ above zero, conditions may be linearly dependent. The areas stay out of the normal
    matrix, which each would fill for all pairs of its nodes. A's rows have unit length. The rows
    of a `Border` follow them, in the same form. The joints of arcs enter as the straights do.
    """

    def __init__(
        self,
        network: Network,
        normals: Triangle,
        right: Floats,
        straights: Ints,
        sigma: float,
        likely_ties: Ints | None = None,
        border: Border | None = None,
        pins: Pins | None = None,
        growth: Floats | float = 0.0,
        slack: Floats | float = 1.0,
        joints: JointRows | None = None,
    ) -> None:
        """Tying the (k, 3) nodes in `likely_ties` will be quick. The `pins` are in the normals
        already. Each held area is to grow by `growth`. A straight's σ is `slack` times `sigma`."""
        self.bend: Floats | float = 0.0
        """How much each straight's offset is to change."""
        self._pins, self._growth = pins, growth
        self._straight_sigma = np.broadcast_to(sigma * slack, len(straights))
        self._xy = network.xy - network.xy.mean(axis=0).round()
        self._unreduced = network.xy
        self._held = network.held
        self._border = border
        self._straights = straights
        self._sigma = sigma
        self._right = right
        self._old_offsets = offsets(self._xy, straights)
        self._jacobian = offset_jacobian(self._xy, straights)
        self._joints = joints
        if joints is not None:
            self._jacobian = sparse.vstack([self._jacobian, joints.jacobian()], "csr")
            self._straight_sigma = np.append(self._straight_sigma, sigma * joints.slack)
            self._straight_sigma = self._straight_sigma.clip(min(sigma, SMALLEST_SIGMA))
        area_rows = self._held.jacobian(self._xy)
        self._area_scale = 1 / np.maximum(sparse.linalg.norm(area_rows, axis=1), 1e-9)

        corner = -(sigma**2) * sparse.eye_array(self._held.count, format="csr")
        areas = sparse.hstack([sparse.diags_array(self._area_scale) @ area_rows, corner], "csr")
        self._normals = normals
        matrix = Triangle.of(areas, len(right))
        self._first_row = len(right) + self._held.count  # of the border
        if border is not None:
            matrix += self._border_rows(border, len(border.sigma))
        if likely_ties is not None:
            rows = rows_per_axis(likely_ties, np.ones(likely_ties.shape), len(self._xy))
            matrix += Triangle.of(normal_matrix(rows)).zeroed()
        weighted = sparse.diags_array(1 / self._straight_sigma) @ self._jacobian
        self.factor = Factor(matrix + normals + Triangle.of(normal_matrix(weighted.tocsr())))

    def tie(self, ties: Ties) -> None:
        """Add these ties to the earlier ones."""
        self.factor.add(Triangle.of(normal_matrix(ties.rows(len(self._xy)) / self._sigma)))

    def reweight(self, sigma: Floats) -> None:
        """Give the measurements these σ."""
        assert self._border is not None
        old, rest = np.split(self._border.sigma, [len(sigma)])
        self.factor.add(Triangle.diagonal(old**2 - sigma**2, self._first_row))
        self._border = replace(self._border, sigma=np.concatenate([sigma, rest]))

    def measurement_rows(self) -> Ints:
        return self._first_row + np.arange(self._border.measured if self._border else 0)

    def solve(self) -> Floats:
        """(n, 2) shifts, from one sparse LDLᵀ factorisation and a few back-substitutions."""
        shift = np.zeros_like(self._xy)
        rows = len(self._straight_sigma)
        is_curved = bool(rows or self._held.count or self._border or self._pins)
        brake = Brake(rows) if self._border or self._pins else None
        push = None if self._pins is None else np.zeros_like(self._pins.wanted)
        has_settled = False
        for left in reversed(range(1 + _CORRECTIONS * is_curved)):
            misfit = self.offset_changes(shift) - self.bend
            if self._joints is not None:
                misfit = np.append(misfit, self._joints.misfits(shift))
            remainder = misfit - self._jacobian @ shift.ravel()
            if brake is not None:
                remainder = brake.applied(remainder, misfit)
            weighted = remainder.clip(-_RUNAWAY, _RUNAWAY) / self._straight_sigma**2
            area_remainder = (self._held.sizes(shift) * self._area_scale).clip(-_RUNAWAY, _RUNAWAY)
            area_remainder -= self._growth * self._area_scale
            right = self._right - self._jacobian.T @ weighted
            if self._pins is not None and push is not None:
                right += self._pins.forces(push)
            more = -area_remainder, self._border_right(shift)
            before, shift = shift, self._shifts(right, *more, checked=has_settled or left == 0)
            if has_settled:
                break
            has_settled = np.abs(shift - before).max() < _SETTLED
            if self._pins is not None and push is not None:
                push = self._pins.pushed(push, shift)
        return shift

    def solve_without_conditions(self) -> Floats:
        """(n, 2) shifts from N x = b and the measurements alone. This uses the system up."""
        idle = Triangle.diagonal(-np.ones(self._held.count), len(self._right))
        if self._border is not None:
            idle += self._border_rows(self._border, self._border.measured)
        self.factor.replace(self._normals + idle)
        border_right = self._border_right(np.zeros_like(self._xy))
        shift = self._shifts(self._right, np.zeros(self._held.count), border_right)
        del self.factor
        return shift

    def offset_changes(self, shift: Floats) -> Floats:
        return offsets(self._xy + shift, self._straights) - self._old_offsets

    def yielding_area(self, shift: Floats, tolerance: float) -> Ints:
        """The nodes of the held area that changes most, if as by a shift over `tolerance`."""
        change = self._held.sizes(self._xy + shift) - self._held.sizes(self._xy) - self._growth
        change = np.abs(change) * self._area_scale
        if change.max(initial=0) <= tolerance:
            return np.empty(0, np.int64)
        return self._held.segments[self._held.owner == change.argmax(), 0]

    def _border_rows(self, border: Border, active: int) -> Triangle:
        """Those after the first `active` ones have no effect."""
        counts = np.arange(len(border.sigma)) < active
        rows = Triangle.of(border.jacobian, self._first_row)
        values = rows.values * counts[(rows.keys >> 32) - self._first_row]
        slack = Triangle.diagonal(np.where(counts, -(border.sigma**2), -1), self._first_row)
        return Triangle(rows.keys, values) + slack

    def _border_right(self, shift: Floats) -> Floats:
        if self._border is None:
            return np.empty(0)
        before = self._border.equations.misclosures(self._unreduced)
        change = self._border.equations.misclosures(self._unreduced + shift) - before
        return -before - (change - self._border.jacobian @ shift.ravel()).clip(-_RUNAWAY, _RUNAWAY)

    def _shifts(self, right: Floats, *more: Floats, checked: bool = True) -> Floats:
        solution = self.factor.solve(np.concatenate([right, *more]), checked=checked)
        return solution[: len(right)].reshape(-1, 2)


_HARMLESS = 0.01  # metres; a smaller misfit may grow for a step and still settle


class Brake:
    """Stops correcting a straight once that makes it worse, and so leaves it to the guard.

    Measurements can stretch the short chords of an arc so much that its corrections diverge. They
    would take the map around it along, and with it the residuals by which suspects are found.
    """

    def __init__(self, count: int) -> None:
        self._remainder, self._misfit = np.zeros(count), np.zeros(count)
        self._stopped = np.zeros(count, bool)
        self._calls = 0

    def applied(self, remainder: Floats, misfit: Floats) -> Floats:
        self._calls += 1
        if self._calls > 2:  # the first two show no correction yet
            self._stopped |= np.abs(misfit) > np.maximum(self._misfit, _HARMLESS)
        self._misfit = np.abs(misfit)
        self._remainder = np.where(self._stopped, self._remainder, remainder)
        return self._remainder
