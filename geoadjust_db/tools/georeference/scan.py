"""Read a scan or a photo, window by window, as grey or colour values and their opacity."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader
from rasterio.windows import Window

from geoadjust_db.arrays import Floats
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.gdal_names import Alias, for_reading, for_writing
from geoadjust_db.tools.georeference.grid import Bands, Block

GDAL_ERRORS = (RasterioError, CPLE_BaseError)

# None of these can point to other files or to a server, as a VRT can.
_DRIVERS = ["GTiff", "PNG", "JPEG", "JP2OpenJPEG", "BMP", "GIF", "WEBP", "PNM"]
_CACHE_BYTES = 64 * 2**20
_LARGEST_UNTILED = _CACHE_BYTES // 2


class Scan:
    def __init__(self, path: Path, alias: Alias, dataset: Any) -> None:
        self.path, self._alias, self._dataset = path, alias, dataset
        self.size: tuple[int, int] = dataset.width, dataset.height
        self.files = [Path(file) for file in dataset.files]
        self.dtype: str = dataset.dtypes[0]
        if self.dtype not in ("uint8", "uint16"):
            raise GeoAdjustError(
                f"{path} has values of the type {self.dtype}. A scan or photo must have "
                "up to 16 bits with no sign; `gdal_translate -ot Byte -scale` converts it."
            )
        self.own_placement: Floats | None = None
        """From column and row to the coordinates that a world file or GeoTIFF tags give."""
        if not dataset.transform.is_identity and not dataset.transform.is_degenerate:
            self.own_placement = np.reshape(dataset.transform, (3, 3))
        self.turned_by_viewers = dataset.tags().get("EXIF_Orientation", "1") not in ("0", "1")

        kinds = dataset.colorinterp
        self._indexes = [rank for rank, kind in enumerate(kinds, 1) if kind != ColorInterp.alpha]
        self._palette = self._read_palette() if kinds[0] == ColorInterp.palette else None
        bits = int(dataset.tags(1, ns="IMAGE_STRUCTURE").get("NBITS", 0))
        self._gain = 255 / (2**bits - 1) if 0 < bits < 8 else 1
        self._white: int | None = None
        """In a TIFF that counts from white."""
        if dataset.tags(ns="IMAGE_STRUCTURE").get("MINISWHITE") == "YES":
            self._white = 2 ** (bits or np.iinfo(self.dtype).bits) - 1
        self.bands = len(self._indexes) + 1 if self._palette is None else len(self._palette)
        """The opacity included."""
        if self._palette is not None:
            self.dtype = "uint8"

    def read(self, block: Block) -> Bands:
        window = Window(block.column, block.row, block.width, block.height)
        with _reading(self.path, self._alias):
            values = self._dataset.read(self._indexes, window=window)
            opacity = np.ones((1, block.height, block.width), np.float32)
            if MaskFlags.all_valid not in self._dataset.mask_flag_enums[0]:
                opacity *= self._dataset.read_masks(self._indexes, window=window).max(axis=0) / 255
        if self._palette is not None:
            return self._palette.take(values[0], axis=1, mode="clip") * opacity
        if self._white is not None:
            values = self._white - values
        return np.concatenate([values * (opacity * self._gain), opacity])

    @contextmanager
    def in_tiles(self, folder: Path) -> Iterator[None]:
        """A large image that is stored row by row would be decoded anew for each window."""
        original = self._dataset
        size = np.prod(self.size) * original.count * np.dtype(original.dtypes[0]).itemsize
        with ExitStack() as stack:
            if size > _LARGEST_UNTILED and original.block_shapes[0][1] >= original.width:
                copy = Path(stack.enter_context(TemporaryDirectory(dir=folder)), "tiled.tif")
                options = {"tiled": True, "compress": "zstd", "zstd_level": 1, "bigtiff": "yes"}
                with _reading(self.path, self._alias):
                    copy = stack.enter_context(for_writing(copy)).path
                    rasterio.shutil.copy(original, copy, driver="GTiff", **options)
                    self._dataset = stack.enter_context(rasterio.open(copy))
            try:
                yield
            finally:
                self._dataset = original

    def _read_palette(self) -> Bands:
        """(bands, entries). A palette of greys, as of a 1-bit scan, gives a grey image."""
        entries = self._dataset.colormap(1)
        table = np.array([entries[entry] for entry in range(len(entries))], np.float32).T
        colours, opacity = table[:3], table[3:] / 255
        if (colours == colours[0]).all():
            colours = colours[:1]
        return np.concatenate([colours * opacity, opacity])


@contextmanager
def open_scan(path: Path) -> Iterator[Scan]:
    if not path.is_file():  # also keeps GDAL from taking the name for a URL
        raise GeoAdjustError(f"Cannot read {path}: No such file.")
    # GDAL would fill the rest of a JPEG or PNG that is cut short, and at most warn.
    strict = {"GDAL_ERROR_ON_LIBJPEG_WARNING": True, "GDAL_PNG_WHOLE_IMAGE_OPTIM": False}
    with (
        rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, **strict),
        warnings.catch_warnings(),
        for_reading(path) as alias,
    ):
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        with _reading(path, alias):
            dataset = DatasetReader(alias.path, driver=_DRIVERS)
        with dataset:
            yield Scan(path, alias, dataset)


def first_cause(error: BaseException) -> str:
    """Rasterio's own message only points to GDAL's."""
    return first_cause(error.__cause__) if error.__cause__ else str(error).rstrip(".")


@contextmanager
def _reading(path: Path, alias: Alias) -> Iterator[None]:
    try:
        yield
    except GDAL_ERRORS as error:
        cause = alias.restored(first_cause(error))
        raise GeoAdjustError(f"Cannot read {path} as an image: {cause}.") from None
