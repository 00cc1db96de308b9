"""`geoadjust locate --epoch` stores its points as control points."""

import pytest

from geoadjust_db import GeoAdjustError, locate


def stored(site):
    return site.sql("""
        SELECT ST_X(geom), ST_Y(geom) FROM geoadjust.control_coordinate c
        JOIN geoadjust.control_point p ON p.id = point_id JOIN geoadjust.epoch e ON e.id = epoch_id
        WHERE p.name = 'N' AND e.name = '2024'""")


def test_points_are_stored_in_an_epoch_unless_they_are_in_doubt(village, edited, tmp_path):
    def refused(path, cause):
        before = village.contents()
        with pytest.raises(GeoAdjustError, match=f"nothing was stored.*{cause}"):
            locate(path, epoch="2024", database=village.db, figure="never.svg")
        assert village.contents() == before and not (tmp_path / "never.svg").exists()

    refused(edited("station.csv", "N,A,0.0000", "N,A,0.0200"), "suspect, on line 6")
    refused("arcs.csv", "km from the map")
    (point,) = village.json("locate", "station.csv", "--epoch", 2024)["points"]
    assert stored(village) == [(point["east"], point["north"])]

    moved = edited("station.csv", "-75620.41", "-75620.43")
    refused(moved, "already has other coordinates for N")
    village.sql("SELECT geoadjust.set_control('A', '2024', -75620.41, 221480.17)")
    refused(moved, "other coordinates for the fixed A")
    found = locate(moved, epoch="2024", database=village.db, override=True)
    assert stored(village) == [(found.points[0].east, found.points[0].north)]
    assert found.epoch == "2024" and "Overridden" in found.warnings[-1]
