"""A run takes riding features along, and they put no force on the map."""

import numpy as np
import pytest
import shapely
from support.maps import ORIGIN, placed, read_layer, write_layer

from geoadjust_db import GeoAdjustError


def add_riders(site, tmp_path):
    """On the middle of each edge, then a line that starts far outside and crosses the map."""
    middles = site.nodes()[site.edges()].mean(axis=1)
    path = write_layer(tmp_path / "riders.gpkg", "labels", shapely.points(middles))
    line = placed("LINESTRING Z (-3000 100 5, 15 15 6, 180 130 7, 345 255 8)")
    site.db.import_features(write_layer(path, "ridge", line), riding_layers=["labels", "ridge"])


@pytest.mark.parametrize(
    "settings", [{}, {"tile_nodes": 40, "rounding": 0.01}, {"graphic_nodes": "follow"}]
)
def test_riders_follow_the_map_and_leave_it_as_it_would_be_without_them(
    village, tmp_path, settings
):
    edges, count = village.edges(), len(village.nodes())
    alone = village.draft(village.db.run("1982", settings=settings).run_id)
    add_riders(village, tmp_path)
    before = village.nodes()
    run = village.db.run("1982", settings=settings, publish=True)
    tolerance = 0.011 if "rounding" in settings else 1e-9  # the tiles may be cut elsewhere
    after = village.nodes()
    assert after[:count] == pytest.approx(alone, abs=tolerance, rel=0)
    assert run.summary["riders_moved"] == (after != before)[count:].any(axis=1).sum() > 200

    village.db.export(tmp_path / "out.gpkg")
    labels = shapely.get_coordinates(read_layer(tmp_path / "out.gpkg", "labels")[0])
    assert labels == pytest.approx(after[edges].mean(axis=1), abs=1e-5, rel=0)
    ridge = shapely.get_coordinates(read_layer(tmp_path / "out.gpkg", "ridge")[0], include_z=True)
    assert ridge[:, 2].tolist() == [5, 6, 7, 8]
    assert 0.02 < ridge[0, 0] - (ORIGIN[0] - 3000) < 0.3
    drawn = village.value("SELECT ST_AsBinary(geom) FROM geoadjust.current_lines")
    assert (shapely.get_coordinates(shapely.from_wkb(drawn)) == ridge[:, :2]).all()
    assert village.db.verify() == []
    village.db.revert(2)
    assert (village.nodes() == before).all() and village.db.verify() == []


def test_a_run_with_an_area_takes_the_riders_along_and_is_stale_once_they_change(village, tmp_path):
    edges, count = village.edges(), len(village.nodes())
    add_riders(village, tmp_path)
    area = placed("POLYGON ((100 0, 150 0, 150 50, 100 50, 100 0))")[0]
    run = village.db.run("1982", area=area)
    village.db.export(tmp_path / "out.gpkg", run_id=run.run_id)
    labels = shapely.get_coordinates(read_layer(tmp_path / "out.gpkg", "labels")[0])
    draft = village.draft(run.run_id)
    assert np.abs(draft - village.nodes())[count:].max() > 0.1
    assert labels == pytest.approx(draft[edges].mean(axis=1), abs=1e-5, rel=0)
    label = write_layer(tmp_path / "more.gpkg", "labels", placed("POINT (120 20)"))
    village.db.import_features(label, riding_layers=["labels"])
    with pytest.raises(GeoAdjustError, match="out of date"):
        village.db.publish(run.run_id)
