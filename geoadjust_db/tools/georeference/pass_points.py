"""Points that were measured on a sheet or photo: pass points, a frame's corners, and new points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from geoadjust_db.arrays import Floats, Mask
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.crs import datum
from geoadjust_db.formats.crs.map_crs import LARGEST_COORDINATE, check_srid, horizontal_crs
from geoadjust_db.formats.tables.table import Row, TableFile, read_table

_ON_THE_SHEET = {"point": ("name", "punkt", "number"), "x": (), "y": ()}
_ON_THE_MAP = {"east": ("easting", "rechtswert"), "north": ("northing", "hochwert")}
_QGIS = {"mapX": (), "mapY": (), "sourceX": ("pixelx",), "sourceY": ("pixely",)}
_ANY_LENGTH = dict.fromkeys(["x", "y", "sourceX", "sourceY"], ("m", "cm", "mm", "in", "px"))
_ENABLED = {"1": True, "true": True, "": True, "0": False, "false": False}
_CORNERS = {"SW": (0, 1), "SE": (2, 1), "NE": (2, 3), "NW": (0, 3)}


@dataclass(frozen=True)
class PassPoints:
    path: Path
    names: list[str]
    xy: Floats
    target: Floats
    enabled: Mask
    crs: str | None = None


@dataclass(frozen=True)
class PointList:
    names: list[str]
    xy: Floats
    places: list[str]
    """Of each point in the file."""
    extras: dict[str, list[Any]]
    """The heights and the codes, if the file has them."""


def read_pass_points(path: Path) -> PassPoints:
    table, headers = TableFile(path), {**_ON_THE_SHEET, **_ON_THE_MAP}
    if table.missing(headers) and len(table.missing(_QGIS)) < len(_QGIS):
        return _read_qgis(table)
    rows = _named_rows(table.rows(headers, {"enable": ()}, _ANY_LENGTH))
    xy, target = _pairs(rows, "x", "y"), _pairs(rows, "east", "north")
    return PassPoints(path, [row.text("point") for row in rows], xy, target, _enabled(rows))


def projected(points: PassPoints, srid: int | None) -> PassPoints:
    """From the file's CRS to this one, if that takes no change of datum."""
    source = horizontal_crs(str(points.path), points.crs)
    if source is None or srid is None or datum.is_the_maps(source, srid):
        return points
    check_srid(srid)
    target = CRS.from_epsg(srid)
    if (steps := datum.exact(source.to_2d(), target)) is None:
        return points
    moved = datum.Change(source, target, steps).forward(str(points.path), points.target)
    return replace(points, target=moved, crs=f"EPSG:{srid}")


def read_corners(path: Path, frame: Sequence[float]) -> PassPoints:
    """The frame's west, south, east and north give the corners their places on the map."""
    rows = _named_rows(read_table(path, _ON_THE_SHEET, _ON_THE_MAP, _ANY_LENGTH))
    names = [row.text("point") for row in rows]
    corners = [name.upper().replace("O", "E") for name in names]  # German has NO and SO
    if sorted(corners) != sorted(_CORNERS):
        raise GeoAdjustError(
            f"{path} has the points {listing(names)}. With --frame, it must have just the four "
            f"corners, named {', '.join(_CORNERS)}."
        )
    if given := next((row for row in rows if any(map(row.cells.get, _ON_THE_MAP))), None):
        raise GeoAdjustError(f"{given.where}: east and north are given, so leave out --frame.")
    target = np.array(frame, float)[[_CORNERS[corner] for corner in corners]]
    return PassPoints(path, names, _pairs(rows, "x", "y"), target, np.ones(4, bool))


def read_point_list(path: Path) -> PointList:
    rows = read_table(
        path, _ON_THE_SHEET, {"height": ("z", "hoehe", "höhe"), "code": ()}, _ANY_LENGTH
    )
    extras: dict[str, list[Any]] = {}
    if "height" in rows[0].cells:
        extras["height"] = [
            _coordinate(row, "height") if row.cells["height"] else None for row in rows
        ]
    if "code" in rows[0].cells:
        extras["code"] = [row.cells["code"] or None for row in rows]
    names = [row.text("point") for row in rows]
    return PointList(names, _pairs(rows, "x", "y"), [row.where for row in rows], extras)


def _read_qgis(table: TableFile) -> PassPoints:
    """The points have no names. QGIS's table counts them from 0."""
    rows = table.rows(_QGIS, {"enable": ()}, _ANY_LENGTH)
    return PassPoints(
        table.path,
        [str(rank) for rank in range(len(rows))],
        _pairs(rows, "sourceX", "sourceY"),
        _pairs(rows, "mapX", "mapY"),
        _enabled(rows),
        table.crs,
    )


def _named_rows(rows: Sequence[Row]) -> list[Row]:
    """A row that is merely repeated would count as a check of itself."""
    found: dict[str, Row] = {}
    for row in rows:
        first = found.setdefault(row.text("point"), row)
        if first.cells != row.cells:
            raise GeoAdjustError(
                f"{row.where}: point {row.text('point')} differs from that in {first.where}."
            )
    return list(found.values())


def _enabled(rows: Sequence[Row]) -> Mask:
    for row in rows:
        if row.cells.get("enable", "").lower() not in _ENABLED:
            raise GeoAdjustError(f"{row.where}: enable is {row.cells['enable']!r}, not 0 or 1.")
    return np.array([_ENABLED[row.cells.get("enable", "").lower()] for row in rows])


def _pairs(rows: Sequence[Row], *columns: str) -> Floats:
    return np.array([[_coordinate(row, column) for column in columns] for row in rows])


def _coordinate(row: Row, column: str) -> float:
    if abs(coordinate := row.number(column)) >= LARGEST_COORDINATE:
        raise GeoAdjustError(
            f"{row.where}: {column} is {row.cells[column]}, too large for a coordinate."
        )
    return coordinate
