"""The report's figures and its file, on maps small enough to work out by hand."""

import numpy as np
import pytest
import shapely

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.report.figures import count_broken, count_crossings
from geoadjust_db.report.file import write_page
from geoadjust_db.report.histograms import class_counts
from geoadjust_db.topology.outlines import Outlines


def outlines_of(*polygons):
    parts, owners = shapely.get_parts(polygons, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    xy, nodes = np.unique(shapely.get_coordinates(rings), axis=0, return_inverse=True)
    shells = np.diff(part, prepend=-1) > 0
    return xy, Outlines(nodes.ravel(), shapely.get_num_coordinates(rings), owners[part], shells)


def test_areas_allow_for_holes_parts_direction_and_large_coordinates():
    thesis = [(-75173.05, 222216.97), (-75197.12, 222204.18), (-75170.05, 222171.91),
              (-75143.51, 222189.28)]  # fmt: skip
    holed = shapely.box(0, 0, 10, 10) - shapely.box(2, 2, 4, 5)
    two_parts = shapely.box(0, 5e6, 3, 5e6 + 1, ccw=False) | shapely.box(9, 5e6, 10, 5e6 + 2)
    xy, outlines = outlines_of(shapely.Polygon(thesis), holed, two_parts)
    assert outlines.areas(xy) == pytest.approx([1185.48, 94, 5], abs=0.005)
    assert outlines.take(np.array([2, 1])).areas(xy) == pytest.approx([5, 94])


def test_crossings_are_counted_as_geos_counts_them(monkeypatch):
    monkeypatch.setattr("geoadjust_db.report.figures._EDGES_PER_BATCH", 7)
    xy = np.random.default_rng(3).uniform(0, 100, (41, 2))
    edges = np.column_stack([np.arange(40), np.arange(1, 41)])
    lines = shapely.linestrings(xy[edges])
    expected = shapely.crosses(lines[:, None], lines).sum() // 2
    assert count_crossings(xy, edges) == expected > 50


def test_a_folded_and_a_flipped_face_are_broken():
    triangle = shapely.Polygon([(20, 0), (29, 0), (25, 1)])
    old, faces = outlines_of(shapely.box(0, 0, 9, 9), triangle, shapely.box(40, 0, 49, 9))
    new = old.copy()
    new[(old == (9, 9)).all(axis=1)] = (-5, 4)
    new[(old == (25, 1)).all(axis=1)] = (25, -1)
    assert (count_broken(faces, old, old + 3), count_broken(faces, old, new)) == (0, 2)


def test_a_class_includes_its_upper_bound():
    assert class_counts(np.array([0, 1, 1.1, 5, 9, 70]), (1, 2, 5)).tolist() == [2, 1, 1, 2]


def test_a_file_is_replaced_only_on_request_and_only_by_a_whole_page(tmp_path):
    def interrupted():
        raise KeyboardInterrupt

    path = tmp_path / "report.html"
    write_page(path, False, lambda: "first")
    with pytest.raises(GeoAdjustError, match="--overwrite"):
        write_page(path, False, lambda: "second")
    with pytest.raises(KeyboardInterrupt):
        write_page(path, True, interrupted)
    assert path.read_text() == "first"
    write_page(path, True, lambda: "third")
    assert path.read_text() == "third" and list(tmp_path.iterdir()) == [path]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "report.html"
    with pytest.raises(GeoAdjustError, match="exists already"):
        write_page(path, False, lambda: str(path.write_text("theirs")))
    assert path.read_text() == "theirs"


@pytest.mark.parametrize(
    ("name", "cause"), [("map.gpkg", "ends in .html"), ("no/report.html", "No such file")]
)
def test_an_unfit_place_is_refused_before_any_work(tmp_path, name, cause):
    with pytest.raises(GeoAdjustError, match=cause):
        write_page(tmp_path / name, True, pytest.fail)
