"""The conditions that keep the joints of arcs."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geoadjust_db.adjustment.joints import Corners
from geoadjust_db.adjustment.network import design_matrix, similar_rows
from geoadjust_db.arrays import Floats, Ints, Mask, as_complex

_HARMLESS_GROWTH, _HARMLESS_OVERLAP = 1.01, 0.0001
_SHORT_ARM = 3.0  # metres


@dataclass(frozen=True)
class JointRows:
    """Rows for angles, and then linear ones for figures that stay similar. All are in metres."""

    angles: Corners
    old: Floats
    """The positions whose shapes are kept."""
    start: Floats
    """Those from which the shifts count."""
    similar: sparse.csr_array
    slack: Floats
    """Each row's σ, as a share of a straight's."""

    def jacobian(self) -> sparse.csr_array:
        turning = (
            self.angles.shorter_arms(self.old)[:, None] * 1j / self.angles.chords(self.start).conj()
        )
        longer, shorter = turning.T
        rates = np.column_stack([-longer, longer - shorter, shorter])
        factors = np.stack([rates.real, rates.imag], axis=-1)
        angles = design_matrix(self.angles.triples, factors, len(self.old))
        return sparse.vstack([angles, self.similar], format="csr")

    def misfits(self, shift: Floats) -> Floats:
        turns = self.angles.turns(self.old, self.start + shift)
        moved = (self.start - self.old + shift).ravel()
        return np.append(turns * self.angles.shorter_arms(self.old), self.similar @ moved)


class HeldJoints:
    """A joint keeps its angle. Pieces of one arc also keep the ratio of their chords, and each of
    their nodes keeps its place on the whole arc, or tiny changes would add up along it.

    Any other corner gets its ratio held too if it needs that: a joint whose corrections do not
    settle, because a short arm is stretched, and arms that would come to overlap.
    """

    def __init__(self, corners: Corners, held: Mask, old: Floats, tolerance: float) -> None:
        self._corners, self._held, self._tolerance = corners, held, tolerance
        self._origin = old.mean(axis=0).round()
        self._old = old - self._origin
        self._similar = held & corners.on_circle
        self._overlaps = corners.overlaps(old) * _HARMLESS_GROWTH + _HARMLESS_OVERLAP
        spans = np.unique(corners.take(held).spans(old)[1], axis=0)
        self._spans = spans[:, [2, 0, 1]]

    def triples(self) -> Ints:
        """(k, 3) nodes that a condition binds to each other."""
        return np.vstack([self._corners.triples[self._held | self._similar], self._spans])

    def rows(self, start: Floats) -> JointRows | None:
        if not (self._held | self._similar).any():
            return None
        triples = np.vstack([self._corners.triples[self._similar], self._spans])
        longer, node, shorter = as_complex(self._old[triples.T])
        ratio = (shorter - node) / (longer - node)
        shares = np.column_stack([-ratio, ratio - 1, np.ones(len(ratio))])
        angles = self._corners.take(self._held & ~self._similar)
        similar = similar_rows(triples, shares, len(start))
        slack = self.slack(np.vstack([angles.triples, triples.repeat(2, axis=0)]))
        return JointRows(angles, self._old, start - self._origin, similar, slack)

    def slack(self, triples: Ints) -> Floats:
        """Joints pass on the leverage of long arms, under which a short one would act as a hinge.
        So a condition on (k, 3) nodes at a joint has a smaller σ if one of its arms is short."""
        shares = np.ones(len(triples))
        near = np.isin(triples, self.triples()).any(axis=1)
        arms = as_complex(self._old[triples[near, ::2]] - self._old[triples[near, 1:2]])
        shares[near] = np.minimum(np.abs(arms).min(axis=1) / _SHORT_ARM, 1)
        return shares

    def mend(self, xy: Floats) -> bool:
        """False if these new positions show no further corner whose ratio must be held."""
        if len(self._corners) == 0:
            return False
        new = xy - self._origin
        faulty = self._held & (self._corners.bends(self._old, new) > self._tolerance)
        faulty |= self._corners.overlaps(new) > self._overlaps
        faulty &= ~self._similar
        self._similar |= faulty
        return bool(faulty.any())
