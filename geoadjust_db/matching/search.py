"""A whole search: find seeds, and then weigh all candidates and refit until the pairs settle."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from geoadjust_db.arrays import NONE, Ints, length
from geoadjust_db.matching.choosing import Pairs, choose
from geoadjust_db.matching.drawing import Drawing
from geoadjust_db.matching.expectation import Collocation, Expectation
from geoadjust_db.matching.known import Known
from geoadjust_db.matching.seeds import find_seeds
from geoadjust_db.matching.weighing import Weighing, Weights

Verdict = Literal["fits", "unsure", "ambiguous", "too_far", "unrelated"]

_MOST_ROUNDS = 12
_SETTLED = 0.001  # the share of the pairs that may still change
_BEYOND_CHANCE = np.log(100)
_CHECK_EACH_OTHER, _FEW = 3, 5  # points


@dataclass(frozen=True)
class Search:
    verdict: Verdict
    pairs: Pairs
    shift: float = np.nan
    """Where the layer is ambiguous or too far: about how far it lies from the map."""
    namesakes: Ints | None = None
    """Where it fits: those of `Known` that were trusted."""


def search(old: Drawing, reference: Drawing, reach: float, known: Known) -> Search:
    known = _with_trusted_numbers(old, reference, reach, known)
    seeds, partners = find_seeds(old, reference, reach), np.full(len(reference), NONE)
    if len(seeds.points) >= _CHECK_EACH_OTHER:
        partners[seeds.points] = seeds.nodes
    named = np.flatnonzero(known.namesakes != NONE)
    named = named[length(reference.xy[named] - old.xy[known.namesakes[named]]) <= reach]
    partners[named] = known.namesakes[named]
    points, nodes, _ = known.rejected.T
    partners[points[partners[points] == nodes]] = NONE
    partners = np.where(known.accepted != NONE, known.accepted, partners)

    if (paired := partners != NONE).any():
        longest = length(reference.xy[paired] - old.xy[partners[paired]]).max()
        weighing = Weighing(old, reference, min(reach, max(10.0, 3 * longest)), known)
        weights = _settled(old, reference, weighing, partners, known)
        return Search(
            "fits", choose(old, reference, weighing, weights, known), namesakes=known.namesakes
        )
    if seeds.shift > reach:
        return Search("ambiguous" if seeds.is_ambiguous else "too_far", Pairs.none(), seeds.shift)
    if seeds.is_ambiguous:
        weighing = Weighing(old, reference, reach, known)
        weights = weighing.weigh(Expectation.of_size(len(reference), seeds.shift), partners)
        pairs = choose(old, reference, weighing, weights, known, "the pattern repeats")
        return Search("ambiguous", pairs, seeds.shift)
    return _without_seeds(old, reference, reach, known)


def _with_trusted_numbers(old: Drawing, reference: Drawing, reach: float, known: Known) -> Known:
    """Two layers that each count from 1 share numbers by chance, and those mean nothing."""
    named = np.flatnonzero(known.namesakes != NONE)
    near = length(reference.xy[named] - old.xy[known.namesakes[named]]) <= reach
    if 2 * near.sum() >= len(named):
        return known
    return replace(known, namesakes=np.full(len(reference), NONE))


def _settled(
    old: Drawing, reference: Drawing, weighing: Weighing, partners: Ints, known: Known
) -> Weights:
    collocation, fitted = Collocation(reference.xy, known.sigmas), 0
    for done in range(_MOST_ROUNDS):
        paired = np.flatnonzero(partners != NONE)
        shift = reference.xy[paired] - old.xy[partners[paired]]
        # Seeds were chosen for agreeing well, so the second fit is the first that can be trusted.
        if done == 2 or (done != 1 and len(paired) > 2 * fitted):
            collocation.fit(paired, shift)
            fitted = len(paired)
        weights = weighing.weigh(collocation.expect(paired, shift), partners)
        likely, before, partners = weights.nodes > 0.5, partners, known.accepted.copy()
        partners[weighing.nodes.points[likely]] = weighing.nodes.ends[likely, 0]
        has_settled = done >= 2 and (partners != before).sum() <= _SETTLED * len(paired)
        if has_settled or (partners == NONE).all():
            break
    return weights


def _without_seeds(old: Drawing, reference: Drawing, reach: float, known: Known) -> Search:
    """Points on boundaries alone, or very few, cannot vote. They may still lie too near the map's
    lines for chance."""
    weighing, tried = Weighing(old, reference, reach, known), []
    for size in np.geomspace(reach / 200, reach / 3, 6):
        weighing.forget()
        expected = Expectation.of_size(len(reference), size)
        tried.append(weighing.weigh(expected, np.full(len(reference), NONE)))
    weights, count = max(tried, key=lambda one: one.evidence), weighing.is_near.sum()
    if weights.nodes.sum() + weights.edges.sum() > 2 / 3 * count:
        if count >= _CHECK_EACH_OTHER and weights.evidence > _BEYOND_CHANCE + np.sqrt(count):
            return Search(
                "fits", choose(old, reference, weighing, weights, known), namesakes=known.namesakes
            )
        if count < _FEW:
            doubt = "too few points check each other"
            return Search("unsure", choose(old, reference, weighing, weights, known, doubt))
    return Search("unrelated", Pairs.none())
