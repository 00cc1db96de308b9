"""The benchmarks work at tiny sizes, and their maps are what they claim. No time is judged."""

import json
import os
import subprocess
import sys

import numpy as np
import pyogrio.raw
import pytest
import shapely
from support.paths import CHECKOUT


@pytest.fixture
def write_map(monkeypatch):
    monkeypatch.syspath_prepend(CHECKOUT)  # the benchmarks are not part of the installed package
    from benchmarks.maps import write_map

    return write_map


def read_parcels(path):
    _, _, wkb, (status,) = pyogrio.raw.read(path, layer="parcels", columns=["rstatus"])
    return shapely.from_wkb(wkb), status


def test_districts_fit_together_without_gap_or_overlap(write_map, tmp_path):
    files = write_map(tmp_path / "map", 140_000, hard_cases=True)
    *ordinary, (hard, hard_status) = districts = [read_parcels(one) for one in files.districts]
    assert len(ordinary) == 3
    parcels = np.concatenate([shapes for shapes, _ in districts])
    assert shapely.is_valid(parcels).all()
    assert shapely.coverage_is_valid(parcels)
    land = shapely.coverage_union_all(parcels)
    assert land.geom_type == "Polygon"
    assert not land.interiors
    assert 0.1 < (ordinary[0][1] == "G").mean() < 0.3
    assert shapely.get_num_coordinates(hard).max() > 20_000
    held = hard[hard_status == "G"]
    avenue = held[shapely.length(held).argmax()]
    assert avenue.length > 2 * 5000
    assert avenue.area == pytest.approx(avenue.convex_hull.area)


def test_one_command_measures_ours_beside_the_baselines(tmp_path):
    environment = {**os.environ, "GEOADJUST_SAMPLE_DATA": ""}
    sizes = ["--small=1000", "--medium=1000", "--samples=1", "--rounds=1"]
    names = ["run", "publish", "report", "links", "arcs", "match", "import", "write-back", "sync"]
    names += ["apply", "help", "worker-start"]
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks", *names, *sizes, f"--keep={tmp_path}", "--json"],
        cwd=CHECKOUT,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    report = json.loads(done.stdout)
    assert report["machine"]["PostgreSQL fsync"] == "on"
    assert list(report["benchmarks"]) == names
    assert all(outcome["checks"] for outcome in report["benchmarks"].values())

    run, importing = report["benchmarks"]["run"], report["benchmarks"]["import"]
    assert run["figures"]["Nodes"] == pytest.approx(1000, rel=0.3)
    assert run["figures"]["Points updated by the baseline"] == run["figures"]["Nodes"]
    assert run["figures"]["Run: nodes_moved"] > 0
    assert "Publishing" in run["measurements"]["Ours"]["stages"]
    assert run["measurements"]["Ours"]["peak_megabytes"]["client"] > 20
    assert importing["figures"]["Map"].startswith("made up")
    assert importing["figures"]["Polygons that PostGIS Topology failed on"] == 0
    assert (tmp_path / "1000" / "control.csv").exists()
