"""Locate the new points of a network: the one solution that its observations allow."""

from dataclasses import dataclass, replace

import numpy as np

from geoadjust_db.arrays import Floats, length
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.tools.locate import checks
from geoadjust_db.tools.locate.equations import Equations
from geoadjust_db.tools.locate.network import Kind, Network
from geoadjust_db.tools.locate.search import Search, distinct
from geoadjust_db.tools.locate.solver import Precision, Solution, degrees_of_freedom, precision

MOST_NEW_POINTS = 500
_SEARCHES, _SMALL = 3, 20
_CLEARLY_WORSE = 16
"""A rise of vᵀPv by as much as one residual of 4σ gives."""


@dataclass(frozen=True)
class Located:
    xy: Floats
    precision: Precision
    misfit: float
    """vᵀPv, with the weights 1/σ²."""
    degrees_of_freedom: int
    warnings: list[str]


def locate_points(network: Network) -> Located:
    if (count := int((~network.fixed).sum())) > MOST_NEW_POINTS:
        raise GeoAdjustError(
            f"The network has {count:,} new points, and the most is {MOST_NEW_POINTS}. Split it."
        )
    checks.refuse_free_points(network)
    origin = network.xy[network.anchored & np.isin(range(len(network.xy)), network.ends)][0]
    network = _shifted(network, -origin)
    equations, freedom = Equations(network), degrees_of_freedom(network)
    solutions, crowded = _solutions(equations)

    # Where the σ are too hopeful, a rival must be worse by as much more; up to a point.
    margin = _CLEARLY_WORSE * np.clip(solutions[0].misfit / max(freedom, 1), 1, 100)
    rivals = [other for other in solutions if other.misfit < solutions[0].misfit + margin]
    rivals = [other for other in rivals if not checks.collapsed(network, other.xy).any()] or rivals
    best = min(rivals, key=lambda other: np.nansum(length(other.xy - network.xy)))
    rivals = [other for other in rivals if other is not best]

    found = precision(equations, best.xy)
    unsteady = np.full(len(best.xy), not best.settled and best.misfit < 100 * (freedom + 1))
    for rival in rivals:
        unsteady |= length(rival.xy - best.xy) > 1e-3
    warnings = checks.check_cuts(network, best.xy, found.covariance, unsteady)
    if (lost := checks.collapsed(network, best.xy)).any() or not best.settled:
        raise GeoAdjustError(
            "The observations contradict each other: they fit no position of "
            f"{checks.named(network, lost if lost.any() else ~network.fixed)}. Check the names, "
            "the units and the sense of the angles."
        )
    if rivals:
        warnings.append(_choice_among(network, best, rivals, origin))
    if crowded and np.isnan(network.xy).any():
        warnings.append(
            "The points can be put together in too many ways to try them all, so another "
            "solution may fit as well. Check the result against a sketch."
        )
    return Located(best.xy + origin, found, best.misfit, freedom, warnings)


def _solutions(equations: Equations) -> tuple[list[Solution], bool]:
    found: list[Solution] = []
    crowded = True
    for seed in range(_SEARCHES):
        search = Search(equations.network, seed)
        found = distinct(equations, found + search.solutions())
        crowded &= search.crowded
        # Another try may find another solution, but in a large network it takes long.
        fits = found[0].misfit < 10 * len(equations.network.kind)
        if not (search.guessed or search.crowded) or (fits and len(found[0].xy) > _SMALL):
            break
    return found, crowded


def _choice_among(network: Network, best: Solution, rivals: list[Solution], origin: Floats) -> str:
    """Rough coordinates choose if they lie under half as far from one solution as from others."""
    moved = np.array([length(rival.xy - best.xy) for rival in rivals])
    differs = moved > 0.01 * moved.max(axis=1, keepdims=True)
    for rival, points, apart in zip(rivals, differs, moved, strict=True):
        near, far = (length(one.xy - network.xy)[points] for one in (best, rival))
        if not 2 * np.nansum(near) < np.nansum(far):
            point = apart.argmax()
            first, second = sorted(tuple(one.xy[point] + origin) for one in (best, rival))
            raise GeoAdjustError(
                f"The solution is ambiguous for {checks.named(network, points)}. "
                f"{network.names[point]} fits both at {place(*first)} and at {place(*second)}. "
                "Give it rough coordinates near the right place, or add an observation."
            )
    return (
        f"The observations allow other places for {checks.named(network, differs.any(axis=0))}, "
        "at least. The rough coordinates in the file chose among them."
    )


def _shifted(network: Network, shift: Floats) -> Network:
    """Coordinates of a national grid would cost the search half of its digits."""
    along = (network.kind[:, None] == np.array([Kind.EAST, Kind.NORTH])) @ shift
    return replace(network, xy=network.xy + shift, value=network.value + along)
