"""Swiss parcels with true arcs. GDAL reads the files, and plain formulas judge the circles."""

import itertools
import subprocess

import numpy as np
import pytest
from support.curved_rows import arcs_in
from support.joints import edges_of, faults
from support.links import link

from geoadjust_db.demo.district.distortions import distortion

MAPS = pytest.mark.parametrize("name", ["orpund", "aeschi"])
OVERLAPS_AND_GAPS = """
    SELECT area - ST_Area(land), (
        SELECT coalesce(sum(ST_Area(ring.geom)), 0)
        FROM ST_Dump(land) part, ST_DumpRings(part.geom) ring
        WHERE ring.path[1] > 0 AND ST_Area(ring.geom) < 1)
    FROM (
        SELECT ST_Union(parcel) AS land, sum(ST_Area(parcel)) AS area
        FROM lots, ST_MakeValid(ST_CurveToLine(geom, 1e-4, 1, 1)) parcel) whole"""


def load(site, path, table):
    command = ["ogr2ogr", "-f", "PostgreSQL", f"PG:{site.url}", path, "-nln", table]
    subprocess.run([*command, "-lco", "GEOMETRY_NAME=geom", "-lco", "FID=id"], check=True)


def arcs_of(site, table):
    return [arcs.tolist() for arcs in arcs_in(site, f"SELECT geom FROM {table} ORDER BY id")]


def vertices_of(site, table):
    """A file may write a row of pieces as one string, or each alone with its ends repeated."""
    query = f"SELECT id, ST_X(p.geom), ST_Y(p.geom) FROM {table} t, ST_DumpPoints(t.geom) p"
    return [vertex for vertex, _ in itertools.groupby(site.sql(f"{query} ORDER BY id, path"))]


@MAPS
def test_an_export_gives_back_each_vertex_and_arc(blank, sample_data, tmp_path, name):
    blank.db.import_features(source := sample_data / f"arcs/{name}.gpkg")
    blank.db.export(tmp_path / "out.gpkg")
    load(blank, source, "given")
    load(blank, tmp_path / "out.gpkg", "back")
    vertices, arcs = vertices_of(blank, "given"), arcs_of(blank, "given")
    assert vertices_of(blank, "back") == vertices and arcs_of(blank, "back") == arcs
    middles = {(middle.real, middle.imag) for parcel in arcs for _, middle, _ in parcel}
    assert len(middles) > 400 and not middles & {*map(tuple, blank.nodes())}


@MAPS
def test_runs_keep_arcs_and_joints_in_an_attached_table(blank, sample_data, tmp_path, name):
    blank.sql("CREATE EXTENSION postgis")
    load(blank, sample_data / f"arcs/{name}.gpkg", "lots")
    blank.db.attach("lots")
    random, old, arcs = np.random.default_rng(0), edges_of(blank), arcs_of(blank, "lots")
    (fit,) = blank.sql(OVERLAPS_AND_GAPS)
    for size in (0.3, 2):
        starts = random.choice(blank.nodes(), 40, replace=False)
        ends = starts + distortion("rough", starts, random, size)
        link(blank, tmp_path / f"{size}.csv", starts, ends)
        blank.db.run(publish=True)
        found = faults(old, old := edges_of(blank))
        assert found["joints"] > 400 and found["joint"] < 1
        assert found["nodes"] > 50 and found["stray"] < 0.0005
        moved = arcs_of(blank, "lots")
        assert moved != arcs and list(map(len, moved)) == list(map(len, arcs))
        assert blank.sql(OVERLAPS_AND_GAPS) == [pytest.approx(fit, abs=1e-5)]
        assert blank.db.sync().version_id is None
    assert blank.column("SELECT DISTINCT GeometryType(geom) FROM lots") == ["CURVEPOLYGON"]
