"""The points of a bundle of parallel lines, each with the offset of its line."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geoadjust_db.arrays import Floats, Ints, Mask
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.crs.map_crs import LARGEST_COORDINATE
from geoadjust_db.formats.tables.table import Row, read_table

_HEADERS = {
    "point": ("name", "punkt"),
    "east": ("easting", "rechtswert"),
    "north": ("northing", "hochwert"),
    "offset": ("abstand",),
}
_GAPS = {"fixed": False, "scalable": True}


@dataclass(frozen=True)
class BundleTable:
    names: list[str]
    xy: Floats
    line: Ints
    """Of each point, as an index into `offsets`."""
    offsets: Floats
    """Of all lines, ascending. A line need not have a point."""
    scalable: Mask
    """For each gap between two lines."""


def read_bundle(path: Path, free_scale: bool) -> BundleTable:
    """`free_scale` holds for the gaps that the column `gap` says nothing about."""
    rows = read_table(path, _HEADERS, {"gap": ()})
    offsets = np.unique([_metres(row, "offset") for row in rows])
    points: dict[str, Row] = {}
    for row in rows:
        if row.cells["point"] or row.cells["east"] or row.cells["north"]:
            first = points.setdefault(row.text("point"), row)
            if first is not row:
                raise GeoAdjustError(
                    f"{row.where}: point {row.text('point')} is on line {first.line} already."
                )
    if len(points) < 2:
        raise GeoAdjustError(f"{path}: a bundle needs two points at least.")
    return BundleTable(
        list(points),
        np.array([(_metres(row, "east"), _metres(row, "north")) for row in points.values()]),
        np.searchsorted(offsets, [row.number("offset") for row in points.values()]),
        offsets,
        _scalable(rows, offsets, free_scale),
    )


def _scalable(rows: list[Row], offsets: Floats, free_scale: bool) -> Mask:
    scalable = np.full(len(offsets) - 1, free_scale)
    stated: dict[int, Row] = {}
    for row in (row for row in rows if row.cells.get("gap")):
        word, gap = row.cells["gap"].casefold(), int(offsets.searchsorted(row.number("offset"))) - 1
        if word not in _GAPS:
            raise GeoAdjustError(
                f"{row.where}: gap is {row.cells['gap']!r}, not fixed or scalable."
            )
        if gap < 0:
            raise GeoAdjustError(
                f"{row.where}: gap describes the way from the line before, and this line has the "
                "smallest offset. Leave its gap empty."
            )
        first = stated.setdefault(gap, row)
        if first.cells["gap"].casefold() != word:
            raise GeoAdjustError(f"{row.where}: this gap is {word}, but not on line {first.line}.")
        scalable[gap] = _GAPS[word]
    return scalable


def _metres(row: Row, column: str) -> float:
    if not abs(value := row.number(column)) < LARGEST_COORDINATE:
        raise GeoAdjustError(f"{row.where}: {column} is {row.cells[column]}, too large for metres.")
    return value
