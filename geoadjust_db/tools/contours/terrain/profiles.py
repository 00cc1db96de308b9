"""Cross profiles in plan: polylines across a patch, from its upper border to its lower."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely.ops import substring

from geoadjust_db.arrays import NONE, Floats, Ints, cross, index_in, length
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.tools.contours.terrain.mesh import Mesh
from geoadjust_db.tools.contours.terrain.patch import Patch
from geoadjust_db.tools.contours.terrain.skeleton import Line
from geoadjust_db.tools.contours.terrain.splines import chainage

_PROFILES = (3, 100)
_PROFILES_IN_A_SQUARE = 4
_MOST_STEPS = 2000
_CLEARANCE = 0.2


def drawn_profiles(mesh: Mesh, lines: Sequence[Line], tolerance: float) -> dict[int, list[Floats]]:
    """By patch. A line gives a profile for each patch that it crosses from border to border."""
    found: dict[int, list[Floats]] = {}
    if not lines:
        return found
    borders = shapely.multilinestrings(mesh.borders.geometries)
    for line in lines:
        xy = shapely.get_coordinates(shapely.remove_repeated_points(shapely.LineString(line.xy)))
        outward = xy[[0, -1]] - xy[[1, -2]]
        ends = xy[[0, -1]] + 2 * tolerance * outward / np.maximum(length(outward), 1e-9)[:, None]
        shape = shapely.LineString([ends[0], *xy, ends[1]])
        cuts = shapely.points(shapely.get_coordinates(shape.intersection(borders)))
        used = False
        for start, end in pairwise(np.sort(shapely.line_locate_point(shape, cuts))):
            middle = shapely.get_coordinates(shape.interpolate((start + end) / 2))
            if end - start > tolerance and (patch := int(mesh.locate(middle)[1][0])) != NONE:
                part = shapely.get_coordinates(substring(shape, start, end))
                top, bottom = mesh.border_heights(part[[0, -1]])
                if abs(top - bottom) < 0.001:
                    raise GeoAdjustError(
                        f"From {place(*part[0])}, {line} returns to the same height. "
                        "It has to run from a patch's upper border to its lower."
                    )
                found.setdefault(patch, []).append(part)
                used = True
        if not used:
            raise GeoAdjustError(
                f"From {place(*line.xy[0])}, {line} crosses no patch from border to border."
            )
    return found


def chosen_profiles(patch: Patch) -> list[Floats]:
    """Evenly spread lines of steepest slope on a membrane between the upper and lower borders.

    They stay inside the patch, follow its fall lines, and meet its contours at right angles.
    """
    held = np.append(patch.rim, patch.peaks_and_pits)
    if np.ptp(patch.z[held]) < 0.001:
        return []
    values = np.full(len(patch.z), np.nan)
    values[held] = patch.z[held]
    gradients = patch.gradients(patch.membrane(values))
    uphill = gradients / np.maximum(length(gradients), 1e-300)[:, None]

    start, end = patch.xy[patch.rim.T]
    widths = cross(end - start, uphill[patch.rim_triangles])  # positive on the lower border
    sense = 1 if widths.sum() >= 0 else -1
    widths = np.maximum(sense * widths, 0)
    if widths.sum() == 0:
        return []
    count = _how_many(patch, widths.sum())
    order = _in_line(patch)
    passed = np.cumsum(widths[order])
    seeds = np.unique(
        order[np.searchsorted(passed, passed[-1] * np.arange(1, count + 1) / (count + 1))]
    )
    first = sense * uphill[patch.rim_triangles[seeds]]
    traced = _traced(patch, (start + end)[seeds] / 2, first, sense * uphill)
    rim = KDTree(start)
    return [xy for xy in traced if _keeps_clear(xy, rim)]


def _how_many(patch: Patch, width: float) -> int:
    """More where a fall line is uneven: a plate would round off its steps between the profiles."""
    unevenness = 1.0
    for nodes in filter(len, map(patch.fall_line, (0, 1))):
        stations = chainage(patch.xy[nodes])
        drops = np.diff(np.interp(np.linspace(0, stations[-1], 17), stations, -patch.z[nodes]))
        unevenness = max(unevenness, drops.max() / max(drops.mean(), 1e-9))
    gap = max(patch.areas.sum() / width / _PROFILES_IN_A_SQUARE / unevenness, 2 * patch.mesh_size)
    return int(np.clip(round(width / gap), *_PROFILES))


def _keeps_clear(xy: Floats, rim: KDTree) -> bool:
    """A profile that grazes a break edge on its way would quarrel with that edge's heights."""
    stations = chainage(xy)
    from_ends = np.minimum(stations, stations[-1] - stations)
    return bool((rim.query(xy)[0] >= _CLEARANCE * from_ends).all())


def _in_line(patch: Patch) -> Ints:
    """The rim's segments in the order in which they follow each other."""
    chains = shapely.line_merge(shapely.multilinestrings(patch.xy[patch.rim]), directed=True)
    middles = shapely.points(patch.xy[patch.rim].mean(axis=1))
    return np.argsort(shapely.line_locate_point(chains, middles))


def _traced(patch: Patch, xy: Floats, heading: Floats, field: Floats) -> list[Floats]:
    """Follow the triangles' directions to the border. A line that comes to rest is given up."""
    step = patch.mesh_size / 2
    trail, moving = [xy], np.ones(len(xy), bool)
    steps, arrived = np.zeros(len(xy), int), np.zeros(len(xy), bool)
    while moving.any() and len(trail) < _MOST_STEPS:
        trail.append(trail[-1] + step * heading * moving[:, None])
        steps += moving
        triangle = index_in(patch.members, patch.mesh.locate(trail[-1])[0])
        arrived |= triangle == NONE
        moving &= ~arrived & ((field[triangle] * heading).sum(axis=1) > -0.5)
        heading = field[triangle]
    lines = np.stack(trail, axis=1)
    border = shapely.multilinestrings(patch.xy[np.vstack([patch.rim, *patch.falls])])
    profiles = []
    for line, last in zip(lines[arrived & (steps > 2)], steps[arrived & (steps > 2)], strict=True):
        way_out = shapely.LineString(line[last - 1 : last + 1]).intersection(border)
        if len(exits := shapely.get_coordinates(way_out)):
            profiles.append(
                np.vstack([line[:last], exits[length(exits - line[last - 1]).argmin()]])
            )
    return profiles
