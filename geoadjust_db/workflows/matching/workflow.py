"""Search for the pairs between the map and an accurate layer, and keep them."""

from dataclasses import asdict, replace

import numpy as np

from geoadjust_db.arrays import NONE, Floats, Ints, Texts, index_in, largest_of_each, length
from geoadjust_db.cells import boxes_around, cell_boxes, cells_under
from geoadjust_db.matching.choosing import Pairs
from geoadjust_db.matching.drawing import Drawing
from geoadjust_db.matching.known import Known
from geoadjust_db.matching.search import search
from geoadjust_db.matching.seeds import furthest_look
from geoadjust_db.progress import Progress
from geoadjust_db.results import Matching
from geoadjust_db.store.bulk import Arrays
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.matching import pairs as stored
from geoadjust_db.store.matching.pairs import Decisions
from geoadjust_db.store.matching.surroundings import MapPart, nodes_numbered, read_part
from geoadjust_db.workflows.matching.explaining import message_on, why_unmatched
from geoadjust_db.workflows.matching.reference import SAME_PLACE, Reference


def match(
    connection: Connection, reference: Reference, reach: float, accept: bool, progress: Progress
) -> Matching:
    """Call it after `stored.hold_map`, in the same transaction."""
    progress("Reading the map around the layer", 0, 0)
    points, margin = reference.drawing, furthest_look(reach)
    boxes = cell_boxes(cells_under(boxes_around(points.xy, margin), 4 * margin), 4 * margin)
    named = np.flatnonzero(reference.numbers.astype(bool))
    ranks, namesake_ids = nodes_numbered(connection, reference.numbers[named].tolist())
    part, decided = (
        read_part(connection, boxes, namesake_ids),
        stored.decisions_in(connection, boxes),
    )
    old = Drawing(part.xy, part.edges, part.straight)

    own = points.tree.query(decided.points, distance_upper_bound=SAME_PLACE)[1]
    rows = np.column_stack([own, index_in(part.node_ids, decided.node_ids)])
    is_here = (own < len(points)) & (rows != NONE).all(axis=1)
    accepted, taken = np.full(len(points), NONE), rows[is_here & decided.accepted]
    accepted[taken[:, 0]] = np.where(taken[:, 1] == taken[:, 2], taken[:, 1], NONE)
    namesakes = _nearest(points.xy, named[ranks], part, namesake_ids)
    rejected = rows[is_here & ~decided.accepted]

    progress("Searching for pairs", 0, 0)
    found = search(
        old, points, reach, Known(reference.sigmas, namesakes, accepted, part.numbered, rejected)
    )
    is_known = np.bincount(taken[:, 0], minlength=len(points)) > 0
    pairs = _unless_promised(found.pairs.take(~is_known[found.pairs.points]), part, decided)
    unmatched = np.flatnonzero(~is_known & (np.bincount(pairs.points, None, len(points)) == 0))

    progress("Writing the pairs", 0, 0)
    sure = pairs.take(pairs.sure)
    at_nodes = sure.ends[:, 0] == sure.ends[:, 1]
    sizes = length(points.xy[sure.points] - sure.starts)
    done = Matching(
        matching_id=0,
        layer=reference.name,
        verdict=found.verdict,
        message=message_on(connection, found, reference, old, reach),
        points=len(points),
        sure=len(sure.points),
        on_boundaries=int((~at_nodes).sum()),
        doubtful=len(points) - len(sure.points) - len(unmatched) - int(is_known.sum()),
        unmatched=len(unmatched),
        known=int(is_known.sum()),
        accepted=len(sure.points) * accept,
        map_error=float(np.sqrt(np.mean(sizes**2))) if len(sizes) else None,
        largest_error=float(sizes.max()) if len(sizes) else None,
        notes=reference.notes,
    )
    summary = {
        name: one for name, one in asdict(done).items() if name not in ("matching_id", "layer")
    }
    reasons = why_unmatched(found, old, points.xy[unmatched], unmatched, reach)
    tables = [_pair_columns(reference, pairs, part), _point_columns(reference, unmatched, reasons)]
    own_id = stored.save(connection, reference.name, reach, summary, tables, accept)
    return replace(done, matching_id=own_id)


def _nearest(xy: Floats, points: Ints, part: MapPart, node_ids: Ints) -> Ints:
    """Per point, the nearest of its nodes or NONE. Districts may use the same numbers."""
    nodes, nearest = np.searchsorted(part.node_ids, node_ids), np.full(len(xy), NONE)
    best = largest_of_each(points, -length(xy[points] - part.xy[nodes]))
    nearest[points[best]] = nodes[best]
    return nearest


def _unless_promised(pairs: Pairs, part: MapPart, decided: Decisions) -> Pairs:
    """A node that waits for another point is not given a second one unseen."""
    waiting = decided.node_ids[decided.waiting & (decided.node_ids[:, 0] == decided.node_ids[:, 1])]
    promised = pairs.sure & np.isin(part.node_ids[pairs.ends], waiting).all(axis=1)
    promised &= pairs.ends[:, 0] == pairs.ends[:, 1]
    reasons = pairs.reasons.copy()
    reasons[promised] = "the node has an accepted pair with another point; " + reasons[promised]
    return replace(pairs, sure=pairs.sure & ~promised, reasons=reasons)


def _point_columns(reference: Reference, points: Ints, reasons: Texts) -> Arrays:
    east, north = reference.drawing.xy[points].T
    return {"number": reference.numbers[points], "east": east, "north": north, "reason": reasons}


def _pair_columns(reference: Reference, pairs: Pairs, part: MapPart) -> Arrays:
    return {
        **_point_columns(reference, pairs.points, pairs.reasons),
        "node_id": part.node_ids[pairs.ends[:, 0]],
        "other_node_id": part.node_ids[pairs.ends[:, 1]],
        "old_east": pairs.starts[:, 0],
        "old_north": pairs.starts[:, 1],
        "sigma": reference.sigmas[pairs.points],
        "sure": pairs.sure,
        "score": pairs.scores.round(4),
    }
