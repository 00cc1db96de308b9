"""A run on a map with arcs, judged from the curves in the views."""

import re

import numpy as np
import pytest
from support.geometry import approx_metres
from support.joints import edges_of, faults, overlap_area, parcel_areas
from support.links import findings, link
from support.maps import ORIGIN, SRID, box, write_csv, write_layer
from support.observations import at

from geoadjust_db import GeoAdjustError
from geoadjust_db.adjustment.guard import Guard
from geoadjust_db.adjustment.held_joints import HeldJoints
from geoadjust_db.adjustment.ties import Ties

RING = "CIRCULARSTRING (15 12, 25 12, 15 12)"
BLOCK = [
    # A rounded corner, around a full circle.
    f"CURVEPOLYGON (COMPOUNDCURVE ((0 0, 40 0, 40 20), CIRCULARSTRING (40 20, 38 26, 30 30), "
    f"(30 30, 0 30, 0 0)), {RING})",
    f"CURVEPOLYGON ({RING})",
    # Two neighbours with cusps, whose boundary ends on that corner's arc.
    "CURVEPOLYGON (COMPOUNDCURVE (CIRCULARSTRING (40 20, 38 26, 36 28), (36 28, 40 30, 40 20)))",
    "CURVEPOLYGON (COMPOUNDCURVE (CIRCULARSTRING (36 28, 32.8 29.6, 30 30), "
    "(30 30, 40 30, 36 28)))",
    # A half circle on its chord, a nearly straight arc, and an overlap of 4 cm.
    "CURVEPOLYGON (COMPOUNDCURVE (CIRCULARSTRING (0 30, 15 45, 30 30), (30 30, 0 30)))",
    "CURVEPOLYGON (COMPOUNDCURVE ((40 0, 0 0, 0 -9), CIRCULARSTRING (0 -9, 20 -9.004, 40 -9), "
    "(40 -9, 40 0)))",
    "CURVEPOLYGON (COMPOUNDCURVE ((40 0, 60 0, 50 4), CIRCULARSTRING (50 4, 45 0.8, 40 0)))",
]
BLOCKS, JOINTS = 4, 5


@pytest.fixture(scope="module")
def prepared(new_shared_site):
    site = new_shared_site("empty")
    shapes = ", ".join(f"('{one}'::geometry)" for one in BLOCK)
    query = f"""
        SELECT ST_SetSRID(ST_Translate(geom, {ORIGIN[0]} + 60 * rank, {ORIGIN[1]}), {SRID}) AS geom
        FROM generate_series(0, {BLOCKS} - 1) rank, (VALUES {shapes}) given(geom)"""
    site.db.import_features(query=query, layer="parcels")
    assert site.db.verify() == []
    return site


@pytest.fixture
def blocks(prepared, new_site):
    return new_site(prepared.name)


def pull(site, tmp_path, size):
    starts = site.nodes()[::3]
    ends = starts + size * np.sin((starts - ORIGIN)[:, ::-1] / 90 + 1)
    link(site, tmp_path / "links.csv", starts, ends)


def assert_kept(site, old):
    found = faults(old, edges_of(site))
    assert found["joints"] >= BLOCKS * JOINTS and found["nodes"] == BLOCKS
    assert found["joint"] < 0.2 and found["stray"] < 0.0001
    assert site.db.verify() == []


def test_arcs_are_kept_in_any_tiling_and_come_back_with_a_revert(blocks, tmp_path):
    old, areas, overlap = edges_of(blocks), parcel_areas(blocks), overlap_area(blocks)
    pull(blocks, tmp_path, 2)
    blocks.db.run(settings={"keep_areas": "all"})
    run = blocks.db.run(settings={"keep_areas": "all", "tile_nodes": 20, "halo_edges": 4})
    assert run.tiles > 2 and blocks.draft(2) == approx_metres(blocks.draft(1), 0.0005)
    assert run.summary["arcs"] == sum(len(one[2]) == 3 for one in old.values())
    assert run.summary["joints_kept"] == run.summary["joints"] >= BLOCKS * JOINTS
    assert run.summary["largest_shift"] > 1.5 and run.summary["largest_area_change"] < 0.001
    blocks.db.publish(2)
    assert_kept(blocks, old)
    assert parcel_areas(blocks) == pytest.approx(areas, abs=0.001)
    assert overlap_area(blocks) == pytest.approx(overlap, abs=0.005)
    blocks.db.revert(1)
    assert edges_of(blocks) == old and blocks.db.verify() == []


def test_statistics_and_report_have_the_true_areas_and_count_the_joints(blocks, tmp_path):
    old, areas = edges_of(blocks), parcel_areas(blocks)
    pull(blocks, tmp_path, 0.3)
    run = blocks.db.run()
    changes = blocks.column("SELECT area_change FROM geoadjust.run_parcels ORDER BY parcel_id")
    blocks.db.report(1, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert re.search(rf"Joints kept.*?>{run.summary['joints']} \(100.0 %\)", page, re.DOTALL)
    assert f"{run.summary['largest_area_change']:.3f} m²" in page
    blocks.db.publish(1)
    assert_kept(blocks, old)
    assert changes == pytest.approx(parcel_areas(blocks) - areas, abs=0.001)
    assert any("an arc" in one for one in findings(blocks, 1, "missed_link"))


def test_a_rounded_draft_is_drawn_anew_after_a_version_in_between(blocks, tmp_path):
    old = edges_of(blocks)
    area = box(-5, -15, 250, 50)
    pull(blocks, tmp_path, 0.3)
    run = blocks.db.run(area=area, settings={"rounding": 0.01})
    blocks.db.import_features(write_layer(tmp_path / "far.gpkg", "far", [box(9000, 0, 9010, 10)]))
    blocks.db.publish(1)
    new = {key: edge for key, edge in edges_of(blocks).items() if key in old}
    assert run.summary["joints_kept"] == run.summary["joints"] and blocks.db.verify() == []
    assert 1 < faults(old, new)["joint"] <= 0.01 / 0.0005


def test_a_joint_that_a_faulty_solver_bends_blocks_publishing(blocks, tmp_path, monkeypatch):
    pull(blocks, tmp_path, 2)
    monkeypatch.setattr(HeldJoints, "rows", lambda *_: None)
    run = blocks.db.run()
    assert run.summary["joints_kept"] < run.summary["joints"] / 2
    assert any("leaves its place on an arc" in one for one in findings(blocks, 1, "bent"))
    with pytest.raises(GeoAdjustError, match=r"an arc .* mm, at east"):
        blocks.db.publish(1)


def test_a_parcel_with_arcs_gets_its_prescribed_area(blocks):
    areas = parcel_areas(blocks)
    add = """INSERT INTO geoadjust.condition (kind, parcel_id, value)
        SELECT 'area', id, area + 3 FROM geoadjust.current_parcels ORDER BY id LIMIT 2"""
    blocks.sql(add)
    blocks.db.run(settings={"epochs": "keep"}, publish=True)
    assert (parcel_areas(blocks) - areas)[:2] == pytest.approx([3, 3], abs=0.002)


def test_a_link_that_starts_on_an_arc_is_judged_by_the_arc(blocks, tmp_path):
    starts = np.vstack([blocks.nodes()[::3], ORIGIN + np.array([(15, 45), (3, 39)])])
    link(
        blocks, tmp_path / "links.csv", starts, starts + (starts - ORIGIN) @ [[0, 0.01], [-0.01, 0]]
    )
    blocks.db.run()
    assert blocks.value("SELECT max(residual) FROM geoadjust.run_links") < 0.001


def test_a_point_on_a_boundary_is_refused_where_that_is_an_arc(blocks, tmp_path):
    ends = [at(ORIGIN + one) for one in ((0, -9), (40, -9))]
    row = ("boundary", *ends, *(ORIGIN + np.array([20, -9])), 0.02)
    path = write_csv(tmp_path / "m.csv", "kind,from,to,east,north,sigma", [row])
    with pytest.raises(GeoAdjustError, match="the ends of an arc"):
        blocks.db.load_measurements(path)


@pytest.mark.parametrize("is_guarded", [True, False])
def test_an_arc_does_not_bulge_into_a_parcel_of_another_tile(
    empty, tmp_path, monkeypatch, is_guarded
):
    """Only the top of a large half circle comes near it."""
    half = "CURVEPOLYGON (COMPOUNDCURVE (CIRCULARSTRING (0 0, 300 300, 600 0), (600 0, 0 0)))"
    query = f"SELECT ST_SetSRID(ST_Translate('{half}', {ORIGIN[0]}, {ORIGIN[1]}), {SRID}) AS geom"
    empty.db.import_features(query=query, layer="parcels")
    sheds = [box(270, north, 330, north + 200) for north in np.arange(300.1, 2000, 200)]
    empty.db.import_features(write_layer(tmp_path / "m.gpkg", "parcels", sheds))
    starts = empty.nodes()
    link(empty, tmp_path / "l.csv", starts, starts + (starts[:, 1:] == ORIGIN[1]) * [0, 0.5])
    if not is_guarded:
        monkeypatch.setattr(Guard, "collisions", lambda *_: Ties.none())
    run = empty.db.run(settings={"tile_nodes": 10})
    assert run.tiles > 1 and bool(findings(empty, 1, "tied")) == is_guarded
    assert any("would overlap itself" in one for one in run.blockers) != is_guarded
