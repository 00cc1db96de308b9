"""Join the lines of neighbouring sheets.

A line across a sheet's border is either drawn whole on both sheets, or cut at the border. A cut
is no vertex of the boundary: left in, it would be a graphic node that drags on the adjustment.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from geoadjust_db import arcs
from geoadjust_db.arrays import NONE, Floats, Ints, distance_to_segment
from geoadjust_db.formats.dkm.drawing import Stroke
from geoadjust_db.formats.vector.bulges import half_angles

SHEET = np.array([625.0, 500.0])

_SAME_PLACE = 0.0011
_WIDEST_JOINED = np.radians(300)  # the ends of a larger arc say too little of its place


@dataclass(frozen=True)
class Joined:
    strokes: list[Stroke]
    repeats: int
    """How many lines were left out, because another sheet has them too."""
    cuts: int


def joined(sheets: Sequence[Sequence[Stroke]], points: Floats) -> Joined:
    """`points` are the boundary points: a vertex that has one is never taken for a cut."""
    first_sheet: dict[tuple[str, bytes, float], int] = {}
    strokes, sheet_of = [], []
    for sheet, drawn in enumerate(sheets):
        for stroke in drawn:
            key = min(
                (one.layer, one.xy.tobytes(), one.bulge) for one in (stroke, stroke.backwards())
            )
            if first_sheet.setdefault(key, sheet) == sheet:
                strokes.append(stroke)
                sheet_of.append(sheet)
    partner = _partners(strokes, np.array(sheet_of), points) if strokes else np.empty(0, np.int64)
    repeats = sum(map(len, sheets)) - len(strokes)
    whole, cuts = [], 0
    for pieces, is_ring in _chains(strokes, partner):
        one = _one_arc(pieces) if pieces[0].bulge else _one_line(pieces, is_ring)
        whole += pieces if one is None else [one] * bool(len(one.xy))
        cuts += 0 if one is None else len(pieces) - 1 + is_ring
    return Joined(whole, repeats, cuts)


def _partners(strokes: Sequence[Stroke], sheet_of: Ints, points: Floats) -> Ints:
    """For each end, the end that continues it beyond a cut. Stroke k has the ends 2k and 2k + 1."""
    tip = np.concatenate([stroke.xy[[0, -1]] for stroke in strokes])
    inner = np.concatenate([stroke.xy[[1, -2]] for stroke in strokes])
    layer = np.repeat(np.unique([stroke.layer for stroke in strokes], return_inverse=True)[1], 2)
    straight = np.repeat([not stroke.bulge for stroke in strokes], 2)

    on_grid = (np.abs(tip - SHEET * np.round(tip / SHEET)) < _SAME_PLACE).any(axis=1)
    side = _sides(strokes, sheet_of, tip)
    ends = np.flatnonzero(on_grid | side.any(axis=1))
    apart_by_layer = np.column_stack([tip[ends], layer[ends]])
    pairs = ends[KDTree(apart_by_layer).query_pairs(_SAME_PLACE, output_type="ndarray")]
    pairs = pairs[on_grid[pairs].all(axis=1) | (side[pairs].prod(axis=1) < 0).any(axis=1)]
    one, other = pairs.T
    goes_on = straight[pairs].all(axis=1)
    goes_on &= distance_to_segment(tip[one], inner[one], inner[other]) <= _rounding(tip[one])
    for rank in np.flatnonzero(~straight[pairs].any(axis=1)):
        pieces = [_from(strokes, one[rank] ^ 1), _from(strokes, other[rank])]
        goes_on[rank] = _one_arc(pieces) is not None
    pairs = pairs[
        (np.bincount(pairs.ravel(), minlength=len(tip))[pairs] == 1).all(axis=1)
        & goes_on
        & (sheet_of[one // 2] != sheet_of[other // 2])
    ]
    true_vertices = np.concatenate(
        [points, np.delete(tip, pairs.ravel(), axis=0), *(stroke.xy[1:-1] for stroke in strokes)]
    )
    pairs = pairs[KDTree(true_vertices).query(tip[pairs[:, 0]])[0] > _SAME_PLACE]
    partner = np.full(len(tip), NONE)
    partner[pairs] = pairs[:, ::-1]
    return partner


def _sides(strokes: Sequence[Stroke], sheet_of: Ints, tip: Floats) -> Ints:
    """For each end and axis, -1 or 1 if it lies on that edge of all that its sheet has drawn.

    That finds the borders of sheets that were cut on another grid than BEV's.
    """
    points = [stroke.points() for stroke in strokes]
    xy, owner = np.concatenate(points), np.repeat(sheet_of, list(map(len, points)))
    low, high = (np.full((sheet_of.max() + 1, 2), start) for start in (np.inf, -np.inf))
    np.minimum.at(low, owner, xy)
    np.maximum.at(high, owner, xy)
    sheet = np.repeat(sheet_of, 2)
    at_high, at_low = high[sheet] - tip < _SAME_PLACE, tip - low[sheet] < _SAME_PLACE
    return at_high.astype(np.int64) - at_low


def _rounding(cuts: Floats) -> Floats:
    """A cut was rounded like the other coordinates, to centimetres or to millimetres."""
    return np.where((np.abs(cuts - cuts.round(2)) < 1e-6).all(axis=1), 0.01, 0.001)


def _from(strokes: Sequence[Stroke], end: int) -> Stroke:
    return strokes[end // 2].backwards() if end % 2 else strokes[end // 2]


def _chains(strokes: Sequence[Stroke], partner: Ints) -> Iterator[tuple[list[Stroke], bool]]:
    """The strokes that follow each other over cuts, and whether they close on a cut too."""
    is_cut = partner != NONE
    done = np.zeros(len(strokes), bool)
    # What is left after the chains with a free end are rings.
    for end in [*np.flatnonzero(~is_cut).tolist(), *np.flatnonzero(is_cut).tolist()]:
        is_ring, pieces = bool(is_cut[end]), []
        while end != NONE and not done[end // 2]:
            done[end // 2] = True
            pieces.append(_from(strokes, end))
            end = partner[end ^ 1]
        if pieces:
            yield pieces, is_ring


def _one_line(pieces: Sequence[Stroke], is_ring: bool) -> Stroke:
    """It has no vertex if a line of no length was drawn on two sheets."""
    xy = np.concatenate([piece.xy[1:-1] for piece in pieces])
    ends = [xy, xy[:1]] if is_ring else [pieces[0].xy[:1], xy, pieces[-1].xy[-1:]]
    return Stroke(pieces[0].layer, np.concatenate(ends))


def _one_arc(pieces: Sequence[Stroke]) -> Stroke | None:
    """None unless they lie on one arc. Their angles add up, however the cuts were rounded."""
    if len(pieces) == 1:
        return pieces[0]
    half = half_angles(np.array([piece.bulge for piece in pieces])).sum(keepdims=True)
    ends = np.array([pieces[0].xy[0], pieces[-1].xy[-1]])
    if 2 * abs(half[0]) > _WIDEST_JOINED or (ends[0] == ends[1]).all():
        return None
    between = np.concatenate([piece.points()[1:] for piece in pieces])[:-1]
    share, off = arcs.located(ends[:1], ends[1:], half, between)
    if np.abs(off).max() > _rounding(between[1::2]).max() or np.abs(share - 0.5).max() > 0.5:
        return None
    return Stroke(pieces[0].layer, ends, float(-np.tan(half[0] / 2)))
