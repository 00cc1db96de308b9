"""Lay copies of a real map side by side, each as a district of its own."""

import csv
import math
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyogrio
import shapely

from benchmarks.maps.files import FIRST_DISTRICT_NUMBER, unfinished
from geoadjust_db.arrays import Floats
from geoadjust_db.demo.district.files import CONTROL_HEADER, write_csv


def write_copies(folder: Path, source: Path, count: int) -> None:
    """`source` holds map.gpkg, control.csv and surveys.csv. Control points are copied too."""
    files = unfinished(folder)
    control, surveys = _rows(source / "control.csv"), _rows(source / "surveys.csv")
    places = np.array([(point["east"], point["north"]) for point in control], float)
    size = np.ceil(np.ptp(places, axis=0)) + 100
    all_control: list[tuple[str, ...]] = [CONTROL_HEADER]
    all_surveys = [("district", "survey", "epoch")]
    for rank in range(count):
        district = str(FIRST_DISTRICT_NUMBER + rank)
        offset = size * divmod(rank, math.ceil(math.sqrt(count)))[::-1]
        _write_copy(source / "map.gpkg", files.folder / f"{district}.gpkg", district, offset)
        all_surveys += [(district, survey["survey"], survey["epoch"]) for survey in surveys]
        all_control += [
            (f"{district}-{point['point']}", point["epoch"], f"{east:.3f}", f"{north:.3f}")
            for point, (east, north) in zip(control, places + offset, strict=True)
        ]
    write_csv(files.control, all_control)
    write_csv(files.surveys, all_surveys)
    files.folder.rename(folder)


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _write_copy(source: Path, path: Path, district: str, offset: Floats) -> None:
    for layer, kind in pyogrio.list_layers(source):
        about, rows = pyogrio.read_arrow(source, layer=layer)
        column = about["geometry_name"]
        shapes = shapely.transform(shapely.from_wkb(rows[column]), lambda xy: xy + offset)
        rows = rows.drop_columns(column).append_column(column, pa.array(shapely.to_wkb(shapes)))
        rows = rows.append_column("district", pa.array([district] * len(rows)))
        pyogrio.write_arrow(
            rows, path, layer=layer, geometry_name=column, geometry_type=kind, crs=about["crs"]
        )
