"""Arcs come into the graph as arcs. PostGIS and plain formulas judge them."""

import numpy as np
import pytest
import shapely
from support.maps import ORIGIN, SRID, write_csv

DISC = "CURVEPOLYGON (COMPOUNDCURVE (CIRCULARSTRING (0 0, 10 30, 100 0), (100 0, 0 0)))"
AROUND = "CURVEPOLYGON (COMPOUNDCURVE (CIRCULARSTRING ({}), (0 0, -9 70, 109 70, 100 0)))"
OVERLAP = "CURVEPOLYGON (COMPOUNDCURVE ((0 0, 30 0, {end}), CIRCULARSTRING ({end}, {middle}, 0 0)))"


def overlapping(radius):
    """The arc leaves the straight on the wrong side, by 0.18 % of its radius."""
    centre = radius * np.array([0.06, np.sqrt(1 - 0.06**2)])
    middle, end = (centre + radius * np.array([np.sin(a), -np.cos(a)]) for a in (0.1, 0.2))
    return OVERLAP.format(middle="{} {}".format(*middle), end="{} {}".format(*end))


def bring(site, *wkt, layer="parcels", **options):
    rows = ", ".join(f"('{rank}', '{one}'::geometry)" for rank, one in enumerate(wkt))
    query = f"""
        SELECT number, ST_SetSRID(ST_Translate(geom, {ORIGIN[0]}, {ORIGIN[1]}), {SRID}) AS geom
        FROM (VALUES {rows}) given(number, geom)"""
    done = site.db.import_features(query=query, layer=layer, **options)
    assert site.db.verify() == []
    return {one.kind: one.count for one in done.findings}


def curves(site, view="current_parcels"):
    query = f"SELECT ST_AsText(ST_Translate(curve, %s, %s), 6) FROM geoadjust.{view} ORDER BY id"
    return site.column(query, *(-ORIGIN).tolist())


def areas(site):
    return site.column("SELECT area FROM geoadjust.current_parcels ORDER BY id")


def graph(site):
    status = site.db.status()
    return status.nodes, status.edges, status.faces


def test_neighbours_with_other_middle_points_share_one_arc(empty):
    assert bring(empty, DISC, AROUND.format("100 0, 85.355 35.355, 0 0")) == {}
    assert graph(empty) == (4, 5, 2)
    disc, around = curves(empty)
    assert "CIRCULARSTRING(0 0,10 30,100 0)" in disc and "STRING(100 0,10 30,0 0)" in around
    assert areas(empty) == pytest.approx([1250 * np.pi, 109 * 70 - 1250 * np.pi], abs=1e-5)
    chords = shapely.from_wkb(
        empty.value("SELECT geom::bytea FROM geoadjust.edge WHERE arcs IS NOT NULL")
    )
    along = shapely.get_coordinates(shapely.segmentize(chords, 0.05)) - ORIGIN - [50, 0]
    assert 0.0002 < np.abs(np.hypot(*along.T) - 50).max() < 0.001


@pytest.mark.parametrize("at_once", [True, False])
def test_a_neighbours_node_on_an_arc_cuts_it_for_both(empty, at_once):
    around = AROUND.format("100 0, 90 30, 80 40, 20 40, 0 0")
    for some in [[DISC, around]] if at_once else [[DISC], [around]]:
        found = bring(empty, *some)
    assert found == {"junction": 1} and graph(empty) == (5, 6, 2)
    assert areas(empty)[0] == pytest.approx(1250 * np.pi, abs=1e-5)
    assert empty.value("""
        SELECT count(*) FROM geoadjust.current_edges
        WHERE ST_HasArc(curve) AND left_face_id <> right_face_id""") == 2  # fmt: skip


def test_lines_and_arcs_that_cross_get_a_node_on_both(empty):
    bring(empty, DISC)
    lines = "LINESTRING (20 -5, 20 60)", "CIRCULARSTRING (50 0, 64 48, 160 0)"
    assert bring(empty, *lines, layer="paths")["crossing"] == 3
    nodes = empty.nodes() - ORIGIN
    (on_line,), (on_arc,) = (
        nodes[(nodes[:, 1] > 30) & (nodes[:, 1] < 59) & some]
        for some in (nodes[:, 0] < 30, nodes[:, 0] > 30)
    )
    assert on_line == pytest.approx([20, 40], abs=1e-6)
    assert np.hypot(*(on_arc - [50, 0])) == pytest.approx(50, abs=1e-6)
    assert np.hypot(*(on_arc - [105, 10])) == pytest.approx(np.hypot(55, 10), abs=1e-6)
    assert areas(empty) == pytest.approx([1250 * np.pi], abs=1e-4)


def test_a_house_between_an_arc_and_its_chord_crosses_nothing(empty):
    bring(empty, AROUND.format("100 0, 50 50, 0 0"), DISC)
    assert bring(empty, "POLYGON ((40 10, 60 10, 60 45, 40 45, 40 10))", layer="buildings") == {}
    faces = empty.column("SELECT area FROM geoadjust.current_faces ORDER BY 1")
    assert faces == pytest.approx([700, 1250 * np.pi - 700, 109 * 70 - 1250 * np.pi], abs=1e-5)


def test_a_full_circle_is_two_halves_and_may_be_a_hole(empty):
    circle = "CIRCULARSTRING (10 20, 30 20, 10 20)"
    yard = f"CURVEPOLYGON ((0 0, 40 0, 40 40, 0 40, 0 0), {circle})"
    assert bring(empty, f"CURVEPOLYGON ({circle})", yard) == {} and graph(empty) == (6, 6, 2)
    assert "CIRCULARSTRING(10 20,20 10,30 20,20 30,10 20)" in curves(empty)[0]
    assert areas(empty) == pytest.approx([100 * np.pi, 1600 - 100 * np.pi], abs=1e-5)


@pytest.mark.parametrize("rise", [0, 0.0004, 0.01])
def test_a_nearly_straight_arc_stays_one(empty, rise):
    arc = f"CIRCULARSTRING(0 0,50 {rise:.9f},100 0)"
    assert bring(empty, f"CURVEPOLYGON (COMPOUNDCURVE ({arc}, (100 0, 100 -9, 0 -9, 0 0)))") == {}
    assert (
        graph(empty) == (4, 4, 1)
        and f"CIRCULARSTRING(0 0,50 {round(rise, 6):g},100 0)" in curves(empty)[0]
    )
    assert areas(empty) == pytest.approx([900 + 2 / 3 * 100 * rise], abs=1e-5)
    found = bring(empty, "POLYGON ((0 0, 100 0, 100 9, 0 9, 0 0))")
    assert found == ({"overlap": 1} if rise == 0.01 else {})


def test_heights_stay_with_the_ends_and_the_middle_and_a_cut_takes_its_own(empty):
    bring(empty, "CIRCULARSTRING Z (0 0 400, 50 50 410, 100 0 404)", layer="pipes")
    drawn = """
        SELECT ST_AsText(ST_Translate(curve, %s, %s), 3) FROM geoadjust._features_at(%s, NULL)
        WHERE id = 1"""
    assert "(0 0 400,50 50 410,100 0 404)" in empty.value(drawn, *(-ORIGIN).tolist(), 1)
    bring(empty, f"POINT ({50 + 50 * np.cos(np.pi / 4)} {50 * np.sin(np.pi / 4)})", layer="marks")
    assert ",85.355 35.355 407,96.194 19.134 405.5," in empty.value(drawn, *(-ORIGIN).tolist(), 2)


def test_a_small_overlap_at_a_joint_is_left_and_a_large_one_is_a_crossing(empty):
    assert bring(empty, overlapping(20)) == {} and graph(empty) == (3, 3, 1)
    empty.db.revert(0)
    assert bring(empty, overlapping(100)) == {"crossing": 1, "invalid": 1}


def test_importing_again_adds_nothing_and_removing_and_reverting_keep_the_arcs(empty):
    around = AROUND.format("100 0, 50 50, 0 0")
    bring(empty, DISC, around)
    before = curves(empty), curves(empty, "current_edges"), curves(empty, "current_faces")
    bring(empty, DISC, around)
    assert empty.db.status().version_id == 1
    empty.db.remove_features("1")
    assert graph(empty) == (2, 2, 1) and curves(empty) == before[0][:1] and empty.db.verify() == []
    empty.db.revert(1)
    assert (curves(empty), curves(empty, "current_edges"), curves(empty, "current_faces")) == before
    history = "SELECT ST_HasArc(curve) FROM geoadjust.parcel_history WHERE number = '1' ORDER BY id"
    assert empty.column(history) == [True, None, True] and empty.db.verify() == []


def test_a_neighbour_that_was_drawn_as_chords_is_joined_without_slivers(empty):
    """As release 0.1.0 stored every arc."""
    chords = empty.value("SELECT ST_AsText(ST_CurveToLine(%s::geometry, 0.0005, 1, 1))", DISC)
    bring(empty, chords)
    before = graph(empty)
    assert bring(empty, DISC) == {} and empty.db.status().version_id == 1
    assert set(bring(empty, AROUND.format("100 0, 50 50, 0 0"))) == {"junction"}
    assert np.subtract(graph(empty), before).tolist() == [2, 3, 1]


def test_no_point_is_matched_to_an_arcs_chord_and_no_corner_at_an_arc_is_squared(empty, tmp_path):
    house = "CIRCULARSTRING (0 0, 20 4, 40 0), (40 0, 40 -30, 0 -31, 0 0)"
    bring(empty, f"CURVEPOLYGON (COMPOUNDCURVE ({house}))", layer="buildings")
    assert empty.db.propose_right_angles() == 2
    points = ORIGIN + np.array([(0, 0), (40, 0), (40, -30), (0, -31), (20, 0), (40, -15)]) + 0.1
    done = empty.db.match(write_csv(tmp_path / "gnss.csv", "east,north", points))
    assert (done.sure, done.on_boundaries, done.unmatched) == (5, 1, 1)


def test_neighbours_take_the_arcs_of_a_resurveyed_block(empty, tmp_path):
    """One of its arcs is more curved than the old one, and one takes the place of a straight."""
    ring = "CURVEPOLYGON (COMPOUNDCURVE ({}))"
    east, north = "CIRCULARSTRING (40 0, {} 17, 43 35)", "CIRCULARSTRING (43 35, 20 33.8, -2 32)"
    block = ring.format(f"(0 0, 17 -6, 40 0), {east.format(46.3)}, {north}, (-2 32, 0 0)")
    old = ring.format(f"(0 0, 17 -6, 40 0), {east.format(46)}, (43 35, -2 32, 0 0)")
    beside = ring.format(f"{east.format(46)}, (43 35, 80 40, 75 -4, 40 0)")
    above = "POLYGON ((-2 32, 43 35, 47 70, 3 61, -2 32))"
    bring(empty, old, beside, above)
    shifted = "ST_Translate('SRID={};{}'::geometry, {}, {})".format(SRID, block, *ORIGIN + 0.8)
    empty.sql(f"CREATE TABLE block AS SELECT {shifted} AS geom")
    assert empty.db.match(table="block", accept=True).accepted == 5
    empty.db.run(publish=True)
    done = empty.db.import_features(table="block", layer="parcels", replace=True)
    assert not {"gap", "overlap", "unstitched", "crossing"} & {one.kind for one in done.findings}
    beside, above, new = curves(empty)
    assert "CIRCULARSTRING(40.8 0.8,47.1 17.8,43.8 35.8)" in beside and "20.8 34.6" in above
    assert "47.1 17.8" in new and "20.8 34.6" in new and graph(empty)[2] == 3
    assert empty.db.verify() == []
