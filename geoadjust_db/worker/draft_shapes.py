"""Rebuild the edges, faces and features on a tile's final nodes, and measure them.

Publishing then only has to switch to them. GEOS checks them, apart from the solver's guard.
"""

from dataclasses import replace

import numpy as np
import shapely

from geoadjust_db.adjustment.joints import find_joints, joints_kept, measured
from geoadjust_db.adjustment.network import Network
from geoadjust_db.adjustment.straights import kept, line_kept, offsets
from geoadjust_db.arrays import NONE, Geometries, Ints, Mask, distinct, offsets_of
from geoadjust_db.cells import sticking_out, widened
from geoadjust_db.store.background import BackgroundQueries
from geoadjust_db.store.connection import Connection, snapshot
from geoadjust_db.store.observations import run_observations
from geoadjust_db.store.runs import draft_shapes, tiles
from geoadjust_db.store.runs.draft_shapes import DraftedNodes, Shapes, Writer
from geoadjust_db.topology.crossings import are_valid
from geoadjust_db.topology.outlines import Outlines
from geoadjust_db.worker.draft_topology import overlaps, overlaps_along
from geoadjust_db.worker.fields.prior import trend_of
from geoadjust_db.worker.neighbourhood import edge_boxes
from geoadjust_db.worker.observations import condition_columns

_AFTER_ALL_TILES = np.iinfo(np.int64).max


def draw_shapes(connection: Connection, tile_id: int) -> None:
    tile = tiles.tile_in_state(connection, tile_id, "stitched")
    if tile is None:
        return
    with snapshot(connection):
        box = draft_shapes.tile_box(connection, tile)
        margin = 2 * draft_shapes.largest_shift(connection, tile.run_id)
        straights = draft_shapes.straights_of(connection, tile)
        edges = draft_shapes.edges_in(connection, widened(box, margin))
        faces = draft_shapes.shapes_in(connection, widened(box, margin), "geom")
        polygons = draft_shapes.shapes_in(connection, box, "polygons")
        lines = draft_shapes.shapes_in(connection, box, "lines")
        named = [shapes.paths.nodes for shapes in (faces, polygons, lines)]
        named += [edges.rows[:, 1:3].ravel(), np.delete(straights, 3, axis=1).ravel()]
        ids = distinct(np.concatenate(named))
        nodes = draft_shapes.drafted_nodes(connection, tile.run_id, ids)
        conditions = condition_columns(connection, tile, box) if tile.has_observations else None

        # What lies on a seam belongs to the first of its tiles.
        tile_ids = np.where(nodes.tile_ids == NONE, _AFTER_ALL_TILES, nodes.tile_ids)
        moved = (nodes.xy != nodes.old_xy).any(axis=1)
        ends = np.searchsorted(ids, edges.rows[:, 1:3])
        half_angles = edges.arcs.edge_half_angles(len(ends))
        network = Network(nodes.old_xy, nodes.survey_ids, ends, half_angles=half_angles)
        is_own = tile_ids[ends].min(axis=1) == tile.id
        redrawn = is_own & moved[ends].any(axis=1)
        boxes = edge_boxes(network, np.arange(len(ends)))
        leaving = redrawn & sticking_out(boxes, box)
        outer = edges.rows[leaving, 0], boxes[leaving]
        broken = overlaps_along(connection, tile.run_id, *outer, margin)
    near = faces.paths
    faces, polygons, lines = (_own(one, ids, tile_ids, tile.id) for one in (faces, polygons, lines))

    legal = polygons.take(np.flatnonzero(polygons.legal))
    polygons, lines = (
        one.take(np.flatnonzero(_per_shape(np.logical_or, moved, one.paths)))
        for one in (polygons, lines)
    )

    with connection.transaction():
        if not draft_shapes.claim(
            connection, tile, edges.rows[redrawn, 0], np.union1d(polygons.ids, lines.ids)
        ):
            return
        writer = Writer(connection, tile.run_id)
        with BackgroundQueries(connection) as background:  # the server indexes while GEOS checks
            redrawn_edges = edges.take(np.flatnonzero(redrawn))
            background.send(writer.edges, redrawn_edges, nodes.xy[ends[redrawn]])
            background.send(writer.drawings, polygons, lines, nodes.xy)
            broken = np.vstack([broken, overlaps(nodes, edges, near, redrawn & ~leaving)])
            drafted = faces.paths.polygons(nodes.xy)
            categories = _categories(faces.paths, nodes.survey_ids)
            intact = _intact(faces.paths, drafted, nodes)
        writer.faces(faces, nodes.xy, shapely.area(drafted), categories, intact)

        writer.broken(tile, np.unique(broken, axis=0), "The map would overlap itself")
        figures = _write_straights(connection, tile, writer, straights, nodes)
        figures |= _write_joints(tile, writer, network, nodes)
        figures["arcs"] = int(is_own[network.arcs()].sum())

        growth = legal.paths.areas(nodes.xy) - legal.paths.areas(nodes.old_xy)
        writer.legal_parcels(legal.ids, legal.old_areas, legal.old_areas + growth)
        if conditions is not None:
            run_observations.note_conditions(connection, tile.run_id, conditions)
        draft_shapes.finish(connection, tile, figures)


def _write_straights(
    connection: Connection, tile: tiles.Tile, writer: Writer, straights: Ints, nodes: DraftedNodes
) -> dict[str, float]:
    triples, spans = (
        np.searchsorted(nodes.ids, straights[:, one]) for one in ([0, 1, 2], [4, 1, 5])
    )
    old, new = offsets(nodes.old_xy, triples), offsets(nodes.xy, triples)
    # A change of scale changes the offsets with it.
    scaled, straightened = (
        nodes.old_xy + trend_of(connection, tile, nodes.old_xy),
        straights[:, 3] > 0,
    )
    bows = offsets(nodes.xy, spans) - np.where(straightened, 0, offsets(scaled, spans))
    bows[(spans == triples).all(axis=1)] = 0
    is_kept = kept(offsets(scaled, triples), new, straightened, tile.settings)
    is_kept &= line_kept(bows, tile.settings)
    writer.straights(straights, old, new, bows, is_kept)
    return {
        "straights": len(straights),
        "straights_kept": int(is_kept.sum()),
        "straights_straightened": int(straightened.sum()),
        "largest_offset_change": float(np.abs(new - old).max(initial=0)),
        "largest_bow": float(np.abs(bows).max(initial=0)),
    }


def _write_joints(
    tile: tiles.Tile, writer: Writer, network: Network, nodes: DraftedNodes
) -> dict[str, float]:
    """They are found anew from the edges, so that the solver cannot have overlooked one."""
    joints = find_joints(network, tile.settings.straight_threshold)
    own = nodes.tile_ids[joints.triples[:, 1]] == tile.id
    bends, strays = (sizes[own] for sizes in measured(joints, nodes.old_xy, nodes.xy))
    sizes, lost = np.maximum(bends, strays), ~joints_kept(bends, strays, tile.settings)
    if tile.settings.straights != "off":
        details = [
            f"A node leaves its place on an arc by {1000 * stray:.2f} mm"
            if stray > bend
            else f"The joint of an arc is bent by {1000 * bend:.2f} mm"
            for bend, stray in zip(bends[lost], strays[lost], strict=True)
        ]
        node = joints.triples[own, 1][lost]
        writer.bent(tile, nodes.ids[node], nodes.xy[node], sizes[lost], details)
    return {
        "joints": len(sizes),
        "joints_kept": int((~lost).sum()),
        "largest_joint_change": float(sizes.max(initial=0)),
    }


def _own(shapes: Shapes, ids: Ints, tile_ids: Ints, tile_id: int) -> Shapes:
    """The tile's shapes in the order of their ids, with indexes into `ids` for nodes."""
    paths = replace(shapes.paths, nodes=np.searchsorted(ids, shapes.paths.nodes))
    own = np.flatnonzero(_per_shape(np.minimum, tile_ids, paths) == tile_id)
    return replace(shapes, paths=paths).take(own[np.argsort(shapes.ids[own])])


def _per_shape(combine: np.ufunc, per_node: Ints | Mask, paths: Outlines) -> Ints:
    starts = offsets_of(paths.ring_sizes)[offsets_of(np.bincount(paths.ring_owners))[:-1]]
    return combine.reduceat(per_node[paths.nodes], starts)


def _categories(faces: Outlines, survey_ids: Ints) -> Ints:
    largest = _per_shape(np.maximum, survey_ids, faces)
    among_surveyed = np.where(survey_ids == NONE, survey_ids.max(initial=0), survey_ids)
    return np.where(
        largest == NONE, 0, 2 - (_per_shape(np.minimum, among_surveyed, faces) == largest)
    )


def _intact(faces: Outlines, drafted: Geometries, nodes: DraftedNodes) -> Mask:
    turned = (faces.ring_areas(nodes.xy) > 0) != faces.shells
    intact = are_valid(faces, drafted) & (np.bincount(faces.ring_owners, turned, len(faces)) == 0)
    faulty = faces.take(np.flatnonzero(~intact))
    intact[~intact] = ~are_valid(faulty, faulty.polygons(nodes.old_xy))
    return intact
