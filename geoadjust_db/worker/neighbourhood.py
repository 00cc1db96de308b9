"""Read the part of the graph that a tile's result depends on.

A node's influence fades per edge, not per metre. So the spatial query grows, cell by cell, until
it holds everything within a number of edges from the tile's core.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from geoadjust_db.adjustment.areas import Areas
from geoadjust_db.adjustment.lines import lines_through
from geoadjust_db.adjustment.network import Network
from geoadjust_db.arrays import (
    NONE,
    Floats,
    Ints,
    Mask,
    distinct,
    index_in,
    is_in,
    pair_keys,
    pairs_of,
    rows_at,
)
from geoadjust_db.cells import (
    boxes_around,
    boxes_of,
    cell_boxes,
    cells_under,
    sticking_out,
    widened,
)
from geoadjust_db.settings import Settings
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.runs.neighbourhoods import (
    Nodes,
    Rings,
    held_rings_in,
    marked_arcs,
    nodes_by_id,
    nodes_in,
    straights_and_arcs_in,
)
from geoadjust_db.store.runs.tiles import Tile
from geoadjust_db.worker.memory import require_room
from geoadjust_db.worker.observation_groups import groups_and_held, groups_at

_CELL = 100.0
# Shapes this near are read at first, because they can collide with the tile's own.
_WITHIN_COLLISION = 5.0
# A held area binds all of its nodes. Crossing it uses up this share of the first halo.
_ACROSS_AN_AREA = 1 / 4
# Long lines are stiff, and hand a pull on to each other. A deeper halo saves solving twice.
_WITH_LONG_LINES = 1.5


@dataclass(frozen=True)
class Neighbourhood:
    nodes: Nodes
    """Sorted by id, so that the result does not depend on the order of rows."""
    network: Network
    seeds: Mask
    """The nodes that the halo is counted from."""
    rim: Mask
    """Nodes that may have edges beyond what was read."""
    core: Floats
    """A box in which all was read."""
    reach: Floats
    """A box around all that was read."""
    groups: Rings
    """The measurements and conditions among the nodes."""


@dataclass(frozen=True)
class _Reading:
    """What spatial queries found, by id."""

    nodes: Nodes
    """Sorted. They include all that the edges and rings name."""
    whole_ids: Ints
    """Sorted. Those in the boxes, all of whose edges were found."""
    edge_ids: Ints
    half_angles: Floats
    rings: Rings
    boxes: Floats

    def __add__(self, more: "_Reading") -> "_Reading":
        return _Reading(
            _merged(self.nodes, more.nodes),
            np.sort(np.concatenate([self.whole_ids, more.whole_ids]), kind="stable"),
            np.concatenate([self.edge_ids, more.edge_ids]),
            np.concatenate([self.half_angles, more.half_angles]),
            self.rings + more.rings,
            np.vstack([self.boxes, more.boxes]),
        )

    def network(self) -> Network:
        """Each edge once: the straight ones, and then the arcs."""
        nodes, is_arc = self.nodes, self.half_angles != 0
        ends = np.searchsorted(nodes.ids, self.edge_ids)
        straight = pairs_of(distinct(pair_keys(ends)[~is_arc]))
        _, once = np.unique(_arc_keys(ends[is_arc], self.half_angles[is_arc]), return_index=True)
        half_angles = np.append(np.zeros(len(straight)), self.half_angles[is_arc][once])
        edges = np.vstack([straight, ends[is_arc][once]])
        return Network(nodes.xy, nodes.survey_ids, edges, half_angles=half_angles)

    def keep_areas(self, with_node: Mask) -> "_Reading":
        """The mask is over the rings' vertices."""
        owners = np.repeat(self.rings.owner, self.rings.size)[with_node]
        return replace(self, rings=self.rings.keep(np.isin(self.rings.owner, owners)))

    def keep_nodes(self, wanted_ids: Ints) -> "_Reading":
        """Those, and all that the edges and rings name."""
        named = np.concatenate([wanted_ids, self.edge_ids.ravel(), self.rings.node_ids])
        keep = is_in(self.nodes.ids, np.sort(named))
        ids, survey_ids, xy = self.nodes.ids, self.nodes.survey_ids, self.nodes.xy
        return replace(self, nodes=Nodes(ids[keep], survey_ids[keep], xy[keep]))


def read_neighbourhood(connection: Connection, tile: Tile, widenings: int) -> Neighbourhood:
    """Each widening doubles the halo, and the core grows too, for what no edge leads to."""
    settings = tile.settings
    core = widened(tile.core, _WITHIN_COLLISION + _growth(widenings))
    inner = _read(connection, core[None], tile, Rings.none())
    seed_ids = distinct(np.concatenate([inner.whole_ids, inner.edge_ids.ravel()]))

    # The halo grows from the core's border, so the search can leave the bulk of the tile aside.
    crossing = ~is_in(inner.edge_ids, inner.whole_ids).all(axis=1)
    halo = replace(
        inner, edge_ids=inner.edge_ids[crossing], half_angles=inner.half_angles[crossing]
    )
    halo = halo.keep_areas(~is_in(inner.rings.node_ids, inner.whole_ids)).keep_nodes(seed_ids[:0])
    within = inner.rings.keep(~np.isin(inner.rings.owner, halo.rings.owner))
    cells, core_ids, depth = np.empty(0, np.int64), seed_ids, settings.halo_edges * 2.0**widenings
    while True:
        require_room(len(inner.nodes.ids) + len(halo.nodes.ids), settings)
        shallow, wanted = _shallow(halo, seed_ids, core, settings, depth, _growth(widenings))
        needed = cells_under(wanted, _CELL)
        new_cells = needed[~is_in(needed, cells)]
        if len(new_cells) == 0:
            # A long true line is held as a whole, so the halo must be as deep around all of it.
            on_lines = _lines_from(halo, core_ids, settings)
            if is_in(on_lines, seed_ids).all():
                break
            depth *= _WITH_LONG_LINES if seed_ids is core_ids else 1
            seed_ids = distinct(np.append(seed_ids, on_lines))
            continue
        cells = distinct(np.append(cells, new_cells))
        halo += _read(connection, cell_boxes(new_cells, _CELL), tile, within + halo.rings)

    # An area whose box was touched may lie far away, and then its nodes are no part of this.
    halo = halo.keep_areas(shallow[np.searchsorted(halo.nodes.ids, halo.rings.node_ids)])
    whole = (replace(inner, rings=within) + halo).keep_nodes(halo.whole_ids)
    nodes, groups, rings = whole.nodes, Rings.none(), whole.rings
    if tile.has_observations:
        groups, rings = groups_and_held(connection, rings)
    held = Areas.from_rings(
        nodes.xy,
        index_in(nodes.ids, rings.node_ids),
        rings.size,
        rings.owner,
        rings.is_shell,
        rings.half_angles,
    )
    network = replace(whole.network(), held=held)
    bulging = edge_boxes(network, network.arcs())
    corners = np.vstack([whole.boxes.reshape(-1, 2), nodes.xy, bulging.reshape(-1, 2)]).T
    if settings.straights == "straighten":
        box = np.concatenate([corners.min(axis=1), corners.max(axis=1)])
        network = replace(network, marked=marked_arcs(connection, box, nodes.ids))
    return Neighbourhood(
        nodes,
        network,
        seeds=is_in(nodes.ids, seed_ids),
        rim=~is_in(nodes.ids, whole.whole_ids),
        core=core,
        reach=np.array([*map(np.min, corners), *map(np.max, corners)]),
        groups=groups,
    )


def holds_all_in(connection: Connection, around: Neighbourhood, boxes: Floats) -> bool:
    """Whether it has every node and edge that the map has in these boxes."""
    boxes, ids = boxes[sticking_out(boxes, around.core)], around.nodes.ids
    if len(boxes) == 0:
        return True
    edge_ids, half_angles = straights_and_arcs_in(connection, boxes)
    ends, network = index_in(ids, edge_ids), around.network
    is_arc, arcs = half_angles != 0, network.arcs()
    known_arcs = _arc_keys(network.edges[arcs], network.half_angles[arcs])
    return bool(
        (ends != NONE).all()
        and is_in(pair_keys(ends[~is_arc]), np.sort(pair_keys(network.straight_edges()))).all()
        and np.isin(_arc_keys(ends[is_arc], half_angles[is_arc]), known_arcs).all()
        and is_in(nodes_in(connection, boxes).ids, ids).all()
    )


def edge_boxes(network: Network, chosen: Ints) -> Floats:
    """Around these edges, with their arcs."""
    boxes = boxes_of(rows_at(network.xy, network.edges.take(chosen, axis=0)))
    return (
        widened(boxes, network.bulges(network.xy)[chosen]) if network.half_angles.any() else boxes
    )


def _arc_keys(ends: Ints, half_angles: Floats) -> NDArray[np.void]:
    """Several arcs may join two nodes."""
    return np.rec.fromarrays([pair_keys(ends), half_angles.round(9)])


def _growth(widenings: int) -> float:
    return float(2**widenings - 1) * _CELL / 4


def _read(connection: Connection, boxes: Floats, tile: Tile, known: Rings) -> _Reading:
    inside = nodes_in(connection, boxes)
    edge_ids, half_angles = straights_and_arcs_in(connection, boxes)
    rings = held_rings_in(connection, boxes, tile.settings.keep_areas, known)
    if tile.has_observations:
        rings += groups_at(connection, tile.run_id, inside.ids, known)
    named = np.concatenate([edge_ids.ravel(), rings.node_ids])
    beyond = nodes_by_id(connection, distinct(named[~is_in(named, inside.ids)]))
    return _Reading(_merged(inside, beyond), inside.ids, edge_ids, half_angles, rings, boxes)


def _shallow(
    halo: _Reading, seed_ids: Ints, core: Floats, settings: Settings, depth: float, margin: float
) -> tuple[Mask, Floats]:
    """The nodes within the halo's depth, and the boxes that must be read for them."""
    nodes, rings, network = halo.nodes, halo.rings, halo.network()
    edges = network.edges
    area = np.repeat(np.unique(rings.owner, return_inverse=True)[1], rings.size)
    members = pairs_of(distinct(index_in(nodes.ids, rings.node_ids) << 32 | area))
    across = settings.halo_edges * _ACROSS_AN_AREA
    shallow = _hops(edges, members, across, is_in(nodes.ids, seed_ids), depth) < depth

    # An edge that moves may sweep over an island anywhere along its length.
    within = np.flatnonzero(shallow[edges[:, 0]] & shallow[edges[:, 1]])
    spans = widened(edge_boxes(network, within), margin)
    spans = spans[sticking_out(spans, core)]
    unfinished = shallow & ~is_in(nodes.ids, halo.whole_ids)
    return shallow, np.vstack([boxes_around(nodes.xy[unfinished], _CELL / 2), spans])


def _lines_from(halo: _Reading, ids: Ints, settings: Settings) -> Ints:
    nodes = halo.nodes
    if settings.straights == "off" or len(halo.edge_ids) == 0:
        return ids[:0]
    network = halo.network()
    return nodes.ids[lines_through(network, is_in(nodes.ids, ids), settings.straight_threshold)]


def _merged(some: Nodes, more: Nodes) -> Nodes:
    ids, first = np.unique(np.concatenate([some.ids, more.ids]), return_index=True)
    survey_ids = np.concatenate([some.survey_ids, more.survey_ids])
    return Nodes(ids, survey_ids[first], rows_at(np.vstack([some.xy, more.xy]), first))


def _hops(edges: Ints, members: Ints, across: float, seeds: Mask, limit: float) -> Floats:
    """Each node's distance in edges from the nearest seed; infinite beyond the limit.

    `members` pairs a node with a held area, which joins the graph as a hub.
    """
    if not seeds.any():
        return np.full(len(seeds), np.inf)
    ends = np.vstack([edges, members + np.array([0, len(seeds)])]).T.astype(np.int32)
    cost = np.repeat([1, across / 2], [len(edges), len(members)])
    size = max(len(seeds), ends.max(initial=0) + 1)
    graph = sparse.csr_array((cost, (ends[0], ends[1])), shape=(size, size))
    return dijkstra(
        graph, directed=False, indices=np.flatnonzero(seeds), min_only=True, limit=limit
    )[: len(seeds)]
