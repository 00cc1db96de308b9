"""Coordinates in Leica's GSI-8 and GSI-16. A word is an index, flags, a sign and a value."""

import io
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.tables.readings import Record

_START = re.compile(r"\s*(\*[14]1[\d.]{4}[+-].{16}|[14]1[\d.]{4}[+-].{8})(\s|$)")
_POINT = "11"
_TARGET, _STATION = ("81", "82"), ("84", "85")  # east and north
_DECIMALS = {"0": 3, ".": 3, "6": 4, "8": 5}  # of a metre, by a word's last flag


def is_gsi(text: str) -> bool:
    return bool(_START.match(text))


def gsi_records(path: Path, text: str) -> Iterator[Record]:
    """Lines with no coordinates, such as codes and directions, are passed over."""
    yield 0, ["point", "east", "north"]
    for line, content in enumerate(io.StringIO(text, newline=None), 1):
        where, content = f"{path}, line {line}", content.strip()
        size = 23 if content.startswith("*") else 15
        content = content.removeprefix("*")
        words = [content[start : start + size] for start in range(0, len(content), size + 1)]
        if any(len(word) < size or word[6] not in "+-" for word in words) and content != "\x1a":
            raise GeoAdjustError(f"{where}: this is no line of GSI, or it is cut short.")
        by_index = {word[:2]: word for word in words}
        axes = next((pair for pair in (_TARGET, _STATION) if by_index.keys() & pair), None)
        if axes is None:
            continue
        if lacking := {_POINT, *axes} - by_index.keys():
            raise GeoAdjustError(f"{where}: the word {min(lacking)} is missing.")
        name = by_index[_POINT][7:].strip().lstrip("0") or "0"
        yield line, [name, *(_metres(where, by_index[axis]) for axis in axes)]


def _metres(where: str, word: str) -> str:
    if word[5] not in _DECIMALS or not word[7:].isdecimal():
        raise GeoAdjustError(f"{where}: {word} is no length in metres. Export the job in metres.")
    return f"{Decimal(word[6:]).scaleb(-_DECIMALS[word[5]]):f}"
