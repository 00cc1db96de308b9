"""Rounding to the register's grid.

Plain rounding pushes straights past their threshold, and can make edges cross. So each node gets
the choice of the grid points around it, at a cost for how far it goes, for bending a straight, for
changing a held area, for missing a condition and, above all, for meeting an edge.
"""

import numpy as np
from scipy import sparse

from geoadjust_db.adjustment.choices import Problem, Sums, choose
from geoadjust_db.adjustment.guard import CLEARANCE, collide
from geoadjust_db.adjustment.network import Network
from geoadjust_db.adjustment.observations.equations import Equations
from geoadjust_db.adjustment.proximity import near_edges
from geoadjust_db.adjustment.straights import offsets
from geoadjust_db.arrays import Floats, Ints, Mask, dot, length, rows_at

_AROUND = np.stack(np.meshgrid(range(-1, 3), range(-1, 3)), axis=-1).reshape(-1, 2)
_STAY = len(_AROUND)  # the option after the grid points
_FURTHEST = 2 * np.sqrt(2)  # steps, to the far corner of those 4 × 4 points

# Going one step costs 1, and so does bending a straight by one step.
_LOST_STRAIGHT = 100.0
_COLLISION = 100_000.0
_PER_SQUARE_METRE = 10.0
_PER_STEP_OF_MISCLOSURE = 4.0
_SAFELY_UNDER = 1e-6  # so that no other formula finds the straight just over the threshold


def rounded(
    network: Network,
    exact: Floats,
    free: Mask,
    straights: Ints,
    step: float,
    threshold: float,
    conditions: Equations | None = None,
) -> Floats:
    """(n, 2) positions: `exact` where a node is not free, and else a grid point near it.

    A node that would move less than half a step may also stay at its old place, on the grid or not.
    """
    corner = np.floor(exact / step)
    stay = np.where(free[:, None], network.xy, exact)

    def places(option: Ints | int) -> Floats:
        grid = (corner + _AROUND.take(option, axis=0, mode="clip")) / round(1 / step, 9)
        return np.where(np.reshape(option == _STAY, (-1, 1)), stay, grid)

    origin = exact.mean(axis=0).round()
    own_cost, near = np.empty((len(exact), _STAY + 1)), np.empty((len(exact), _STAY + 1, 2))
    for option in range(_STAY + 1):
        place = places(option)
        own_cost[:, option] = dot(place - exact, place - exact) / step**2
        near[:, option] = place - origin
    own_cost[~free, :-1] = np.inf
    own_cost[free, -1] = np.where(length(exact - network.xy) < step / 2, 0, np.inf)[free]

    start = exact - origin
    straights = straights[free[straights].any(axis=1)]
    triples = np.vstack([straights, _close_calls(network.edges, start, free, step)])
    wanted = np.append(offsets(start, straights), np.zeros(len(triples) - len(straights)))

    def triple_cost(which: Ints, *picks: Ints) -> Floats:
        one, two, three = (
            rows_at(near.reshape(-1, 2), triples[which, rank] * (_STAY + 1) + pick)
            for rank, pick in enumerate(picks)
        )
        chord, arm = three - one, two - one
        turn = chord[..., 0] * arm[..., 1] - chord[..., 1] * arm[..., 0]
        offset = turn / np.maximum(np.hypot(chord[..., 0], chord[..., 1]), np.finfo(float).tiny)
        cost = ((offset - wanted[which]) / step) ** 2
        cost += _LOST_STRAIGHT * (np.abs(offset) > threshold - _SAFELY_UNDER)
        guarded = np.broadcast_to(which >= len(straights), cost.shape)
        if guarded.any():
            new = np.stack([spot[guarded] for spot in np.broadcast_arrays(one, two, three)])
            old = start[triples[np.broadcast_to(which, cost.shape)[guarded]].T]
            cost[guarded] = _COLLISION * collide(old, new)
        return cost

    held = network.held
    already = held.sizes(exact) - held.sizes(network.xy)
    rates, already = _PER_SQUARE_METRE * held.jacobian(start), _PER_SQUARE_METRE * already
    if conditions is not None:
        price = _PER_STEP_OF_MISCLOSURE / step
        rates = sparse.vstack([rates, price * conditions.jacobian(exact)], format="csr")
        already = np.concatenate([already, price * conditions.misclosures(exact)])
    sums = _linear_costs(rates, near, start, already)
    problem = Problem(own_cost, triples, triple_cost, _LOST_STRAIGHT, sums)
    return places(choose(problem))


def _close_calls(edges: Ints, xy: Floats, free: Mask, step: float) -> Ints:
    """(k, 3): a node, and the ends of an edge that rounding could take it to."""
    reach = _FURTHEST * step + CLEARANCE
    found = [np.empty((3, 0), np.int64)]
    for triples in near_edges(edges, xy, np.full(len(xy), reach)):
        found.append(triples[:, free[triples].any(axis=0)])
    return np.hstack(found).T


def _linear_costs(rates: sparse.csr_array, places: Floats, start: Floats, already: Floats) -> Sums:
    """For moves from the (n, 2) `start` to the (n, options, 2) `places`."""
    blocks = rates.tobsr(blocksize=(1, 2))
    blocks.sort_indices()
    row = np.repeat(np.arange(blocks.shape[0]), np.diff(blocks.indptr))
    node = blocks.indices.astype(np.int64)
    change = np.zeros((len(node), places.shape[1]))
    for axis in range(2):
        change += blocks.data[..., axis] * (places[node, :, axis] - start[node, axis, None])
    return Sums(already, row, node, change)
