"""A marked arc is never straightened, even where its shape does not give it away."""

import numpy as np
import pyarrow as pa
import pytest
import shapely
from support.dkm import write_shapefile
from support.dxf import Sheet
from support.maps import ORIGIN, placed, read_layer, write_csv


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


def test_straightening_leaves_arcs_alone_and_the_export_marks_them(empty, tmp_path):
    """Each parcel's south side sags by less than the straight threshold, or by more."""
    sheet, sags = Sheet(ORIGIN), [0.002, 0.005, 0.009, 0.03, 2.0]
    for rank, sag in enumerate(sags):
        sheet.origin = ORIGIN + np.array([40 * rank, 0])
        ring = [(0, 0, sag / 15), (30, 0), (30, 20), (15, 20.005), (0, 20)]
        sheet.line("GG", *ring, closed=True).number((5, 5), str(rank))
    sheet.insert("GP", "FIG024", (0, 0), "1", "5/1975")
    empty.db.import_features(sheet.write(tmp_path / "sheet.dxf"))
    control = [
        (rank, epoch, *(ORIGIN + xy))
        for rank, xy in enumerate([(0, 0), (200, 0), (100, 50)])
        for epoch in (1969, 1982)
    ]
    empty.db.load_control(write_csv(tmp_path / "control.csv", "point,epoch,east,north", control))
    empty.db.assign_surveys(write_csv(tmp_path / "surveys.csv", "survey,epoch", [("5/1975", 1969)]))
    run = empty.db.run("1982", settings={"straights": "straighten"})
    empty.db.export(tmp_path / "out.gpkg", run_id=run.run_id, linear=True)

    lines, about = read_layer(tmp_path / "out.gpkg", "GG")
    is_arc = np.array([one["BOGEN_ID"] is not None for one in about])
    depth = ORIGIN[1] - shapely.bounds(lines[is_arc])[:, 1]
    assert depth == pytest.approx(sags, abs=0.001)
    assert len({one["BOGEN_ID"] for one in about}) == len(sags) + 1
    assert about[8]["RADIUS"] == pytest.approx((15**2 + 2**2) / (2 * 2), abs=0.001)
    for north_side in lines[~is_arc]:  # the true lines were straightened
        assert np.ptp(shapely.get_coordinates(north_side)[1:4, 1]) < 0.00002
