"""Ties, with which the guard holds together what the model would break."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geoadjust_db.adjustment.network import rows_per_axis, similar_rows
from geoadjust_db.arrays import Complexes, Floats, Ints


@dataclass(frozen=True)
class Ties:
    """The point at `own` between `node` and `partner` shifts like that at `along` between `start`
    and `end`. As a rule it is the node itself. A point of an arc has a complex share. All are (t,).
    """

    node: Ints
    start: Ints
    end: Ints
    along: Floats | Complexes
    partner: Ints
    own: Floats | Complexes

    @staticmethod
    def to_edges(node: Ints, start: Ints, end: Ints, along: Floats) -> "Ties":
        return Ties(node, start, end, along, node, np.zeros(len(node)))

    @staticmethod
    def to_nodes(node: Ints, other: Ints) -> "Ties":
        return Ties.to_edges(node, other, other, np.zeros(len(node)))

    @staticmethod
    def none() -> "Ties":
        return Ties.to_nodes(np.empty(0, np.int64), np.empty(0, np.int64))

    def __add__(self, more: "Ties") -> "Ties":
        pairs = zip(vars(self).values(), vars(more).values(), strict=True)
        return Ties(*map(np.concatenate, pairs))

    def __len__(self) -> int:
        return len(self.node)

    def nodes(self) -> Ints:
        """(t, 3), or (t, 4) if one has a partner."""
        partners = [self.partner] if self.own.any() else []
        return np.column_stack([self.node, self.start, self.end, *partners])

    def rows(self, node_count: int) -> sparse.csr_array:
        """The design matrix, with a row for east and one for north per tie."""
        nodes = self.nodes()
        shares = np.column_stack([1 - self.own, self.along - 1, -self.along, self.own])
        shares = shares[:, : nodes.shape[1]]
        if shares.imag.any():
            return similar_rows(nodes, shares.astype(complex), node_count)
        return rows_per_axis(nodes, shares.real, node_count)
