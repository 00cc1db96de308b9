"""A marked arc is never straightened, even where its shape does not give it away."""

import numpy as np
import pyarrow as pa
import pytest
import shapely
from support.dkm import write_shapefile
from support.maps import ORIGIN, placed, write_csv


@pytest.mark.parametrize(("mark", "sag"), [(7, 0.008), (0, 0), (None, 0)])
def test_two_unequal_pieces_of_a_flat_arc(empty, tmp_path, mark, sag):
    pieces = placed("LINESTRING (0 0, 12 0.008)", "LINESTRING (12 0.008, 30 0)")
    write_shapefile(
        tmp_path / "map/44106VGG_V2.shp", pieces, BOGEN_ID=pa.array([mark] * 2, pa.int32())
    )
    write_shapefile(tmp_path / "map/44106SGG_V2.shp", placed("POINT (0 0)"), GFN=["5/1975"])
    empty.db.import_features(tmp_path / "map")
    control = [
        (rank, epoch, *(ORIGIN + xy))
        for rank, xy in enumerate([(0, 0), (200, 0), (100, 50)])
        for epoch in (1969, 1982)
    ]
    empty.db.load_control(write_csv(tmp_path / "control.csv", "point,epoch,east,north", control))
    empty.db.assign_surveys(write_csv(tmp_path / "surveys.csv", "survey,epoch", [("5/1975", 1969)]))
    run = empty.db.run("1982", settings={"straights": "straighten"})
    start, middle, end = np.unique(empty.draft(run.run_id), axis=0)
    left = shapely.distance(shapely.Point(middle), shapely.LineString([start, end]))
    assert left == pytest.approx(sag, abs=0.00002)
