"""A list of accurate points: coordinates, and maybe a number and a σ for each."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.tables.control import AXES, NAMES, SIGMA, Places
from geoadjust_db.formats.tables.control_cells import coordinates, cut_short
from geoadjust_db.formats.tables.table import ENDINGS, Row, TableFile


def is_point_list(path: Path) -> bool:
    """A table with a column of WKT is a layer."""
    return path.suffix.lower() in ENDINGS and bool(TableFile(path).missing({"wkt": ()}))


def read_point_list(path: Path, columns: Sequence[str] = ()) -> tuple[Places, list[str]]:
    """The points, and notes. A name is empty and a σ is NaN where the file gives none."""
    table = TableFile(path)
    has_header = any(len(table.missing(one)) < len(one) for one in AXES)
    notes = table.name_columns(columns) if columns or not has_header else []
    axes = min(AXES, key=lambda one: len(table.missing(one)))
    name = next((one for one in NAMES if not table.missing({**axes, **one})), {})
    rows, (east, north) = table.rows(axes, {**name, **SIGMA}), axes
    names = [row.name("point") if row.cells.get("point") else "" for row in rows]
    places = Places(rows, names, "", coordinates(rows, east, north), (east, north))
    notes += cut_short(table, rows, [east, north])
    return replace(places, sigmas=list(map(_sigma, rows))), notes


def _sigma(row: Row) -> float:
    if not row.cells.get("sigma"):
        return float("nan")
    if not 0 < (sigma := row.number("sigma")) <= 100:
        raise GeoAdjustError(
            f"{row.where}: sigma is {row.cells['sigma']}. It must be above 0 and at most 100 m."
        )
    return sigma
