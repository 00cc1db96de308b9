"""Give a drawing's lines their arcs back. GDAL hands them over as chords of 4 degrees."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from geoadjust_db.arc_rules import CHORD_TOLERANCE
from geoadjust_db.arrays import NONE, Geometries
from geoadjust_db.formats.vector.bulges import Polyline
from geoadjust_db.formats.vector.curves import chords_of
from geoadjust_db.formats.vector.layer import Layer

_GDALS_DEVIATION = 0.02
"""Of the length. GDAL's chords come to 0.9 %, where one stands for a whole arc of 4 degrees."""


def with_arcs(layer: Layer, curved: Sequence[tuple[str, Polyline]]) -> tuple[Layer, list[str]]:
    """`curved` has the handle and the true shape of each entity with an arc. Also gives notes."""
    if not curved:
        return layer, []
    with np.errstate(invalid="ignore"):
        lines = shapely.from_wkb(np.array(layer.wkb, object), on_invalid="ignore")
    lines[shapely.get_type_id(lines) != shapely.GeometryType.LINESTRING] = None
    handles = [(handle or "").upper() for handle in layer.columns["EntityHandle"]]
    counts = Counter(handles)
    row_of = {one: row for row, one in enumerate(handles) if counts[one] == 1 and lines[row]}
    rows = [row_of.get(handle.upper(), NONE) for handle, _ in curved]
    is_free = np.array([not one or counts[one] > 1 for one in handles], bool)
    free = lines.copy()
    free[~is_free] = None
    rows = _found_by_shape(rows, [line for _, line in curved], free)

    wkb = list(layer.wkb)
    for row, (_, line) in zip(rows, curved, strict=True):
        if row != NONE:
            wkb[row] = replace(line, vertices=line.vertices[:, : 2 + lines[row].has_z]).wkb()
    lost = f"{layer.source}: lines whose arcs became chords of 4 degrees: {rows.count(NONE):,}."
    return replace(layer, wkb=wkb), [lost] * (NONE in rows)


def _found_by_shape(rows: list[int], curved: Sequence[Polyline], free: Geometries) -> list[int]:
    """Old drawings have no handles. Both lists are in the order of the file."""
    rows, tree, after = list(rows), shapely.STRtree(free), NONE
    wanted = [rank for rank, row in enumerate(rows) if row == NONE]
    drawn = chords_of([curved[rank].wkb() for rank in wanted])[0]
    for rank, shape in zip(wanted, shapely.from_wkb(np.array(drawn, object)), strict=True):
        near = np.sort(tree.query(shape.envelope.buffer(CHORD_TOLERANCE)))
        near = near[near > after]
        # GDAL's vertices lie on the true line, and those of another entity do not.
        fits = (
            row
            for row in near.tolist()
            if shape.hausdorff_distance(free[row]) <= _GDALS_DEVIATION * shape.length
            and _lies_on(free[row], shape)
        )
        rows[rank] = next(fits, NONE)
        after = max(after, rows[rank])
    return rows


def _lies_on(line: shapely.Geometry, shape: shapely.Geometry) -> bool:
    vertices = shapely.points(shapely.get_coordinates(line))
    return bool(shapely.dwithin(shape, vertices, 2 * CHORD_TOLERANCE).all())
