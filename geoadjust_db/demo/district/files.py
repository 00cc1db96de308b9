"""Generate the district and write it as the three files that a user would bring."""

import csv
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely
from numpy.typing import ArrayLike

from geoadjust_db.arrays import Geometries
from geoadjust_db.demo.district.content import invent
from geoadjust_db.demo.district.history import control_points
from geoadjust_db.formats.vector import ogr

CRS = "EPSG:31256"
VILLAGE_CENTRE = np.array([-75_000.0, 222_000.0])
CONTROL_HEADER = ("point", "epoch", "east", "north")


@dataclass(frozen=True)
class DistrictFiles:
    map: Path
    control: Path
    surveys: Path


def write_district(folder: Path, seed: int = 0) -> DistrictFiles:
    """Write map.gpkg, control.csv and surveys.csv into the folder, replacing earlier ones."""
    rng = np.random.default_rng(seed)
    district = invent(rng, VILLAGE_CENTRE)

    files = DistrictFiles(folder / "map.gpkg", folder / "control.csv", folder / "surveys.csv")
    folder.mkdir(parents=True, exist_ok=True)
    files.map.unlink(missing_ok=True)
    parcel_fields = {
        "number": district.parcel_numbers,
        "use": district.uses,
        "status": np.where(district.in_grenzkataster, "G", "E"),
    }
    building_fields = {"number": serial_numbers(len(district.buildings), "B")}
    point_fields: dict[str, ArrayLike] = {
        "number": serial_numbers(len(district.points)),
        "survey": district.point_surveys,
    }
    write_layer(files.map, "parcels", district.parcels, parcel_fields)
    write_layer(files.map, "buildings", district.buildings, building_fields)
    write_layer(files.map, "points", shapely.points(district.points), point_fields)
    write_csv(files.control, [CONTROL_HEADER, *control_points(rng, district.vertices())])
    write_csv(files.surveys, [("survey", "epoch"), *district.epoch_of_survey.items()])
    return files


def serial_numbers(count: int, prefix: str = "") -> list[str]:
    return [f"{prefix}{n + 1}" for n in range(count)]


def write_layer(
    path: Path, layer: str, shapes: Geometries, fields: Mapping[str, ArrayLike]
) -> None:
    columns = {
        name: pa.array(
            [None if one is None else str(one) for one in np.array(values, object)], "string"
        )
        for name, values in fields.items()
    }
    rows = pa.table({**columns, "geom": pa.array(shapely.to_wkb(shapes), pa.binary())})
    kind = shapes[0].geom_type
    ogr.write(path, rows, layer=layer, geometry_name="geom", geometry_type=kind, crs=CRS)


def write_csv(path: Path, rows: Iterable[tuple[str, ...]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
