"""Equations on the nodes' positions: a weighted sum of quantities is to equal a target.

Each is scaled so that its misclosure is a length: about how far a node must go to meet it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geoadjust_db.adjustment.observations.quantities import Quantity, Turns, chords, clockwise
from geoadjust_db.arrays import Floats, Ints, length, offsets_of


@dataclass(frozen=True)
class Term:
    """Each value of the quantity goes into one equation, with a factor."""

    quantity: Quantity
    equation: Ints
    factor: Floats


@dataclass(frozen=True)
class Equations:
    owner: Ints
    """(k,) the measurement or condition that each equation stands for."""
    target: Floats
    scale: Floats
    """(k,) metres of misclosure per unit of its owner: metre, square metre or radian."""
    terms: tuple[Term, ...]

    @staticmethod
    def of(
        owner: Ints, quantity: Quantity, target: Floats, scale: Floats | float = 1.0
    ) -> "Equations":
        """One equation per value of the quantity."""
        factor = np.ones(len(owner)) * scale
        term = Term(quantity, np.arange(len(owner)), factor)
        return Equations(owner, target * factor, factor, (term,))

    @staticmethod
    def joined(parts: Sequence["Equations"]) -> "Equations":
        firsts = offsets_of(np.array([len(part) for part in parts]))[:-1]
        return Equations(
            np.concatenate([part.owner for part in parts]),
            np.concatenate([part.target for part in parts]),
            np.concatenate([part.scale for part in parts]),
            tuple(
                replace(term, equation=term.equation + first)
                for part, first in zip(parts, firsts, strict=True)
                for term in part.terms
                if len(term.equation)
            ),
        )

    def __len__(self) -> int:
        return len(self.owner)

    def misclosures(self, xy: Floats) -> Floats:
        """What the positions give, less the target."""
        total = -self.target
        for term in self.terms:
            total += np.bincount(term.equation, term.factor * term.quantity.values(xy), len(self))
        return total

    def jacobian(self, xy: Floats) -> sparse.csr_array:
        total = sparse.csr_array((len(self), xy.size))
        for term in self.terms:
            count = len(term.equation)
            shares = sparse.csr_array(
                (term.factor, (term.equation, np.arange(count))), shape=(len(self), count)
            )
            total = total + shares @ term.quantity.jacobian(xy)
        return total

    def leaving(self, misclosures: Floats) -> "Equations":
        """The same equations, content with these misclosures."""
        return replace(self, target=self.target + misclosures)


def angle_equations(
    owner: Ints, xy: Floats, first: Ints, second: Ints, angle: Floats | float, period: float
) -> Equations:
    """From each first chord clockwise to the second is `angle`, give or take whole periods.

    The chords are (k, 2) nodes. The misclosure is an arc at the end of the shorter one.
    """
    one, other = chords(xy, first), chords(xy, second)
    missing = (angle - clockwise(one, other) + period / 2) % period - period / 2
    arm, each = np.minimum(length(one), length(other)), np.arange(len(owner))
    terms = Term(Turns(second, other), each, arm), Term(Turns(first, one), each, -arm)
    return Equations(owner, missing * arm, arm, terms)
