"""Find the pass point, or the pair, without which the others fit far better than chance allows."""

from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np
from scipy.special import fdtrc

from geoadjust_db.arrays import Floats
from geoadjust_db.tools.georeference.fit import Model

_FALSE_ALARMS = 0.01
_PAIR_PENALTY = 10
"""A pair needs stronger evidence, so that trying pairs hardly adds to the false alarms."""
_FINEST_SIGMA = 0.0005
"""Coordinates that agree to their last millimetre have no suspect."""
_CANDIDATES = {1: 30, 2: 8}
"""By the size of the group: how many points are tried."""


@dataclass(frozen=True)
class Suspicion:
    suspects: tuple[int, ...] = ()
    rivals: tuple[int, ...] = ()
    """There is a fault among these, but the layout cannot tell where."""


@dataclass(frozen=True)
class _Trial:
    left_out: tuple[int, ...]
    misfit: float
    redundancy: int

    @property
    def variance(self) -> float:
        return max(self.misfit / self.redundancy, _FINEST_SIGMA**2)

    def improves_on(self, other: "_Trial", choices: int) -> bool:
        """Fisher's test, with Bonferroni's allowance for having picked the best of the choices."""
        freed = other.redundancy - self.redundancy
        ratio = max(other.misfit - self.misfit, 0) / freed / self.variance
        return bool(fdtrc(freed, self.redundancy, ratio) * choices < _FALSE_ALARMS)


def can_name_a_suspect(model: Model, points: int) -> bool:
    """The others must still check each other; an exact fit would clear any point."""
    return model.redundancy(points - 1) > 0


def find_suspects(model: Model, xy: Floats, target: Floats) -> Suspicion:
    count = len(xy)
    squares = np.square(model.fit(xy, target)(xy) - target).sum(axis=1)
    whole = _Trial((), float(squares.sum()), model.redundancy(count))
    singles = _trials(model, xy, target, np.argsort(-squares).tolist(), 1)
    if not singles:
        return Suspicion()
    # Two faults hide each other, as when two points were swapped.
    pairs = _trials(model, xy, target, [trial.left_out[0] for trial in singles], 2)
    if (
        pairs
        and pairs[0].improves_on(whole, _PAIR_PENALTY * comb(count, 2))
        and pairs[0].improves_on(singles[0], _PAIR_PENALTY * (count - 1))
    ):
        return _verdict(pairs)
    return _verdict(singles) if singles[0].improves_on(whole, count) else Suspicion()


def _trials(model: Model, xy: Floats, target: Floats, order: list[int], size: int) -> list[_Trial]:
    """The best first."""
    redundancy = model.redundancy(len(xy) - size)
    trials = []
    for group in combinations(order[: _CANDIDATES[size]] if redundancy > 0 else [], size):
        rest = np.delete(xy, group, axis=0), np.delete(target, group, axis=0)
        if all(map(model.is_fixed_by, rest)):
            trials.append(_Trial(tuple(sorted(group)), model.misfit(*rest), redundancy))
    return sorted(trials, key=lambda trial: trial.misfit)


def _verdict(trials: list[_Trial]) -> Suspicion:
    best = trials[0]
    as_good = [one for one in trials if one.misfit - best.misfit < 6 * best.variance]
    groups = [set(one.left_out) for one in as_good]
    certain = set.intersection(*groups)
    return Suspicion(tuple(sorted(certain)), tuple(sorted(set.union(*groups) - certain)))
