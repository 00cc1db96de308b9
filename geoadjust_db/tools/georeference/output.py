"""Write rectified points and features."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.tables.coordinate_list import BEFORE_A_FORMULA
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.formats.vector.own_layers import outgoing
from geoadjust_db.formats.vector.writing import new_map_file, paths_of, write_layers
from geoadjust_db.results.tools import SheetFit, SheetPoint


def write_rectified(
    path: Path, layers: Sequence[Layer], fit: SheetFit, inputs: Sequence[Path], overwrite: bool
) -> SheetFit:
    inputs = [file for one in inputs for file in (one.iterdir() if one.is_dir() else [one])]
    tables = [] if fit.points is None else [".csv"]
    with new_map_file(path, overwrite, inputs=inputs, also=tables) as temporary_path:
        if fit.points is not None and path.suffix.lower() in tables:
            extras = {name: cells for name, cells in layers[0].columns.items() if name != "number"}
            files, notes = [str(path)], write_point_list(temporary_path, fit.points, extras)
        else:
            crs = required_crs(path, fit)
            written = write_layers(
                temporary_path, [outgoing(layer, layer.wkb, crs) for layer in layers]
            )
            files, notes = paths_of(path, temporary_path, written), written.notes
    return replace(fit, files=files, notes=fit.notes + notes)


def required_crs(path: Path, fit: SheetFit) -> str:
    if fit.srid is None:
        raise GeoAdjustError(
            f"{path} needs a CRS to be placed rightly. Name that of east and north with --srid."
        )
    return f"EPSG:{fit.srid}"


def write_point_list(
    path: Path, points: Sequence[SheetPoint], extras: Mapping[str, Sequence[str | float | None]]
) -> list[str]:
    """Returns notes. All text is in quotes, which marks 007 as text."""
    given = [
        [one.point, Decimal(f"{one.east:z.4f}"), Decimal(f"{one.north:z.4f}"), *more]
        for one, *more in zip(points, *extras.values(), strict=True)
    ]
    safe = [
        [BEFORE_A_FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell for cell in row]
        for row in given
    ]
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerow(["point", "east", "north", *extras])
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(safe)
    guarded = "Text that a spreadsheet would take for a formula has got an apostrophe."
    return [] if safe == given else [guarded]
