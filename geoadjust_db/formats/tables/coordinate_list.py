"""Write old and new coordinates as a CSV file that is safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from pyproj import CRS

from geoadjust_db.arrays import Floats

_HEADER = (
    *("point", "old_east", "old_north", "new_east", "new_north"),
    *("layer", "district", "survey", "node_id", "position_error"),
)
# A spreadsheet that expects another separator starts a cell in the middle of a text.
BEFORE_A_FORMULA = re.compile(r"""(^|[,;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


class Point(NamedTuple):
    number: str | None
    layer: str | None
    district: str | None
    survey: str | None
    node_id: int
    position_error: float | None


PointBatch = tuple[Sequence[Point], Floats, Floats]
"""Points, with their old and their new coordinates."""


def write_coordinates(path: Path, crs: str, batches: Iterable[PointBatch]) -> list[str]:
    """Returns notes. All text is in quotes, which marks 007 as text."""
    decimals = 10 if CRS.from_user_input(crs).is_geographic else 4
    guarded = []

    def safe(text: str | None) -> str:
        result = BEFORE_A_FORMULA.sub(r"\1'", text) if text else ""
        if text and result != text:
            guarded.append(result)
        return result

    # By the byte-order mark Excel knows that it is UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerow(_HEADER)
        rows = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        for points, old, new in batches:
            for point, before, after in zip(points, old.tolist(), new.tolist(), strict=True):
                number, *names = map(safe, point[:4])
                coordinates = [Decimal(f"{value:z.{decimals}f}") for value in (*before, *after)]
                error = point.position_error
                shown = "" if error is None else Decimal(f"{error:.4f}")
                rows.writerow([number, *coordinates, *names, point.node_id, shown])
    if not guarded:
        return []
    return [
        f"Text that a spreadsheet would take for a formula has got an apostrophe, in "
        f"{len(guarded):,} of the cells, such as {guarded[0]}."
    ]
