"""Rounding to the register's grid.

Plain rounding pushes straights past their threshold, and can make edges cross. So each node gets
the choice of the grid points around it, at a cost for how far it goes, for bending a straight or
a joint, for changing a held area, for missing a condition and, above all, for meeting an edge.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from geoadjust_db.adjustment.arc_contacts import contacts, distances
from geoadjust_db.adjustment.choices import Problem, Sums, choose
from geoadjust_db.adjustment.guard import ARC_CLEARANCE, CLEARANCE, collide, collide_with_arcs
from geoadjust_db.adjustment.joints import Corners, find_joints, turns_between
from geoadjust_db.adjustment.network import Network
from geoadjust_db.adjustment.observations.equations import Equations
from geoadjust_db.adjustment.proximity import near_edges
from geoadjust_db.adjustment.straights import offsets
from geoadjust_db.adjustment.ties import Ties
from geoadjust_db.arrays import Floats, Ints, Mask, as_complex, dot, length, rows_at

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
    keeps_joints: bool = True,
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
    triples = np.vstack([straights, _close_calls(network.straight_edges(), start, free, step)])
    at_arcs = None
    if len(network.arcs()):
        joints = find_joints(network, threshold)
        joints = joints.take(np.flatnonzero(keeps_joints & free[joints.triples].any(axis=1)))
        at_arcs = _AtArcs(network, start, joints, step, threshold)
    plain = len(triples)
    triples = np.vstack([triples, at_arcs.triples]) if at_arcs else triples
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
            chosen = np.broadcast_to(which, cost.shape)[guarded]
            costs = _COLLISION * collide(start[triples[chosen].T], new)
            if at_arcs and (curved := chosen >= plain).any():
                costs[curved] = at_arcs.costs(chosen[curved] - plain, new[:, curved])
            cost[guarded] = costs
        return cost

    held = network.held
    already = held.sizes(exact) - held.sizes(network.xy)
    rates, already = _PER_SQUARE_METRE * held.jacobian(start), _PER_SQUARE_METRE * already
    if conditions is not None:
        price = _PER_STEP_OF_MISCLOSURE / step
        rates = sparse.vstack([rates, price * conditions.jacobian(exact)], format="csr")
        already = np.concatenate([already, price * conditions.misclosures(exact)])
    if at_arcs:
        rates = sparse.vstack([rates, at_arcs.rates], format="csr")
        already = np.append(already, np.zeros(at_arcs.rates.shape[0]))
    sums = _linear_costs(rates, near, start, already)
    problem = Problem(own_cost, triples, triple_cost, _LOST_STRAIGHT, sums)
    return places(choose(problem))


class _AtArcs:
    """The costs that arcs add: of `triples`, which are joints and then nodes close to an arc, and
    linear `rates` for what takes more nodes than three, or fewer."""

    def __init__(
        self,
        network: Network,
        start: Floats,
        joints: Corners,
        step: float,
        threshold: float,
    ) -> None:
        gap = 2 * _FURTHEST * step + ARC_CLEARANCE
        near = contacts(replace(network, xy=start), start, gap)
        near = near.take(distances(near.points(start), near.half_angles) < gap)
        self._nodes = near.take(near.at_nodes())
        self._start, self._step, self._threshold = start, step, threshold
        self._chords, self._arms = joints.chords(network.xy), joints.shorter_arms(network.xy)
        passing = np.column_stack([self._nodes.owners[:, 0], self._nodes.edges])
        self.triples = np.vstack([joints.triples, passing])

        sides = near.take(~near.at_nodes()).ties(start).rows(len(start))
        levers = network.levers()
        loops = Ties.to_nodes(*network.edges[levers > 1].T).rows(len(start))
        loops = sparse.diags_array(levers[levers > 1].repeat(2)) @ loops
        self.rates = _PER_STEP_OF_MISCLOSURE / step * sparse.vstack([sides, loops], format="csr")

    def costs(self, which: Ints, new: Floats) -> Floats:
        """`new` is (3, k, 2)."""
        costs, is_joint = np.empty(len(which)), which < len(self._arms)
        joint, close = which[is_joint], which[~is_joint]
        chords = as_complex(new[::2, is_joint] - new[1, is_joint]).T
        growth = np.maximum(np.abs(chords / self._chords[joint]).max(axis=1), 1)
        bends = np.abs(turns_between(self._chords[joint], chords)) * self._arms[joint] * growth
        is_lost = bends > self._threshold - _SAFELY_UNDER
        costs[is_joint] = (bends / self._step) ** 2 + _LOST_STRAIGHT * is_lost
        old, half = (
            self._start[self.triples[close].T],
            self._nodes.half_angles[close - len(self._arms)],
        )
        costs[~is_joint] = _COLLISION * collide_with_arcs(old, new[:, ~is_joint], half)
        return costs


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
