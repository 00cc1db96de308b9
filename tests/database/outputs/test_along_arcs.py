"""Riding features, `apply`, `tinshift` and links agree with the map along an arc."""

import numpy as np
import pyogrio
import pytest
import shapely
from support.curved_rows import arcs_in, as_xy, off_arcs, places_on, with_lots
from support.geometry import largest_distance
from support.links import link
from support.maps import ORIGIN, SRID
from support.shifted import moved_places, plant, through, turned

EDGES = "SELECT curve FROM geoadjust.current_edges WHERE ST_HasArc(curve) ORDER BY id"
PARCELS = "SELECT curve FROM geoadjust.current_parcels ORDER BY id"


def on_arcs(site):
    return as_xy(places_on(np.vstack(arcs_in(site, EDGES))))


@pytest.fixture(scope="module")
def drafted(new_shared_site, tmp_path_factory):
    """With riding marks on the arcs, and the parcels as they were in the table `copies`."""
    site = new_shared_site("empty")
    with_lots(site, tmp_path_factory.mktemp("lots"))
    site.db.detach("lots")
    site.sql("ALTER TABLE lots RENAME TO copies; CREATE TABLE marks (id int, geom geometry)")
    marks = shapely.multipoints(on_arcs(site)).wkb
    site.sql("INSERT INTO marks VALUES (1, ST_GeomFromWKB(%s, %s))", marks, SRID)
    site.db.attach("marks", key="id", riding=True)
    site.db.run(settings={"straights": "off"})  # so that the pieces of an arc part
    return site


@pytest.fixture
def site(new_site, drafted):
    return new_site(drafted.name)


def test_points_and_copies_stay_on_the_arcs_also_once_these_are_gone(site, tmp_path):
    old = on_arcs(site)
    site.db.publish(1)
    new, parcels = on_arcs(site), arcs_in(site, PARCELS)
    marks = shapely.from_wkb(site.value("SELECT ST_AsBinary(geom) FROM marks"))
    assert largest_distance(shapely.get_coordinates(marks), new) < 1e-6
    written = site.db.tinshift(1, tmp_path / "run.json")
    assert largest_distance(through(written.pipeline, old), new) < 0.0002

    site.db.detach("marks")
    for is_gone in (False, True):
        if is_gone:
            site.db.revert(0)
        assert largest_distance(moved_places(site, old), new) < 1e-6
        copies = arcs_in(site, "SELECT geoadjust.apply_run(1, geom) FROM copies ORDER BY id")
        assert list(map(len, copies)) == [1, 1, 2, 1, 1, 0, 3, 1, 2, 1, 1, 1]
        for rank, (copy, parcel) in enumerate(zip(copies, parcels, strict=True)):
            within = 0.0005 if rank == 10 else 1e-6  # the map has its neighbour's arc
            assert off_arcs(places_on(copy), np.vstack(parcels)).max(initial=0) < within
            assert len(copy) == 0 or off_arcs(places_on(parcel), copy).max() < within


def test_a_file_keeps_its_arcs_or_gets_the_chords_of_an_export(drafted, tmp_path):
    drafted.db.export(tmp_path / "old.gpkg")
    drafted.db.export(tmp_path / "new.shp", run_id=1)
    drafted.db.apply(1, tmp_path / "old.gpkg", tmp_path / "moved.gpkg")
    assert (tmp_path / "moved.gpkg").read_bytes().count(b"\x01\x08\0\0\0") >= 12  # CircularString
    notes = drafted.db.apply(1, tmp_path / "old.gpkg", tmp_path / "moved.shp").notes
    assert "became chords" in notes[0]
    degrees = drafted.db.apply(1, tmp_path / "old.gpkg", tmp_path / "deg.gpkg", crs="EPSG:4312")
    assert "is no circle in that CRS" in degrees.notes[0]
    moved, new = (
        shapely.from_wkb(pyogrio.read_arrow(tmp_path / f"{name}_lots.shp")[1][-1].to_pylist())
        for name in ("moved", "new")
    )
    assert shapely.equals_exact(moved, new, 1e-6).all()


def test_an_arc_that_gains_a_node_gains_its_height_and_measure(drafted):
    query = """SELECT ST_Z(geom), ST_M(geom) FROM ST_DumpPoints(geoadjust.apply_run(1, ST_Translate(
        'CIRCULARSTRING ZM (40 0 0 9, 55 25.980762 60 9, 100 0 180 9)'::geometry, %s, %s)))"""
    expected = [[0, 9], [60, 9], [90, 9], [135, 9], [180, 9]]
    assert np.allclose(drafted.sql(query, *ORIGIN.tolist()), expected, atol=1e-4)


def test_a_place_beside_an_arc_belongs_to_the_face_that_holds_it(drafted):
    random = np.random.default_rng(0)
    xy = np.repeat(on_arcs(drafted), 6, axis=0)
    xy += random.uniform(-3, 3, xy.shape)
    query = """
        SELECT x, y FROM geoadjust._settled_shifts(1, 2, %s, %s, 100)
        LEFT JOIN geoadjust.current_faces
            ON ST_Intersects(geom, ST_Point(x, y, %s))
        WHERE id IS DISTINCT FROM face_id AND distance > 0.05"""
    assert (
        np.array(drafted.sql(query, *xy.T.tolist(), SRID)).reshape(-1, 2) - ORIGIN
    ).tolist() == []


def test_a_faces_gradient_is_the_mean_over_its_true_area(site):
    plant(site, turned)
    # Under the square's top, the half circle that is cut out of it moves as its diameter does.
    field = np.array([[2e-4, -7e-4], [1e-3, -3e-4]])
    similarity = np.array([[2e-4, -1e-3], [1e-3, 2e-4]])
    square, disc = 1600, 200 * np.pi
    query = """SELECT gradient.*
        FROM geoadjust.current_faces, geoadjust._mean_gradient(1, 2, id) gradient
        WHERE ST_Intersects(geom, ST_Point(%s, %s, %s))"""
    for place, mean in (
        ([20, 9], similarity),
        ([20, 30], (square * field - disc * similarity) / (square - disc)),
    ):
        (found,) = site.sql(query, *(ORIGIN + place).tolist(), SRID)
        assert found == pytest.approx(mean.ravel(), abs=1e-9)


def test_a_link_that_starts_on_an_arc_is_judged_by_the_arc(site, tmp_path):
    starts = ORIGIN + np.array([[0, 0], [40, 0], [20, 20]])
    ends = starts + np.array([[0, 0], [0, 0.4], [0.1, 0.1]])
    link(site, tmp_path / "on arc.csv", starts, ends)
    run = site.db.run()
    first, last = moved_places(site, starts[:2], run_id=run.run_id) @ [1, 1j]
    apex = first + (last - first) * (0.5 + 0.5j)
    query = """SELECT residual_east, residual_north FROM geoadjust.run_links
        WHERE run_id = %s ORDER BY ST_Y(ST_StartPoint(geom)) DESC LIMIT 1"""
    (residual,) = site.sql(query, run.run_id)
    assert complex(*residual) == pytest.approx(apex - complex(*ends[2]), abs=1e-6)
    assert abs(last - first - 40) > 0.1
