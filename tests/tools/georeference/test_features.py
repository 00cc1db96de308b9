"""Points and features from a sheet or photo into files."""

import csv

import numpy as np
import pytest
import shapely
from support.maps import ORIGIN, SRID, placed, read_layer, write_csv, write_layer
from support.sheets import BARVIR, CAMERA, PARCELS, Camera, write_pass_points
from typer.testing import CliRunner

from geoadjust_db import GeoAdjustError, georeference
from geoadjust_db.cli.tools.georeference import app


def largest_error(found, truth):
    return np.hypot(*(shapely.get_coordinates(found) - shapely.get_coordinates(truth)).T).max()


@pytest.mark.end_to_end
def test_a_photo_of_orpund_comes_back_within_a_millimetre(sample_data, tmp_path):
    """Everything is measured to a thousandth of a pixel, and given to a tenth of a millimetre."""
    layers = {
        name: read_layer(sample_data / "orpund/map.gpkg", name) for name in ("parcels", "points")
    }
    aim = shapely.total_bounds(layers["parcels"][0]).reshape(2, 2).mean(axis=0)
    camera = Camera(aim, 4000, size=(16000, 16000), focal_length=14000)
    for name, (geometries, rows) in layers.items():
        measured = shapely.transform(camera.digitised(geometries), lambda xy: xy.round(3))
        write_layer(tmp_path / "photo.gpkg", name, measured, number=[one["number"] for one in rows])
    pixels = np.array([[900, 700], [15000, 1100], [15200, 14800], [600, 15100]])
    points = write_pass_points(tmp_path / "pass.csv", pixels, camera.ground(pixels).round(4))
    georeference(points, apply=tmp_path / "photo.gpkg", output=tmp_path / "out.gpkg", srid=2056)
    for name, (geometries, rows) in layers.items():
        found, found_rows = read_layer(tmp_path / "out.gpkg", name)
        print(f"{name}: largest error {largest_error(found, geometries) * 1000:.2f} mm")
        assert largest_error(found, geometries) < 0.001
        assert found_rows == [{"number": one["number"]} for one in rows]


def test_features_keep_their_attributes_heights_and_straight_lines(points, tmp_path):
    truth = placed(
        "LINESTRING Z (-150 -90 401, 0 0 402.5, 150 90 403)",
        "MULTIPOLYGON (((0 0, 90 0, 90 90, 0 0), (50 10, 80 10, 80 40, 50 10)))",
    )
    columns = {"street": ["Ölweg", None, "=1"], "year": [1829, None, 2**60]}
    source = write_layer(tmp_path / "in.gpkg", "old", [*CAMERA.digitised(truth), None], **columns)
    result = georeference(points, apply=source, output=tmp_path / "out.gpkg", srid=SRID)
    found, rows = read_layer(*result.files, "old")
    assert rows == read_layer(source, "old")[1] and result.features == {"old": 3}
    assert largest_error(found, truth) < 1e-6 and found[2] is None
    assert [z for _, _, z in found[0].coords] == [401, 402.5, 403] and not found[1].has_z
    assert shapely.get_num_interior_rings(found[1].geoms[0]) == 1


def test_a_point_list_becomes_a_table_or_a_layer(points, tmp_path):
    truth = ORIGIN + np.array([[10, 20], [-30, 5], [-900, 2000]])
    rows = zip(["007", "=A1", "far"], *CAMERA.pixels(truth).T, [401.5, "", -2], strict=True)
    listed = write_csv(tmp_path / "new.csv", "point,x,y,height", rows)
    result = georeference(points, apply=listed, output=tmp_path / "out.csv")
    assert "1 of 3 positions lie far outside the pass points" in result.notes[2]
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        assert list(csv.reader(file)) == [
            ["point", "east", "north", "height"],
            ["007", "-74990.0000", "222020.0000", "401.5"],
            ["'=A1", "-75030.0000", "222005.0000", ""],
            ["far", "-75900.0000", "224000.0000", "-2.0"],
        ]
    georeference(points, apply=listed, output=tmp_path / "out.gpkg", srid=SRID)
    found, rows = read_layer(tmp_path / "out.gpkg", "new")
    assert largest_error(found, shapely.points(truth)) < 1e-6
    assert rows[0] == {"number": "007", "height": 401.5}


def test_what_cannot_be_placed_is_refused_and_nothing_is_written(tmp_path, points, drawn):
    barvir = write_pass_points(tmp_path / "barvir.csv", BARVIR[:, :2], BARVIR[:, 2:])
    listed = write_csv(tmp_path / "new.csv", "point,x,y", [("A", 1, 1), ("B", 0, 110)])
    line = write_layer(tmp_path / "line.gpkg", "a", shapely.from_wkt(["LINESTRING (0 0, 0 110)"]))
    flipped = write_layer(tmp_path / "qgis.gpkg", "a", CAMERA.digitised(PARCELS, y_sign=-1))
    for pass_points, options, cause in [
        (barvir, {"apply": listed}, r"new\.csv, line 3: point B, .* beyond the horizon"),
        (barvir, {"apply": line}, "feature 1, at x 0, y 110, lies beyond the horizon"),
        (points, {"apply": flipped}, "only with the other sign of y"),
        (points, {"apply": drawn, "srid": None}, "needs a CRS"),
        (points, {"apply": drawn, "output": None}, "Name the file to write"),
        (points, {"apply": drawn, "output": drawn, "overwrite": True}, "is an input"),
        (points, {"apply": listed, "output": points, "overwrite": True}, "is an input"),
        (points, {"apply": drawn, "resolution": 1}, "is for an image"),
        (points, {}, "Name the file to rectify"),
    ]:
        with pytest.raises(GeoAdjustError, match=cause):
            georeference(pass_points, **{"output": tmp_path / "out.gpkg", "srid": SRID, **options})
    assert not list(tmp_path.glob("out*"))


@pytest.mark.parametrize(
    "options", [["--import"], ["--layer", "a"], ["--import", "--apply", "a", "-o", "b.gpkg"]]
)
def test_options_that_do_not_go_together_are_a_usage_error(points, options):
    assert CliRunner().invoke(app, [str(points), *options]).exit_code == 2
