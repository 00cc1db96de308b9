"""Write a rectified image as a tiled GeoTIFF whose last band is its opacity."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, Resampling
from rasterio.windows import Window

from geoadjust_db.formats.gdal_names import for_reading, for_writing
from geoadjust_db.tools.georeference.grid import Bands, Block, Grid
from geoadjust_db.tools.georeference.scan import GDAL_ERRORS, first_cause

TILE = 512


def geotiff_companions(path: Path) -> Iterable[Path]:
    """GDAL would apply an old file's placement and overviews to the new one."""
    return [path.with_name(path.name + ending) for ending in (".aux.xml", ".ovr", ".msk")]


def write_geotiff(
    path: Path, grid: Grid, crs: str, bands: int, dtype: str, fill: Callable[[Block], Bands]
) -> None:
    """Raises `OSError` if it fails."""
    colours = [ColorInterp.gray]
    if bands > 3:
        colours = [ColorInterp.red, ColorInterp.green, ColorInterp.blue]
    others = [ColorInterp.undefined] * (bands - len(colours) - 1)
    levels = [2**level for level in range(1, 20) if max(grid.width, grid.height) >> level > TILE]
    try:
        with (
            for_writing(path) as alias,
            rasterio.open(
                alias.path,
                "w",
                driver="GTiff",
                width=grid.width,
                height=grid.height,
                count=bands,
                dtype=dtype,
                crs=crs,
                transform=rasterio.Affine(
                    grid.resolution, 0, grid.west, 0, -grid.resolution, grid.north
                ),
                photometric="rgb" if bands > 3 else "minisblack",
                tiled=True,
                blockxsize=TILE,
                blockysize=TILE,
                compress="deflate",
                predictor=2,
                zlevel=3,
                bigtiff="if_safer",
            ) as image,
        ):
            image.colorinterp = [*colours, *others, ColorInterp.alpha]
            for block in grid.blocks(TILE):
                window = Window(block.column, block.row, block.width, block.height)
                image.write(_stored(fill(block), dtype), window=window)
            image.build_overviews(levels, Resampling.average)
        # A full disk goes unreported while the file is closed.
        for level in ({}, *({"overview_level": rank} for rank in range(len(levels)))):
            with for_reading(path) as alias, rasterio.open(alias.path, **level) as image:
                for (row, column), window in image.block_windows(1):
                    image.block_size(1, row, column)
                    image.read(1, window=window)
    except GDAL_ERRORS as error:
        raise OSError(first_cause(error)) from None


def _stored(values: Bands, dtype: str) -> np.ndarray:
    opacity = (values[-1:] * np.iinfo(dtype).max).round()
    colours = np.divide(values[:-1], values[-1], out=np.zeros_like(values[:-1]), where=opacity > 0)
    return np.concatenate([colours.round(), opacity]).astype(dtype)
