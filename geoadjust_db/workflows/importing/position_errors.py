"""A node takes the smallest position error that features state for it, unless its own is less."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import NONE, Floats, Ints, Mask, index_in, largest_of_each
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph import position_errors as stored
from geoadjust_db.store.runs import accuracy
from geoadjust_db.topology.graph import Drawn, NodeEdit


@dataclass(frozen=True)
class Errors:
    """Of nodes or of features, sorted by id. Each id comes once, and no error is NaN."""

    ids: Ints
    values: Floats

    @staticmethod
    def smallest(ids: Ints, values: Floats) -> "Errors":
        known = np.flatnonzero(~np.isnan(values))
        known = known[largest_of_each(ids[known], -values[known])]
        return Errors(ids[known], values[known])

    @staticmethod
    def none() -> "Errors":
        return Errors(np.empty(0, np.int64), np.empty(0))

    def __len__(self) -> int:
        return len(self.ids)

    def __add__(self, more: "Errors") -> "Errors":
        return Errors.smallest(np.append(self.ids, more.ids), np.append(self.values, more.values))

    def keep(self, keep: Mask) -> "Errors":
        return Errors(self.ids[keep], self.values[keep])

    def of(self, ids: Ints) -> Floats:
        """NaN for those that have none."""
        rank = index_in(self.ids, ids)
        return np.append(self.values, np.nan)[np.where(rank == NONE, len(self), rank)]


@dataclass(frozen=True)
class Outcome:
    new: Errors
    """Of the nodes that the edit adds."""
    changed: Errors
    """Of nodes that the map has."""
    unchanged: int
    """How many nodes of the map do not take the error that is stated for them."""

    def notes(self) -> list[str]:
        if not self.unchanged:
            return []
        return [
            "Nodes that keep their position error, because they have or had one that is no "
            f"larger: {self.unchanged:,}. To undo a wrong error, revert the version that gave it."
        ]


def errors_of_edit(connection: Connection, edit: NodeEdit, added: Floats, known: Errors) -> Outcome:
    """`added` has an entry per new feature. `known` are of features that the map has already."""
    if np.isnan(added).all() and not len(known):
        return Outcome(Errors.none(), Errors.none(), 0)
    feature_ids, node_ids = stored.nodes_of_features(connection, known.ids)
    repeated = Errors.smallest(node_ids, known.of(feature_ids))
    repeated += _of_vertices(edit.reshaped, known.of(edit.reshaped_ids))
    given = _of_vertices(edit.features, added)
    stated = len(given + repeated)

    # Importing a file again must not undo what a run has found out since.
    had = Errors.smallest(*stored.errors_so_far(connection, repeated.ids))
    given += repeated.keep(~(had.of(repeated.ids) <= repeated.values))
    is_new = np.isin(given.ids, edit.node_ids)
    new, old = given.keep(is_new), given.keep(~is_new)
    changed = old.keep(~(accuracy.of_nodes(connection, old.ids).errors <= old.values))
    return Outcome(new, changed, stated - len(new) - len(changed))


def _of_vertices(drawn: Drawn, of_features: Floats) -> Errors:
    return Errors.smallest(drawn.shapes.node, of_features[drawn.shapes.vertex_owners()])
