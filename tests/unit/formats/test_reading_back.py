"""A file takes its name only if it reads back whole."""

import resource
import sqlite3
from contextlib import closing, contextmanager

import pytest
from support.deliveries import CRS
from support.maps import box

from geoadjust_db import GeoAdjustError
from geoadjust_db.formats.vector import ogr
from geoadjust_db.formats.vector.outgoing import Feature, OutLayer
from geoadjust_db.formats.vector.reading import read_layers
from geoadjust_db.formats.vector.writing import new_map_file, write_layers

LOTS = [Feature(box(rank, 0, rank + 1, 1).wkb, {"number": str(rank)}, None) for rank in range(400)]


def write(path, names=("lots",)):
    layers = [OutLayer(name, {"number": "text"}, CRS, [3], False, [LOTS]) for name in names]
    with new_map_file(path, overwrite=False) as file:
        write_layers(file, layers)
    return path


@contextmanager
def room_for(size):
    """As a full disk does, it makes each write beyond this size fail."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("ending", [".gpkg", ".shp", ".geojson", ".dxf"])
def test_a_nearly_full_disk_gives_an_error_and_no_file(tmp_path, ending):
    size = write(tmp_path / f"whole{ending}").stat().st_size
    folder = tmp_path / "full"
    folder.mkdir()
    for missing in (100, 4096, 3 * 4096, 6 * 4096, size // 2):
        with pytest.raises(GeoAdjustError, match="Cannot write"), room_for(size - missing):
            write(folder / f"map{ending}")
        assert list(folder.iterdir()) == []


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        ("DELETE FROM second WHERE fid = 7", "layer second has 399 of its 400 features"),
        ("DROP TABLE rtree_second_geom", "layer second lacks its spatial index"),
        ("DELETE FROM gpkg_contents WHERE table_name = 'first'", "layer first is missing"),
    ],
)
def test_a_geopackage_that_gdal_leaves_incomplete_is_refused(tmp_path, monkeypatch, damage, fault):
    assert len(read_layers(write(tmp_path / "whole.gpkg", ["first", "second"]))[0]) == 2
    truly = ogr.write

    def faulty(path, rows, **how):
        truly(path, rows, **how)
        if how["layer"] == "second":
            with closing(sqlite3.connect(path)) as file, file:
                file.execute(damage)

    monkeypatch.setattr(ogr, "write", faulty)
    with pytest.raises(GeoAdjustError, match=fault):
        write(tmp_path / "map.gpkg", ["first", "second"])
    assert not (tmp_path / "map.gpkg").exists()
