"""Tables in CSV or xlsx, as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.tables.text import bytes_of, decoded, text_of, tidy
from geoadjust_db.formats.tables.workbook import read_workbook
from geoadjust_db.names import LONGEST_NAME

__all__ = ["Headers", "Row", "TableFile", "number_in", "read_table", "text_of", "tidy"]

Headers = Mapping[str, Sequence[str]]
"""Each column's name, and the other headers that mean the same."""
Record = tuple[int, list[str]]
"""A line's number and its cells."""

MOST_LINES = 1_000_000
"""Of a text file. Each takes about 1 kB until it is stored."""

_DELIMITERS = ",;\t|"
_TITLE_ROWS = 30
_TOTAL = re.compile(
    r"(?i)((grand |sub)?totals?|sum|(gesamt|zwischen)?summe|(ins)?gesamt|(gesamt)?ergebnis) ?:?"
)
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
# A dot or comma counts as a thousands mark only where the other one follows as the decimal mark.
_GROUPED = re.compile(
    r"[+-]?[0-9]{1,3}(?:(['’\s])[0-9]{3}(?:\1[0-9]{3})*(?:[.,][0-9]+)?"
    r"|(\.)[0-9]{3}(?:\.[0-9]{3})*,[0-9]+|(,)[0-9]{3}(?:,[0-9]{3})*\.[0-9]+)"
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


def number_in(text: str) -> float | None:
    """With a decimal point or comma. None if the text is no number."""
    text = text.replace("−", "-")
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1] or grouped[2] or grouped[3], "")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


@dataclass(frozen=True)
class _Reading:
    """A sheet of a workbook, or a text file split at one of the delimiters."""

    sheet: str | None
    delimiter: str | None
    head: list[Record]
    records: Callable[[], Iterable[Record]]


class TableFile:
    """For a reader that must see the headers before it knows what to ask for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        data = bytes_of(path)
        self.text = ""
        """Empty for a workbook."""
        if data.startswith(b"PK\x03\x04") and (b"xl/" in data or path.suffix.lower() == ".xlsx"):
            self._readings = [_sheet(*sheet) for sheet in read_workbook(path, data).items()]
        else:
            self.text = decoded(path, data)
            if max(self.text.count("\n"), self.text.count("\r")) > MOST_LINES:
                raise GeoAdjustError(f"{path} has more than {MOST_LINES:,} lines. Split it.")
            # QGIS starts a .points file with a CRS, whose quotes are not those of CSV.
            text = re.sub(r"\A#CRS:[^\r\n]*", "", self.text)
            self._readings = [_split(path, text, delimiter) for delimiter in _DELIMITERS]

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

    def sheets(self, required: Headers, optional: Headers | None = None) -> list[list[Row]]:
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
            _rows(Row(self.path, line, {}, reading.sheet), headers, reading, required, optional)
            for lacking, line, headers, reading in ([best] if self.text else found)
            if not lacking
        ]
        if not any(sheets):
            raise GeoAdjustError(f"{self.path} has no rows under its header on line {best[1]}.")
        return list(filter(None, sheets))

    def rows(self, required: Headers, optional: Headers | None = None) -> list[Row]:
        first, *others = self.sheets(required, optional)
        if others:
            raise GeoAdjustError(
                f"{self.path}: the sheets {first[0].sheet} and {others[0][0].sheet} both have "
                "these columns. Keep one, or hide the others."
            )
        return first


def read_table(path: Path, required: Headers, optional: Headers | None = None) -> list[Row]:
    """The rows under the first line that names all required columns. Other columns are ignored."""
    return TableFile(path).rows(required, optional)


def _rows(
    header: Row, headers: list[str], reading: _Reading, required: Headers, optional: Headers | None
) -> list[Row]:
    columns = _columns(headers, {**required, **(optional or {})})
    for name, found in columns.items():
        if len(found) > 1:
            raise GeoAdjustError(
                f"{header.where}: the columns {headers[found[0]]!r} and "
                f"{headers[found[1]]!r} both mean {name}."
            )
    width = max(index for index, title in enumerate(headers) if title) + 1
    last_required = max(columns[name][0] for name in required)
    records = [
        (line, cells)
        for line, cells in reading.records()
        if line > header.line and any(cells) and cells != headers
        if not cells[0].startswith("#") or any(cells[1:])
    ]
    while records and _TOTAL.fullmatch(next(filter(None, records[-1][1]))):
        records.pop()

    rows = []
    for line, cells in records:
        padded = cells + [""] * width
        named = {name: padded[at[0]] for name, at in columns.items() if at}
        rows.append(row := Row(header.path, line, named, header.sheet))
        if (delimiter := reading.delimiter) is None:
            continue
        if any(_holds_a_row(cell, delimiter, last_required) for cell in cells):
            raise GeoAdjustError(f"{row.where}: a quote left open swallows the next row.")
        if any(cells[width:]):
            raise GeoAdjustError(
                f"{row.where}: more values than the header's {width} columns. "
                f"A value that holds {delimiter!r} must stand in quotes."
            )
    return rows


def _sheet(name: str, rows: list[list[str]]) -> _Reading:
    records = [(line, list(map(tidy, row))) for line, row in enumerate(rows, 1) if any(row)]
    return _Reading(name, None, records[:_TITLE_ROWS], lambda: records)


def _split(path: Path, text: str, delimiter: str) -> _Reading:
    top = "".join(islice(io.StringIO(text, newline=None), _TITLE_ROWS))
    head = [record for record in _records(path, top, delimiter) if any(record[1])]
    return _Reading(None, delimiter, head, lambda: _records(path, text, delimiter))


def _holds_a_row(cell: str, delimiter: str, delimiters: int) -> bool:
    return "\n" in cell and any(
        line.count(delimiter) >= delimiters for line in cell.split("\n")[1:]
    )


def _records(path: Path, text: str, delimiter: str) -> Iterator[Record]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield line, [tidy(cell) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise GeoAdjustError(f"{path}, line {line}: {error}. Is a quote left open?") from None


def _header(reading: _Reading, required: Headers) -> tuple[list[str], int, list[str]]:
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
