"""Files of control points, link tables, and files of the surveys' epochs."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from geoadjust_db.arrays import Floats
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.tables.control_cells import (
    coordinates,
    cut_short,
    epoch_in,
    own_crs,
    own_epoch,
    point_name,
)
from geoadjust_db.formats.tables.layers import table_or_layer
from geoadjust_db.formats.tables.table import Headers, Row, TableFile, read_table

_EAST = ("east", "easting", "e", "rechtswert", "rechts", "rw", "ost", "ostwert")
_NORTH = ("north", "northing", "n", "hochwert", "hoch", "hw", "nord", "nordwert")
_OLD = ("old", "alt", "from", "source", "src")
_NEW = ("new", "neu", "to", "target", "dest", "dst", "destination", "map")
SIGMA = {"sigma": ("σ", "stdev")}
_EPOCH = {"epoch": ("epoche",)}
# In each list, the first that a file has counts.
NAMES: list[Headers] = [
    {"point": ("punktnummer", "punktnr", "pnr", "pointid", "pointnumber", "pointno")},
    {"point": ("pktnr", "ptid", "ptno", "ptnr", "pno")},
    {"point": ("punkt", "pkt", "pt")},
    {"point": ("name", "pointname", "punktname")},
    {"point": ("id", "nr", "no", "number", "nummer")},
]
AXES: list[Headers] = [
    {"east": (), "north": ()},
    {"east": [one for one in _EAST if one != "e"], "north": [one for one in _NORTH if one != "n"]},
    {"east": ("e",), "north": ("n",)},
    {"longitude": ("lon", "long", "laenge", "länge"), "latitude": ("lat", "breite")},
    {"X": (), "Y": ()},
]
_BEV = dict.fromkeys(["punkttyp", "oek50_bmn_nr", "kg_nummer", "kennzeichen"], ())
_OWN_CRS = dict.fromkeys(["meridian", "epsg_proj"], ())
_QGIS = {"sourceX": ("pixelx",), "sourceY": ("pixely",), "mapX": (), "mapY": ()}


def _link_headers(**axes: Sequence[str]) -> Headers:
    return {
        f"{side[0]}_{name}": [
            header for word in side for axis in others for header in (word + axis, axis + word)
        ]
        for side in (_OLD, _NEW)
        for name, others in axes.items()
    }


_LINKS = [_link_headers(east=_EAST, north=_NORTH), _QGIS, _link_headers(X=["x"], Y=["y"])]


def _half_named(bare_side: str, named: Headers, bare: Headers) -> Headers:
    """Such as x, y, x_new, y_new: the plain columns are the side that is not named."""
    others = {name: one for name, one in named.items() if not name.startswith(bare_side)}
    plain = {f"{bare_side}_{axis}": [axis, *headers] for axis, headers in bare.items()}
    return {**plain, **others} if bare_side == "old" else {**others, **plain}


_HALF_NAMED = [
    _half_named(side, named, bare)
    for side in ("old", "new")
    for named in (_LINKS[0], _LINKS[2])
    for bare in (*AXES[:3], AXES[4])
]


@dataclass(frozen=True)
class Places:
    """The points of one file in one epoch and one CRS, or one side of a link table."""

    rows: list[Row]
    names: list[str]
    epoch: str
    xy: Floats
    """(n, 2), in the order of `columns`."""
    columns: tuple[str, str]
    crs: str | None = None
    """If the file names it."""
    sigmas: Sequence[float] = ()
    """Of links, on their new side; zero for an exact one."""

    @property
    def axes_named(self) -> bool:
        """X is north in Austria and east elsewhere, so it says nothing, unless QGIS wrote it."""
        return self.columns[0] not in ("X", "old_X", "new_X")


@dataclass(frozen=True)
class ControlFiles:
    points: list[Places] = field(default_factory=list)
    links: list[tuple[Places, Places]] = field(default_factory=list)
    """The old and the new side of each."""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class SurveyEpoch:
    survey: str
    district: str | None
    epoch: str
    where: str


def read_control(
    paths: Sequence[Path], epoch: str | None = None, columns: Sequence[str] = ()
) -> ControlFiles:
    """`epoch` is for files with no such column, in place of their name. `columns` takes the place
    of their headers."""
    found = ControlFiles()
    for table in map(table_or_layer, paths):
        layout = _best_layout(table)
        if columns or len(table.missing(layout)) == len(layout):
            found.notes.extend(table.name_columns(columns))
            layout = _best_layout(table)
        if len(table.missing(layout)) == len(layout):
            _refuse_unknown_columns(table)
        if layout in _LINKS + _HALF_NAMED:
            _read_links(table, layout, epoch or table.path.stem, found)
        else:
            _read_points(table, layout, epoch, found)
    _refuse_repeated(found.points)
    return found


def read_surveys(path: Path) -> list[SurveyEpoch]:
    found: dict[tuple[str, str | None], SurveyEpoch] = {}
    for row in read_table(path, {"survey": ("vhw", "gfn"), **_EPOCH}, {"district": ("kg",)}):
        survey, epoch = row.name("survey"), own_epoch(row)
        district = row.name("district") if row.cells.get("district") else None
        first = found.setdefault(
            (survey, district), SurveyEpoch(survey, district, epoch, row.where)
        )
        if first.epoch != epoch:
            raise GeoAdjustError(
                f"{row.where}: survey {survey} is given epoch {epoch}, "
                f"but {first.epoch} in {first.where}."
            )
    return list(found.values())


def _refuse_unknown_columns(table: TableFile) -> None:
    if not table.is_empty:
        raise GeoAdjustError(
            f"{table.path} has no header that names its columns: point, east, north for control "
            "points, or old_east, old_north, new_east, new_north for links. Correct it, or name "
            "them in their order with --columns."
        )


def _best_layout(table: TableFile) -> Headers:
    layout = min([*_point_layouts(), *_LINKS], key=lambda one: _misfit(table, one))
    if not (layout in _LINKS and not table.missing(layout)) and table.missing(_EPOCH):
        return next((one for one in _HALF_NAMED if not table.missing(one)), layout)
    return layout


def _point_layouts() -> list[Headers]:
    return [{**name, **axes} for axes in AXES for name in NAMES]


def _misfit(table: TableFile, layout: Headers) -> tuple[float, bool]:
    """A link table goes first if it fits, since it may have the columns of a point list too."""
    missing = len(table.missing(layout))
    return missing / len(layout), (layout in _LINKS) == (missing > 0)


def _read_points(table: TableFile, layout: Headers, epoch: str | None, found: ControlFiles) -> None:
    _, east, north = layout
    sheets = table.sheets(layout, {**_EPOCH, **_BEV, **_OWN_CRS})
    groups: dict[tuple[str, str | None], list[Row]] = defaultdict(list)
    for rows in sheets:
        unstated = epoch or epoch_in(rows[0].sheet or "" if len(sheets) > 1 else table.path.stem)
        for row in rows:
            own = own_epoch(row) if "epoch" in row.cells else unstated
            if epoch and own != epoch:
                raise GeoAdjustError(f"{row.where}: the epoch is {own}, but --epoch says {epoch}.")
            groups[own, table.crs or (own_crs(row) if east == "east" else None)].append(row)
    for (own, crs), rows in groups.items():
        xy = coordinates(rows, east, north)
        found.points.append(Places(rows, list(map(point_name, rows)), own, xy, (east, north), crs))
    found.notes.extend(cut_short(table, sheets[-1], [east, north]))
    if unread := table.headers_among(layout, {**_LINKS[0], **_LINKS[2]}):
        found.notes.append(
            f"{table.path} was read as a list of control points, without {listing(unread)}. A link "
            "table needs the columns old_east, old_north, new_east and new_north."
        )


def _read_links(table: TableFile, layout: Headers, name: str, found: ControlFiles) -> None:
    given = table.rows(layout, {"enable": (), **SIGMA})
    rows = [row for row in given if "enable" not in row.cells or row.number("enable")]
    if not rows:
        raise GeoAdjustError(f"{table.path} has no link that is enabled.")
    if len(rows) < len(given):
        found.notes.append(f"{table.path}: links left out as not enabled: {len(given) - len(rows)}")
    unread = [one for one in table.headers(layout) if re.match(r"(?i)\s*(sigma|σ|stdev)", one)]
    if unread and "sigma" not in rows[0].cells:
        found.notes.append(
            f"{table.path}: the column {unread[0]!r} is not read, so the links count as exact. "
            "To use it, name it sigma and give it in metres."
        )
    columns, names = list(layout), [str(rank + 1) for rank in range(len(rows))]
    old, new = (
        Places(rows, names, name, coordinates(rows, east, north), (east, north), table.crs)
        for east, north in (columns[:2], columns[2:])
    )
    if table.text:  # QGIS's georeferencer names the CRS of the new side alone
        old = replace(old, crs=None)
    found.links.append((old, replace(new, sigmas=list(map(_sigma, rows)))))
    found.notes.extend(cut_short(table, given, columns))


def _sigma(row: Row) -> float:
    sigma = row.number("sigma") if row.cells.get("sigma") else 0.0
    if not 0 <= sigma <= 100:
        raise GeoAdjustError(
            f"{row.where}: sigma is {row.cells['sigma']}. It must be from 0 to 100 m, or empty "
            "for an exact link."
        )
    return sigma


def _refuse_repeated(groups: Sequence[Places]) -> None:
    first: dict[tuple[str, str, str | None], tuple[list[float], Row]] = {}
    for places in groups:
        for name, xy, row in zip(places.names, places.xy.tolist(), places.rows, strict=True):
            earlier_xy, earlier = first.setdefault((name, places.epoch, places.crs), (xy, row))
            if earlier_xy != xy:
                raise GeoAdjustError(
                    f"{row.where}: point {name} has other coordinates in epoch {places.epoch} "
                    f"than in {earlier.where}."
                )
