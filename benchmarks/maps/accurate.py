"""What the figures on matching share: a map's graph, a file of points, and the check of pairs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from benchmarks.cluster import query
from geoadjust_db.arrays import Floats, Ints


@dataclass(frozen=True)
class Graph:
    ids: Ints
    xy: Floats
    edges: Ints

    @staticmethod
    def read(url: str) -> "Graph":
        nodes = np.array(
            query(url, "SELECT id, ST_X(geom), ST_Y(geom) FROM geoadjust.node ORDER BY id")
        )
        edges = query(url, "SELECT start_node_id, end_node_id FROM geoadjust.current_edges")
        ids = nodes[:, 0].astype(np.int64)
        return Graph(ids, nodes[:, 1:], np.searchsorted(ids, np.array(edges)))

    def right_pairs(self, url: str, points: Floats, nodes: Ints) -> int:
        """Of the accepted ones. The first points belong to these nodes, and the others to none."""
        accepted = """
            SELECT coalesce(node_id, 0), ST_X(ST_EndPoint(geom)), ST_Y(ST_EndPoint(geom))
            FROM geoadjust.matches WHERE state = 'accepted'"""
        pairs = np.array(query(url, accepted)).reshape(-1, 3)
        wanted = np.append(self.ids[nodes], np.full(len(points) - len(nodes), -1))
        return int((wanted[KDTree(points).query(pairs[:, 1:])[1]] == pairs[:, 0]).sum())


def write_points(path: Path, xy: Floats) -> Path:
    np.savetxt(path, xy, "%.4f", ",", header="east,north", comments="")
    return path
