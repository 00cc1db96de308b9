"""Give a drawing's lines their arcs back. GDAL hands them over as chords of 4 degrees."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from geoadjust_db.arc_rules import CHORD_TOLERANCE
from geoadjust_db.arrays import NONE, Geometries
from geoadjust_db.formats.vector.bulges import Polyline
from geoadjust_db.formats.vector.curves import chords_of
from geoadjust_db.formats.vector.layer import Layer

_GDALS_DEVIATION = 0.01
"""Of a line's length: the most that a chord of 4 degrees leaves its arc."""


@dataclass(frozen=True)
class CurvedEntity:
    handle: str
    layer: str
    """Both are in capitals."""
    line: Polyline
    """With heights."""


def with_arcs(layer: Layer, curved: Sequence[CurvedEntity]) -> tuple[Layer, list[str]]:
    """GDAL's layer with the true shape of these entities, and notes."""
    if not curved:
        return layer, []
    with np.errstate(invalid="ignore"):
        lines = shapely.from_wkb(np.array(layer.wkb, object), on_invalid="ignore")
    lines[shapely.get_type_id(lines) != shapely.GeometryType.LINESTRING] = None
    handles, layers = (
        [(one or "").upper() for one in layer.columns[name]] for name in ("EntityHandle", "Layer")
    )
    counts = Counter(filter(None, handles))
    row_of = {one: row for row, one in enumerate(handles) if counts[one] == 1 and lines[row]}
    rows = np.array([row_of.get(one.handle, NONE) for one in curved])
    if len(unknown := np.flatnonzero(rows == NONE)):
        free = lines.copy()
        free[list(row_of.values())] = None
        rows[unknown] = _found_by_shape([curved[rank] for rank in unknown.tolist()], free, layers)

    wkb = list(layer.wkb)
    for row, one in zip(rows.tolist(), curved, strict=True):
        if row != NONE:
            vertices = one.line.vertices[:, : 2 + lines[row].has_z]
            wkb[row] = replace(one.line, vertices=vertices).wkb()
    lost = int((rows == NONE).sum())
    note = f"{layer.source}: lines whose arcs became chords of 4 degrees: {lost:,}."
    return replace(layer, wkb=wkb), [note] if lost else []


def _found_by_shape(
    curved: Sequence[CurvedEntity], lines: Geometries, layers: Sequence[str]
) -> list[int]:
    """Old drawings have no handles. An entity's row is the closest that has its vertices on it."""
    rows, tree, is_free = [], shapely.STRtree(lines), np.ones(len(lines), bool)
    drawn = shapely.from_wkb(np.array(chords_of([one.line.wkb() for one in curved])[0], object))
    slack = 2 * CHORD_TOLERANCE
    for entity, shape in zip(curved, drawn, strict=True):
        near = tree.query(shape.envelope.buffer(slack), predicate="contains")
        near = near[is_free[near]]
        fits = [
            (layers[row] != entity.layer, apart, row)
            for row, apart in zip(near, shape.hausdorff_distance(lines[near]), strict=True)
            if apart <= slack + _GDALS_DEVIATION * shape.length
            and shapely.dwithin(shape, shapely.points(lines[row].coords), slack).all()
        ]
        rows.append(min(fits)[2] if fits else NONE)
        if fits:
            is_free[rows[-1]] = False
    return rows
