"""What a set of shifts does to the map. Both methods are measured by this same code."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from geoadjust_db.adjustment.joints import find_joints, joints_kept, measured
from geoadjust_db.adjustment.lines import spans_of
from geoadjust_db.adjustment.network import Network
from geoadjust_db.adjustment.straights import kept, line_kept, offsets
from geoadjust_db.arrays import NONE, Floats, Ints, Mask, cross, length
from geoadjust_db.report.content import DraftMap
from geoadjust_db.settings import Settings
from geoadjust_db.topology.crossings import arc_crossings, are_valid
from geoadjust_db.topology.outlines import Outlines

_EDGES_PER_BATCH = 50_000  # bounds the memory for candidate pairs


@dataclass(frozen=True)
class Figures:
    offsets: Floats
    """Per straight, after the shifts and without sign."""
    offset_changes: Floats
    bows: Floats
    """Per straight, how far its middle leaves the chord of its true line."""
    kept: Mask
    joint_changes: Floats
    joints_kept: Mask
    face_changes: Floats
    parcel_changes: Floats
    """Of the areas, with sign."""
    shifts: Floats
    """The length for each drafted node that moves."""
    crossings: int
    broken_faces: int


def of_run(draft: DraftMap, settings: dict[str, Any]) -> Figures:
    bows = np.where(draft.straightened, 0, _bows(draft, draft.shift, settings))
    return _measure(draft, draft.shift, draft.kept, bows, Settings.model_construct(**settings))


def of_baseline(draft: DraftMap, shift: Floats, settings: dict[str, Any]) -> Figures:
    """A straight is kept by the rule of run_straights. Either scale will do, and it need not be
    straightened."""
    before, after, in_run = (
        offsets(draft.xy + one, draft.straights) for one in (0, shift, draft.shift)
    )
    limits = Settings.model_construct(**settings)
    at_new_scale = rescaled(draft, settings) & kept(in_run, after, False, limits)
    bows = _bows(draft, shift, settings)
    is_kept = (kept(before, after, False, limits) | at_new_scale) & line_kept(bows, limits)
    return _measure(draft, shift, is_kept, bows, limits)


def rescaled(draft: DraftMap, settings: dict[str, Any]) -> Mask:
    """The straights that the run counts as kept only because its trend scales their offsets."""
    before, after = (offsets(draft.xy + one, draft.straights) for one in (0, draft.shift))
    limits = Settings.model_construct(**settings)
    return draft.kept & ~kept(before, after, draft.straightened, limits)


def _bows(draft: DraftMap, shift: Floats, settings: dict[str, Any]) -> Floats:
    spans = spans_of(draft.xy, draft.straights, settings["straight_threshold"])
    bows = offsets(draft.xy + shift, spans) - offsets(draft.xy, spans)
    return np.where((spans == draft.straights).all(axis=1), 0, np.abs(bows))


def _measure(
    draft: DraftMap, shift: Floats, is_kept: Mask, bows: Floats, limits: Settings
) -> Figures:
    old, new = draft.xy, draft.xy + shift
    before, after = offsets(old, draft.straights), offsets(new, draft.straights)
    half_angles = draft.arcs.edge_half_angles(len(draft.edges))
    network = Network(old, np.full(len(old), NONE), draft.edges, half_angles=half_angles)
    joints = find_joints(network, limits.straight_threshold)
    bends, strays = (one[draft.drafted[joints.triples[:, 1]]] for one in measured(joints, old, new))
    crossings = count_crossings(new, network.straight_edges())
    if len(draft.arcs):
        crossings += len(arc_crossings(old, new, draft.edges, draft.arcs)[0])
    return Figures(
        offsets=np.abs(after),
        offset_changes=np.abs(after - before),
        bows=bows,
        kept=is_kept,
        joint_changes=np.maximum(bends, strays),
        joints_kept=joints_kept(bends, strays, limits),
        face_changes=draft.faces.areas(new) - draft.faces.areas(old),
        parcel_changes=draft.parcels.areas(new) - draft.parcels.areas(old),
        shifts=length(shift[draft.drafted & shift.any(axis=1)]),
        crossings=crossings,
        broken_faces=count_broken(draft.faces, old, new),
    )


def count_crossings(xy: Floats, edges: Ints) -> int:
    """Pairs of edges that cross. The stored graph is planar, so each of them is new."""
    segments = shapely.linestrings(xy[edges])
    tree = shapely.STRtree(segments)
    count = 0
    for first in range(0, len(edges), _EDGES_PER_BATCH):
        one, other = tree.query(segments[first : first + _EDGES_PER_BATCH])
        once = one + first < other
        ours, theirs = xy[edges[one[once] + first].T], xy[edges[other[once]].T]
        count += int((_separates(ours, theirs) & _separates(theirs, ours)).sum())
    return count


def count_broken(faces: Outlines, old: Floats, new: Floats) -> int:
    """Faces that were valid, and are now invalid or turned over."""
    after = faces.polygons(new)
    faulty = ~(are_valid(faces, after) & shapely.is_ccw(shapely.get_exterior_ring(after)))
    broken = faces.take(np.flatnonzero(faulty))
    return int(are_valid(broken, broken.polygons(old)).sum())


def _separates(line: Floats, ends: Floats) -> Mask:
    """Whether the ends lie strictly on either side of the line. Both are (2, k, 2)."""
    direction = line[1] - line[0]
    return cross(direction, ends[0] - line[0]) * cross(direction, ends[1] - line[0]) < 0
