"""Put the nodes of true lines exactly on them, and leave densified arcs alone."""

import numpy as np
from scipy.spatial import KDTree

from geoadjust_db.adjustment.factor import Triangle
from geoadjust_db.adjustment.guard import collisions
from geoadjust_db.adjustment.joints import find_joints
from geoadjust_db.adjustment.lines import chains_of, edge_keys
from geoadjust_db.adjustment.network import Network
from geoadjust_db.adjustment.solver import System
from geoadjust_db.adjustment.straights import corners, offsets
from geoadjust_db.arrays import Floats, Ints, Mask, dot, length, pair_keys

_SHARPEST_ARC_TURN = np.cos(np.radians(30))
_LONGEST_ROUGH_CHORD = 5.0
_EXACT = 0.00001  # a line or an arc that is off by more has met a contradiction
_NODE_SIGMA = 0.1
_CONDITION_SIGMA = 0.00001


def straightening(
    network: Network, straights: Ints, threshold: float, chosen: Mask, fixed: Ints
) -> tuple[Floats, Mask]:
    """The least (n, 2) shifts that straighten the true lines, and which straights lie on those.

    A true line is a chain of straights that holds no edge of an arc, and stays within the
    threshold of its own chord. It needs a chosen node. Arcs, their joints, other straights, held
    areas and the `fixed` nodes stay as they are; a line that cannot be straightened under these
    terms is left as it is.
    """
    xy = network.xy
    arcs = np.vstack([network.marked, _arc_edges(network, threshold)])
    plain = ~np.isin(edge_keys(straights), pair_keys(arcs)).any(axis=1)
    chains = chains_of(xy, straights[plain])
    wanted = chains.sag < threshold
    wanted &= np.bincount(chains.of_triple, chosen[straights[plain]].any(axis=1), len(wanted)) > 0

    # Each middle is also held to its whole line's chord, or tiny bends would add up along it.
    ends = chains.ends[chains.of_triple]
    spanning = np.column_stack([ends[:, 0], straights[plain, 1], ends[:, 1]])
    of_wanted = wanted[chains.of_triple]
    conditions = np.vstack([straights, spanning[of_wanted]])
    line = np.full(len(straights), len(wanted))
    line[plain] = chains.of_triple
    line = np.concatenate([line, chains.of_triple[of_wanted]])
    wanted = np.append(wanted, False)

    pinned = np.zeros(len(xy), bool)
    for nodes in (
        arcs,
        fixed,
        network.edges[network.arcs()],
        find_joints(network, threshold).triples,
    ):
        pinned[nodes] = True
    weights = np.repeat(np.where(pinned, _CONDITION_SIGMA, _NODE_SIGMA) ** -2.0, 2)
    normals = Triangle.diagonal(weights)
    system = System(network, normals, np.zeros(xy.size), conditions, _CONDITION_SIGMA)
    offset = offsets(xy, conditions)
    crooked = np.bincount(line, np.abs(offset) > _EXACT, len(wanted)) > 0
    while True:  # each round gives up at least one line, and with none left nothing moves
        system.bend = bend = -offset * (wanted & crooked)[line]
        shift = system.solve()
        troubled = length(shift) > np.where(pinned, _EXACT, 2 * threshold)
        troubled[conditions[np.abs(system.offset_changes(shift) - bend) > _EXACT, 1]] = True
        if not troubled.any():
            troubled[collisions(network, shift).node] = True
        if not troubled.any():
            return shift, wanted[line[: len(straights)]]
        pushing = np.flatnonzero(bend)
        _, nearest = KDTree(xy[conditions[pushing, 1]]).query(xy[troubled])
        wanted[line[pushing[nearest]]] = False


def _arc_edges(network: Network, threshold: float) -> Ints:
    """(e, 2). An arc is a gentle run of equal chords that bends evenly, or that is short of
    chord and sags beyond the threshold, as one with rounded coordinates does."""
    triples = corners(network.straight_edges())
    start, middle, end = network.xy[triples.T]
    before, after = length(middle - start), length(end - middle)
    gentle = dot(middle - start, end - middle) > _SHARPEST_ARC_TURN * before * after
    even = gentle & (np.abs(before - after) < 0.02 * before + 1.5 * threshold)
    triples, chord = triples[even], before[even]

    runs = chains_of(network.xy, triples)
    run, count = runs.of_triple, np.bincount(runs.of_triple)
    forward = dot((end - start)[even], np.diff(network.xy[runs.ends], axis=1)[run, 0]) > 0
    bend = offsets(network.xy, triples) * np.where(forward, 1, -1)
    mean_bend = np.bincount(run, bend) / count
    uneven = np.bincount(run, np.abs(bend - mean_bend[run]) > np.abs(mean_bend[run]) / 4) > 0
    is_arc = (count >= 3) & ~uneven & (np.abs(mean_bend) > 5 * _EXACT)
    is_short = np.bincount(run, chord) < _LONGEST_ROUGH_CHORD * count
    is_arc |= (count >= 2) & is_short & (runs.sag >= threshold)
    return triples[is_arc[run]][:, [0, 1, 1, 2]].reshape(-1, 2)
