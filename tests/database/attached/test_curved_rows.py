"""Rows of curved types are written back as such, on the map's arcs."""

import re

import numpy as np
import pytest
from pyproj import Transformer
from support.curved_rows import arcs_in, compound, off_arcs, places_on, polygon, with_lots
from support.links import link
from support.maps import ORIGIN, SRID
from support.tables import refused, rows

IN_TABLE = "SELECT geom FROM lots ORDER BY id"
IN_MAP = "SELECT curve FROM geoadjust.current_parcels ORDER BY id"
ARC, BACK = "CIRCULARSTRING ZM (0 0 1 2, 4 12 3 4, 40 0 5 6)", "(40 0 5 6, 0 0 1 2)"
SHAPES = [
    ARC,
    f"COMPOUNDCURVE ZM ({ARC}, (40 0 5 6, 40 9 7 8, 40 9 7 8))",
    f"MULTICURVE ZM ({ARC}, CIRCULARSTRING ZM (0 0 1 2, 20 5 3 4, 40 0 5 6), {BACK})",
    "CURVEPOLYGON ZM (CIRCULARSTRING ZM (0 0 1 2, 30 0 3 4, 0 0 1 2))",
    f"MULTISURFACE ZM (CURVEPOLYGON ZM (COMPOUNDCURVE ZM ({ARC}, {BACK})), "
    "((0 -9 1 2, 9 -9 1 2, 0 -20 1 2, 0 -9 1 2)))",
    "CURVEPOLYGON ZM EMPTY",
    # Arcs that are straight, and a spike.
    "CIRCULARSTRING ZM (0 0 1 2, 0 0 3 4, 9 0 5 6, 12 0 1 2, 15 0 3 4)",
    f"CURVEPOLYGON ZM (COMPOUNDCURVE ZM ({ARC}, (40 0 5 6, 50 -5 1 1, 40 0 5 6, 0 0 1 2)))",
]


@pytest.fixture(scope="module")
def template(new_shared_site, tmp_path_factory):
    site = new_shared_site("empty")
    assert "invalid" not in str(with_lots(site, tmp_path_factory.mktemp("lots")).findings)
    site.db.run()
    return site.name


@pytest.fixture
def lots(new_site, template):
    return new_site(template)


def structures(site, table="lots"):
    texts = site.column(f"SELECT ST_AsText(geom) FROM {table} ORDER BY id")
    return [re.sub(r"[-\d.]", "", text) for text in texts]


def assert_on_the_map(site, within):
    for own, mapped in zip(arcs_in(site, IN_TABLE), arcs_in(site, IN_MAP), strict=True):
        if len(own):
            assert off_arcs(places_on(own), mapped).max() < within
            assert off_arcs(places_on(mapped), own).max() < within
    assert site.db.sync().version_id is None and site.db.verify() == []


def test_rows_keep_their_structure_lie_on_the_maps_arcs_and_come_back(lots):
    bits, built, old = rows(lots, "lots"), structures(lots), np.vstack(arcs_in(lots, IN_TABLE))
    lots.db.publish(1)
    new = np.vstack(arcs_in(lots, IN_TABLE))
    assert structures(lots) == built and np.abs(new - old).min() > 1
    assert len(set(zip(old[:, 1], new[:, 1], strict=True))) == len(set(old[:, 1])) == len(old) - 3
    assert off_arcs(new[:, 1], np.vstack(arcs_in(lots, IN_MAP))).max() < 1e-6
    assert_on_the_map(lots, 0.0002)
    lots.db.revert(1)
    assert rows(lots, "lots") == bits


def test_an_arc_gains_a_neighbours_corner_where_a_gap_would_open(lots, tmp_path):
    bits, starts = rows(lots, "lots"), ORIGIN + np.array([[40, 0], [100, 0], [70, 30], [80, 40]])
    link(lots, tmp_path / "bent.csv", starts, starts + np.outer([0, 0, 0.3, 0.2], [0, 1]))
    run = lots.db.run(settings={"straights": "off"}, publish=True)
    assert len(arcs_in(lots, IN_TABLE)[2]) == 2
    assert lots.value("SELECT ST_NPoints(geom) FROM lots WHERE id = 5") == 8
    assert_on_the_map(lots, 0.001)
    lots.db.undo(run.version_id)
    assert rows(lots, "lots") == bits


def test_arcs_that_a_later_line_has_cut_stay_whole_in_the_next_run(lots, tmp_path):
    lots.db.publish(1)
    bits, built = rows(lots, "lots"), structures(lots)
    line = f"ST_Translate('SRID={SRID};LINESTRING (25 -35, 27 30)'::geometry, %s, %s)"
    lots.db.import_features(query=f"SELECT {line % tuple(ORIGIN.tolist())} AS geom", layer="paths")
    assert rows(lots, "lots") == bits and lots.db.verify() == []
    starts = ORIGIN + np.array([[0, -40], [100, -40], [0, 40]])
    link(lots, tmp_path / "next.csv", starts, starts + np.array([[0.3, 0], [0, 0.2], [0, 0]]))
    lots.db.run(publish=True)
    assert structures(lots) == built and rows(lots, "lots")["8"] != bits["8"]
    assert_on_the_map(lots, 0.0005)


def redraw(site, row_id, wkt):
    query = "UPDATE lots SET geom = ST_Translate(ST_GeomFromText(%s, %s), %s, %s) WHERE id = %s"
    site.sql(query, wkt, SRID, *ORIGIN.tolist(), row_id)


def test_another_middle_point_is_a_change_and_a_real_crossing_is_refused(lots):
    bits = rows(lots, "lots")
    redraw(lots, 1, polygon(compound("0 0, 20 19.9, 40 0", "40 0, 0 0")))
    redraw(lots, 2, polygon(compound("40 0, 20 19.9, 0 0", "0 0, 0 40, 40 40, 40 0")))
    assert "was redrawn" in lots.db.verify()[0].detail
    assert lots.db.sync().version_id == 2
    assert arcs_in(lots, IN_MAP)[0][0, 1] == pytest.approx(complex(*ORIGIN) + 20 + 19.9j, abs=1e-6)
    lots.db.revert(1)
    assert rows(lots, "lots") == bits
    redraw(lots, 12, polygon(compound("170 -5, 156 1, 150 0", "150 0, 180 0, 170 -5")))
    refused(lots, lots.db.sync, "id = 12 is no valid polygon")


def test_a_row_from_before_the_run_joins_the_moved_arcs(lots):
    bits = rows(lots, "lots")
    lots.db.publish(1)
    moved = rows(lots, "lots")
    for key in ("1", "3", "8", "9"):
        lots.sql("UPDATE lots SET geom = %s WHERE id = %s", bits[key], key)
    lots.db.sync(join_moved=True)
    assert rows(lots, "lots") == moved


def test_verify_sees_an_arc_that_is_not_the_maps(lots):
    lots.db.publish(1)
    lots.sql("""SET session_replication_role = replica;
        UPDATE geoadjust.feature SET arcs[3] = arcs[3] + 0.0002 WHERE id = 1""")
    assert any("id = 1 does not lie where" in one.detail for one in lots.db.verify())


def test_every_curved_type_keeps_its_heights_and_measures_in_another_crs(empty, tmp_path):
    empty.sql("CREATE TABLE shapes (id serial PRIMARY KEY, geom geometry(GeometryZM, 4312))")
    empty.sql(
        """INSERT INTO shapes (geom) SELECT ST_Transform(
            ST_Translate(ST_GeomFromText(wkt, %s), %s + 60 * ordinality, %s), 4312)
        FROM unnest(%s::text[]) WITH ORDINALITY wkt""",
        *(SRID, *ORIGIN.tolist(), SHAPES),
    )
    empty.sql("CREATE TABLE odd AS SELECT 1 id, 'CIRCULARSTRING (0 0, 9 0, 5 0)'::geometry geom")
    refused(empty, lambda: empty.db.attach("odd", key="id"), "id = 1 has an arc whose points lie")
    empty.db.attach("shapes")
    query = """SELECT ST_X(p), ST_Y(p), ST_Z(p), ST_M(p)
        FROM shapes, ST_DumpPoints(geom) d(path, p) ORDER BY id, path"""
    old, bits, built = (
        np.array(empty.sql(query)),
        rows(empty, "shapes"),
        structures(empty, "shapes"),
    )
    link(empty, tmp_path / "links.csv", ORIGIN[None], ORIGIN[None] + [0.3, -0.2])
    run = empty.db.run(publish=True)

    new, to_map = np.array(empty.sql(query)), Transformer.from_crs(4312, SRID, always_xy=True)
    shift = np.subtract(to_map.transform(*new.T[:2]), to_map.transform(*old.T[:2])).T
    assert np.abs(shift - [0.3, -0.2]).max() < 1e-6 and (new[:, 2:] == old[:, 2:]).all()
    assert structures(empty, "shapes") == built
    assert empty.db.verify() == [] and empty.db.sync().version_id is None
    empty.db.undo(run.version_id)
    assert rows(empty, "shapes") == bits
