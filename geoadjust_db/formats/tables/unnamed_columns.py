"""Lists of coordinates with no header. Their columns are given, or follow from the values."""

from collections.abc import Iterator, Sequence
from itertools import chain, dropwhile, takewhile
from math import dist
from pathlib import Path

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.tables.numbers import number_in
from geoadjust_db.formats.tables.readings import SPACES, Reading, Record

_LINK = ["old_X", "old_Y", "new_X", "new_Y"]
_LONGEST_PLAIN_LINK = 100.0
_HIGHEST_HEIGHT = 9000.0


def with_names(
    path: Path, readings: Sequence[Reading], given: Sequence[str]
) -> tuple[Reading, list[str]] | None:
    """A reading with a header of its own, and that header. None if there is no list of numbers,
    or if it has a header after all and no names are given."""
    lists = [one for one in readings if any(_is_a_row(cells) for _, cells in one.head)]
    if not lists:
        return None
    if lists[0].sheet is not None and len(lists) > 1:
        raise GeoAdjustError(
            f"{path}: the sheets {lists[0].sheet} and {lists[1].sheet} both have numbers and no "
            "header. Keep one, or hide the others."
        )
    reading = min(reversed(lists), key=_doubt)
    width = next(len(cells) for _, cells in reading.head if _is_a_row(cells))

    def is_title(record: Record) -> bool:
        cells = record[1]
        return not _is_a_row(cells) and (len(cells) != width or not any(map(_is_number, cells)))

    titles = [cells for _, cells in takewhile(is_title, reading.head) if cells[0][:1] != "#"]
    if not given and titles and len(titles[-1]) >= width:
        return None
    rows = [
        (line, cells)
        for line, cells in dropwhile(is_title, reading.records())
        if any(cells) and not cells[0].startswith("#")
    ]
    names = list(given) or _guessed(path, rows)
    header = (0, [*names, *["-"] * max(len(cells) - len(names) for _, cells in rows)])
    named = Reading(reading.sheet, reading.delimiter, lambda: chain([header], rows), [header])
    return named, names


def _is_number(cell: str) -> bool:
    return number_in(cell) is not None


def _is_a_row(cells: Sequence[str]) -> bool:
    return sum(map(_is_number, cells)) >= 2


def _doubt(reading: Reading) -> int:
    """Commas and spaces also occur within values, where the other delimiters hardly do."""
    if reading.delimiter == SPACES:
        cells = (cell for _, row in reading.head if _is_a_row(row) for cell in row)
        return 3 if any(cell.endswith(",") for cell in cells) else 1
    return 2 if reading.delimiter == "," else 0


def _guessed(path: Path, rows: Sequence[Record]) -> list[str]:
    """X and Y leave the order of the axes to the map's extent."""
    table = [cells for _, cells in rows]
    if all(cells[0] == "-gcp" for cells in table):
        return ["-", *_LINK]
    for start in (0, 1):
        if all(_is_a_link(list(_numbers(cells[start : start + 4]))) for cells in table):
            return [*["point"] * start, *_LINK]
    is_named = not all(_is_number(cells[0]) for cells in table) or all(
        cells[0].isdecimal() and len(cells) > 2 for cells in table
    )
    numbers = [list(_numbers(cells[is_named:])) for cells in table]
    for (line, _), own in zip(rows, numbers, strict=True):
        is_unclear = len(own) != len(numbers[0]) or len(own) < 2
        if is_unclear or any(abs(one) > _HIGHEST_HEIGHT for one in own[2:4]):
            raise GeoAdjustError(
                f"{path}, line {line}: there is no header, and the values do not show what each "
                "column is. Say so with --columns, such as point,east,north or "
                "point,old_east,old_north,new_east,new_north."
            )
    return [*["point"] * is_named, "X", "Y"]


def _numbers(cells: Sequence[str]) -> Iterator[float]:
    """Up to the first cell that is none."""
    for cell in cells:
        if (number := number_in(cell)) is None:
            return
        yield number


def _is_a_link(numbers: Sequence[float]) -> bool:
    """Near a grid's origin, a number, a place and a height could look like a short link."""
    return len(numbers) == 4 and dist(numbers[:2], numbers[2:]) <= min(
        _LONGEST_PLAIN_LINK, dist(numbers[:2], (0, 0)) / 20
    )
