"""The part of the map that one adjustment sees."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from geoadjust_db.adjustment.areas import Areas
from geoadjust_db.arcs import sagittas
from geoadjust_db.arrays import Complexes, Floats, Ints, rows_at

_AXES = np.arange(2, dtype=np.int32)


@dataclass(frozen=True)
class Network:
    xy: Floats
    """(n, 2) positions before the run."""
    survey: Ints
    """(n,) survey id of each node, or NONE for a graphic node."""
    edges: Ints
    """(m, 2) node indexes, each edge once. An arc may have the same nodes as another edge."""
    held: Areas = field(default_factory=Areas.none)
    """The areas that must not change."""
    half_angles: Floats = field(default_factory=lambda: np.empty(0))
    """(m,) as `arcs.py` has them: zero for a straight edge. Empty if all are straight."""
    marked: Ints = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """(a, 2) straight edges that are known to be chords of arcs. Only straightening asks."""

    def arcs(self) -> Ints:
        """Indexes into the edges."""
        return np.flatnonzero(self.half_angles)

    def straight_edges(self) -> Ints:
        return self.edges[self.half_angles == 0] if self.half_angles.any() else self.edges

    def lone_nodes(self) -> Ints:
        return np.flatnonzero(np.bincount(self.edges.ravel(), minlength=len(self.xy)) == 0)

    def bulges(self, xy: Floats) -> Floats:
        """(m,) how far each edge leaves its chord. Given shifts, this is by how much a point of
        the edge may move further than its ends."""
        sizes, arcs = np.zeros(len(self.edges)), self.arcs()
        start, end = rows_at(xy, self.edges[arcs].T)
        sizes[arcs] = np.abs(sagittas(start, end, self.half_angles[arcs]))
        return sizes

    def levers(self) -> Floats:
        """(m,) one, or more for an arc that is most of a circle: so many times does it magnify
        what one end moves against the other."""
        levers, arcs = np.ones(len(self.edges)), self.arcs()
        levers[arcs] = np.maximum(np.abs(np.tan(self.half_angles[arcs] / 2)) / 2, 1)
        return levers


def design_matrix(nodes: Ints, coefficients: Floats, node_count: int) -> sparse.csr_array:
    """(k, 2n), from each row's (k, j) nodes and the (k, j, 2) factors of their shifts.

    The columns hold east and north of each node side by side.
    """
    columns = 2 * nodes.astype(np.int32)[:, :, None] + _AXES
    return _even_rows(columns, coefficients, 2 * nodes.shape[1], node_count)


def rows_per_axis(nodes: Ints, shares: Floats, node_count: int) -> sparse.csr_array:
    """(2k, 2n): a row for east and one for north, from (k, j) nodes and their (k, j) factors."""
    columns = 2 * nodes.astype(np.int32)[:, None, :] + _AXES[:, None]
    return _even_rows(columns, np.repeat(shares, 2, axis=0), nodes.shape[1], node_count)


def similar_rows(nodes: Ints, shares: Complexes, node_count: int) -> sparse.csr_array:
    """As `rows_per_axis`, with factors that also turn the shifts."""
    factors = np.stack([shares.real, -shares.imag, shares.imag, shares.real], axis=-1)
    factors = factors.reshape(*shares.shape, 2, 2).swapaxes(1, 2)
    return design_matrix(nodes.repeat(2, axis=0), factors, node_count)


def normal_matrix(rows: sparse.csr_array) -> sparse.csr_array:
    return rows.T.tocsr() @ rows


def _even_rows(
    columns: NDArray[np.int32], values: Floats, width: int, node_count: int
) -> sparse.csr_array:
    bounds = np.arange(0, columns.size + 1, width, dtype=np.int32)
    return sparse.csr_array(
        (values.ravel(), columns.ravel(), bounds), shape=(len(bounds) - 1, 2 * node_count)
    )
