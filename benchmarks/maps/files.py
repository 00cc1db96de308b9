"""Lay districts side by side, and write each as a file of its own."""

import math
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from numpy.random import Generator
from numpy.typing import ArrayLike

from benchmarks.maps.hard_district import hard_district
from benchmarks.maps.pattern import SEED, SIZE, moved, pattern, sides, western_part
from geoadjust_db.arrays import Floats, Geometries
from geoadjust_db.demo.district.content import District
from geoadjust_db.demo.district.files import (
    CONTROL_HEADER,
    VILLAGE_CENTRE,
    serial_numbers,
    write_csv,
    write_layer,
)
from geoadjust_db.demo.district.history import NEWEST_FIRST, control_points

TARGET_EPOCH = NEWEST_FIRST[0].name
FIRST_DISTRICT_NUMBER = 60001
SMALLEST_DISTRICT = 1000
TOWN_SHARE = 1 / 4
# Only a map too small for it gets a smaller face.
BROOK_VERTICES, LARGEST_BROOK_SHARE = 20_000, 1 / 4


@dataclass(frozen=True)
class MapFiles:
    folder: Path
    is_made_up: bool = True

    @property
    def districts(self) -> list[Path]:
        return sorted(self.folder.glob("*.gpkg"))

    @property
    def control(self) -> Path:
        return self.folder / "control.csv"

    @property
    def surveys(self) -> Path:
        return self.folder / "surveys.csv"


def unfinished(folder: Path) -> MapFiles:
    """An empty folder beside it, to be renamed once it is complete."""
    files = MapFiles(folder.with_name(f"{folder.name}.unfinished"))
    shutil.rmtree(files.folder, ignore_errors=True)
    files.folder.mkdir(parents=True)
    return files


def write_map(folder: Path, nodes: int, *, hard_cases: bool = False) -> MapFiles:
    """A map of about that many nodes, in a new folder."""
    files = unfinished(folder)
    rng = np.random.default_rng(SEED)
    placed = _with_hard_cases(rng, nodes) if hard_cases else _side_by_side(nodes)
    surveys, corners = [("district", "survey", "epoch")], []
    for number, (district, offset) in enumerate(placed, FIRST_DISTRICT_NUMBER):
        origin = VILLAGE_CENTRE + offset
        _write_district(files.folder / f"{number}.gpkg", str(number), district, origin)
        names = sorted(set(district.point_surveys))
        surveys += [(str(number), name, district.epoch_of_survey[name]) for name in names]
        corners.append(shapely.total_bounds(district.parcels).reshape(2, 2) + origin)
    write_csv(files.surveys, surveys)
    write_csv(files.control, [CONTROL_HEADER, *control_points(rng, np.vstack(corners))])
    return MapFiles(files.folder.rename(folder))


def _side_by_side(nodes: int) -> Iterator[tuple[District, Floats]]:
    """Row by row from the south-west, until the map is about square and has its nodes."""
    south, _, _, west = sides(pattern().parcels)
    total = len(pattern().vertices())
    columns = math.ceil(math.sqrt(nodes / total))
    rank = 0
    while rank == 0 or nodes >= SMALLEST_DISTRICT:
        row, column = divmod(rank, columns)
        yield pattern() if nodes >= total else western_part(pattern(), nodes), SIZE * (column, row)
        nodes -= total - len(south) * (row > 0) - len(west) * (column > 0)
        rank += 1


def _with_hard_cases(rng: Generator, nodes: int) -> Iterator[tuple[District, Floats]]:
    brook_vertices = min(BROOK_VERTICES, int(nodes * LARGEST_BROOK_SHARE))
    border = sides(pattern().parcels)[0]
    hard = hard_district(rng, border, int(nodes * TOWN_SHARE), brook_vertices)
    yield from _side_by_side(max(nodes - len(hard.vertices()), SMALLEST_DISTRICT))
    yield hard, np.zeros(2)


def _write_district(path: Path, number: str, district: District, origin: Floats) -> None:
    parcel_fields: dict[str, ArrayLike] = {
        "number": district.parcel_numbers,
        "use": district.uses,
        "rstatus": np.where(district.in_grenzkataster, "G", "E"),
    }
    point_fields: dict[str, ArrayLike] = {
        "number": serial_numbers(len(district.points)),
        "survey": district.point_surveys,
    }
    layers: dict[str, tuple[Geometries, dict[str, ArrayLike]]] = {
        "parcels": (district.parcels, parcel_fields),
        "buildings": (district.buildings, {"number": serial_numbers(len(district.buildings), "B")}),
        "points": (shapely.points(district.points), point_fields),
    }
    for layer, (shapes, fields) in layers.items():
        if len(shapes):
            fields = {**fields, "district": [number] * len(shapes)}
            write_layer(path, layer, moved(shapes, origin), fields)
