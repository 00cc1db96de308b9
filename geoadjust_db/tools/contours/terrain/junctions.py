"""Where the lines meet, and how high the ground is there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import shapely
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from geoadjust_db.arrays import Floats, length
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.tools.contours.terrain.skeleton import Kind, Line
from geoadjust_db.tools.contours.terrain.splines import Curve, height_curve
from geoadjust_db.tools.contours.terrain.tidying import refuse_tangles, require_agreement

Curves = dict[Line, Curve]
_ON_CONTOUR, _CROSSING = 1, 2


@dataclass(eq=False)
class Junction:
    xy: Floats
    stations: dict[Line, float] = field(default_factory=dict)
    """Where it lies on each line's free curve."""
    sureness: int = 0
    """Of its place. One on a contour beats one off it, since it will get the contour's height."""
    z: float = np.nan

    def lines(self, kind: Kind) -> list[Line]:
        return [line for line in self.stations if line.kind == kind]


def find_junctions(curves: Curves, tolerance: float) -> dict[Line, list[Junction]]:
    """Each line's junctions in their order. Ends within the tolerance of a line meet it."""
    crossings = list(_crossings(curves))
    junctions = _merged([*crossings, *_touches(curves, crossings, tolerance)], tolerance)
    along: dict[Line, list[Junction]] = {line: [] for line in curves}
    for junction in junctions:
        for line in junction.stations:
            along[line].append(junction)
    for line, met in along.items():
        met.sort(key=lambda junction: junction.stations[line])
    return along


def settle_heights(
    curves: Curves, along: dict[Line, list[Junction]], tolerance: float
) -> list[str]:
    """A contour sets a junction's height, else the lines with the nearest vertices do.

    Returns a note for each junction at which the lines are far apart in height.
    """
    junctions = list(dict.fromkeys(junction for met in along.values() for junction in met))
    for junction in junctions:
        if contours := junction.lines(Kind.CONTOUR):
            require_agreement({str(line): line.level for line in contours}, junction.xy, 0.001)
            junction.z = contours[0].level
    sides = {line: curve for line, curve in curves.items() if line.kind != Kind.CONTOUR}
    heights = {line: _known_heights(line, curve, along[line]) for line, curve in sides.items()}
    notes = []
    for junction in junctions:
        measured = {str(line): line.level for line in junction.lines(Kind.CONTOUR)}
        guessed, weights = {}, []
        for line, station in junction.stations.items():
            stations, z = heights.get(line, np.empty((2, 0)))
            if len(z) == 0 or not stations[0] - tolerance <= station <= stations[-1] + tolerance:
                continue
            gap = np.abs(stations - station).min()
            guess = float(height_curve(stations, z)(station) if len(z) > 1 else z[0])
            guessed[str(line)] = guess
            weights.append((gap + 0.01) ** -2)
            if gap <= tolerance:
                measured[str(line)] = guess
        if measured:
            require_agreement(measured, junction.xy, tolerance)
        if np.isnan(junction.z) and guessed:
            junction.z = float(np.average(list(guessed.values()), weights=weights))
        notes += [
            f"At {place(*junction.xy)}, {name} was led through the height {junction.z:.3f} of the "
            f"line that it meets. By its own points it would have {guess:.3f} there."
            for name, guess in guessed.items()
            if abs(guess - junction.z) > tolerance
        ]
    return notes


def _known_heights(line: Line, curve: Curve, met: Sequence[Junction]) -> Floats:
    """Stations and heights. A line that was drawn in plan has those of the contours it meets."""
    known = np.stack([curve.stations, line.z])[:, ~np.isnan(line.z)]
    if np.isnan(line.z).any():
        borrowed = [(one.stations[line], one.z) for one in met if not np.isnan(one.z)]
        known = np.column_stack([known, *borrowed])
    return known[:, np.unique(known[0].round(2), return_index=True)[1]]


def _crossings(curves: Curves) -> Iterator[Junction]:
    lines, shapes = list(curves), [curve.shape for curve in curves.values()]
    refuse_tangles(shapes, lines)
    for one, other in shapely.STRtree(shapes).query(shapes, "intersects").T:
        if one >= other:
            continue
        shared, pair = shapes[one].intersection(shapes[other]), (lines[one], lines[other])
        points = shapely.get_coordinates(shared)
        if shared.length > 0.01:
            raise GeoAdjustError(
                f"At {place(*points[0])}, {pair[0]} runs along {pair[1]}. Draw each stretch once."
            )
        for xy in points:
            yield Junction(
                xy, {line: float(curves[line].station_of(xy)) for line in pair}, _CROSSING
            )


def _touches(curves: Curves, crossings: Sequence[Junction], tolerance: float) -> Iterator[Junction]:
    lines = list(curves)
    # A GIS snaps to the straight segments, which the curve may pass at some distance.
    tree = shapely.STRtree(
        [shapely.MultiLineString([line.xy, curves[line].shape]) for line in lines]
    )
    crossed: dict[frozenset[Line], list[Floats]] = {}
    for crossing in crossings:
        crossed.setdefault(frozenset(crossing.stations), []).append(crossing.xy)
    for line, end in ((line, end) for line in lines if not line.closed for end in (0, -1)):
        for index in tree.query(shapely.Point(line.xy[end]), "dwithin", distance=tolerance):
            if (other := lines[index]) is line:
                continue
            station = float(curves[other].station_of(line.xy[end]))
            foot = curves[other].at(station)
            overshoot = 4 * np.hypot(*(foot - line.xy[end]))
            met = np.reshape(crossed.get(frozenset((line, other)), []), (-1, 2))
            if not (length(met - line.xy[end]) <= overshoot).any():
                stations = {line: curves[line].stations[end], other: station}
                yield Junction(foot, stations, _ON_CONTOUR * (other.kind == Kind.CONTOUR))


def _merged(meetings: Sequence[Junction], tolerance: float) -> list[Junction]:
    if not meetings:
        return []
    groups = DisjointSet(range(len(meetings)))
    for pair in KDTree([meeting.xy for meeting in meetings]).query_pairs(tolerance):
        groups.merge(*pair)
    junctions = []
    for group in groups.subsets():
        members = [meetings[index] for index in sorted(group)]
        best = max(member.sureness for member in members)
        surest = [member for member in members if member.sureness == best]
        junction = Junction(np.mean([member.xy for member in surest], axis=0))
        for member in reversed(members):
            junction.stations |= member.stations
        junctions.append(junction)
    return junctions
