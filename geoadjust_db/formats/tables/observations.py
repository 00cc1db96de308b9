"""Files of field measurements and of conditions. The database finds the nodes that they name."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.tables.control import SIGMA
from geoadjust_db.formats.tables.table import Row, read_table
from geoadjust_db.observation_kinds import CONDITION_KINDS, MEASUREMENT_KINDS, Kind

Entry = dict[str, Any]
"""The arguments of add_measurement or add_condition in SQL, and `where` they stand."""

_SHARED = {
    "point": ("punkt", "number"),
    "from": ("von",),
    "to": ("nach",),
    "value": ("wert",),
    "name": (),
    "district": ("kg",),
}
_MEASUREMENT_HEADERS = _SHARED | {
    "kind": ("art", "type"),
    "east": ("easting", "rechtswert"),
    "north": ("northing", "hochwert"),
    "epoch": ("epoche",),
}
_CONDITION_HEADERS = _SHARED | {"from2": (), "to2": (), "parcel": (), "gap": (), "scalable": ()}

_ANY_KIND = ("kind", "sigma", "name", "district")
_YES = ("yes", "true", "1", "ja", "wahr")
_NO = ("no", "false", "0", "nein", "falsch", "")


def read_measurements(path: Path) -> list[Entry]:
    entries = []
    for row in read_table(path, SIGMA, _MEASUREMENT_HEADERS):
        kind = _kind(row, MEASUREMENT_KINDS) if "kind" in row.cells else "coordinates"
        _refuse_other_cells(row, kind, MEASUREMENT_KINDS)
        # Coordinates with no point belong to the node that lies there.
        unnamed = kind == "coordinates" and not row.cells.get("point")
        entry = _entry(row, kind, () if unnamed else MEASUREMENT_KINDS[kind].nodes)
        numbers = [column for column in MEASUREMENT_KINDS[kind].columns if column != "epoch"]
        entry |= {column: _number(row, column) for column in (*numbers, "sigma")}
        entries.append(entry | {"epoch": row.cells.get("epoch") or None})
    return entries


def read_conditions(path: Path) -> list[Entry]:
    """The rows of one bundle share their name, and list its lines from one side to the other."""
    entries: list[Entry] = []
    bundles: dict[str, Entry] = {}
    for row in read_table(path, {"kind": ("art", "type")}, _CONDITION_HEADERS):
        kind = _kind(row, CONDITION_KINDS)
        _refuse_other_cells(row, kind, CONDITION_KINDS)
        entry = _entry(row, kind, CONDITION_KINDS[kind].nodes)
        if kind == "area":
            entry |= {"parcel": _text(row, "parcel"), "value": _number(row, "value")}
        elif kind == "bundle":
            bundle = bundles.setdefault(_text(row, "name"), entry)
            _add_line(bundle, entry, row)
            if bundle is not entry:
                continue
        entries.append(entry)
    return entries


def _add_line(bundle: Entry, line: Entry, row: Row) -> None:
    if bundle is line:
        if row.cells.get("gap") and _number(row, "gap") != 0:
            raise GeoAdjustError(
                f"{row.where}: the first line of a bundle has no gap. Each gap is the distance "
                "from the line before."
            )
        bundle |= {"gaps": [], "scalable": [], "lines": [_line(line)]}
        return
    answer = row.cells.get("scalable", "").casefold()
    if answer not in _YES + _NO:
        raise GeoAdjustError(f"{row.where}: scalable is {row.cells['scalable']!r}, not yes or no.")
    bundle["gaps"].append(_number(row, "gap"))
    bundle["scalable"].append(answer in _YES)
    bundle["lines"].append(_line(line))


def _line(entry: Entry) -> Entry:
    return {key: entry[key] for key in ("where", "nodes", "district")}


def _entry(row: Row, kind: str, node_columns: Sequence[str]) -> Entry:
    return {
        "where": row.where,
        "kind": kind,
        "nodes": [_text(row, column) for column in node_columns],
        "name": row.cells.get("name") or None,
        "district": row.cells.get("district") or None,
    }


def _kind(row: Row, kinds: Mapping[str, object]) -> str:
    kind = "_".join(row.text("kind").casefold().replace("-", " ").split())
    if kind not in kinds:
        raise GeoAdjustError(
            f"{row.where}: kind is {row.cells['kind']!r}. It must be one of {', '.join(kinds)}."
        )
    return kind


def _refuse_other_cells(row: Row, kind: str, kinds: Mapping[str, Kind]) -> None:
    """A value in a column that its kind does not read has most likely slipped there."""
    own = [*kinds[kind].nodes, *kinds[kind].columns]
    for column, cell in row.cells.items():
        if cell and column not in (*own, *_ANY_KIND):
            raise GeoAdjustError(
                f"{row.where}: the kind {kind} has no {column}. It reads {', '.join(own)}."
            )


def _text(row: Row, column: str) -> str:
    if column not in row.cells:
        raise GeoAdjustError(f"{row.where}: this row needs a column named {column}.")
    return row.text(column)


def _number(row: Row, column: str) -> float:
    text, number = _text(row, column), row.number(column)
    if not math.isfinite(number):
        raise GeoAdjustError(f"{row.where}: {column} is {text}, which is too large.")
    return number
