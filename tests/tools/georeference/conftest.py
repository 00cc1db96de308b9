"""One photo, with its pass points and what was drawn on it."""

import pytest
from support.maps import placed, write_layer
from support.sheets import CAMERA, PARCELS


@pytest.fixture
def points(tmp_path):
    return CAMERA.pass_points(tmp_path / "pass.csv", count=8)


@pytest.fixture
def drawn(tmp_path):
    """Two parcels that meet in a T, and a point that names a survey."""
    path = tmp_path / "drawn.gpkg"
    write_layer(path, "parcels", CAMERA.digitised(PARCELS), "EPSG:4326", number=["1", "2"])
    marks = CAMERA.digitised(placed("POINT (50 10)"))
    return write_layer(path, "marks", marks, "EPSG:4326", number=["007"], Survey=["1/1900"])
