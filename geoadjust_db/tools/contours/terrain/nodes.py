"""The nodes of the fine mesh that carries the ground's surface."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoadjust_db.arrays import GON, Floats, Geometries, Ints, Mask, cross, length
from geoadjust_db.tools.contours.terrain.pieces import Piece
from geoadjust_db.tools.contours.terrain.skeleton import Kind

_NODES_IN_ALL = 200_000
_NODES_PER_PATCH = (600, 2500)
_MOST_NODES_IN_A_STRIP = 20_000
_SHORTEST = 0.005
_FLANK = 0.55
"""A flank's distance from its segment, in lengths of that: just enough for a Delaunay triangle."""


@dataclass(frozen=True)
class Nodes:
    xyz: Floats
    """The height is NaN where it has to be found."""
    segments: Ints
    """Pairs of nodes along the pieces."""
    on_fall_line: Mask
    """For each segment."""
    spots: Ints


def place_nodes(pieces: Sequence[Piece], areas: Geometries, spots: Floats) -> Nodes:
    """Nodes along the pieces, at the spot heights, and in a lattice between them.

    Each segment of a fall line gets a flank on either side: a node abreast of its middle, and as
    high. Every contour in the triangle between them then meets the segment at a right angle.
    """
    sizes = _mesh_sizes(areas)
    tree = shapely.STRtree(areas)
    obstacles = _Obstacles(pieces, spots)
    ends = {end: None for piece in pieces for end in piece.ends}
    node_of = {end: node for node, end in enumerate(ends)}
    rows = [np.array([[*end.xy, end.z] for end in ends])]
    count, segments, on_fall_line, flanks = len(ends), [], [], []
    for piece in pieces:
        middle = piece.shape.interpolate(0.5, normalized=True)
        size = sizes[tree.query(middle, "dwithin", distance=0.001)].min()
        xyz = _along(piece, size, obstacles)
        start, end = (node_of[end] for end in piece.ends)
        chain = np.concatenate([[start], count + np.arange(len(xyz) - 2), [end]])
        rows.append(xyz[1:-1])
        count += len(xyz) - 2
        segments.append(np.column_stack([chain[:-1], chain[1:]]))
        on_fall_line.append(np.full(len(xyz) - 1, piece.line.kind == Kind.FALL_LINE))
        if piece.line.kind == Kind.FALL_LINE:
            flanks += [flank[clear] for flank, clear in obstacles.flanks(xyz)]
    known = np.vstack([*rows, spots, *flanks])
    lattice = _lattice(areas, sizes, KDTree(known[:, :2]))
    return Nodes(
        np.vstack([known, np.column_stack([lattice, np.full(len(lattice), np.nan)])]),
        np.vstack(segments),
        np.concatenate(on_fall_line),
        count + np.arange(len(spots)),
    )


class _Obstacles:
    """What a flank has to keep clear of."""

    def __init__(self, pieces: Sequence[Piece], spots: Floats) -> None:
        falling = np.array([piece.line.kind == Kind.FALL_LINE for piece in pieces])
        shapes = np.array([piece.shape for piece in pieces], object)
        self._fall_lines = shapely.STRtree(shapes[falling])
        self._others = shapely.STRtree([*shapes[~falling], *shapely.points(spots[:, :2])])

    def flanks(self, xyz: Floats) -> list[tuple[Floats, Mask]]:
        """For each side of a fall line: the flanks, and which of them have room."""
        middle, step = (xyz[:-1] + xyz[1:]) / 2, np.diff(xyz[:, :2], axis=0)
        across, size = np.column_stack([-step[:, 1], step[:, 0], 0 * step[:, 0]]), length(step)
        sides = []
        for side in (across, -across):
            clear = np.ones(len(size), bool)
            for tree, out, room in (
                (self._others, _FLANK, 0.35),
                (self._others, _FLANK / 2, 0.35),
                (self._fall_lines, 0.9, 0.75),
            ):
                points = shapely.points((middle + out * side)[:, :2])
                clear[tree.query(points, "dwithin", distance=room * size)[0]] = False
            sides.append((middle + _FLANK * side, clear))
        return sides


def _mesh_sizes(areas: Geometries) -> Floats:
    area = shapely.area(areas)
    usual = np.sqrt(area / np.clip(_NODES_IN_ALL / len(areas), *_NODES_PER_PATCH))
    width = 2 * area / shapely.length(areas)
    finest = np.maximum(np.sqrt(area / _MOST_NODES_IN_A_STRIP), shapely.length(areas) / 10_000)
    return np.maximum(np.minimum(usual, width / 6), np.maximum(finest, 4 * _SHORTEST))


def _along(piece: Piece, size: float, obstacles: _Obstacles) -> Floats:
    """Points from end to end, closer together in bends and where flanks need it."""
    falling = piece.line.kind == Kind.FALL_LINE
    heights = piece.heights
    assert heights is not None

    def points(stations: Floats) -> Floats:
        z = heights(stations)
        z[[0, -1]] = [end.z for end in piece.ends]
        return np.column_stack([piece.points(stations), z])

    def bent(stations: Floats) -> Mask:
        chords = np.diff(piece.points(stations), axis=0)
        limit = np.full(len(chords), (0.3 if falling else 2) * GON)
        limit[[0, -1]] = 0.3 * GON
        turn = np.abs(cross(chords, piece.curve.direction(stations[:-1]))) / length(chords)
        return turn > limit

    def cramped(stations: Floats) -> Mask:
        (_, left), (_, right) = obstacles.flanks(points(stations))
        return ~(left & right)

    supports = piece.curve.stations
    supports = supports[(supports >= piece.span[0]) & (supports <= piece.span[1])]
    longest = size * (0.6 if falling else 1)
    stations = _halved(supports, lambda stations: np.diff(stations) > longest, _SHORTEST)
    stations = _halved(stations, bent, _SHORTEST)
    if falling:
        stations = _halved(stations, cramped, max(size / 100, _SHORTEST))
    return points(stations)


def _halved(stations: Floats, too_long: Callable[[Floats], Mask], shortest: float) -> Floats:
    """Halve the spans that are too long, and those far longer than their neighbours."""
    while True:
        spans = np.diff(stations)
        beside = np.minimum(np.append(spans[1:], np.inf), np.append(np.inf, spans[:-1]))
        split = (too_long(stations) | (spans > 3 * beside)) & (spans > 2 * shortest)
        if not split.any():
            return stations
        stations = np.sort(np.append(stations, (stations[:-1] + spans / 2)[split]))


def _lattice(areas: Geometries, sizes: Floats, known: KDTree) -> Floats:
    """Equilateral triangles, in rows along the rectangle round each area."""
    found = []
    for area, size in zip(areas, sizes, strict=True):
        corner, *others = shapely.get_coordinates(shapely.oriented_envelope(area))[[0, 1, 3]]
        sides = np.array(others) - corner
        steps = size * np.array([1, np.sqrt(0.75)]) / length(sides)
        column, row = np.meshgrid(*(np.arange(0.25, 1 / step) for step in steps))
        shares = np.column_stack([(column + row % 2 / 2).ravel(), row.ravel()]) * steps
        xy = corner + shares @ sides
        xy = xy[shapely.contains_xy(area, *xy.T)]
        found.append(xy[known.query(xy)[0] > 0.7 * size])
    return np.vstack(found)
