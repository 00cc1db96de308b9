"""What an index would refuse is refused in words first, or works."""

import random
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from support.links import link
from support.maps import ORIGIN, box, placed, write_csv, write_layer

from geoadjust_db import GeoAdjustError

LONG = random.Random(1).randbytes(6000).hex()  # does not compress


def test_a_long_name_in_a_table_is_refused_with_its_line(village, tmp_path):
    control, surveys = village.db.load_control, village.db.assign_surveys
    for load, header, row, column in (
        (control, "point,epoch,east,north", (LONG, 1982, *ORIGIN), "point"),
        (control, "point,epoch,east,north", ("T", LONG, *ORIGIN), "epoch"),
        (surveys, "survey,epoch", (LONG, 1982), "survey"),
        (surveys, "survey,epoch,district", ("s", 1982, LONG), "district"),
    ):
        with pytest.raises(GeoAdjustError, match=f"t.csv, line 2: {column} has 12,000 bytes"):
            load(write_csv(tmp_path / "t.csv", header, [row]))


def test_a_long_name_is_refused_in_sql(village):
    for call, what in (
        ("set_control(%s, '1982', 0, 0)", "name of the control point"),
        ("copy_epoch('1982', %s)", "name of the epoch"),
        ("load_links(%s, '{0}', '{0}', '{1}', '{1}')", "name of the epoch"),
        ("assign_surveys(ARRAY[%s], '{1982}')", "name of the survey"),
        ("assign_surveys('{s}', '{1982}', ARRAY[%s])", "district of the survey"),
    ):
        with pytest.raises(psycopg.errors.RaiseException, match=rf"The {what} has 120\d\d bytes"):
            village.sql(f"SELECT geoadjust.{call}", LONG)
    longest = LONG[:1000], LONG[1000:2000]
    village.sql("SELECT geoadjust.assign_surveys(ARRAY[%s], '{1982}', ARRAY[%s])", *longest)


def test_a_long_name_in_an_import_is_refused(empty, tmp_path):
    before = empty.contents()
    parcels = write_layer(tmp_path / "a.gpkg", "parcels", [box(0, 0, 9, 9)], number=[LONG])
    points = write_layer(tmp_path / "b.gpkg", "points", placed("POINT (0 0)"), survey=[LONG])
    for path, options, what in (
        (parcels, {}, r"a.gpkg.*In layer parcels, the number of the feature at east -7\d+.*"),
        (points, {}, "The name of the survey"),
        (parcels, {"layer": LONG}, "The name of the layer"),
    ):
        with pytest.raises(GeoAdjustError, match=f"{what} has 12000 bytes"):
            empty.db.import_features(path, **options)
    assert empty.contents() == before


def behind(site, first, second):
    """The result of `second`, which starts while the statement `first` is not committed."""
    with ThreadPoolExecutor() as pool, site.connect() as connection:
        connection.execute(first)
        waiting = pool.submit(second)
        site.wait_until_blocked()
    return waiting.result()


def test_one_link_table_from_two_connections_at_once(village, tmp_path):
    first = "SELECT geoadjust.load_links('l', '{-75000}', '{222000}', '{-74999}', '{222001}')"
    loaded = behind(
        village, first, lambda: link(village, tmp_path / "l.csv", [ORIGIN], [ORIGIN + 1])
    )
    assert (loaded.epochs, loaded.unchanged) == (["l-old", "l-new"], 2)


def test_one_copy_of_an_epoch_from_two_connections_at_once(village):
    first = "SELECT geoadjust.copy_epoch('1982', '2026')"
    with pytest.raises(GeoAdjustError, match=r"^There is an epoch '2026' already"):
        behind(village, first, lambda: village.db.copy_epoch("1982", "2026"))
