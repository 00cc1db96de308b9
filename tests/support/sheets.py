"""Made-up photos of flat land, and their pass points."""

import warnings
from dataclasses import dataclass

import numpy as np
import rasterio
import shapely
from scipy.spatial.transform import Rotation

from support.maps import ORIGIN, box, placed, write_csv

BARVIR = np.array(
    [
        [0, 0, 0, 0],
        [30.175, -23.126, 162.34, -451.58],
        [17.482, 17.344, 437.53, 202.92],
        [43.217, 11.852, 745.61, -78.99],
    ]
)
SPREAD = np.array(
    [[0, 0], [1, 0.04], [0.97, 1], [0.02, 0.95], [0.45, 0.2], [0.8, 0.55], [0.4, 0.85], [0.1, 0.5]]
)
"""Eight places in a unit square, of which no three are collinear."""


def mapped(matrix, xy):
    whole = np.column_stack([xy, np.ones(len(xy))]) @ np.transpose(matrix)
    return whole[:, :2] / whole[:, 2:]


def write_pass_points(path, xy, target):
    rows = [(f"P{rank}", *row) for rank, row in enumerate(np.hstack([xy, target]).tolist(), 1)]
    return write_csv(path, "point,x,y,east,north", rows)


@dataclass
class Camera:
    """A pinhole over flat ground, which looks at `aim`. Its pixels count from the upper left."""

    aim: np.ndarray = tuple(ORIGIN)
    distance: float = 500
    tilt: float = 25
    heading: float = 20
    size: tuple = (400, 300)
    focal_length: float = 400

    def __post_init__(self):
        # Columns: the directions of the image's x, its y, and the view.
        turn = Rotation.from_euler("xz", [self.tilt, self.heading], degrees=True)
        self.axes = turn.as_matrix() @ np.diag([1, -1, -1])
        self.eye = np.append(self.aim, 0) - self.distance * self.axes[:, 2]

    def pixels(self, ground):
        seen = (np.column_stack([ground, np.zeros(len(ground))]) - self.eye) @ self.axes
        return self.focal_length * seen[:, :2] / seen[:, 2:] + np.divide(self.size, 2)

    def ground(self, pixels):
        """NaN in the sky."""
        offsets = (np.asarray(pixels) - np.divide(self.size, 2)) / self.focal_length
        rays = np.column_stack([offsets, np.ones(len(offsets))]) @ self.axes.T
        reach = np.divide(
            -self.eye[2], rays[:, 2], np.full(len(rays), np.nan), where=rays[:, 2] < 0
        )
        return self.eye[:2] + reach[:, None] * rays[:, :2]

    def pass_points(self, path, count=4, top=0.05, y_sign=1):
        pixels = ([0.05, top] + SPREAD[:count] * [0.9, 0.95 - top]) * self.size
        return write_pass_points(path, pixels * [1, y_sign], self.ground(pixels))

    def digitised(self, geometries, y_sign=1):
        def change(xyz):
            return np.column_stack([self.pixels(xyz[:, :2]) * [1, y_sign], xyz[:, 2:]])

        return shapely.transform(geometries, change, include_z=None)

    def photo(self, paint):
        """`paint` takes the ground under each pixel's middle, and gives the bands' values."""
        rows, columns = np.indices(self.size[::-1]).reshape(2, -1) + 0.5
        values = np.asarray(paint(self.ground(np.column_stack([columns, rows]))))
        return values.reshape(-1, *self.size[::-1])


def write_image(path, bands, palette=None, **options):
    count, height, width = bands.shape
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(
            path, "w", width=width, height=height, count=count, dtype=bands.dtype, **options
        ) as image:
            image.write(bands)
            if palette:
                image.write_colormap(1, palette)
    return path


def read_image(path):
    """The bands, and the east and north of each pixel's middle, as (rows, columns, 2)."""
    with rasterio.open(path) as image:
        rows, columns = np.indices(image.shape) + 0.5
        a, b, c, d, e, f = image.transform[:6]
        ground = a * columns + b * rows + c, d * columns + e * rows + f
        return image.read(), np.stack(ground, axis=-1)


CAMERA = Camera(size=(4000, 3000), focal_length=4000)
PARCELS = [box(-60, -40, 0, 40), *placed("POLYGON ((0 -40, 50 -40, 50 10, 0 10, 0 -40))")]
