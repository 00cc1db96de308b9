"""Features from a sheet or photo into the map, with their fit on record."""

import re
import shlex
from pathlib import Path

import numpy as np
import psycopg
import pytest
import shapely
from support.maps import SRID, box, write_csv, write_layer
from support.paths import DOCS
from support.sheets import PARCELS, write_image, write_pass_points
from typer.testing import CliRunner

from geoadjust_db import GeoAdjustError
from geoadjust_db.cli.main import app as geoadjust
from geoadjust_db.tools.georeference import importing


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


def test_a_first_import_needs_a_crs_but_no_init(blank, points, drawn):
    with pytest.raises(GeoAdjustError, match="no CRS yet"):
        blank.db.import_sheet(points, drawn)
    assert blank.value("SELECT to_regnamespace('geoadjust')") is None
    assert blank.db.import_sheet(points, drawn, srid=SRID).imported.version_id == 1


@pytest.fixture
def with_sheet(empty, points, drawn):
    empty.db.import_sheet(points, drawn)
    return empty


def test_an_editor_may_import(with_sheet, points):
    with_sheet.sql(f"CREATE ROLE {with_sheet.name}_editor LOGIN IN ROLE geoadjust_editor")
    listed = write_csv(points.with_name("new.csv"), "point,x,y", [("A", 99, 99)])
    with_sheet.logged_in_as(f"{with_sheet.name}_editor").db.import_sheet(
        points, listed, layer="stones"
    )
    assert with_sheet.sql(
        "SELECT layer, number FROM geoadjust.sheet_features WHERE sheet_fit_id = 2"
    ) == [("stones", "A")]


def test_nobody_may_rewrite_a_fit(with_sheet):
    for statement, cause in [
        ("UPDATE geoadjust.sheet_fit SET sigma = 0", "append-only"),
        ("DELETE FROM geoadjust.pass_points", "append-only"),
        ("TRUNCATE geoadjust.pass_point", "append-only"),
        ("INSERT INTO geoadjust.pass_point TABLE geoadjust.pass_point", "written directly"),
        ("SELECT geoadjust._record_sheet_fit('{}', '[]')", "only together with its import"),
    ]:
        with pytest.raises(psycopg.Error, match=cause):
            with_sheet.sql(statement)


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
