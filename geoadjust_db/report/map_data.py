"""The map's data, packed small enough for one file. `assets/unpack.js` reads it.

The bytes are a line of JSON, and then the integer columns that it names. A column is zigzag-coded
in 32 bits and split into its four byte planes, of which gzip removes the empty ones.
"""

import base64
import gzip
import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from geoadjust_db.arrays import Floats, Ints, length, offsets_of, spatial_order
from geoadjust_db.report.accuracy import errors_to_show
from geoadjust_db.report.content import Content, ControlPoint, DraftMap, Link
from geoadjust_db.topology.outlines import Outlines

BYTE_BUDGET = 14_000_000
_VERTEX_BUDGET = 4_000_000  # what a browser draws in about a second
_FINE_VERTICES = 500_000  # up to here, outlines keep their centimetres
_ARROW_BUDGET = 60_000
_DOT_BUDGET = 60_000
_CONTROL_BUDGET = 20_000  # and as many links
_ERROR_STEP = 0.001
_SHIFT_STEP = 0.0001
_AREA_STEP = 0.1
_CHANGE_STEP = 0.001


@dataclass(frozen=True)
class MapData:
    packed: str
    """Gzip, in Base64."""
    notes: list[str]
    """What was left out or coarsened to make it fit."""


def map_data(content: Content, area_changes: Floats, byte_budget: int = BYTE_BUDGET) -> MapData:
    draft = content.map
    xy, outlines = _with_chords(draft)
    origin = xy.min(axis=0).round()
    step = 0.01 if len(outlines.nodes) <= _FINE_VERTICES else 0.1
    step = max(step, float(np.ptp(xy, axis=0).max()) / 2**29)
    grid = np.rint((xy - origin) / step).astype(np.int64)

    sizes = length(draft.shift)
    moving = np.argsort(-sizes)[: np.count_nonzero(sizes >= _SHIFT_STEP)]
    arrows = np.sort(moving[_spread(draft.xy[moving], _ARROW_BUDGET)])
    control = _control_to_draw(content.control)
    links = content.accuracy.links[:_CONTROL_BUDGET]
    errors = errors_to_show(content)
    known = np.argsort(-errors, kind="stable")[: np.isfinite(errors).sum()]
    dots = np.sort(known[_spread(draft.xy[known], _DOT_BUDGET)])
    header = {
        "origin": origin.tolist(),
        "extent": np.ptp(xy, axis=0).tolist(),
        "steps": {
            "xy": step,
            "shift": _SHIFT_STEP,
            "area": _AREA_STEP,
            "change": _CHANGE_STEP,
            "error": _ERROR_STEP,
        },
        "control": [asdict(point) for point in control],
        "links": [_rounded(link) for link in links],
    }
    node_columns = {
        **_axes("arrow", np.diff(grid[arrows], axis=0, prepend=0)),
        **_axes("shift", np.rint(draft.shift[arrows] / _SHIFT_STEP).astype(np.int64)),
        **_axes("dot", np.diff(grid[dots], axis=0, prepend=0)),
        "errors": np.rint(errors[dots] / _ERROR_STEP).astype(np.int64),
    }

    by_change = np.argsort(-np.abs(area_changes), kind="stable")
    vertices = np.cumsum(np.bincount(outlines.node_owners())[by_change])
    count = int(np.searchsorted(vertices, _VERTEX_BUDGET, side="right"))
    corners = draft.xy[draft.parcels.first_nodes()]
    while True:
        shown = by_change[:count]
        shown = shown[spatial_order(corners[shown])]  # short steps compress better
        columns = node_columns | _parcel_columns(draft, outlines, shown, grid, area_changes)
        packed = _packed(header | {"numbers": draft.parcel_numbers[shown].tolist()}, columns)
        if len(packed) <= byte_budget or count == 0:
            break
        count = int(count * 0.95 * byte_budget / len(packed))

    notes = [f"Outlines are drawn to the nearest {step:.1g} m."] if step > 0.01 else []
    if count < len(by_change):
        notes.append(
            f"Of {len(by_change):,} parcels, only the {count:,} whose area changes most are drawn."
        )
    if len(arrows) < len(moving):
        notes.append(f"Of {len(moving):,} nodes that move, {len(arrows):,} have an arrow.")
    if len(control) < len(content.control):
        notes.append(
            f"Of {len(content.control):,} control point positions, {len(control):,} are drawn, "
            "the suspect ones first."
        )
    if len(links) < len(content.accuracy.links):
        notes.append(
            f"Of {len(content.accuracy.links):,} links, {len(links):,} are drawn, the worst first."
        )
    if len(dots) < len(known):
        notes.append(
            f"Of {len(known):,} position errors, the {len(dots):,} locally largest have a dot."
        )
    return MapData(packed, notes)


def _with_chords(draft: DraftMap) -> tuple[Floats, Outlines]:
    """The nodes, and after them whatever more it takes to draw the parcels with no arcs."""
    parcels = draft.parcels
    if len(parcels.arcs) == 0:
        return draft.xy, parcels
    vertices, sizes = parcels.drawn(draft.xy)
    nodes = len(draft.xy) + np.arange(len(vertices))
    return np.vstack([draft.xy, vertices]), Outlines(
        nodes, sizes, parcels.ring_owners, parcels.shells
    )


def _rounded(link: Link) -> dict[str, Any]:
    return {
        name: round(value, 4) if isinstance(value, float) else value
        for name, value in vars(link).items()
    }


def _control_to_draw(control: list[ControlPoint]) -> list[ControlPoint]:
    marked_first = sorted(control, key=lambda point: not (point.suspect or point.excluded))
    return marked_first[:_CONTROL_BUDGET]


def _spread(xy: Floats, budget: int) -> Ints:
    """At most this many of the points: the first in each cell of a grid just coarse enough."""
    chosen = np.arange(len(xy))
    cell = 1.0
    while len(chosen) > budget:
        column, row = ((xy[chosen] - xy.min(axis=0)) // cell).astype(np.int64).T
        chosen = chosen[np.sort(np.unique(column << 32 | row, return_index=True)[1])]
        cell *= 1.5
    return chosen


def _parcel_columns(
    draft: DraftMap, outlines: Outlines, shown: Ints, grid: Ints, changes: Floats
) -> dict[str, Ints]:
    parcels = outlines.take(shown)
    unclosed = np.delete(parcels.nodes, offsets_of(parcels.ring_sizes)[1:] - 1)
    return {
        **_axes("vertex", np.diff(grid[unclosed], axis=0, prepend=0)),
        "ringSizes": parcels.ring_sizes - 1,
        "ringCounts": np.bincount(parcels.ring_owners),
        "areas": np.rint(draft.parcels.take(shown).areas(draft.xy) / _AREA_STEP).astype(np.int64),
        "changes": np.rint(changes[shown] / _CHANGE_STEP).astype(np.int64),
        "legal": draft.legal[shown].astype(np.int64),
    }


def _axes(name: str, pairs: Ints) -> dict[str, Ints]:
    return {f"{name}East": pairs[:, 0], f"{name}North": pairs[:, 1]}


def _packed(header: dict[str, Any], columns: dict[str, Ints]) -> str:
    lengths = {name: len(column) for name, column in columns.items()}
    parts = [json.dumps(header | {"columns": lengths}, separators=(",", ":")).encode(), b"\n"]
    for column in columns.values():
        signed = column.clip(-(2**31), 2**31 - 1)
        zigzag = (signed << 1 ^ signed >> 63).astype("<u4")
        parts.append(zigzag.view(np.uint8).reshape(-1, 4).T.tobytes())
    return base64.b64encode(gzip.compress(b"".join(parts), 6, mtime=0)).decode()
