"""What is known before a search: σ, point numbers, and what people have made of earlier pairs."""

from dataclasses import dataclass, field

import numpy as np

from geoadjust_db.arrays import NONE, Floats, Ints, Mask
from geoadjust_db.matching.candidates import Candidates


@dataclass(frozen=True)
class Known:
    sigmas: Floats
    """Per point and axis."""
    namesakes: Ints
    """Per point: the node with its number, however far, or NONE."""
    accepted: Ints
    """Per point: the node that it has been paired with, or NONE."""
    numbered: Mask
    """Per node."""
    rejected: Ints = field(default_factory=lambda: np.empty((0, 3), np.int64))
    """(r, 3): a point, and an edge's nodes or a node twice."""

    @staticmethod
    def only(sigmas: Floats, node_count: int) -> "Known":
        none = np.full(len(sigmas), NONE)
        return Known(sigmas, none, none, np.zeros(node_count, bool))

    def allows(self, candidates: Candidates) -> Mask:
        """A point that is not at a node is not on the edges at that node either."""
        points, ends = self.rejected[:, :1], self.rejected[:, 1:]
        named = np.isin(candidates.points[:, None] << 32 | candidates.ends, points << 32 | ends)
        at_nodes = (points << 32 | ends)[ends[:, 0] == ends[:, 1]]
        touches = np.isin(candidates.points[:, None] << 32 | candidates.ends, at_nodes).any(axis=1)
        is_edge = candidates.ends[:, 0] != candidates.ends[:, 1]
        return ~touches & ~(named.all(axis=1) & is_edge)
