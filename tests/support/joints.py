"""What a run has done to arcs, judged from the views' curves by plain geometry of circles."""

import itertools
import re
from collections import defaultdict

import numpy as np

MILLIGON = np.pi / 200_000


def edges_of(site):
    """By id: the two nodes, and the two points of a straight or the three of an arc, as complex."""
    query = "SELECT id, start_node_id, end_node_id, ST_AsText(curve) FROM geoadjust.current_edges"
    return {
        key: (
            start,
            end,
            [complex(*map(float, xy)) for xy in re.findall(r"([-\d.]+) ([-\d.]+)", wkt)],
        )
        for key, start, end, wkt in site.sql(query)
    }


def parcel_areas(site):
    query = """SELECT ST_Area(ST_CurveToLine(curve, 1e-6, 1, 1))
        FROM geoadjust.current_parcels ORDER BY id"""
    return np.array(site.column(query))


def overlap_area(site):
    query = """
        WITH p AS (SELECT ST_MakeValid(geom) AS g FROM geoadjust.current_parcels)
        SELECT sum(ST_Area(g)) - ST_Area(ST_Union(g)) FROM p"""
    return site.value(query)


def tangent(points):
    """At the first point, by the angle that the chord from there subtends."""
    if len(points) == 2:
        return points[1] - points[0]
    start, middle, end = points
    return (middle - start) * (end - start) / (end - middle)


def off_circle(points, place):
    start, middle, end = (one - points[0] for one in points)
    centre = (abs(middle) ** 2 * end - abs(end) ** 2 * middle) / (
        2j * (middle.conjugate() * end).imag
    )
    return abs(place - points[0] - centre) - abs(start - centre)


def arms_at_nodes(edges):
    arms = defaultdict(dict)
    for key, (start, end, points) in edges.items():
        arms[start][key], arms[end][key] = points, points[::-1]
    return arms


def faults(old, new):
    """The largest change of a tangent joint, as a share of what is allowed, and of the distance of
    a node from the arc that it lies on, in metres."""
    assert {key: len(edge[2]) for key, edge in old.items()} == {
        key: len(edge[2]) for key, edge in new.items()
    }
    joints, strays, after = [], [], arms_at_nodes(new)
    for node, arms in arms_at_nodes(old).items():
        longest_first = sorted(arms, key=lambda key: -abs(arms[key][-1] - arms[key][0]))
        for keys in itertools.combinations(longest_first, 2):
            (one, other), (new_one, new_other) = (
                [a[key] for key in keys] for a in (arms, after[node])
            )
            angle = tangent(one) / tangent(other)
            if len(one) + len(other) == 4 or abs(angle.imag) > 0.03 * abs(angle):
                continue
            turn = abs(np.angle(tangent(new_one) / tangent(new_other) / angle))
            shorter = min(abs(arm[-1] - arm[0]) for arm in (one, other))
            joints.append(min(turn / MILLIGON, turn * shorter / 0.0005))
            if len(one) + len(other) == 6 and angle.real < 0 and one[2] != other[2]:
                was, now = (
                    np.array([off_circle([a[2], a[1], b[2]], x) for x in (a[0], b[1])])
                    for a, b in ((one, other), (new_one, new_other))
                )
                if abs(was).max() < 0.001:
                    strays.append(abs(now - was).max())
    return {
        "joints": len(joints),
        "joint": max(joints, default=0),
        "nodes": len(strays),
        "stray": max(strays, default=0),
    }
