"""Which draft or version is shown, and what the views say that it changes."""

import numpy as np
import psycopg
import pytest
import shapely
from support.links import link
from support.maps import SRID, box, placed, read_layer, write_layer


def shown(site):
    return site.sql("SELECT run_id, version_id FROM geoadjust_qgis.shown")[0]


def choose(site, run_id=None, version_id=None):
    site.sql("UPDATE geoadjust_qgis.shown SET run_id = %s, version_id = %s", run_id, version_id)


def boundaries(site, view, window=None):
    query = f"""SELECT number, ST_AsBinary(geom) FROM geoadjust_qgis.{view}
        WHERE layer = 'parcels' AND box && coalesce(ST_GeomFromText(%s, {SRID}), box)"""
    return {name: shapely.from_wkb(wkb) for name, wkb in site.sql(query, window and window.wkt)}


def exported(site, path, **which):
    site.db.export(path, overwrite=True, **which)
    return {row["number"]: parcel for parcel, row in zip(*read_layer(path, "parcels"), strict=True)}


def assert_shows(site, old, new):
    """Against two exports."""
    for view, parcels in (("old_boundaries", old), ("new_boundaries", new)):
        lines = boundaries(site, view)
        assert lines.keys() == parcels.keys()
        assert all(lines[name].equals(parcels[name].boundary) for name in parcels)
    changes = dict(site.sql("SELECT number, area_change FROM geoadjust_qgis.area_changes"))
    expected = {name: new[name].area - old[name].area if name in old else None for name in new}
    assert changes == pytest.approx(expected, abs=1e-6)


def test_each_login_sees_the_newest_draft_until_it_chooses_another(village, staff):
    reader = staff["reader"]
    assert shown(reader) == (None, None)
    for view in ("old_boundaries", "area_changes", "shifts", "sampled_shifts"):
        assert reader.sql(f"TABLE geoadjust_qgis.{view}") == []
    village.db.run("1982")
    village.db.run("1982")
    choose(reader, run_id=1)
    assert (shown(reader), shown(village)) == ((1, None), (2, None))
    assert "The newest is run 2" in reader.value("SELECT warnings FROM geoadjust_qgis.shown")
    village.db.publish(2)
    village.db.cancel(1)
    assert shown(reader) == shown(village) == (2, 2)
    reader.sql("UPDATE geoadjust_qgis.shown SET version_id = 1")
    assert shown(reader) == (None, 1)
    with pytest.raises(psycopg.Error, match="There is no version 9"):
        choose(reader, version_id=9)
    with pytest.raises(psycopg.Error, match="Run 1 has no draft: it is cancelled"):
        choose(reader, run_id=1)


def test_a_waiting_run_and_a_missing_worker_are_named(village):
    village.sql("SELECT geoadjust.request_run()")
    warnings = village.value("SELECT warnings FROM geoadjust_qgis.shown")
    assert warnings.startswith("Run 1 is queued.") and warnings.endswith("geoadjust worker")


def test_a_draft_and_each_kind_of_version_show_as_their_exports_do(village, tmp_path):
    path, before = tmp_path / "out.gpkg", village.nodes()
    village.db.run("1982")
    first, draft = exported(village, path), exported(village, path, run_id=1)
    assert_shows(village, first, draft)
    village.db.publish(1)
    moves = village.nodes() - before
    parcel = draft["3/3"]
    halves = [parcel & shapely.box(*parcel.bounds[:2], parcel.centroid.x, parcel.bounds[3])]
    halves.append(parcel - halves[0])
    split = write_layer(tmp_path / "split.gpkg", "parcels", halves, number=["3/3a", "3/3b"])
    village.db.import_features(split, replace=True)
    village.db.revert(1)
    maps = [{}, *(exported(village, path, version_id=version) for version in range(1, 5))]
    for version in range(1, 5):
        choose(village, version_id=version)
        assert_shows(village, maps[version - 1], maps[version])
    query = """SELECT shift_east, shift_north FROM geoadjust_qgis.shifts
        WHERE shift > 0 ORDER BY id"""
    for version, sign in ((2, 1), (4, -1)):
        choose(village, version_id=version)
        assert np.array(village.sql(query)) == pytest.approx(sign * moves[moves.any(axis=1)])
        assert village.value("SELECT usual_shift FROM geoadjust_qgis.shown") == pytest.approx(
            np.sqrt((moves**2).sum() / moves.any(axis=1).sum())
        )


@pytest.mark.parametrize("publish", [False, True])
def test_a_map_that_moves_far_is_found_at_both_of_its_places(village, tmp_path, publish):
    start = village.nodes()[:1]
    link(village, tmp_path / "l.csv", start, start + 500)
    village.db.run(settings={"max_shift": 1000}, publish=publish)
    assert "0/0" in boundaries(village, "old_boundaries", box(10, 10, 11, 11))
    assert "0/0" in boundaries(village, "new_boundaries", box(510, 510, 511, 511))


def test_the_sample_has_the_node_nearest_to_the_middle_of_each_square(village):
    village.db.run("1982")
    nodes = shapely.points(village.draft(1))
    sample = village.sql("""SELECT ST_AsBinary(geom), ST_AsBinary(box)
        FROM geoadjust_qgis.sampled_shifts WHERE spacing = 100""")
    assert len(sample) == 12  # the village is 360 by 270 m
    for node, square in shapely.from_wkb(np.array(sample, object)):
        inside = nodes[shapely.intersects(square, nodes)]
        assert node == inside[shapely.distance(inside, square.centroid).argmin()]


def test_lines_and_buildings_have_boundaries_and_riding_features_have_none(village, tmp_path):
    path = write_layer(tmp_path / "more.gpkg", "buildings", [box(10, 10, 15, 15)])
    write_layer(path, "fences", placed("LINESTRING (40 10, 40 20)"))
    village.db.import_features(path)
    labels = write_layer(tmp_path / "l.gpkg", "arrows", placed("LINESTRING (70 10, 70 20)"))
    village.db.import_features(labels, riding_layers=["arrows"])
    village.db.run("1982")
    layers = village.column("SELECT DISTINCT layer FROM geoadjust_qgis.new_boundaries ORDER BY 1")
    assert layers == ["buildings", "fences", "parcels"]
    assert village.value("SELECT count(*) FROM geoadjust_qgis.boundary_points") == (
        len(village.nodes()) - 2
    )
