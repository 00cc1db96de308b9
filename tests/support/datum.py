"""A made-up shift grid from MGI to ETRS89, and what it must give by its own formula."""

import struct

import numpy as np
from pyproj import Proj, Transformer

GK_EAST = Proj("+proj=tmerc +lon_0=16.33333333333333 +y_0=-5000000 +ellps=bessel")
UTM_33 = Proj("+proj=utm +zone=33 +ellps=GRS80")
WEST, SOUTH, STEP, NODES = 15.0, 47.0, 0.05, 13
BLANK_FROM = 15.5
"""East of this longitude the grid holds zeros, as BEV's does outside Austria."""


def seconds(longitude, latitude):
    """Linear, so that interpolation gives it exactly, and near the true shift."""
    return -3.7 - 0.5 * (longitude - 15.3), -1.4 - 0.4 * (latitude - 47.1)


def in_utm(xy):
    longitude, latitude = GK_EAST(*np.transpose(xy), inverse=True)
    east, north = seconds(longitude, latitude)
    return np.column_stack(UTM_33(longitude + east / 3600, latitude + north / 3600))


def write_ntv2(path, extra=0.0):
    """NTv2 counts seconds, with longitudes to the west, from the south-east corner."""
    size = STEP * (NODES - 1)
    header = {
        "NUM_OREC": 11, "NUM_SREC": 11, "NUM_FILE": 1, "GS_TYPE": "SECONDS", "VERSION": "NTv2.0",
        "SYSTEM_F": "MGI", "SYSTEM_T": "ETRS89", "MAJOR_F": 6377397.155, "MINOR_F": 6356078.963,
        "MAJOR_T": 6378137.0, "MINOR_T": 6356752.314,
        "SUB_NAME": "MADE UP", "PARENT": "NONE", "CREATED": "", "UPDATED": "",
        "S_LAT": SOUTH * 3600, "N_LAT": (SOUTH + size) * 3600,
        "E_LONG": -(WEST + size) * 3600, "W_LONG": -WEST * 3600,
        "LAT_INC": STEP * 3600, "LONG_INC": STEP * 3600, "GS_COUNT": NODES**2,
    }  # fmt: skip
    packed = {
        int: lambda value: struct.pack("<i4x", value),
        float: lambda value: struct.pack("<d", value),
        str: lambda value: value.ljust(8).encode(),
    }
    steps = STEP * np.arange(NODES)
    longitude, latitude = np.meshgrid(WEST + steps[::-1], SOUTH + steps)
    east, north = seconds(longitude, latitude)
    nodes = np.stack([north + extra, -east, 0 * east, 0 * east], axis=-1)
    nodes[longitude > BLANK_FROM] = 0
    records = [packed[str](key) + packed[type(value)](value) for key, value in header.items()]
    path.write_bytes(b"".join([*records, nodes.astype("<f4").tobytes(), b"END".ljust(16)]))
    return path


BEV_GRID = "at_bev_AT_GIS_GRID.tif"


def by_bevs_grid(path):
    shift = Transformer.from_pipeline(f"+proj=hgridshift +grids={path}")
    return lambda xy: np.column_stack(UTM_33(*shift.transform(*GK_EAST(*xy.T, inverse=True))))
