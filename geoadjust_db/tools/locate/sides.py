"""The sides of a network: what is known of each pair of points before any is placed.

Directions, angles and azimuths tie the bearings of sides to each other. Sides that are tied form a
group, which turns as a whole: once one of its sides has both ends, all its bearings are known.
"""

from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import NONE, Floats, Ints, Mask
from geoadjust_db.tools.locate.loci import Arc, Circle, Locus, Places, Ray
from geoadjust_db.tools.locate.network import Kind, Network

_NORTH = 0
"""The group of the sides that azimuths tie to north."""


@dataclass(frozen=True)
class Sides:
    ends: Ints
    """(s, 2). A side is listed twice, once from each end."""
    group: Ints
    """NONE for a side with only a distance."""
    bearing: Floats
    """But for the turn of the group."""
    bearing_sigma: Floats
    distance: Floats
    """NaN where none was measured."""
    distance_sigma: Floats

    def loci_counts(self, placed: Mask) -> Ints:
        """How many loci the placed points give each of the others; −1 if it has no side to any."""
        sides = placed[self.ends[:, 0]] & ~placed[self.ends[:, 1]]
        point, group = self.ends[sides, 1], self.group[sides]
        each = (group != NONE) * 1 + ~np.isnan(self.distance[sides])
        # It takes one side of a group to find its turn.
        loose = (group != NONE) & ~self._oriented(group, placed)
        spent = np.unique(point[loose] * len(self.ends) * 2 + group[loose]) // (len(self.ends) * 2)
        counts = np.bincount(point, each, len(placed)) - np.bincount(spent, minlength=len(placed))
        return np.where(np.bincount(point, minlength=len(placed)), counts, -1).astype(np.int64)

    def loci(self, point: int, placed: Mask, places: Places) -> list[Locus]:
        """Circles come first: they are the best to guess on, as they have no far end."""
        sides = np.flatnonzero((self.ends[:, 1] == point) & placed[self.ends[:, 0]])
        origin = places[self.ends[:, 0]]
        loci: list[Locus] = [
            Circle(origin[side], self.distance[side], self.distance_sigma[side])
            for side in sides[~np.isnan(self.distance[sides])]
        ]
        for group in sorted(set(self.group[sides]) - {NONE}):
            own, turn = sides[self.group[sides] == group], self._turn(group, placed, places)
            bearing, sigma = self.bearing[own], self.bearing_sigma[own]
            if turn is not None:
                loci += map(Ray, origin[own], bearing + turn, sigma)
            else:
                first, second = origin[own[:-1]], origin[own[1:]]
                loci += map(Arc, first, second, np.diff(bearing), np.hypot(sigma[1:], sigma[:-1]))
        return loci

    def neighbours(self, point: int, placed: Mask) -> Ints:
        return self.ends[(self.ends[:, 1] == point) & placed[self.ends[:, 0]], 0]

    def _oriented(self, groups: Ints, placed: Mask) -> Mask:
        return (groups == _NORTH) | np.isin(groups, self.group[placed[self.ends].all(axis=1)])

    def _turn(self, group: int, placed: Mask, places: Places) -> float | None:
        if group == _NORTH:
            return 0.0
        known = (self.group == group) & placed[self.ends].all(axis=1)
        start, end = places[self.ends[known].T]
        turns = (end - start) * abs(end - start) * np.exp(-1j * self.bearing[known])
        return float(np.angle(turns.sum())) if known.any() else None


def sides_of(network: Network) -> Sides:
    station, target, backsight = network.ends.T
    rows = np.flatnonzero(network.kind <= Kind.DISTANCE)
    pairs = np.concatenate([network.ends[rows][:, [0, 1]], network.ends[rows][:, [0, 2]]])
    ends = np.unique(np.sort(pairs, axis=1), axis=0)
    index = {(first, second): side for side, (first, second) in enumerate(ends.tolist())}

    def side_to(row: int, far: Ints) -> tuple[int, float]:
        """The side, and the bearing of this sight less that of the side."""
        pair = station[row], far[row]
        return index[min(pair), max(pair)], np.pi * (pair[0] > pair[1])

    # Beside the sides, north and the zero of each set have a bearing too.
    north = len(ends)
    ties: dict[int, list[tuple[int, float, float]]] = defaultdict(list)
    distance = np.full((len(ends), 2), np.nan)
    for row in rows.tolist():
        (side, flip), value, sigma = side_to(row, target), network.value[row], network.sigma[row]
        if network.kind[row] == Kind.DISTANCE:
            if not sigma >= distance[side, 1]:
                distance[side] = value, sigma
            continue
        zero, zero_flip = north + 1 + network.direction_set[row], 0.0
        if network.kind[row] == Kind.ANGLE:
            zero, zero_flip = side_to(row, backsight)
        ties[zero].append((side, value + zero_flip - flip, sigma))
        ties[side].append((zero, flip - zero_flip - value, sigma))

    tied = _spread_bearings(ties, north)
    group, bearing, spread = np.reshape(
        [tied.get(side, (NONE, np.nan, np.nan)) for side in range(len(ends))], (-1, 3)
    ).T
    return Sides(
        np.concatenate([ends, ends[:, ::-1]]),
        np.tile(group, 2).astype(np.int64),
        np.concatenate([bearing, bearing + np.pi]),
        np.tile(spread, 2),
        *np.tile(distance.T, 2),
    )


def _spread_bearings(
    ties: dict[int, list[tuple[int, float, float]]], north: int
) -> dict[int, tuple[int, float, float]]:
    """Each tied thing's group, its bearing in that group, and the σ of its weakest tie."""
    tied: dict[int, tuple[int, float, float]] = {}
    groups = 0
    for root in [north, *ties]:
        if root in tied:
            continue
        queue = deque([(root, 0.0)])
        while queue:
            thing, bearing = queue.popleft()
            if thing not in tied:
                own = ties.get(thing, [])
                tied[thing] = groups, bearing, max((sigma for *_, sigma in own), default=0.0)
                queue.extend((other, bearing + angle) for other, angle, _ in own)
        groups += 1
    return tied
