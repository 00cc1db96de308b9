"""Made-up accurate points for a map: some of its corners, and strays that are no part of it."""

import numpy as np

from geoadjust_db.adjustment.straights import corners
from geoadjust_db.arrays import Floats, Ints, cross, dot

SIGMA = 0.02
_LEAST_TURN = np.radians(15)
_STRAYS_SCATTER = 8.0  # metres around the nodes, where they are hardest to tell from corners


def corner_nodes(xy: Floats, edges: Ints) -> Ints:
    """Those where boundaries meet or turn."""
    is_corner = np.bincount(edges.ravel(), minlength=len(xy)) != 2
    start, middle, end = corners(edges).T
    before, after = xy[middle] - xy[start], xy[end] - xy[middle]
    turn = np.abs(np.arctan2(cross(before, after), dot(before, after)))
    is_corner[middle[turn > _LEAST_TURN]] = True
    return np.flatnonzero(is_corner)


def accurate_points(truth: Floats, nodes: Ints, random: np.random.Generator) -> Floats:
    """These nodes as they were measured, and then a fifth as many strays."""
    near = truth[random.choice(len(truth), len(nodes) // 5)]
    measured = truth[nodes] + random.normal(0, SIGMA, (len(nodes), 2))
    return np.vstack([measured, near + random.normal(0, _STRAYS_SCATTER, near.shape)]).round(3)
