"""Does finding the pairs cost much beside the run that follows?"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks import client
from benchmarks.cluster import query
from benchmarks.lab import Lab
from benchmarks.maps.accurate import Graph, write_points
from benchmarks.outcome import Check, Outcome
from benchmarks.targets.scaling import MOST_MEGABYTES
from geoadjust_db.demo.district.accurate_points import accurate_points, corner_nodes
from geoadjust_db.demo.district.distortions import distortion

NODES_PER_POINT = 10


def match_speed(lab: Lab) -> Outcome:
    """Matching and accepting a point for every tenth node, against the draft that follows."""
    imported, random = lab.imported(lab.options.medium), np.random.default_rng(0)
    with lab.cluster.database(imported.template) as url, tempfile.TemporaryDirectory() as scratch:
        query(url, "DELETE FROM geoadjust.control_coordinate")  # or the run would change epochs
        graph = Graph.read(url)
        truth = graph.xy + distortion("smooth", graph.xy, random)
        count = round(len(truth) / NODES_PER_POINT / 1.2)
        nodes = random.choice(corner_nodes(graph.xy, graph.edges), count, replace=False)
        points = accurate_points(truth, nodes, random)
        lab.say(f"Matching {len(points):,} points")
        path = write_points(Path(scratch, "gnss.csv"), points)
        found, matching = lab.measure(client.match, url, path)
        right = graph.right_pairs(url, points, nodes)
        lab.say("Fitting the map to them")
        arguments = {"settings": dict(lab.options.settings)}
        _, running = lab.measure(client.run, url, None, lab.options.workers, arguments)
    peak = max(matching.peak_megabytes.values())
    return Outcome(
        [
            Check("Time, match / run", matching.seconds / running.seconds, "at most", 1),
            Check("Largest process, MB", peak, "at most", MOST_MEGABYTES),
        ],
        {"Match": matching, "Run": running},
        {
            "Nodes": imported.nodes,
            "Points": len(points),
            "True pairs": count,
            "Accepted": found.accepted,
            "Accepted and right": right,
        },
    )
