"""Points and features from a sheet or photo: into files, and into the map."""

import csv
import re
import shlex
from pathlib import Path

import numpy as np
import psycopg
import pytest
import shapely
from support.maps import ORIGIN, SRID, box, placed, read_layer, write_csv, write_layer
from support.paths import DOCS
from support.sheets import BARVIR, Camera, write_image, write_pass_points
from typer.testing import CliRunner

from geoadjust_db import GeoAdjustError, georeference
from geoadjust_db.cli.main import app as geoadjust
from geoadjust_db.cli.tools.georeference import app
from geoadjust_db.tools.georeference import importing

CAMERA = Camera(size=(4000, 3000), focal_length=4000)
PARCELS = [box(-60, -40, 0, 40), *placed("POLYGON ((0 -40, 50 -40, 50 10, 0 10, 0 -40))")]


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


def largest_error(found, truth):
    return np.hypot(*(shapely.get_coordinates(found) - shapely.get_coordinates(truth)).T).max()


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
    assert "1 of 3 positions lie far outside the pass points" in result.notes[1]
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


def test_an_import_is_graphic_and_keeps_its_fit(empty, points, drawn, tmp_path):
    empty.db.import_features(write_layer(tmp_path / "old.gpkg", "parcels", [box(90, 0, 99, 9)]))
    result = empty.db.import_sheet(points, drawn, exclude=["P8"], reason="Flight of 1958")
    assert result.imported.version_id == 2 and result.imported.nodes_added == 7
    query = "SELECT ST_AsBinary(geom) FROM geoadjust.current_parcels WHERE number > '' ORDER BY id"
    assert shapely.hausdorff_distance(shapely.from_wkb(empty.column(query)), PARCELS).max() < 1e-6
    assert empty.sql("TABLE geoadjust.surveys") == [] and "nodes are graphic" in result.notes[-1]
    assert empty.sql(
        "SELECT version_id, reason, in_force, model, matrix, sigma, source_file "
        "FROM geoadjust.sheet_fits"
    ) == [(2, "Flight of 1958", True, "projective", result.matrix, result.sigma, str(drawn))]
    assert empty.sql(
        "SELECT point, x, y, east, north, used, residual_east, residual_north "
        "FROM geoadjust.pass_points WHERE sheet_fit_id = 2 ORDER BY id"
    ) == [tuple(vars(point).values()) for point in result.pass_points]
    features = "SELECT number FROM geoadjust.sheet_features WHERE sheet_fit_id = 2 ORDER BY 1"
    assert empty.column(features) == ["007", "1", "2"] and empty.db.verify() == []

    before = empty.contents()
    assert empty.db.import_sheet(points, drawn, exclude=["P8"]).imported.version_id is None
    assert empty.contents() == before
    for version, in_force, count in [(1, False, 0), (2, True, 3)]:
        empty.db.revert(version)
        assert empty.value("SELECT in_force FROM geoadjust.sheet_fits") == in_force
        assert len(empty.column(features)) == count


def test_an_editor_may_import_and_nobody_may_rewrite_a_fit(blank, points, drawn):
    with pytest.raises(GeoAdjustError, match="no CRS yet"):
        blank.db.import_sheet(points, drawn)
    assert blank.value("SELECT to_regnamespace('geoadjust')") is None
    blank.db.import_sheet(points, drawn, srid=SRID)  # a first import needs no init
    blank.sql(f"CREATE ROLE {blank.name}_editor LOGIN IN ROLE geoadjust_editor")
    listed = write_csv(points.with_name("new.csv"), "point,x,y", [("A", 99, 99)])
    blank.logged_in_as(f"{blank.name}_editor").db.import_sheet(points, listed, layer="stones")
    assert blank.sql(
        "SELECT layer, number FROM geoadjust.sheet_features WHERE sheet_fit_id = 2"
    ) == [("stones", "A")]
    for statement, cause in [
        ("UPDATE geoadjust.sheet_fit SET sigma = 0", "append-only"),
        ("DELETE FROM geoadjust.pass_points", "append-only"),
        ("TRUNCATE geoadjust.pass_point", "append-only"),
        ("INSERT INTO geoadjust.pass_point TABLE geoadjust.pass_point", "written directly"),
        ("SELECT geoadjust._record_sheet_fit('{}', '[]')", "only together with its import"),
    ]:
        with pytest.raises(psycopg.Error, match=cause):
            blank.sql(statement)


def test_a_refused_import_leaves_neither_features_nor_a_fit(empty, points, drawn, monkeypatch):
    before = empty.contents()
    rows = np.loadtxt(points, delimiter=",", skiprows=1, usecols=range(1, 5))
    rows[4, 2] += 3
    faulty = write_pass_points(points.with_name("faulty.csv"), rows[:, :2], rows[:, 2:])
    for pass_points, source, options, cause in [
        (faulty, drawn, {}, "a fault in P5"),
        (points, drawn, {"srid": 2056}, f"The map is in EPSG:{SRID}"),
        (points, drawn, {"layer": "one"}, "several layers"),
        (points, "photo.jpg", {}, "is an image"),
    ]:
        with pytest.raises(GeoAdjustError, match=cause):
            empty.db.import_sheet(pass_points, source, **options)
    with monkeypatch.context() as patch, pytest.raises(GeoAdjustError, match="division by zero"):
        patch.setattr(importing, "record_fit", lambda on, *_: on.execute("SELECT 1 / 0"))
        empty.db.import_sheet(points, drawn)
    assert empty.contents() == before
    empty.db.import_sheet(faulty, drawn, keep_suspects=True)
    assert empty.column("SELECT point FROM geoadjust.pass_points WHERE suspect") == ["P5"]


def test_the_how_to_runs_and_only_its_import_needs_a_database(empty, tmp_path, monkeypatch):
    page = (DOCS / "georeference.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"`(\w+\.csv)`[^`]*```csv\n(.*?)```", page, re.DOTALL):
        Path(name).write_text(text)
    write_image("photo.jpg", np.zeros((3, 900, 1200), "uint8"))
    write_layer("drawn.gpkg", "parcels", [shapely.box(300, 300, 500, 400)], number=["12"])

    sessions = "".join(re.findall(r"```console\n(.*?)```", page, re.DOTALL))
    examples = re.findall(r"^\$ geoadjust (.*)\n((?:[^$].*\n|\n)*)", sessions, re.MULTILINE)
    assert len(examples) == page.count("$ geoadjust") > 4
    for command, shown in examples:
        # Without the variable, the tests' environment allows no server to start.
        environment = empty.environment if "--import" in command else None
        done = CliRunner().invoke(geoadjust, shlex.split(command), env=environment)
        printed = done.stdout
        assert done.exit_code == 0, done.output
        assert re.fullmatch(re.escape(shown).replace(re.escape("...\n"), "(?s:.*)"), printed), (
            printed
        )
    ((query, count),) = re.findall(r"```sql\n(.*?)-- (\d+) rows?\n```", page, re.DOTALL)
    assert len(empty.sql(query)) == int(count)
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])


@pytest.mark.parametrize(
    "options", [["--import"], ["--layer", "a"], ["--import", "--apply", "a", "-o", "b.gpkg"]]
)
def test_options_that_do_not_go_together_are_a_usage_error(points, options):
    assert CliRunner().invoke(app, [str(points), *options]).exit_code == 2
