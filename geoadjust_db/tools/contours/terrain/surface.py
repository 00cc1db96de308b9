"""The heights inside a patch: the paper's spacings along the profiles, and a plate between."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import PchipInterpolator

from geoadjust_db.arrays import Floats, Ints
from geoadjust_db.tools.contours.terrain.patch import Patch
from geoadjust_db.tools.contours.terrain.spacings import final_spacings, provisional_spacings
from geoadjust_db.tools.contours.terrain.splines import chainage, points_along

_LEVELS = np.linspace(0, 1, 33)
"""The contours that are spaced along a profile, as shares of its drop. Being fixed, they make the
surface the same for any interval."""
_INSIDE = 1e-5


def patch_heights(patch: Patch, profiles: Sequence[Floats]) -> Floats:
    """At the patch's nodes. No ground is made up above or below all that was measured."""
    without_spots = np.where(patch.is_spot, np.nan, patch.z)
    z = patch.plate(without_spots, _profile_points(patch, profiles))
    if patch.is_spot.any():
        z = z + patch.plate(patch.z - z)
    low, high = np.nanmin(patch.z), np.nanmax(patch.z)
    margin = min(_INSIDE, (high - low) / 2)
    return np.where(np.isnan(patch.z), np.clip(z, low + margin, high - margin), patch.z)


def _profile_points(patch: Patch, profiles: Sequence[Floats]) -> Floats:
    """East, north and height along the profiles, a little farther apart than the nodes."""
    if not profiles:
        return np.empty((0, 3))
    ends = patch.mesh.border_heights(np.vstack([xy[[0, -1]] for xy in profiles])).reshape(-1, 2)
    downhill = [xy if z[0] > z[1] else xy[::-1] for xy, z in zip(profiles, ends, strict=True)]
    top, drop = ends.max(axis=1), np.maximum(np.ptp(ends, axis=1), 1e-6)
    points = []
    for xy, spacings, start, fall in zip(
        downhill, _spacings(patch, downhill, top, drop), top, drop, strict=True
    ):
        stations = _stations(spacings)
        count = int(stations[-1] / (1.5 * patch.mesh_size))
        wanted = np.linspace(0, stations[-1], count + 2)[1:-1]
        z = PchipInterpolator(stations, start - fall * _LEVELS)(wanted)
        points.append(np.column_stack([points_along(xy, chainage(xy), wanted), z]))
    return np.vstack(points)


def _spacings(patch: Patch, profiles: Sequence[Floats], top: Floats, drop: Floats) -> Floats:
    """A row for each profile. Beside a break edge, the one fall line sets them alone."""
    lengths = np.array([[chainage(xy)[-1]] for xy in profiles])
    sides = [
        nodes
        for nodes in map(patch.fall_line, (0, 1))
        if len(nodes) and np.ptp(patch.z[nodes]) > np.median(drop) / 2
    ]
    if not sides:
        return lengths * np.diff(_LEVELS)
    on_sides = [_stations_on(patch, nodes, top, drop) for nodes in (sides[0], sides[-1])]
    left, right = (np.maximum(np.diff(stations), 1e-6) for stations in on_sides)
    provisional = provisional_spacings(lengths, left, right)
    if np.array_equal(sides[0], sides[-1]):
        return provisional

    order = _from_left_to_right(patch, profiles, *sides)
    lines = [patch.xy[sides[0]], *(profiles[rank] for rank in order), patch.xy[sides[1]]]
    stations = [on_sides[0][order[0]], *_stations(provisional[order]), on_sides[1][order[-1]]]
    contours = np.array(
        [points_along(xy, chainage(xy), at) for xy, at in zip(lines, stations, strict=True)]
    )
    along = np.cumsum(np.linalg.norm(np.diff(contours, axis=0), axis=-1), axis=0)
    along = (along[:, :-1] + along[:, 1:]) / 2  # a spacing lies between two contours
    to_left = along[:-1][np.argsort(order)]
    return final_spacings(lengths, left, right, to_left, along[-1] - to_left)


def _stations(spacings: Floats) -> Floats:
    return np.insert(np.cumsum(spacings, axis=-1), 0, 0, axis=-1)


def _stations_on(patch: Patch, fall_line: Ints, top: Floats, drop: Floats) -> Floats:
    """Where a fall line has each profile's contours.

    Between sloping break edges it may not reach their heights. It then lends its nearest stretch.
    """
    z = patch.z[fall_line]
    drop = np.minimum(drop, z[0] - z[-1])
    top = np.clip(top, z[-1] + drop, z[0])
    return np.interp(drop[:, None] * _LEVELS - top[:, None], -z, chainage(patch.xy[fall_line]))


def _from_left_to_right(patch: Patch, profiles: Sequence[Floats], left: Ints, right: Ints) -> Ints:
    across = np.full(len(patch.z), np.nan)
    across[left], across[right] = 0, 1
    middles = [points_along(xy, chainage(xy), chainage(xy)[-1] / 2) for xy in profiles]
    return np.argsort(patch.interpolation(np.array(middles)) @ patch.membrane(across))
