"""A survey network as one table, with a row for each point and each observation."""

import math
from pathlib import Path

from geoadjust_db.arrays import GON
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.tables.table import Row, read_table
from geoadjust_db.tools.locate.network import Kind
from geoadjust_db.tools.locate.network_file import NetworkFile, Observation, sexagesimal

_REQUIRED = {
    "kind": ("type",),
    "point": ("from", "station", "name", "punkt"),
    "to": ("target",),
    "value": (),
    "sigma": ("stdev", "σ"),
    "east": ("easting", "rechtswert"),
    "north": ("northing", "hochwert"),
}
_OPTIONAL = {"backsight": (), "set": ()}
_FILLED = {
    "fixed": {"east", "north"},
    "new": {"east", "north"},
    "direction": {"to", "value", "sigma", "set"},
    "angle": {"to", "value", "sigma", "backsight"},
    "azimuth": {"to", "value", "sigma"},
    "distance": {"to", "value", "sigma"},
}
"""The columns that each kind of row uses. A value in any other has slipped."""
_LARGEST_DISTANCE_SIGMA = 1.0


def read_network_table(path: Path, degrees: bool) -> NetworkFile:
    file = NetworkFile(path)
    units = dict.fromkeys(["value", "sigma"], ("m", "°" if degrees else "gon"))
    for row in read_table(path, _REQUIRED, _OPTIONAL, units):
        kind = row.text("kind").casefold()
        if kind not in _FILLED:
            raise GeoAdjustError(
                f"{row.where}: kind is {row.cells['kind']!r}, not one of {', '.join(_FILLED)}."
            )
        for column, cell in row.cells.items():
            # A field book numbers the set of its distances too.
            if cell and column not in {"kind", "point", "set", *_FILLED[kind]}:
                raise GeoAdjustError(f"{row.where}: a row of kind {kind} takes no {column}.")
        if kind in ("fixed", "new"):
            _read_point(file, row, kind == "fixed")
        else:
            file.observe(_observation(row, Kind[kind.upper()], degrees))
    for observation in file.observations:
        for name in observation.ends:
            file.is_fixed.setdefault(name, False)
    return file


def _read_point(file: NetworkFile, row: Row, fixed: bool) -> None:
    name = row.text("point")
    if file.is_fixed.setdefault(name, fixed) != fixed:
        raise GeoAdjustError(f"{row.where}: point {name} is both fixed and new.")
    if fixed or row.cells["east"] or row.cells["north"]:
        file.place(name, row.number("east"), row.number("north"), row.line)


def _observation(row: Row, kind: Kind, degrees: bool) -> Observation:
    ends: tuple[str, ...] = row.text("point"), row.text("to")
    if kind == Kind.ANGLE:
        if "backsight" not in row.cells:
            raise GeoAdjustError(f"{row.where}: an angle needs the column backsight.")
        ends += (row.text("backsight"),)
    if kind == Kind.DISTANCE:
        if row.number("sigma") > _LARGEST_DISTANCE_SIGMA:
            raise GeoAdjustError(
                f"{row.where}: sigma is {row.cells['sigma']}. Give it in metres, not in mm."
            )
        return Observation(kind, ends, row.number("value"), row.number("sigma"), row.line)
    value = sexagesimal(row.text("value"))
    if value is not None and not degrees:
        raise GeoAdjustError(
            f"{row.where}: {row.cells['value']} is in degrees. Pass --degrees, and give each "
            "angle's sigma in degrees too."
        )
    unit = math.pi / 180 if degrees else GON
    value = row.number("value") if value is None else value
    sigma = row.number("sigma") * unit
    return Observation(kind, ends, value * unit, sigma, row.line, row.cells.get("set"))
