"""The north-up grid that a rectified image fills, and its pixels' values.

Pixel coordinates are column and row. (0, 0) is the image's upper left corner, so the middle of the
first pixel is (0.5, 0.5).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import ceil, floor

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from geoadjust_db.arrays import Floats, length
from geoadjust_db.tools.georeference.homography import Homography

Bands = NDArray[np.float32]
"""(bands, rows, columns). The last is the opacity, from 0 to 1, and has multiplied the others."""

_LARGEST_WINDOW = 1_000_000
_LARGEST_STEP = 128


@dataclass(frozen=True)
class Block:
    column: int
    row: int
    width: int
    height: int


@dataclass(frozen=True)
class Grid:
    west: float
    north: float
    resolution: float
    width: int
    height: int

    @staticmethod
    def over(places: Floats, resolution: float) -> "Grid":
        low, high = places.min(axis=0).round(6) + 0.0, places.max(axis=0).round(6) + 0.0
        width, height = (max(ceil(side / resolution - 1e-6), 1) for side in high - low)
        return Grid(float(low[0]), float(high[1]), resolution, width, height)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        south = self.north - self.height * self.resolution
        return self.west, south, self.west + self.width * self.resolution, self.north

    def blocks(self, side: int) -> Iterator[Block]:
        for row in range(0, self.height, side):
            for column in range(0, self.width, side):
                yield Block(
                    column, row, min(side, self.width - column), min(side, self.height - row)
                )

    def centres(self, block: Block) -> Floats:
        """(pixels, 2), row by row."""
        east = self.west + (block.column + 0.5 + np.arange(block.width)) * self.resolution
        north = self.north - (block.row + 0.5 + np.arange(block.height)) * self.resolution
        return np.column_stack([np.tile(east, block.height), np.repeat(north, block.width)])


def outline_below_horizon(fit: Homography, size: tuple[int, int], weight: float) -> Floats:
    """The corners of the part of the image in which the denominator is at least `weight`."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float) * size
    margin = fit.weights(corners) - weight
    after, margin_after = np.roll(corners, -1, axis=0), np.roll(margin, -1)
    cut = margin * margin_after < 0
    share = margin[cut] / (margin[cut] - margin_after[cut])
    return np.vstack([corners[margin >= 0], corners[cut] + share[:, None] * (after - corners)[cut]])


@dataclass(frozen=True)
class Sampler:
    """Reads only the windows that it needs, and none larger than `_LARGEST_WINDOW`."""

    read: Callable[[Block], Bands]
    size: tuple[int, int]
    bands: int
    to_map: Homography
    least_weight: float

    def fill(self, grid: Grid, block: Block) -> Bands:
        to_image, centres = self.to_map.inverse(), grid.centres(block)
        pixels = to_image(centres)
        # Ground behind the camera would show the sky. The two maps' weights are reciprocal.
        weights = to_image.weights(centres)
        shown = (weights > 0) & (weights * self.least_weight <= 1)
        shown &= (pixels[:, 0] >= 0) & (pixels[:, 0] <= self.size[0])
        shown &= (pixels[:, 1] >= 0) & (pixels[:, 1] <= self.size[1])
        values = np.zeros((self.bands, len(pixels)), np.float32)
        if shown.any():
            farthest = centres[np.where(shown, weights, -1).argmax()]
            beside = to_image(farthest + grid.resolution * np.array([[0, 0], [1, 0], [0, 1]]))
            step = int(np.clip(length(beside[1:] - beside[0]).min() + 1e-6, 1, _LARGEST_STEP))
            values[:, shown] = self._at(pixels[shown], step)
        return values.reshape(-1, block.height, block.width)

    def _at(self, pixels: Floats, step: int) -> Bands:
        """Bilinear between means of step × step pixels, so that a reduction keeps thin lines."""
        low = [max(floor(pixels[:, axis].min() / step - 0.5), 0) * step for axis in (0, 1)]
        high = [ceil(pixels[:, axis].max() / step + 0.5) * step for axis in (0, 1)]
        width, height = (min(high[axis], self.size[axis]) - low[axis] for axis in (0, 1))
        if width * height > _LARGEST_WINDOW:
            axis = int(height > width)
            first = pixels[:, axis] < low[axis] + max(width, height) / 2
            values = np.empty((self.bands, len(pixels)), np.float32)
            for half in (first, ~first):
                values[:, half] = self._at(pixels[half], step)
            return values
        window = self.read(Block(low[0], low[1], width, height))
        if step > 1:
            window = np.pad(window, [(0, 0), (0, -height % step), (0, -width % step)], "edge")
            window = window.reshape(self.bands, -1, step, window.shape[2] // step, step)
            window = window.mean(axis=2).mean(axis=3)
        places = ((pixels - low) / step - 0.5).T[::-1]
        return np.stack([map_coordinates(band, places, order=1, mode="nearest") for band in window])
