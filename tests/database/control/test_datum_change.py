"""A map in MGI, new control points in ETRS89, and the manual's examples."""

import shlex
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import shapely
from support.datum import BEV_GRID, by_bevs_grid, in_utm, write_ntv2
from support.manual import blocks
from support.maps import ORIGIN, SRID, box, read_layer, write_csv, write_layer
from typer.testing import CliRunner

from geoadjust_db import GeoAdjustError
from geoadjust_db.cli.main import app

AROUND = ORIGIN + np.array([(-50, -50), (600, -50), (200, 300), (0, 400)])
PARCELS = [box(0, 0, 20, 10), box(20, 0, 50, 10)]
LEFT_OVER = np.array([0.12, -0.07])


def points(path, xy):
    return write_csv(path, "point,east,north", [(rank, *place) for rank, place in enumerate(xy)])


@pytest.fixture
def shell(blank, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GEOADJUST_DATABASE_URL", blank.url)

    def run(script):
        for line in script.splitlines():
            done = CliRunner().invoke(app, shlex.split(line)[1:])
            assert done.exit_code == 0, done.output

    return run


@pytest.fixture
def plain(empty, tmp_path):
    empty.db.import_features(write_layer(tmp_path / "map.gpkg", "parcels", PARCELS))
    return empty


@pytest.mark.parametrize(("example", "real"), [(0, True), (1, True), (0, False)])
def test_the_job_leaves_to_the_adjustment_what_the_grid_does_not_explain(
    blank, shell, tmp_path, request, example, real
):
    if real:
        (tmp_path / BEV_GRID).symlink_to(request.getfixturevalue("sample_data") / "grid" / BEV_GRID)
    else:
        write_ntv2(tmp_path / BEV_GRID)
    to_utm = by_bevs_grid(tmp_path / BEV_GRID) if real else in_utm
    write_layer(tmp_path / "map.gpkg", "parcels", PARCELS)
    rows = [(rank, 1982, *place) for rank, place in enumerate(AROUND)]
    write_csv(tmp_path / "control.csv", "point,epoch,east,north", rows)
    points(tmp_path / "2026.csv", to_utm(AROUND + LEFT_OVER))

    shell(blocks("datum.md", "sh")[example])
    (run,) = blank.db.status().runs
    assert run.summary["largest_shift"] == pytest.approx(np.hypot(*LEFT_OVER), abs=0.0001)
    assert pyogrio.read_info("out.gpkg")["crs"] == "EPSG:25833"
    truth = shapely.transform(PARCELS, lambda xy: to_utm(xy + LEFT_OVER))
    assert shapely.hausdorff_distance(read_layer("out.gpkg", "parcels")[0], truth).max() < 0.0001
    assert blank.sql(blocks("datum.md", "sql")[0]) == [
        [("EPSG:25833", BEV_GRID, ["2026"], False), ("EPSG:31256", BEV_GRID, ["1982"], True)][
            example
        ]
    ]


def test_a_pipeline_is_replaced_only_with_all_that_came_in_by_it(plain, tmp_path):
    first, second = write_ntv2(tmp_path / "a.gsb"), write_ntv2(tmp_path / "b.gsb", extra=0.01)
    new = points(tmp_path / "2026.csv", in_utm(AROUND))
    plain.db.load_control(points(tmp_path / "1982.csv", AROUND))
    plain.db.load_control(new, crs="25833", grid=second)
    assert plain.db.load_control(new, crs="25833", grid=first).changed == 4
    assert plain.db.load_control(new, crs="25833").unchanged == 4

    before = plain.contents()
    with pytest.raises(GeoAdjustError, match=r"Another pipeline.*epoch 2026 came in by it"):
        plain.db.load_control(new, epoch="2027", crs="25833", pipeline="EPSG:1619")
    with pytest.raises(GeoAdjustError, match="Another pipeline"):
        plain.db.export(tmp_path / "out.gpkg", crs="25833", grid=second)
    with pytest.raises(GeoAdjustError, match=r"outside the grid a\.gsb"):
        plain.db.load_control(points(tmp_path / "far.csv", in_utm(AROUND - 30_000)), crs="25833")
    assert plain.contents() == before

    plain.db.copy_epoch("2026", "copy")
    with pytest.raises(GeoAdjustError, match="epoch copy came in by it"):
        plain.db.load_control(new, crs="25833", grid=second)
    log = """
        SELECT operation, coalesce(new_row, old_row) ->> 'grid_name' FROM geoadjust.audit_log
        WHERE table_name = 'transformation' AND operation <> 'update' ORDER BY id"""
    assert plain.sql(log) == [("insert", "b.gsb"), ("delete", "b.gsb"), ("insert", "a.gsb")]


def test_links_may_end_in_another_datum_with_north_first(plain, tmp_path):
    rows = np.hstack([AROUND, in_utm(AROUND + LEFT_OVER)[:, ::-1]])
    path = write_csv(tmp_path / "links.csv", "Y_alt,X_alt,X_neu,Y_neu", rows)
    loaded = plain.db.load_control(path, crs="25833", grid=write_ntv2(tmp_path / "a.gsb"))
    assert loaded.longest_link == pytest.approx(np.hypot(*LEFT_OVER), abs=0.0001)


def test_a_local_system_comes_in_and_goes_out_by_its_pipeline(plain, tmp_path):
    local = points(tmp_path / "site.csv", (AROUND - ORIGIN)[1:])
    shift = "+proj=affine +xoff={} +yoff={}".format(*ORIGIN)
    plain.db.load_control(local, crs="local", pipeline=shift)
    assert np.array_equal(plain.sql("SELECT east, north FROM geoadjust.control_points"), AROUND[1:])
    plain.db.export(tmp_path / "out.gpkg", crs="local")
    assert pyogrio.read_info(tmp_path / "out.gpkg")["total_bounds"] == (0, 0, 50, 10)


def test_an_editor_may_record_a_pipeline_and_load_links(plain, tmp_path):
    name = f"{plain.name}_datum_editor"
    plain.sql(f"CREATE ROLE {name} LOGIN IN ROLE geoadjust_editor")
    path = write_csv(tmp_path / "l.csv", "from_e,from_n,to_e,to_n", np.c_[AROUND, in_utm(AROUND)])
    editor = plain.logged_in_as(name).db
    assert editor.load_control(path, crs="25833", pipeline="EPSG:1619").links == 4
    assert plain.column("SELECT recorded_by FROM geoadjust.transformations") == [name]


def test_the_examples_on_control_points_run(blank, shell, tmp_path):
    links, *lists, surveys = blocks("control.md", "csv")
    wkb = shapely.to_wkb(PARCELS)
    pyogrio.raw.write("parcels.shp", wkb, [], [], geometry_type="Polygon", crs=f"EPSG:{SRID}")
    Path("links.csv").write_text(links)
    with_links, with_columns = blocks("control.md", "sh")
    shell(with_links)
    moved = shapely.bounds(read_layer("out.gpkg", "parcels")[0]) - shapely.bounds(PARCELS)
    assert (moved > 0.05).all() and (moved < 0.15).all()
    for text in lists:
        Path("2026.csv").write_text(text)
        blank.db.load_control("2026.csv")
    assert "EP 63243-7 A1" in blank.column("SELECT point FROM geoadjust.control_points")
    Path("surveys.csv").write_text(surveys)
    assert blank.db.assign_surveys("surveys.csv").not_in_map == 1
    Path("list.txt").write_text("T9 17 222216.97 -75173.05\n")
    shell(with_columns)
    listed = "SELECT east, north FROM geoadjust.control_points WHERE point = 'T9'"
    assert blank.sql(listed) == [(-75173.05, 222216.97)]
