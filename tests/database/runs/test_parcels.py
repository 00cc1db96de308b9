"""The audit by parcel: its history, its change in a draft, and the limit on that."""

import numpy as np
import pytest
import shapely
from support.links import link
from support.maps import ORIGIN, SRID, box, write_layer

from geoadjust_db import GeoAdjustError

HISTORY = """SELECT version_id, change, round(area::numeric, 3)::float8, parents, children
    FROM geoadjust.parcel_history WHERE parcel_id = %s ORDER BY version_id"""


def test_a_parcels_history_has_its_splits_and_merges_and_who_made_them(empty, tmp_path):
    empty.sql(
        f"CREATE TABLE lots (id int PRIMARY KEY, number text, geom geometry(Polygon, {SRID}))"
    )

    def draw(key, number, *sides):
        query = f"""INSERT INTO lots VALUES (%s, %s, ST_GeomFromWKB(%s, {SRID}))
            ON CONFLICT (id) DO UPDATE SET number = excluded.number, geom = excluded.geom"""
        empty.sql(query, key, number, box(*sides).wkb)

    draw(1, "7", 0, 0, 40, 30), draw(2, "8", 0, 30, 40, 60)
    empty.db.attach("lots")
    draw(1, "7", 0, 0, 10, 30), draw(3, "7/1", 10, 0, 40, 30)
    empty.db.sync(reason="Plan 114")
    draw(2, "8a", 0, 30, 40, 60)
    empty.db.sync()
    empty.sql("DELETE FROM lots WHERE id IN (1, 3)"), draw(4, "9", 0, 0, 40, 30)
    empty.db.sync()
    corners = ORIGIN + np.array([[0, 0], [40, 60]])
    link(empty, tmp_path / "links.csv", corners, ORIGIN + (corners - ORIGIN) * 1.01)
    empty.db.undo(empty.db.run(publish=True).version_id)

    assert [empty.sql(HISTORY, parcel_id) for parcel_id in (1, 2, 3, 4)] == [
        [(1, "added", 1200, [], []), (2, "redrawn", 300, [], [3]), (4, "removed", None, [], [4])],
        [
            (1, "added", 1200, [], []),
            (3, "attributes", 1200, [], []),
            (5, "moved", 1224.12, [], []),
            (6, "moved", 1200, [], []),
        ],
        [(2, "added", 900, [1], []), (4, "removed", None, [], [4])],
        [(4, "added", 1200, [1, 3], []), (5, "moved", 1224.12, [], []), (6, "moved", 1200, [], [])],
    ]
    ((who, why, wkb),) = empty.sql(
        "SELECT made_by, reason, ST_AsBinary(geom) FROM geoadjust.parcel_history "
        "WHERE number = '7/1' AND change = 'added'"
    )
    assert (who, why) == ("geoadjust_owner", "Plan 114")
    assert shapely.from_wkb(wkb).equals(box(10, 0, 40, 30))


@pytest.fixture
def scaled(empty, tmp_path):
    """Parcels of 100, 900 and 900 m², which links enlarge by 2.01 %."""
    shapes = [box(0, 0, 10, 10), box(10, 0, 40, 30), box(40, 0, 70, 30)]
    columns = {"number": ["1", "2", "3"], "book": [None, 890, 990], "text": ["", "900", "9 a"]}
    empty.db.import_features(write_layer(tmp_path / "m.gpkg", "parcels", shapes, **columns))
    corners = ORIGIN + np.array([[0, 0], [70, 30]])
    link(empty, tmp_path / "links.csv", corners, ORIGIN + (corners - ORIGIN) * 1.01)
    return empty


def test_a_drafts_parcels_stay_the_same_whatever_comes_later(scaled):
    query = "SELECT number, area_change, ST_Area(geom) FROM geoadjust.run_parcels ORDER BY 1"
    run = scaled.db.run()
    drafted = scaled.sql(query)
    assert [row[0] for row in drafted] == ["1", "2", "3"]
    assert np.array([row[1:] for row in drafted]) == pytest.approx(
        np.outer([100, 900, 900], [0.0201, 1.0201]), abs=0.001
    )
    scaled.db.publish(run.run_id)
    scaled.db.remove_features("2")
    assert scaled.sql(query) == drafted


@pytest.mark.parametrize(
    ("formula", "field", "limits", "over", "blocker"),
    [
        (
            "0.5*sqrt(A)",
            None,
            [5, 15, 15],
            ["2", "3"],
            "by 18.090 m² from what it was, and may by 15",
        ),
        ("0.1 √A + 0.01·A + 1", None, [3, 13, 13], ["2", "3"], "max_area_change is 0.1 √A"),
        ("0.021*A", None, [2.1, 18.9, 18.9], [], None),
        (20, "book", [20, 20, 20], ["2"], "parcel 2 differs by 28.090 m² from the registered one"),
        (20, "text", [20, 20, 20], ["3"], "registered area of parcel 3 is no number: 9 a"),
    ],
)
def test_the_limit_follows_a_formula(scaled, formula, field, limits, over, blocker):
    """Parcel 3 is far from its 990 m², but the run brings it nearer."""
    run = scaled.db.run(settings={"max_area_change": formula, "registered_area_field": field})
    query = "SELECT {} FROM geoadjust.run_parcels {} ORDER BY number"
    assert scaled.column(query.format("area_limit", "")) == pytest.approx(limits)
    assert scaled.column(query.format("number", "WHERE over_limit")) == over
    assert blocker in run.blockers[0] if blocker else run.blockers == []


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_area_change": "0,2*sqrt(A)"}, r"the term '0,2\*sqrt\(A\)' cannot be read"),
        ({"max_area_change": "1 - 0.1*A"}, "cannot be read"),
        ({"max_area_change": ""}, "cannot be read"),
        ({"registered_area_field": "book"}, "needs max_area_change"),
        ({"max_area_change": "1", "registered_area_field": "bok"}, "no layer of parcels has that"),
    ],
)
def test_a_limit_that_cannot_be_read_is_refused(scaled, settings, message):
    with pytest.raises(GeoAdjustError, match=message):
        scaled.db.run(settings=settings)
