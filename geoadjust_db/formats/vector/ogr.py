"""The only calls of pyogrio. Paths go through `gdal_names`, and layers are read by their rank."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyogrio
from pyogrio.errors import CRSError, DataLayerError, DataSourceError

from geoadjust_db.formats.gdal_names import Alias, for_writing

ERRORS = (DataSourceError, DataLayerError)


@dataclass(frozen=True)
class Dataset:
    alias: Alias

    def layers(self) -> list[tuple[str, bool]]:
        """Each one's name, and whether it has a geometry."""
        listed = pyogrio.list_layers(self.alias.path)
        return [(self.alias.restored(name), kind is not None) for name, kind in listed]

    def about(self, rank: int, encoding: str | None = None) -> dict[str, Any]:
        about = pyogrio.read_info(self.alias.path, layer=rank, encoding=encoding)
        return dict(about)

    def read(self, rank: int, **how: Any) -> tuple[dict[str, Any], pa.Table]:
        meta, table = pyogrio.read_arrow(self.alias.path, layer=rank, **how)
        return meta, table

    def counted(self, table: str) -> int:
        """The rows of a GeoPackage's table, whatever number the file states for it."""
        query = 'SELECT count(*) + 0 FROM "{}"'.format(table.replace('"', '""'))
        return int(pyogrio.read_arrow(self.alias.path, sql=query)[1][0][0].as_py())


def write(path: Path, rows: pa.Table | pa.RecordBatchReader, **how: Any) -> None:
    """Raises `OSError` if it fails."""
    with for_writing(path) as alias:
        try:
            pyogrio.write_arrow(rows, alias.path, **how)
        except ERRORS as error:
            raise OSError(alias.restored(error).rstrip(".")) from None


@contextmanager
def configured(**options: str) -> Iterator[None]:
    """GDAL's configuration belongs to the whole process, so it is put back."""
    before = {name: pyogrio.get_gdal_config_option(name) for name in options}
    pyogrio.set_gdal_config_options(options)
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options(before)


def blames_the_crs(error: BaseException) -> bool:
    return isinstance(error, CRSError) or str(error).startswith("missing , or ]")
