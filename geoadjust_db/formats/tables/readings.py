"""The ways to cut a file into cells. Which one is right shows only in its header."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import dropwhile, islice, pairwise
from pathlib import Path

import numpy as np

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.tables.text import tidy

Record = tuple[int, list[str]]
"""A line's number and its cells."""

SPACES = " "
_DELIMITERS = ",;\t|"
_TITLE_ROWS = 30
_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
_WORD_WITH_UNIT = re.compile(_WORD.pattern + r"(?: [(\[]\w{1,5}[)\]](?!\S))?")
_WORDS_UP_TO_A_GAP = re.compile(_WORD.pattern + r"(?: \S+)*")
_NO_ROW = re.compile(r"\s*(#.*|[-=_+ ]*)\s*")


@dataclass(frozen=True)
class Reading:
    """A sheet of a workbook, or a text file split in one way."""

    sheet: str | None
    delimiter: str | None
    records: Callable[[], Iterable[Record]]
    head: list[Record]
    """The first of them, among which the header is."""
    aligned: Callable[[int], Iterable[Record]] | None = None
    """In place of `records`, once the header's line is known."""

    def from_line(self, first: int) -> Iterable[Record]:
        if self.aligned:
            return self.aligned(first)
        return dropwhile(lambda record: record[0] < first, self.records())


def of_cells(sheet: str | None, records: Iterable[Record]) -> Reading:
    kept = [(line, list(map(tidy, cells))) for line, cells in records if any(cells)]
    return Reading(sheet, None, lambda: kept, kept[:_TITLE_ROWS])


def of_text(path: Path, text: str) -> list[Reading]:
    top = "".join(islice(io.StringIO(text, newline=None), _TITLE_ROWS))

    def delimited(delimiter: str) -> Reading:
        head = [record for record in _delimited(path, top, delimiter) if any(record[1])]
        return Reading(None, delimiter, lambda: _delimited(path, text, delimiter), head)

    def spaced(word: re.Pattern[str]) -> Reading:
        return Reading(
            None,
            SPACES,
            lambda: _spaced(text, word),
            list(_spaced(top, word)),
            lambda first: _aligned(path, text, word, first),
        )

    return [*map(delimited, _DELIMITERS), spaced(_WORDS_UP_TO_A_GAP), spaced(_WORD_WITH_UNIT)]


def _delimited(path: Path, text: str, delimiter: str) -> Iterator[Record]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield line, [tidy(cell) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise GeoAdjustError(f"{path}, line {line}: {error}. Is a quote left open?") from None


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Without comments, and without the rules that are drawn under a header."""
    for line, content in enumerate(io.StringIO(text, newline=None), 1):
        if not _NO_ROW.fullmatch(content):
            yield line, content.rstrip().expandtabs()


def _words(content: str, word: re.Pattern[str]) -> list[str]:
    return list(map(_bare, word.findall(content)))


def _bare(cell: str) -> str:
    return tidy(cell.strip().removeprefix('"').removesuffix('"'))


def _spaced(text: str, word: re.Pattern[str]) -> Iterator[Record]:
    return ((line, _words(content, word)) for line, content in _lines(text))


def _aligned(path: Path, text: str, word: re.Pattern[str], first: int) -> list[Record]:
    """Spaces cannot show an empty cell, or one with a space, unless the columns stand in line."""
    (_, header), *rows = lines = [one for one in _lines(text) if one[0] >= first]
    titles = _words(header, word)
    records = [(first, titles), *((line, _words(content, _WORD)) for line, content in rows)]
    odd = next((record for record in records if len(record[1]) != len(titles)), None)
    if odd or "  " in header.strip():
        starts = _column_starts([content for _, content in lines])
        cells = [
            (line, [_bare(content[a:b]) for a, b in pairwise([*starts, None])])
            for line, content in lines
        ]
        if cells[0][1] in (titles, _words(header, _WORD_WITH_UNIT)):
            return cells
    if odd:
        raise GeoAdjustError(
            f"{path}, line {odd[0]}: {len(odd[1])} values stand under {len(titles)} headers, and "
            "the columns are not in line. Put a value that has a space, or is empty, in quotes."
        )
    return records


def _column_starts(lines: Sequence[str]) -> list[int]:
    """Each stretch that has a header starts a column, after a strip that is blank in all lines."""
    used = np.zeros(max(map(len, lines)) + 1, bool)
    for content in lines:
        for found in re.finditer(r"\S+", content):
            used[found.start() : found.end()] = True
    bounds = np.flatnonzero(np.diff(used, prepend=False)).reshape(-1, 2).tolist()
    return [0, *[start for start, end in bounds if lines[0][start:end].strip()][1:]]
