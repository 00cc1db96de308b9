"""Control files against the map: their axes, their distance from it, and link tables."""

import numpy as np
import pyogrio
import pytest
import shapely
from pyproj import CRS, Transformer
from support.datum import GK_EAST, in_utm
from support.maps import ORIGIN, SRID, box, placed, read_layer, write_csv, write_layer

from geoadjust_db import GeoAdjustError
from geoadjust_db.store.connection import Address, connect
from geoadjust_db.workflows.control import store_coordinates

PARCELS = [box(0, 0, 20, 10), box(20, 0, 50, 10)]
AROUND = ORIGIN + np.array([(-50, -50), (600, -50), (200, 300), (0, 400)])
LINKS = "old_east,old_north,new_east,new_north"


@pytest.fixture
def plain(empty, tmp_path):
    empty.db.import_features(write_layer(tmp_path / "map.gpkg", "parcels", PARCELS))
    return empty


def points(path, xy, header="point,east,north"):
    return write_csv(path, header, [(f"T{rank}", *place) for rank, place in enumerate(xy)])


def links(path, shift, start=AROUND, header=LINKS):
    return write_csv(path, header, np.hstack([start, start + np.array(shift)]))


def stored(site):
    return np.array(site.sql("SELECT east, north FROM geoadjust.control_points ORDER BY id"))


def moved_by(site):
    corner = site.sql("SELECT min(ST_X(geom)), min(ST_Y(geom)) FROM geoadjust.current_nodes")
    return (corner[0] - ORIGIN).round(6).tolist()


def test_the_maps_extent_shows_which_axis_is_which(plain, tmp_path):
    for header, xy, note in [
        ("point,east,north", AROUND, None),
        ("point,north,east", AROUND[:, ::-1], None),
        ("point,east,north", AROUND[:, ::-1], "north was read as east and east as north"),
        ("Punkt,Y,X", AROUND, "Y was read as east and X as north"),
        ("Punkt,X,Y", AROUND[:, ::-1], "Y was read as east and X as north"),
        ("point,x,y", AROUND, "X was read as east and Y as north"),
    ]:
        notes = plain.db.load_control(points(tmp_path / "c.csv", xy, header)).notes
        assert np.array_equal(stored(plain), AROUND)
        assert [note in one for one in notes] == [True] * bool(note)


def test_axes_that_the_map_cannot_tell_apart_are_asked_for(empty, tmp_path):
    path = points(tmp_path / "c.csv", [(1000, 1200)], "point,Y,X")
    with pytest.raises(GeoAdjustError, match=r"X means north.*no map yet.*columns east and north"):
        empty.db.load_control(path)
    empty.db.import_features(write_layer(tmp_path / "m.gpkg", "a", [shapely.box(0, 0, 900, 900)]))
    with pytest.raises(GeoAdjustError, match=r"both ways fit the map.*columns east and north"):
        empty.db.load_control(path)
    with pytest.raises(GeoAdjustError, match=r"neither way fits: the map lies around east 450"):
        empty.db.load_control(points(path, AROUND, "point,Y,X"))


def test_points_far_from_the_map_are_reported_by_cause(plain, tmp_path):
    before = plain.contents()
    for xy, cause in [
        (np.column_stack(GK_EAST(*AROUND.T, inverse=True)), "seem to be degrees"),
        (in_utm(AROUND), r"fit in EPSG:25833 \(ETRS89 / UTM zone 33N\)"),
        (np.column_stack(Transformer.from_crs(SRID, 31255, True).transform(*AROUND.T)), "31255"),
        (AROUND * 100, "if they were centimetres"),
        (np.abs(AROUND), "with other signs"),
    ]:
        with pytest.raises(GeoAdjustError, match=f"line 2: no point of epoch c is near.*{cause}"):
            plain.db.load_control(points(tmp_path / "c.csv", xy))
    assert plain.contents() == before
    (note,) = plain.db.load_control(points(tmp_path / "c.csv", AROUND + 20_000)).notes
    assert "The nearest is 28 km off" in note
    (note,) = plain.db.load_control(points(tmp_path / "c.csv", [*AROUND, AROUND.sum(0)])).notes
    assert "line 6: more than 5 km from the map (1 such of 5)" in note


def test_a_point_far_from_itself_in_another_epoch_is_refused(empty, tmp_path):
    empty.db.load_control(points(tmp_path / "1969.csv", AROUND))
    swapped = np.vstack([AROUND[:2], AROUND[2, ::-1]])
    with pytest.raises(GeoAdjustError, match=r"line 4: point T2 lies 420 km from .* epoch 1969"):
        empty.db.load_control(points(tmp_path / "1982.csv", swapped))
    assert np.array_equal(stored(empty), AROUND)


def test_bevs_meridian_strips_are_brought_into_the_maps(plain, tmp_path):
    central = np.column_stack(Transformer.from_crs(SRID, 31255, True).transform(*AROUND.T)).round(2)
    rows = [("EP", 63243, rank, "M31", *xy) for rank, xy in enumerate(central)]
    rows.append(("EP", 63243, 0, "M34", *AROUND[0]))
    header = "PUNKTTYP,KG_NUMMER,PUNKTNUMMER,MERIDIAN,RECHTSWERT,HOCHWERT"
    assert plain.db.load_control(write_csv(tmp_path / "bev.csv", header, rows)).added == 4
    assert np.abs(stored(plain) - AROUND).max() < 0.008 and (stored(plain)[0] == AROUND[0]).all()


def test_a_node_outside_the_hull_moves_and_the_report_says_so(plain, tmp_path):
    plain.db.load_control(links(tmp_path / "links.csv", (0.25, 0), AROUND + 100))
    assert plain.db.run(publish=True).summary["places"]["extrapolated"] > 0
    assert moved_by(plain) == [0.25, 0]
    plain.db.report(1, tmp_path / "report.html")
    assert "Outside the control points" in (tmp_path / "report.html").read_text()


def test_computed_coordinates_are_stored_with_their_reason(empty):
    with connect(Address.of(empty.url)) as connection:
        assert store_coordinates(connection, "2026", ["007"], AROUND[:1], "Resection").added == 1
    assert np.array_equal(stored(empty), AROUND[:1])
    assert empty.column("SELECT DISTINCT reason FROM geoadjust.audit_log") == ["Resection"]


def test_three_commands_move_a_plain_parcel_layer(blank, tmp_path):
    shp, out = tmp_path / "parcels.shp", tmp_path / "out.gpkg"
    pyogrio.raw.write(
        shp, shapely.to_wkb(PARCELS), [], [], geometry_type="Polygon", crs=f"EPSG:{SRID}"
    )
    said = [
        blank.cli("import", shp),
        blank.cli("control", links(tmp_path / "links.csv", (0.25, -0.5))),
        blank.cli("run", "--publish", "-o", out),
    ]
    assert [done.returncode for done in said] == [0, 0, 0], [done.stderr for done in said]
    assert said[1].stdout == (
        "Links loaded: 4. The longest is 0.559 m.\n"
        "To move the map by them: geoadjust run --publish -o out.gpkg\n"
    )
    shift = shapely.bounds(read_layer(out, "parcels")[0]) - shapely.bounds(PARCELS)
    assert np.abs(shift - [0.25, -0.5] * 2).max() < 1e-6


def test_each_link_table_starts_from_the_map_as_it_is_and_moves_it_once(plain, tmp_path):
    path = tmp_path / "links.csv"
    plain.db.load_control(links(path, (9, 9), np.vstack([AROUND, ORIGIN])))
    plain.db.run()
    for _ in range(2):  # a corrected file takes the place of the first
        assert plain.db.load_control(links(path, (0.25, 0))).epochs == ["links-old", "links-new"]
        plain.db.run(publish=True)
        assert moved_by(plain) == [0.25, 0]
    assert plain.db.load_control(path).version_id == 2
    with pytest.raises(GeoAdjustError, match=r"Version 2 has moved the map by 3 of these links"):
        plain.db.load_control(links(path, (0.25, 0), AROUND[:3]))

    frozen = stored(plain)
    assert plain.db.load_control(links(path, (0, 1), AROUND + 7)).newest_epoch == "links-2-new"
    plain.db.run(publish=True)
    assert moved_by(plain) == [0.25, 1] and np.array_equal(stored(plain)[:8], frozen)
    assert all(epoch.frozen_by_version_id for epoch in plain.db.status().epochs)

    with pytest.raises(GeoAdjustError, match="shares 0 control points"):
        plain.db.run("links-new")
    plain.db.revert(1)
    follow = {"graphic_nodes": "follow"}
    with pytest.raises(GeoAdjustError, match="shares 0 control points"):
        plain.db.run(settings=follow)
    plain.db.load_control(links(path, (0.25, 0), AROUND[:3]))
    plain.db.run(settings=follow, publish=True)
    assert moved_by(plain) == [0.25, 0] and plain.db.verify() == []


@pytest.mark.parametrize("links_first", [False, True])
def test_links_move_surveys_that_have_no_epoch(plain, tmp_path, links_first):
    marks = write_layer(tmp_path / "m.gpkg", "marks", placed("POINT (0 0)"), survey=["1/1960"])
    steps = [
        lambda: plain.db.import_features(marks),
        lambda: plain.sql(
            "SELECT geoadjust.load_links('gnss', %s, %s, %s, %s)",
            *np.hstack([AROUND, AROUND + 0.5]).T.tolist(),
        ),
    ]
    for step in steps[:: -1 if links_first else 1]:
        step()
    plain.db.run(settings={"graphic_nodes": "follow"}, publish=True)
    assert moved_by(plain) == [0.5, 0.5]


def test_links_move_surveys_of_several_epochs_alike(village, tmp_path):
    before = village.nodes()
    village.db.load_control(links(tmp_path / "links.csv", (0.5, 0)))
    village.db.run(publish=True)
    assert np.abs(village.nodes() - before - (0.5, 0)).max() < 1e-6


def test_a_qgis_file_names_the_crs_of_its_new_places(plain, tmp_path):
    header = f"#CRS: {CRS.from_epsg(31259).to_wkt()}\nmapX,mapY,sourceX,sourceY,enable"
    rows = [(east + 750_000.5, north, east, north, 1) for east, north in AROUND]
    plain.db.load_control(write_csv(tmp_path / "a.points", header, [*rows, (1, 2, 3, 4, 0)]))
    plain.db.run(publish=True)
    assert moved_by(plain) == [0.5, 0]


def test_links_that_cannot_be_meant_are_refused(plain, tmp_path):
    path, before = tmp_path / "links.csv", plain.contents()
    for rows, cause in [
        ([(812, -340, *AROUND[0])], "line 2: no link starts near the map.*not pixels"),
        (np.hstack([AROUND, in_utm(AROUND)]), "km long.*fit in EPSG:25833"),
        ([(*AROUND[0], *end) for end in AROUND[:2]], "line 3: this link starts where .* line 2"),
    ]:
        with pytest.raises(GeoAdjustError, match=cause):
            plain.db.load_control(write_csv(path, LINKS, rows))
    with pytest.raises(GeoAdjustError, match="one after the other"):
        plain.db.load_control(links(path, (1, 1)), points(tmp_path / "c.csv", AROUND))
    assert plain.contents() == before


def test_a_rounded_copy_of_published_links_does_not_move_the_map_again(plain, tmp_path):
    plain.db.load_control(links(tmp_path / "a.csv", (0.104, 0.2), AROUND + 0.003))
    plain.db.publish(plain.db.run().run_id)
    with pytest.raises(GeoAdjustError, match="by 4 of these links already"):
        plain.db.load_control(links(tmp_path / "b.csv", (0.1, 0.2)))
    corrected = plain.db.load_control(links(tmp_path / "c.csv", (0.15, 0.2), AROUND + 0.003))
    assert "first revert to version 1" in corrected.notes[0]


def test_files_named_old_and_new_do_not_move_the_map_backwards(plain, tmp_path):
    new, old = points(tmp_path / "new.csv", AROUND + 0.1), points(tmp_path / "old.csv", AROUND)
    plain.db.load_control(new, old)
    plain.db.publish(plain.db.run().run_id)
    assert moved_by(plain) == [0.1, 0.1]
    late = plain.db.load_control(points(tmp_path / "FP_alt.csv", AROUND))
    assert "Despite its name, epoch FP_alt counts as the newest" in late.notes[0]


@pytest.mark.parametrize(
    ("names", "newest"),
    [("old new corrected", "corrected"), ("new newest old", "newest"), ("new original", "new")],
)
def test_names_order_the_epochs_that_have_no_date(plain, tmp_path, names, newest):
    files = [points(tmp_path / f"{name}.csv", AROUND) for name in names.split()]
    assert plain.db.load_control(*files).newest_epoch == newest
