"""A grid of datum shifts: GeoTIFF or NTv2, or for a pipeline any file that PROJ reads."""

import hashlib
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from geoadjust_db.arrays import Floats, Mask
from geoadjust_db.errors import GeoAdjustError

LARGEST_GRID = 256 * 2**20


@dataclass(frozen=True)
class Grid:
    name: str
    content: bytes = field(repr=False)

    @staticmethod
    def read(path: Path) -> "Grid":
        try:
            if path.stat().st_size > LARGEST_GRID:
                raise GeoAdjustError(
                    f"{path} is larger than {LARGEST_GRID >> 20} MB. Use the grid's GeoTIFF form."
                )
            # The name stands in the pipeline, where a space or a comma would end it.
            return Grid(re.sub(r"[^\w.-]", "_", path.name), path.read_bytes())
        except OSError as error:
            raise GeoAdjustError(f"Cannot read {path}: {error.strerror}.") from None

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    def leads(self, source: CRS, target: CRS) -> bool:
        """Whether the grid says that it takes the one geographic CRS to the other."""
        if self.content.startswith(b"NUM_OREC") and len(self.content) > 176:
            # NTv2 names its datums in free text, but gives their ellipsoids in numbers.
            order = "<" if self.content[8] else ">"
            stated = struct.unpack_from(order + "8xd" * 4, self.content, 112)
            ellipsoids = filter(None, [source.ellipsoid, target.ellipsoid])
            axes = [(one.semi_major_metre, one.semi_minor_metre) for one in ellipsoids]
            return np.allclose(stated, np.ravel(axes), rtol=0, atol=0.01)
        with self._raster() as raster:
            code = raster.tags().get("target_crs_epsg_code") if raster and raster.crs else None
            return bool(code) and (raster.crs.to_epsg(), code) == (
                source.to_epsg(),
                str(target.to_epsg()),
            )

    def blank_at(self, degrees: Floats) -> Mask:
        """Where a corner of the cell holds no shift. PROJ would take that for a shift of zero."""
        if self._blanks is None:
            return np.zeros(len(degrees), bool)
        blank, to_pixels = self._blanks
        pixels = np.column_stack([degrees, np.ones(len(degrees))]) @ to_pixels.T
        column, row = np.floor(pixels - 0.5).astype(np.int64).T
        inside = (row >= 0) & (row < blank.shape[0]) & (column >= 0) & (column < blank.shape[1])
        return inside & blank[row * inside, column * inside]

    @cached_property
    def _blanks(self) -> tuple[Mask, Floats] | None:
        with self._raster() as raster:
            if raster is None or raster.count < 2:
                return None
            zero = ~raster.read((1, 2)).any(axis=0)
            to_pixels = np.reshape((~raster.transform)[:6], (2, 3))
        # A single zero among shifts may be a true one.
        beside = np.pad(zero, 1)
        zero &= beside[:-2, 1:-1] | beside[2:, 1:-1] | beside[1:-1, :-2] | beside[1:-1, 2:]
        return zero[:-1, :-1] | zero[1:, :-1] | zero[:-1, 1:] | zero[1:, 1:], to_pixels

    @contextmanager
    def _raster(self) -> Iterator[Any]:
        """None if the file is of another kind."""
        from rasterio import MemoryFile
        from rasterio.errors import RasterioError

        driver = {b"II": "GTiff", b"MM": "GTiff", b"NU": "NTv2"}.get(self.content[:2])
        if driver is None:
            yield None
            return
        try:
            with (
                warnings.catch_warnings(action="ignore"),
                MemoryFile(self.content) as file,
                file.open(driver=driver) as raster,
            ):
                yield raster
        except RasterioError:
            raise GeoAdjustError(f"The grid {self.name} is damaged or cut short.") from None
