"""An import that changes nothing, and the file with all findings."""

import re
import shlex

import numpy as np
import pytest
import shapely
from support.importing import bring
from support.manual import page
from support.maps import ORIGIN, box, placed, read_layer, write_layer

from geoadjust_db import GeoAdjustError
from geoadjust_db.cli.wording import edits as wording


@pytest.fixture
def dirty(tmp_path):
    parcels = [
        box(0, 0, 10, 10),
        box(6, 6, 16, 16),
        box(20, 0, 50, 30) - box(25, 5, 30, 10),
        *placed("POLYGON Z ((60 0 1, 70 10 1, 70 0 1, 60 10 1, 60 0 1))"),
    ]
    path = write_layer(tmp_path / "dirty.gpkg", "parcels", parcels, number=["1", "2", "3", None])
    lone = shapely.points(ORIGIN + np.column_stack([np.arange(150), np.full(150, -5)]))
    return write_layer(path, "points", lone, survey=["1/1970"] * 150)


def rows_by_kind(path, layer):
    found = {}
    for shape, row in zip(*read_layer(path, layer), strict=True):
        found.setdefault(row["kind"], []).append({**row, "shape": shape})
    return found


def test_a_dry_run_reports_what_the_import_does_and_changes_nothing(blank, dirty):
    blank.db.init()
    before = blank.contents()
    tried = bring(blank, dirty, dry_run=True)
    assert blank.contents() == before
    done = bring(blank, dirty)
    assert vars(tried) == {**vars(done), "version_id": None, "dry_run": True}
    assert wording.edit(tried).startswith("Dry run: nothing changed.")
    assert wording.edit(tried).splitlines()[1:] == wording.edit(done).splitlines()[1:]


@pytest.mark.parametrize("dry_run", [True, False])
def test_the_file_has_every_finding_with_its_place(empty, dirty, tmp_path, dry_run):
    path = tmp_path / "findings.gpkg"
    done = bring(empty, dirty, dry_run=dry_run, findings=path)
    points, areas = (rows_by_kind(path, f"finding_{name}") for name in ("points", "areas"))
    assert {kind: len(rows) for kind, rows in points.items()} == {
        finding.kind: finding.count for finding in done.findings
    }
    assert len(points["lone_point"]) == 150 and done.findings_path == str(path)
    assert points["lone_point"][149]["shape"].equals(*placed("POINT (149 -5)"))
    assert points["lone_point"][149]["detail"] == f"feature 150 in {dirty}, layer points"

    (gap,), (overlap,), (invalid,) = (areas[kind] for kind in ("gap", "overlap", "invalid"))
    assert gap["shape"].equals(box(25, 5, 30, 10)) and gap["area"] == 25
    assert overlap["shape"].equals(box(6, 6, 10, 10)) and overlap["area"] == 16
    assert overlap["detail"] == f"1 in {dirty}, layer parcels; 2 in {dirty}, layer parcels"
    assert invalid["area"] == 50 and invalid["detail"].endswith(": Self-intersection")
    assert points["invalid"][0]["shape"].equals(*placed("POINT (65 5)"))


@pytest.mark.filterwarnings("ignore:.crs. was not provided")
def test_a_replacement_shows_what_it_would_uncover(empty, tmp_path):
    bring(empty, write_layer(tmp_path / "a.gpkg", "parcels", [box(0, 0, 10, 10)], number=["7"]))
    half = write_layer(tmp_path / "b.gpkg", "parcels", [box(0, 0, 6, 10)], crs=None)
    path, before = tmp_path / "findings.gpkg", empty.contents()
    done = bring(empty, half, replace=True, dry_run=True, findings=path)
    assert done.features_removed == 1 and empty.contents() == before
    (left,) = rows_by_kind(path, "finding_areas")["uncovered"]
    assert left["shape"].equals(box(6, 0, 10, 10)) and left["area"] == 40
    assert "names no CRS" in rows_by_kind(path, "finding_points")["note"][0]["description"]


def test_polygons_with_no_area_reach_the_file_too(empty, tmp_path):
    odd = placed(
        "POLYGON ((0 0, 5 5, 0 0))",
        "MULTIPOLYGON (EMPTY, ((10 0, 15 0, 20 0, 10 0)), ((30 0, 35 0, 35 5, 30 0)))",
        "POLYGON ((40 0, 50 0, 50 10, 40 0), (60 0, 61 0, 60 0))",
    )
    path = tmp_path / "findings.gpkg"
    bring(empty, write_layer(tmp_path / "a.gpkg", "parcels", odd), findings=path)
    assert [row["area"] for row in rows_by_kind(path, "finding_areas")["invalid"]] == [0, 12.5, 50]


def test_an_unfit_file_stops_the_import_and_a_refusal_leaves_no_file(empty, dirty, tmp_path):
    old = tmp_path / "old.gpkg"
    old.write_text("kept")
    before = empty.contents(), dirty.read_bytes()
    for options, cause in (
        ({"findings": old}, "exists already"),
        ({"findings": tmp_path / "findings.shp"}, "ends in .gpkg"),
        ({"findings": tmp_path / "absent" / "findings.gpkg"}, "Cannot write"),
        ({"findings": dirty, "overwrite": True, "paths": [dirty]}, "is an input"),
        ({"findings": old, "overwrite": True, "parcel_layers": ["x"]}, "no layer x"),
    ):
        with pytest.raises(GeoAdjustError, match=cause):
            bring(empty, dirty, **options)
    assert (empty.contents(), dirty.read_bytes()) == before and old.read_text() == "kept"

    bring(empty, dirty)
    assert bring(empty, dirty, findings=old, overwrite=True).version_id is None
    assert rows_by_kind(old, "finding_points") == rows_by_kind(old, "finding_areas") == {}


def test_the_examples_in_the_manual_run(empty, dirty, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dirty.rename("delivery.gpkg")
    for name in ("labels", "pipes"):
        write_layer(tmp_path / "extras.gpkg", name, placed("POINT (15 15)"), text=[name])
    manual = page("importing.md").split("## A resurveyed block")[0] + page("riding.md")
    tried, done = (
        empty.json(*shlex.split(line))
        for line in re.findall(r"^geoadjust (.*)", manual, re.MULTILINE)
    )
    assert tried["dry_run"] and rows_by_kind("findings.gpkg", "finding_areas")["overlap"]
    assert done["version_id"] == 1 and done["findings"] == []
    empty.sql(re.search(r"```sql\n(.*?)```", manual, re.DOTALL)[1])
    assert empty.sql("SELECT text, ST_AsText(geom) FROM labels") == [
        ("labels", "POINT(-74985 222015)")
    ]
