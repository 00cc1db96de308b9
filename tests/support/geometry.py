"""Checks of a result that share no code with the product."""

import math
from collections import defaultdict
from itertools import combinations

import numpy as np
import pytest
import shapely


def offset(start, middle, end):
    east, north = end[0] - start[0], end[1] - start[1]
    return (east * (middle[1] - start[1]) - north * (middle[0] - start[0])) / math.hypot(
        east, north
    )


def straights_of(xy, edges):
    xy = xy.tolist()
    neighbours = defaultdict(list)
    for one, other in edges.tolist():
        neighbours[one].append(other)
        neighbours[other].append(one)
    found = []
    for middle, around in neighbours.items():
        for start, end in combinations(around, 2):
            a, m, b = xy[start], xy[middle], xy[end]
            between = max(math.dist(a, m), math.dist(m, b)) ** 2 < (
                math.dist(a, b) ** 2 + min(math.dist(a, m), math.dist(m, b)) ** 2
            )
            if between and abs(offset(a, m, b)) < 0.01:
                found.append((start, middle, end))
    return found


def offset_changes(old, new, edges):
    straights = straights_of(old, edges)
    old, new = old.tolist(), new.tolist()
    return np.abs(
        [offset(*(new[i] for i in one)) - offset(*(old[i] for i in one)) for one in straights]
    )


def bows(old, new, edges):
    """For each run of straights that lies within 1 cm of its chord, the most that a node's
    distance from that chord changes."""
    onward = {}
    for start, middle, end in straights_of(old, edges):
        onward[start, middle], onward[end, middle] = end, start
    old, new, found = old.tolist(), new.tolist(), []
    for first, second in onward.keys() - {(middle, end) for (_, middle), end in onward.items()}:
        line = [first, second]
        while tuple(line[-2:]) in onward and len(line) <= len(onward):
            line.append(onward[line[-2], line[-1]])
        before, after = (
            np.array([offset(xy[first], xy[node], xy[line[-1]]) for node in line[1:-1]])
            for xy in (old, new)
        )
        if np.abs(before).max() < 0.01:
            found.append(np.abs(after - before).max())
    return np.array(found)


def crossings(xy, edges):
    """Pairs of edges that meet although they share no node."""
    lines = shapely.linestrings(xy[edges])
    one, other = shapely.STRtree(lines).query(lines, predicate="intersects")
    apart = (edges[one, :, None] != edges[other, None, :]).all(axis=(1, 2))
    return set(zip(one[apart].tolist(), other[apart].tolist(), strict=True))


def graph_of(*versions):
    """Each version's nodes, and the edges, of the same polygons in several versions."""
    rings = [shapely.get_rings(shapely.get_parts(polygons)) for polygons in versions]
    first, ring = shapely.get_coordinates(rings[0], return_index=True)
    _, vertex, node = np.unique(first, axis=0, return_index=True, return_inverse=True)
    edges = np.column_stack([node[:-1], node[1:]])[ring[:-1] == ring[1:]]
    nodes = [shapely.get_coordinates(version)[vertex] for version in rings]
    return *nodes, np.unique(np.sort(edges, axis=1), axis=0)


def largest_distance(some, others):
    return np.linalg.norm(some - others, axis=1).max()


def approx_metres(expected, within=1e-9):
    """For coordinates, heights and shifts. A plain `approx` allows 22 cm at north 222000."""
    return pytest.approx(expected, rel=0, abs=within)
