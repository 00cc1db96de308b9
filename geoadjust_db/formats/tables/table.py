"""Tables in text files and workbooks, as people, instruments and spreadsheets save them."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.tables.gsi import gsi_records, is_gsi
from geoadjust_db.formats.tables.numbers import number_in, units_in
from geoadjust_db.formats.tables.readings import SPACES, Reading, of_cells, of_text
from geoadjust_db.formats.tables.text import bytes_of, decoded, text_of, tidy
from geoadjust_db.formats.tables.unnamed_columns import with_names
from geoadjust_db.formats.tables.workbook import read_workbook
from geoadjust_db.names import LONGEST_NAME

__all__ = ["Headers", "Row", "TableFile", "number_in", "read_table", "text_of", "tidy"]

Headers = Mapping[str, Sequence[str]]
"""Each column's name, and the other headers that mean the same."""
Units = Mapping[str, Collection[str]]
"""For the columns that may be in other units than metres and gon: those that they may be in."""

ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".asc", ".xyz", ".gsi", ".xlsx", ".xls", ".ods")
"""For a command that takes layers too. Otherwise a file's content decides."""
MOST_LINES = 1_000_000
"""Of a text file. Each takes about 1 kB until it is stored."""

_USUAL_UNITS = ("m", "gon")
_IN_DEGREES: Units = {"longitude": ["°"], "latitude": ["°"]}
_TOTAL = re.compile(
    r"(?i)((grand |sub)?totals?|sum|(gesamt|zwischen)?summe|(ins)?gesamt|(gesamt)?ergebnis) ?:?"
)


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: Mapping[str, str]
    sheet: str | None = None

    @property
    def where(self) -> str:
        if self.sheet is not None:
            return f"{self.path}, sheet {self.sheet}, row {self.line}"
        return f"{self.path}, line {self.line}"

    def text(self, column: str) -> str:
        if not self.cells[column]:
            raise GeoAdjustError(f"{self.where}: {column} is empty.")
        return self.cells[column]

    def name(self, column: str) -> str:
        """Text that the database will index."""
        if (size := len(self.text(column).encode())) > LONGEST_NAME:
            raise GeoAdjustError(
                f"{self.where}: {column} has {size:,} bytes, and a name may have {LONGEST_NAME:,}."
            )
        return self.cells[column]

    def number(self, column: str) -> float:
        number = number_in(self.text(column))
        if number is None:
            raise GeoAdjustError(f"{self.where}: {column} is {self.cells[column]!r}, not a number.")
        return number


class TableFile:
    """For a reader that must see the headers before it knows what to ask for."""

    def __init__(
        self, path: Path, readings: Sequence[Reading] = (), crs: str | None = None
    ) -> None:
        """The file is read, unless it is a layer whose `readings` and `crs` are given."""
        self.path, self.crs, self._readings = path, crs, readings
        self.text = ""
        """Empty unless it is a table in a text file."""
        if readings:
            return
        data = bytes_of(path)
        if (sheets := read_workbook(path, data)) is not None:
            self._readings = [of_cells(name, enumerate(sheets[name], 1)) for name in sheets]
            return
        text = decoded(path, data)
        if max(text.count("\n"), text.count("\r")) > MOST_LINES:
            raise GeoAdjustError(f"{path} has more than {MOST_LINES:,} lines. Split it.")
        if is_gsi(text):
            self._readings = [of_cells(None, gsi_records(path, text))]
            return
        self.text = text
        # QGIS starts a .points file with a CRS, whose quotes are not those of CSV.
        if stated := re.match(r"\s*#CRS:([^\r\n]*)", text):
            self.crs, text = stated[1].strip() or None, text.replace(stated[0].lstrip(), "", 1)
        self._readings = of_text(path, text)

    def name_columns(self, given: Sequence[str] = ()) -> list[str]:
        """For a list of coordinates that has no header. Returns a note if none are `given`."""
        if (named := with_names(self.path, self._readings, given)) is None:
            return []
        self._readings = [named[0]]
        guessed = ", ".join(name for name in named[1] if name != "-")
        return [] if given else [f"{self.path} has no header, and was read as {guessed}."]

    @property
    def is_empty(self) -> bool:
        return not any(one.head for one in self._readings)

    def missing(self, required: Headers) -> list[str]:
        """The columns that the best line for a header lacks."""
        headers = (_header(one, required) for one in self._readings if one.head)
        return min((lacking for lacking, _, _ in headers), key=len, default=list(required))

    def headers(self, required: Headers) -> list[str]:
        """The cells of that line."""
        found = (_header(one, required) for one in self._readings if one.head)
        return min(found, key=lambda header: (len(header[0]), header[1]))[2]

    def headers_among(self, required: Headers, wanted: Headers) -> list[str]:
        """Those of its cells that name a wanted column."""
        cells = self.headers(required)
        return [cells[index] for found in _columns(cells, wanted).values() for index in found]

    def sheets(
        self, required: Headers, optional: Headers | None = None, units: Units = _IN_DEGREES
    ) -> list[list[Row]]:
        """The rows of each sheet that has the required columns. A text file is one sheet."""
        found = [(*_header(one, required), one) for one in self._readings if one.head]
        if not found:
            needed = ", ".join(required)
            raise GeoAdjustError(f"{self.path} is empty. It needs the columns {needed}.")
        best = min(found, key=lambda header: (len(header[0]), header[1]))
        if best[0]:
            raise GeoAdjustError(
                f"{Row(self.path, best[1], {}, best[3].sheet).where}: no column is named "
                f"{' or '.join(best[0])}. The header must name the columns {', '.join(required)}."
            )
        sheets = [
            _rows(Row(self.path, line, {}, reading.sheet), reading, required, optional, units)
            for lacking, line, _, reading in ([best] if self.text else found)
            if not lacking
        ]
        if not any(sheets):
            raise GeoAdjustError(f"{self.path} has no rows under its header on line {best[1]}.")
        return list(filter(None, sheets))

    def rows(
        self, required: Headers, optional: Headers | None = None, units: Units = _IN_DEGREES
    ) -> list[Row]:
        first, *others = self.sheets(required, optional, units)
        if others:
            raise GeoAdjustError(
                f"{self.path}: the sheets {first[0].sheet} and {others[0][0].sheet} both have "
                "these columns. Keep one, or hide the others."
            )
        return first


def read_table(
    path: Path, required: Headers, optional: Headers | None = None, units: Units = _IN_DEGREES
) -> list[Row]:
    """The rows under the first line that names all required columns. Other columns are ignored."""
    return TableFile(path).rows(required, optional, units)


def _rows(
    header: Row, reading: Reading, required: Headers, optional: Headers | None, units: Units
) -> list[Row]:
    (_, headers), *below = reading.from_line(header.line)
    columns = _columns(headers, {**required, **(optional or {})})
    for name, found in columns.items():
        if not found and name in required:
            raise GeoAdjustError(
                f"{header.where}: the values are not in line with the header {name}."
            )
        if len(found) > 1:
            raise GeoAdjustError(
                f"{header.where}: the columns {headers[found[0]]!r} and "
                f"{headers[found[1]]!r} both mean {name}."
            )
    width = max(index for index, title in enumerate(headers) if title) + 1
    last_required = max(columns[name][0] for name in required)
    records = [
        (line, cells)
        for line, cells in below
        if any(cells) and cells != headers
        if not cells[0].startswith("#") or any(cells[1:])
    ]
    while records and _TOTAL.fullmatch(next(filter(None, records[-1][1]))):
        records.pop()
    if records and (stated := units_in(records[0][1])):
        named = {name: stated[at[0]] for name, at in columns.items() if at and at[0] < len(stated)}
        _check_units(replace(header, line=records.pop(0)[0]), named, units)

    rows = []
    for line, cells in records:
        padded = cells + [""] * width
        own = {name: padded[at[0]] for name, at in columns.items() if at}
        rows.append(row := Row(header.path, line, own, header.sheet))
        if (delimiter := reading.delimiter) is None or delimiter == SPACES:
            continue
        if any(_holds_a_row(cell, delimiter, last_required) for cell in cells):
            raise GeoAdjustError(f"{row.where}: a quote left open swallows the next row.")
        if any(cells[width:]):
            raise GeoAdjustError(
                f"{row.where}: more values than the header's {width} columns. "
                f"A value that holds {delimiter!r} must stand in quotes."
            )
    return rows


def _check_units(row: Row, stated: Mapping[str, set[str]], units: Units) -> None:
    for name in stated:
        allowed = units.get(name, _USUAL_UNITS)
        if other := stated[name].difference(allowed):
            raise GeoAdjustError(
                f"{row.where}: {name} is in {min(other)}, but would be read in "
                f"{' or '.join(allowed)}. Convert it."
            )


def _holds_a_row(cell: str, delimiter: str, delimiters: int) -> bool:
    return "\n" in cell and any(
        line.count(delimiter) >= delimiters for line in cell.split("\n")[1:]
    )


def _header(reading: Reading, required: Headers) -> tuple[list[str], int, list[str]]:
    """The columns that are missing, the line and the cells of the first best header."""
    lines = [
        ([name for name, found in _columns(cells, required).items() if not found], line, cells)
        for line, cells in reading.head
    ]
    return min(lines, key=lambda header: len(header[0]))


def _columns(headers: list[str], wanted: Headers) -> dict[str, list[int]]:
    """A column's own name wins over the other headers for it."""
    plain = list(map(_plain, headers))
    return {
        name: [index for index, header in enumerate(plain) if header == _plain(name)]
        or [index for index, header in enumerate(plain) if header in map(_plain, others)]
        for name, others in wanted.items()
    }


@cache
def _plain(header: str) -> str:
    return re.sub(r"[(\[]m[)\]]$|[\W_]", "", header.casefold())
