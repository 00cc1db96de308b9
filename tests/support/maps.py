"""Small made-up maps, and the files that hold them."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyogrio
import shapely

SRID = 31256
ORIGIN = np.array([-75_000.0, 222_000.0])
PARCEL_SIDE = 30.0


def placed(*wkt):
    """Geometries drawn around zero, moved to national-grid coordinates."""
    geometries = shapely.from_wkt(np.array(wkt, object))
    xyz = shapely.get_coordinates(geometries, include_z=True) + np.append(ORIGIN, 0)
    return list(shapely.set_coordinates(geometries, xyz))


def box(west, south, east, north):
    return placed(shapely.box(west, south, east, north).wkt)[0]


def write_layer(path, name, geometries, crs=f"EPSG:{SRID}", **columns):
    wkb = pa.array(shapely.to_wkb(np.array(geometries, object), flavor="iso"), pa.binary())
    pyogrio.write_arrow(
        pa.table({**columns, "wkb": wkb}),
        path,
        layer=name,
        geometry_name="wkb",
        geometry_type="Unknown",
        crs=crs,
    )
    return path


def read_layer(path, name):
    """The geometries, and a dict of attributes for each."""
    meta, table = pyogrio.read_arrow(path, layer=name, datetime_as_string=True)
    geometry = meta["geometry_name"]
    return shapely.from_wkb(table[geometry]), table.drop_columns(geometry).to_pylist()


def write_csv(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


def shift_field(xy):
    """What takes epoch 1969 to 1982: up to a few decimetres, and not linear."""
    east, north = ((xy - ORIGIN) / 200).T
    return np.column_stack([0.2 + 0.1 * np.sin(north), -0.1 + 0.1 * np.cos(east + north)])


@dataclass
class Village:
    """Skewed parcels in rows, with a node in the middle of each east-west side: a straight.

    Each block of 3 × 3 parcels has a survey, in 1969 or, for every third block, in 1982.
    About a third of the nodes are graphic.
    """

    map: Path
    control: Path
    surveys: Path

    @staticmethod
    def write(folder, columns=12, rows=9, west=0.0, prefix=""):
        folder.mkdir(exist_ok=True)
        random = np.random.default_rng(1)
        grid = np.stack(np.meshgrid(range(columns + 1), range(rows + 1), indexing="ij"), axis=-1)
        corner = ORIGIN + np.array([west, 0]) + grid * PARCEL_SIDE
        corner = (corner + random.uniform(-4, 4, grid.shape)).round(2)
        middle = ((corner[:-1] + corner[1:]) / 2).round(3)
        cells = [(i, j) for i in range(columns) for j in range(rows)]
        parcels = [
            shapely.Polygon(
                [corner[i, j], middle[i, j], *corner[i + 1, j : j + 2], middle[i, j + 1],
                 corner[i, j + 1]]
            )
            for i, j in cells
        ]  # fmt: skip
        path = folder / "map.gpkg"
        write_layer(path, "parcels", parcels, number=[f"{prefix}{i}/{j}" for i, j in cells])

        xy = np.vstack([corner.reshape(-1, 2), middle.reshape(-1, 2)])
        blocks = np.vstack([grid.reshape(-1, 2), grid[:-1].reshape(-1, 2)]) // 3
        surveyed = random.random(len(xy)) > 1 / 3
        epochs = {f"{prefix}{i}-{j}": 1969 if (i + j) % 3 else 1982 for i, j in blocks[surveyed]}
        write_layer(
            path,
            "points",
            shapely.points(xy[surveyed]),
            number=[f"{prefix}{number}" for number in np.flatnonzero(surveyed)],
            survey=[f"{prefix}{i}-{j}" for i, j in blocks[surveyed]],
        )

        old = corner[::3, ::3].reshape(-1, 2) + 7
        control = [
            (f"{prefix}T{number}", epoch, *position.round(3))
            for epoch, positions in ((1969, old), (1982, old + shift_field(old)))
            for number, position in enumerate(positions)
        ]
        return Village(
            path,
            write_csv(folder / "control.csv", "point,epoch,east,north", control),
            write_csv(folder / "surveys.csv", "survey,epoch", epochs.items()),
        )

    def load(self, database):
        database.import_features(self.map, reason="First delivery")
        database.load_control(self.control)
        database.assign_surveys(self.surveys)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
