"""All nodes and edges that lie near enough to a point to be its partner."""

from dataclasses import dataclass

import numpy as np
import shapely

from geoadjust_db.arrays import Floats, Ints, batches, cross, fraction_along, length
from geoadjust_db.matching.drawing import Drawing, likeness

_SMALLEST_RADIUS = 20.0  # metres; within less, it cannot be told how crowded the map is
_PER_BATCH = 100_000


@dataclass(frozen=True)
class Candidates:
    """One row for each point and each node or edge in a circle around it."""

    points: Ints
    ends: Ints
    """(c, 2): an edge's nodes, or a node twice."""
    likeness: Ints
    extent: Floats
    """Per square metre of the circle: one node, or the metres of the edge that lie in it."""


def nodes_near(old: Drawing, reference: Drawing, reach: float) -> Candidates:
    radius = max(reach, _SMALLEST_RADIUS)
    found = reference.tree.sparse_distance_matrix(old.tree, radius, output_type="ndarray")
    points, nodes = found["i"].astype(np.int64), found["j"].astype(np.int64)
    alike = np.zeros(len(points), np.int64)
    for some in batches(np.arange(len(points) * bool(len(reference.edges))), _PER_BATCH):
        alike[some] = likeness(reference.arms[points[some]], old.arms[nodes[some]])
    extent = np.full(len(points), 1 / (np.pi * radius**2))
    return Candidates(points, np.column_stack([nodes, nodes]), alike, extent)


def edges_near(old: Drawing, reference: Drawing, reach: float) -> Candidates:
    radius = max(reach, _SMALLEST_RADIUS)
    low, high = reference.xy - radius, reference.xy + radius
    tree = shapely.STRtree(shapely.box(*low.T, *high.T))
    parts = []
    edges = np.arange(len(old.edges)) if old.straight is None else np.flatnonzero(old.straight)
    for some in batches(edges, _PER_BATCH) or [edges]:
        edge, points = tree.query(shapely.linestrings(old.xy[old.edges[some]]))
        ends = old.edges[some[edge]]
        inside = _within(reference.xy[points], old.xy[ends[:, 0]], old.xy[ends[:, 1]], radius)
        points, ends, inside = points[inside > 0], ends[inside > 0], inside[inside > 0]
        chord = old.xy[ends[:, 1]] - old.xy[ends[:, 0]]
        arms = np.column_stack([np.arctan2(way[:, 1], way[:, 0]) for way in (chord, -chord)])
        parts.append((points, ends, likeness(reference.arms[points], arms), inside))
    points, ends, alike, inside = map(np.concatenate, zip(*parts, strict=True))
    return Candidates(points, ends, alike, inside / (np.pi * radius**2))


def _within(centre: Floats, start: Floats, end: Floats, radius: float) -> Floats:
    """The length of each segment that lies in its circle."""
    size = length(end - start)
    beside = cross(end - start, centre - start) / size
    foot = fraction_along(centre, start, end) * size
    half = np.sqrt(np.maximum(radius**2 - beside**2, 0))
    return np.minimum(foot + half, size) - np.maximum(foot - half, 0)
