"""Which areas the pieces enclose. An overshoot is cut off, and a gap is refused."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import shapely

from geoadjust_db.arrays import Floats, Geometries, length
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.tools.contours.terrain.junctions import Junction
from geoadjust_db.tools.contours.terrain.pieces import Piece
from geoadjust_db.tools.contours.terrain.skeleton import Kind
from geoadjust_db.tools.contours.terrain.tidying import refuse_tangles


def without_overshoots(
    pieces: Sequence[Piece], spots: Floats, tolerance: float
) -> tuple[list[Piece], list[str]]:
    """A loose end is an overshoot if it is short, and not on its way to some other line.

    A fall line may also end at a spot height, such as a summit.
    """
    degree = Counter(end for piece in pieces for end in piece.ends)
    overshoots, gaps = {}, []
    for piece, end in ((p, end) for p in pieces for end in p.ends if degree[end] == 1):
        root = piece.ends[0] if end is piece.ends[1] else piece.ends[1]
        beside = [other for other in pieces if other is not piece and root in other.ends]
        before = max((other.length for other in beside if other.line is piece.line), default=0)
        far = [other for other in pieces if root not in other.ends]
        distances = shapely.distance([other.shape for other in far], shapely.Point(end.xy))
        gap = distances.min(initial=np.inf)
        if piece.length < min(before / 2, gap):
            overshoots[piece] = end
        elif piece.line.kind != Kind.FALL_LINE or all(length(spots[:, :2] - end.xy) > tolerance):
            gaps.append((gap, piece, end, far[distances.argmin()] if far else None))
    if gaps:
        raise _open_patch(*min(gaps, key=lambda found: found[0]), tolerance)
    notes = []
    if overshoots:
        longest = max(overshoots, key=lambda piece: piece.length)
        notes.append(
            f"Ends that run on past the last line they cross were cut off: {len(overshoots)}, "
            f"the longest by {longest.length:.2f} m at {place(*overshoots[longest].xy)}."
        )
    return [piece for piece in pieces if piece not in overshoots], notes


def enclosed_areas(pieces: Sequence[Piece]) -> Geometries:
    """Refuses pieces that cannot bound a patch."""
    shapes = [piece.shape for piece in pieces]
    refuse_tangles(shapes, [piece.line for piece in pieces])
    _refuse_crossings(pieces)
    areas = shapely.get_parts(shapely.polygonize(shapes))
    middles = shapely.line_interpolate_point(shapes, 0.5, normalized=True)
    rank, area = shapely.STRtree(areas).query(middles, "dwithin", distance=0.001)
    counts = np.bincount(rank, minlength=len(pieces))
    for index, piece in enumerate(pieces):
        if counts[index] == 0:
            raise GeoAdjustError(
                f"A patch is not closed: at {place(*middles[index].coords[0])}, {piece.line} has "
                "open ground on both sides. Close it with contours, fall lines or break edges."
            )
        for end in piece.ends:
            if np.isnan(end.z):
                raise GeoAdjustError(
                    f"At {place(*end.xy)}, {piece.line} has no height. Give its vertices a Z, "
                    "or let it end on a contour or at a spot height."
                )
    _refuse_bays({pieces[at]: one for at, one in zip(rank, area, strict=True) if counts[at] == 1})
    return areas


def _refuse_bays(outer: dict[Piece, int]) -> None:
    """A patch that lacks one side, between closed ones, leaves no loose end.

    `outer` has the pieces that bound only one area, and that area.
    """
    meeting: dict[Junction, list[Piece]] = {}
    for piece in outer:
        for end in piece.ends:
            meeting.setdefault(end, []).append(piece)
    for piece, area in outer.items():
        arms = [
            other
            for end in piece.ends
            for other in meeting[end]
            if len(meeting[end]) == 2
            and outer[other] != area
            and {piece.line.kind, other.line.kind} == {Kind.CONTOUR, Kind.FALL_LINE}
        ]
        tips = [end for arm in arms for end in arm.ends if end not in piece.ends]
        if len(tips) == 2:
            raise GeoAdjustError(
                f"A patch is not closed: no line runs from {arms[0].line} at "
                f"{place(*tips[0].xy)} to {arms[1].line} at {place(*tips[1].xy)}."
            )


def _open_patch(
    gap: float, piece: Piece, end: Junction, nearest: Piece | None, tolerance: float
) -> GeoAdjustError:
    short = f", {gap:.2f} m from {nearest.line}" if nearest else " and meets nothing there"
    return GeoAdjustError(
        f"A patch is not closed: {piece.line} ends at {place(*end.xy)}{short}. Let it end on "
        f"another line. Gaps are closed up to the tolerance, which is {tolerance:g} m."
    )


def _refuse_crossings(pieces: Sequence[Piece]) -> None:
    """Leading a curve through its junctions may have swung it across another."""
    shapes = np.array([piece.shape for piece in pieces], object)
    for one, other in shapely.STRtree(shapes).query(shapes, "intersects").T:
        if one < other:
            ends = shapely.multipoints([end.xy for end in pieces[one].ends])
            stray = shapes[one].intersection(shapes[other]).difference(ends)
            if not stray.is_empty:
                raise GeoAdjustError(
                    f"At {place(*shapely.get_coordinates(stray)[0])}, the curves through "
                    f"{pieces[one].line} and {pieces[other].line} run into each other. "
                    "Draw each stretch once, add points where they converge, or lower the "
                    "tolerance if they are meant to stay apart."
                )
