"""Find positions at which the conditions hold, or say which of them contradict each other.

Conditions often depend on each other, like the four right angles of a house. Their Jacobian shows
that only where they are met; anywhere else it would hold the nodes in ways that nobody asked for.
"""

import numpy as np
import qdldl
from scipy import sparse

from geoadjust_db.adjustment.observations.conditions import Conditions
from geoadjust_db.adjustment.observations.equations import Equations
from geoadjust_db.arrays import Floats, Ints, distinct, length
from geoadjust_db.errors import GeoAdjustError, listing, place
from geoadjust_db.settings import Settings

_STEPS = 30
_DAMPING = 1e-6
_SETTLED = 1e-8  # metres
_MOST_NAMED = 20
_SHARE_OF_BLAME = 0.01  # of the largest misclosure; smaller ones are noise


def nearest_feasible(equations: Equations, xy: Floats) -> Floats:
    """(n, 2) positions near `xy` with the least sum of squared misclosures, by Gauss-Newton."""
    xy = xy.copy()
    for _ in range(_STEPS):
        misclosures = equations.misclosures(xy)
        if np.abs(misclosures).max(initial=0) < _SETTLED:
            break
        jacobian = equations.jacobian(xy)
        used = distinct(jacobian.indices.astype(np.int64))
        blocks = [
            [sparse.eye_array(len(used)), jacobian[:, used].T],
            [None, -_DAMPING * sparse.eye_array(len(equations))],
        ]
        solver = qdldl.Solver(sparse.csc_matrix(sparse.block_array(blocks)), upper=True)
        step = solver.solve(np.concatenate([np.zeros(len(used)), -misclosures]))[: len(used)]
        xy.reshape(-1)[used] += step
        if np.abs(step).max() < _SETTLED:
            break
    return xy


def conflict(
    conditions: Conditions, equations: Equations, xy: Floats, best: Floats, settings: Settings
) -> Ints:
    """The conditions of the worst conflict, the worst of them first; none if there is none.

    At the `best` positions, just the conditions that conflict keep a misclosure. Or they are all
    met, but only by taking a node absurdly far.
    """
    left, limit = conditions.worst(equations, best), settings.condition_tolerance / 4
    if left.max(initial=0) <= limit:
        left, limit = np.zeros(len(conditions)), 2 * settings.max_misclosure
        np.maximum.at(left, conditions.node_owners(), length(best - xy)[conditions.nodes])
    if left.max(initial=0) <= limit:
        return np.empty(0, np.int64)
    worst, groups = int(left.argmax()), conditions.groups()
    blamed = np.flatnonzero((groups == groups[worst]) & (left > _SHARE_OF_BLAME * left[worst]))
    return blamed[np.argsort(-left[blamed], kind="stable")]


def contradiction(
    conditions: Conditions, blamed: Ints, xy: Floats, held_area: bool = False
) -> GeoAdjustError:
    """The first of the `blamed` gives the place."""
    where, many = xy[conditions.places()[blamed[0]]], len(blamed) > 1
    shown = np.concatenate([np.sort(blamed[:_MOST_NAMED]), blamed[_MOST_NAMED:]])
    names = [f"{conditions.ids[one]} ({conditions.kinds[one]})" for one in shown]
    named = listing(names, _MOST_NAMED)
    subject = f"Conditions {named} contradict" if many else f"Condition {named} contradicts"
    other = "a held area" if held_area else "each other" if many else "itself"
    remedy = ", or hold fewer areas with the setting keep_areas" if held_area else ""
    return GeoAdjustError(
        f"{subject} {other}, at {place(*where)}. Correct or remove a condition{remedy}."
    )
