"""From a skeleton to the ground's surface, and from that to contours."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoadjust_db.arrays import Floats, Geometries
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.progress import Progress, silent
from geoadjust_db.tools.contours.terrain import levels
from geoadjust_db.tools.contours.terrain.closing import enclosed_areas, without_overshoots
from geoadjust_db.tools.contours.terrain.mesh import Mesh, triangulate
from geoadjust_db.tools.contours.terrain.near_points import exact_contours
from geoadjust_db.tools.contours.terrain.nodes import place_nodes
from geoadjust_db.tools.contours.terrain.patch import Patch
from geoadjust_db.tools.contours.terrain.pieces import Piece, cut_into_pieces
from geoadjust_db.tools.contours.terrain.profiles import chosen_profiles, drawn_profiles
from geoadjust_db.tools.contours.terrain.skeleton import ON_LINE, Kind, Skeleton
from geoadjust_db.tools.contours.terrain.surface import patch_heights
from geoadjust_db.tools.contours.terrain.tidying import require_agreement, tidy_lines


@dataclass(frozen=True)
class Ground:
    skeleton: Skeleton
    pieces: list[Piece]
    mesh: Mesh
    z: Floats
    """At the mesh's nodes."""
    patches: int
    profiles: list[Floats]
    notes: list[str]


@dataclass(frozen=True)
class ContourLines:
    lines: Geometries
    heights: Floats
    notes: list[str]


def model_ground(skeleton: Skeleton, tolerance: float, progress: Progress = silent) -> Ground:
    progress("Finding the patches", 0, 0)
    lines = tidy_lines(skeleton.lines, skeleton.spots, tolerance)
    lines = exact_contours(lines, skeleton.near_points, tolerance)
    if not lines:
        raise GeoAdjustError("There are no fall lines, break edges or contours to bound a patch.")
    pieces, notes = cut_into_pieces(lines, tolerance)
    pieces, cut_off = without_overshoots(pieces, skeleton.spots, tolerance)
    areas = enclosed_areas(pieces)
    spots, left_out = _inner_spots(skeleton, pieces, areas, tolerance)
    notes += cut_off + left_out
    mesh = triangulate(place_nodes(pieces, areas, spots))
    drawn = drawn_profiles(mesh, skeleton.cross_profiles, tolerance)

    z, profiles, count = mesh.nodes.xyz[:, 2].copy(), [], int(mesh.patch_of.max()) + 1
    for number in range(count):
        progress("Shaping the patches", number, count)
        patch = Patch(mesh, number)
        across = drawn.get(number) or chosen_profiles(patch)
        z[patch.nodes] = patch_heights(patch, across)
        profiles += across
        notes += _doubts(patch)
    return Ground(skeleton, pieces, mesh, z, count, profiles, notes)


def contour_lines(ground: Ground, interval: float) -> ContourLines:
    """At each multiple of the interval."""
    on_lines = ground.z[np.append(ground.mesh.nodes.segments, ground.mesh.nodes.spots)]
    wanted = levels.levels_between(on_lines.min(), on_lines.max(), interval)
    lines, heights = levels.level_lines(ground.mesh, ground.z, wanted)
    lines, heights = levels.cut_out(lines, heights, ground.skeleton.small_features)
    if len(lines) == 0:
        raise GeoAdjustError(
            f"The heights run from {on_lines.min():.3f} to {on_lines.max():.3f}, so an interval "
            f"of {interval:g} m gives no contour."
        )
    levels.refuse_crossing(lines, heights)
    notes = []
    if len(skew := levels.skew_meetings(ground.mesh, ground.z, wanted)):
        east, north, gon = skew[skew[:, 2].argmax()]
        notes.append(
            f"Places where other lines leave a contour no room to meet a fall line at a right "
            f"angle: {len(skew)}. The worst is {gon:.1f} gon off, at {place(east, north)}."
        )
    return ContourLines(lines, heights, notes)


def _inner_spots(
    skeleton: Skeleton, pieces: Sequence[Piece], areas: Geometries, tolerance: float
) -> tuple[Floats, list[str]]:
    """Those inside the patches, each once, and a note on those outside."""
    # The floor of a pit says nothing about the ground around it.
    cut_out = shapely.union_all(skeleton.small_features).buffer(-ON_LINE)
    spots = skeleton.spots[~shapely.contains_xy(cut_out, skeleton.spots[:, :2])]
    wanted = np.ones(len(spots), bool)
    for one, other in sorted(KDTree(spots[:, :2]).query_pairs(ON_LINE)):
        both = {"a spot height": spots[one, 2], "another": spots[other, 2]}
        require_agreement(both, spots[one, :2], tolerance)
        wanted[other] = False
    points = shapely.points(spots[:, :2])
    tree = shapely.STRtree([piece.shape for piece in pieces])
    for spot, index in tree.query(points, "dwithin", distance=ON_LINE).T:
        wanted[spot] = False
        if (line := pieces[index].line).kind == Kind.CONTOUR:
            both = {str(line): line.level, "a spot height": spots[spot, 2]}
            require_agreement(both, spots[spot, :2], tolerance)
    inside = np.isin(np.arange(len(spots)), shapely.STRtree(areas).query(points, "within")[0])
    notes = []
    if len(outside := spots[wanted & ~inside]):
        notes.append(
            f"Spot heights outside the patches were left out: {len(outside)}, "
            f"the first at {place(*outside[0, :2])}."
        )
    return spots[wanted & inside], notes


def _doubts(patch: Patch) -> Iterator[str]:
    border = patch.z[~patch.is_spot]
    low, high = np.nanmin(border), np.nanmax(border)
    if high - low < 0.001:
        if not patch.is_spot.any():
            yield (
                f"The patch at {place(*patch.xy.mean(axis=0))} has a level border and no spot "
                "height, so it has no contours."
            )
        return
    for node in np.flatnonzero(patch.is_spot & ((patch.z < low) | (patch.z > high))):
        yield (
            f"The spot height {patch.z[node]:.3f} at {place(*patch.xy[node])} makes a knoll or "
            f"a hollow: the border of its patch runs from {low:.3f} to {high:.3f}."
        )
