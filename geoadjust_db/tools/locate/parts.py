"""Build part of a network in a frame of its own, and lay it onto known points afterwards.

Where the known points are far apart, no new point can be placed from them alone. The observations
still give the shape of the mesh between them, starting from any one side.
"""

from dataclasses import replace

import numpy as np

from geoadjust_db.arrays import NONE, Floats, Mask
from geoadjust_db.tools.locate.network import Kind, Network
from geoadjust_db.tools.locate.sides import Sides


def in_own_frame(network: Network, sides: Sides, points: Mask) -> Network | None:
    """The network with nothing fixed but one side between `points`. None if they have no side."""
    between = np.flatnonzero(points[sides.ends].all(axis=1))
    if not len(between):
        return None
    measured = ~np.isnan(sides.distance)
    ties = np.bincount(sides.ends[:, 0])[sides.ends].min(axis=1)
    base = between[np.lexsort([ties[between], measured[between]])[-1]]
    xy = np.full_like(network.xy, np.nan)
    xy[sides.ends[base]] = (0, 0), (0, sides.distance[base] if measured[base] else 100)

    # North is unknown here, so azimuths are one more set of directions. So may the scale be.
    azimuth = network.kind == Kind.AZIMUTH
    sets = np.where(azimuth, network.direction_set.max(initial=NONE) + 1, network.direction_set)
    rows = network.kind <= (Kind.DISTANCE if measured[base] else Kind.AZIMUTH)
    return replace(
        network,
        xy=xy,
        fixed=~np.isnan(xy[:, 0]),
        kind=np.where(azimuth, Kind.DIRECTION, network.kind)[rows],
        ends=network.ends[rows],
        value=network.value[rows],
        sigma=network.sigma[rows],
        direction_set=sets[rows],
        correlations=(),
    )


def laid_onto(part: Floats, known: Floats, shared: Mask) -> Floats:
    """The part, shifted, turned and scaled so that its `shared` points fit the known ones."""
    source, target = part @ [1, 1j], known[shared] @ [1, 1j]
    source = source - source[shared].mean()
    spread = max(float((abs(source[shared]) ** 2).sum()), 1e-30)
    laid = target.mean() + source * np.vdot(source[shared], target - target.mean()) / spread
    return np.column_stack([laid.real, laid.imag])
