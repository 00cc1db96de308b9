"""Lasting conditions as equations, and which of them a run has to bring about."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geoadjust_db.adjustment.areas import Areas
from geoadjust_db.adjustment.observations.bundles import bundle_equations, joined_bundles
from geoadjust_db.adjustment.observations.equations import Equations, angle_equations
from geoadjust_db.adjustment.observations.quantities import Coordinates, Sizes
from geoadjust_db.arrays import Floats, Ints, Mask, Texts, offsets_of
from geoadjust_db.settings import Settings


@dataclass(frozen=True)
class Conditions:
    """Each has one or more paths of nodes.

    A fixed node has itself; a right angle from, corner and to; parallel edges their four ends; an
    area its closed rings; and a bundle its lines.
    """

    ids: Ints
    kinds: Texts
    enforced: Mask
    """The run brings these about. The others stay as near to being met as they are."""
    path_owners: Ints
    """Ascending."""
    path_sizes: Ints
    path_values: Floats
    """The prescribed area, or the gap before a line."""
    path_marks: Mask
    """Whether a ring is a shell, or a gap scalable."""
    nodes: Ints
    """One path after another."""
    half_angles: Floats | None = None
    """Of the edges that end at these nodes, where they bound an area."""

    def __len__(self) -> int:
        return len(self.ids)

    def node_owners(self) -> Ints:
        return np.repeat(self.path_owners, self.path_sizes)

    def nodes_of(self, kind: str) -> Ints:
        return self.nodes[(self.kinds == kind)[self.node_owners()]]

    def places(self) -> Ints:
        """A node for each: a right angle's corner, and else the first."""
        first = np.searchsorted(self.node_owners(), np.arange(len(self)))
        return self.nodes[first + (self.kinds == "right_angle")]

    def equations(self, xy: Floats) -> Equations:
        """A fixed node is to stay where `xy` has it."""
        fixed, square, parallel, area, bundle = (
            np.flatnonzero(self.kinds == kind)
            for kind in ("fixed", "right_angle", "parallel", "area", "bundle")
        )
        pinned = self.nodes_of("fixed")
        corners = self.nodes_of("right_angle").reshape(-1, 3)
        pairs = self.nodes_of("parallel").reshape(-1, 4)
        parts = [
            Equations.of(np.repeat(fixed, 2), Coordinates(pinned), xy[pinned].ravel()),
            angle_equations(square, xy, corners[:, [1, 0]], corners[:, 1:], np.pi / 2, np.pi),
            angle_equations(parallel, xy, pairs[:, :2], pairs[:, 2:], 0.0, np.pi),
        ]
        if len(area):
            parts.append(self._areas(area, xy))
        if len(bundle):
            parts.append(self._bundles(bundle, xy))
        return Equations.joined(parts)

    def wanted(self, xy: Floats) -> Equations:
        """What a run from these positions is to reach."""
        equations = self.equations(xy)
        return equations.leaving(equations.misclosures(xy) * ~self.enforced[equations.owner])

    def worst(self, equations: Equations, xy: Floats) -> Floats:
        """Each condition's largest misclosure, in metres."""
        largest = np.zeros(len(self))
        np.maximum.at(largest, equations.owner, np.abs(equations.misclosures(xy)))
        return largest

    def groups(self) -> Ints:
        """Conditions that share nodes, directly or through others, share a number."""
        size = len(self) + self.nodes.max(initial=0) + 1
        ends = self.node_owners(), len(self) + self.nodes
        links = sparse.coo_array((np.ones(len(self.nodes)), ends), shape=(size, size))
        return connected_components(links, directed=False)[1][: len(self)].astype(np.int64)

    def directed_chords(self) -> Ints:
        """(k, 2): the pairs of nodes to which an enforced condition gives a direction."""
        owner = self.node_owners()
        rank = np.arange(len(owner)) - np.repeat(offsets_of(self.path_sizes)[:-1], self.path_sizes)
        chosen = self.enforced[owner] & (self.kinds != "area")[owner] & (rank > 0)
        second = np.flatnonzero(chosen & ~((self.kinds == "parallel")[owner] & (rank == 2)))
        return self.nodes[np.column_stack([second - 1, second])]

    def _areas(self, owners: Ints, xy: Floats) -> Equations:
        rings = (self.kinds == "area")[self.path_owners]
        areas = Areas.from_rings(
            xy,
            self.nodes_of("area"),
            self.path_sizes[rings],
            self.path_owners[rings],
            self.path_marks[rings],
            None if self.half_angles is None else self.half_angles[rings.repeat(self.path_sizes)],
        )
        prescribed = self.path_values[np.searchsorted(self.path_owners, owners)]
        scale = 1 / np.maximum(sparse.linalg.norm(areas.jacobian(xy), axis=1), 1e-9)
        return Equations.of(owners, Sizes(areas), prescribed, scale)

    def _bundles(self, owners: Ints, xy: Floats) -> Equations:
        paths, nodes = offsets_of(np.bincount(self.path_owners)), offsets_of(self.path_sizes)
        bundles = []
        for owner in owners.tolist():
            own = slice(paths[owner], paths[owner + 1])
            members = self.nodes[nodes[own.start] : nodes[own.stop]]
            lines = self.path_sizes[own], self.path_values[own], self.path_marks[own]
            bundles.append(bundle_equations(owner, xy, members, *lines))
        return joined_bundles(bundles)


def tolerance(settings: Settings) -> float:
    """The misclosure up to which a condition is met. A grid allows no better than its step."""
    return max(settings.condition_tolerance, settings.rounding or 0)


def to_enforce(
    conditions: Conditions, misclosures: Floats, asked: Mask, settings: Settings
) -> Mask:
    """The groups in which one of the conditions that are asked for is not met.

    A whole group, because three corners of a house cannot be squared while the fourth is kept.
    Half of the tolerance is left for the seams between tiles.
    """
    unmet = misclosures > max(settings.condition_tolerance / 2, settings.rounding or 0)
    groups = conditions.groups()
    return np.isin(groups, groups[unmet & asked])
