"""What the cells of a control file mean."""

import re
from collections.abc import Sequence

import numpy as np

from geoadjust_db.arrays import Floats
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.crs.map_crs import LARGEST_COORDINATE
from geoadjust_db.formats.tables.table import Row, TableFile

_MERIDIANS = {"M28": "EPSG:31254", "M31": "EPSG:31255", "M34": "EPSG:31256"}
_OLD_WORDS = {"old", "before", "source", "from", "alt", "alte", "vorher"}
_NEW_WORDS = {"new", "after", "target", "neu", "neue", "nachher"}
_MAYBE_THOUSANDS = re.compile(r"[+−-]?[1-9]\d{0,2}([.,])\d{3}")


def epoch_in(name: str) -> str:
    """The one date or year in the name of a file or sheet, or else the whole name."""
    day = r"(1[89]\d\d|20\d\d)(?:([-_]?)(0[1-9]|1[0-2])\2([0-2]\d|3[01]))?"
    german = re.sub(r"(?<!\d)(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", name)
    dates = re.findall(rf"(?<!\d){day}(?!\d)", german)
    return "-".join(filter(None, [dates[0][0], *dates[0][2:]])) if len(dates) == 1 else name.strip()


def age_in(name: str) -> int:
    """-1 for an epoch whose name says that it is the old one, 1 for the new one, else 0."""
    words = set(re.findall(r"[a-z]+", name.lower()))
    return bool(words & _NEW_WORDS) - bool(words & _OLD_WORDS)


def point_name(row: Row) -> str:
    """BEV numbers its TP within a map sheet and its EP within a district. A point has marks."""
    number, cells = row.name("point"), row.cells
    if "punkttyp" not in cells:
        return number
    sheet, district = (_whole(cells.get(column, "")) for column in ("oek50_bmn_nr", "kg_nummer"))
    if not (sheet or district):
        return number
    kind, number, sheet = row.text("punkttyp").upper(), _whole(number), sheet.lstrip("0")
    by_district = district and (kind == "EP" or not sheet)
    number = f"{district:0>5}-{number}" if by_district else f"{number}-{sheet}"
    return f"{kind} {number} {cells.get('kennzeichen', '').upper()}".strip()


def own_crs(row: Row) -> str | None:
    if code := _whole(row.cells.get("epsg_proj", "")):
        return f"EPSG:{code}" if code.isdigit() else code
    return _MERIDIANS.get(row.cells.get("meridian", "").upper())


def own_epoch(row: Row) -> str:
    """A spreadsheet may have dressed a year up as a number."""
    year = re.fullmatch(r"([12])[., ']?(\d{3})(?:[.,]0+)?", row.text("epoch"))
    return year[1] + year[2] if year else row.name("epoch")


def coordinates(rows: Sequence[Row], *columns: str) -> Floats:
    xy = np.array([[row.number(column) for column in columns] for row in rows])
    for rank, axis in np.argwhere(np.abs(xy) >= LARGEST_COORDINATE)[:1]:
        row, column = rows[rank], columns[axis]
        raise GeoAdjustError(
            f"{row.where}: {column} is {row.cells[column]}, too large for a coordinate in metres."
        )
    _refuse_unclear_marks(rows, columns)
    return xy


def cut_short(table: TableFile, rows: Sequence[Row], columns: Sequence[str]) -> list[str]:
    """A file that breaks off in its last number is still a valid table."""
    for column in columns:
        *others, last = (len(re.split("[.,]", row.cells[column] + ".")[1]) for row in rows)
        value = rows[-1].cells[column]
        if len(others) > 1 and last < min(others) and table.text.endswith(value):
            return [f"{rows[-1].where}: the file may be cut short. It ends in {column} {value}."]
    return []


def _whole(text: str) -> str:
    """A spreadsheet may have dressed a whole number up."""
    number = re.fullmatch(r"(\d{1,3}[., '’]\d{3}|\d+)(?:[.,]0{1,2})?", text)
    return re.sub(r"\D", "", number[1]) if number else text


def _refuse_unclear_marks(rows: Sequence[Row], columns: Sequence[str]) -> None:
    """Beside 222216,97, the value 222.204 is hardly 222 m."""
    cells = [(row, column, row.cells[column]) for row in rows for column in columns]
    marks = {text[max(text.rfind("."), text.rfind(","))] for _, _, text in cells}
    if {".", ","} <= marks:
        for row, column, text in cells:
            if unclear := _MAYBE_THOUSANDS.fullmatch(text):
                raise GeoAdjustError(
                    f"{row.where}: {column} is {text}, and the file has both decimal points and "
                    f"commas. Is {unclear[1]!r} a thousands mark here? Save it with none."
                )
