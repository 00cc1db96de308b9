"""Epochs from the year and prefix of the VHW."""

import numpy as np
import pytest
import shapely
from support.geometry import approx_metres
from support.maps import ORIGIN, write_csv, write_layer

from geoadjust_db import GeoAdjustError

# The thesis's district, whose control points changed in 1969 and 1981.
DISTRICT = {
    "91125/1965": "1950",
    "91002/1931": "1950",
    "91003/1969": "1950",
    "90004/1969": "1969",
    "90005/1975": "1969",
    "A0012/1975": "1969",
    "90006/1981": "1969",
    "7/1981": "1981",
    "3922/2013": "1981",
    "P0001/1999": "1981",
}
EAST_OF_1950 = {"1950": 0, "1969": 0.25, "1975": 0.375, "1981": 0.5, "2026": 1}


@pytest.fixture
def add_surveys(empty, tmp_path):
    def add(*names, district="63243"):
        marks = shapely.points(
            [np.add(ORIGIN, (20 * rank, int(district) % 100)) for rank in range(len(names))]
        )
        path = write_layer(tmp_path / f"{district}.gpkg", "marks", marks, survey=list(names))
        empty.db.import_features(path, district=district)

    return add


@pytest.fixture
def add_epochs(empty, tmp_path):
    def add(*names):
        rows = [
            (f"T{rank}", name, *(ORIGIN + place + (EAST_OF_1950[name], 0)))
            for name in names
            for rank, place in enumerate([(-50, -50), (600, -50), (200, 300)])
        ]
        return empty.db.load_control(write_csv(tmp_path / "c.csv", "point,epoch,east,north", rows))

    return add


def epochs(site, district="63243"):
    return dict(site.sql("SELECT name, epoch FROM geoadjust.surveys WHERE district = %s", district))


@pytest.mark.parametrize(
    "order", ["map 1950 1969 1981", "1981 map 1950 1969", "1969 1981 1950 map"]
)
def test_the_order_of_loading_does_not_matter(empty, add_surveys, add_epochs, order):
    for step in order.split():
        add_surveys(*DISTRICT) if step == "map" else add_epochs(step)
    assert epochs(empty) == DISTRICT and empty.sql("TABLE geoadjust.survey_doubts") == []


def test_a_later_epoch_does_not_change_what_the_prefixes_mean(empty, add_surveys, add_epochs):
    add_surveys(*DISTRICT, "3/2026")
    assert add_epochs("1950", "1969", "1981").surveys_inferred == len(DISTRICT) + 1
    (note,) = add_epochs("2026").notes
    assert "3/2026 of district 63243 is taken to be in epoch 1981" in note
    assert epochs(empty) == DISTRICT | {"3/2026": "1981"}

    renamed = {"92125/1965": "1950", "92003/1969": "1950", "90003/2026": "1981", "4/2026": "2026"}
    add_surveys(*renamed, district="63201")
    assert epochs(empty, "63201") == renamed


def test_a_survey_older_than_every_epoch_gets_none(empty, add_surveys, add_epochs):
    add_surveys("91125/1965", "5/1960", "91003/1969", "90005/1975", "9/1990", "sketch")
    assert "5/1960, 91003/1969, 91125/1965, sketch" in add_epochs("1969", "1981").notes[0]
    with pytest.raises(GeoAdjustError, match=r"without an epoch: .*4 in all"):
        empty.db.run()


def test_a_prefix_that_contradicts_the_year_is_reported(empty, add_surveys, add_epochs):
    odd = {"91009/1975": "1969", "90009/1990": "1981", "90009/1960": "1950", "9/1960": "1950"}
    add_surveys(*DISTRICT, *odd)
    notes = add_epochs("1950", "1969", "1981").notes
    assert epochs(empty) == DISTRICT | odd
    assert sorted(note.split()[1] for note in notes) == sorted(odd)
    assert empty.db.run().summary["places"]["doubtful_epoch"] == len(odd)
    empty.sql("SELECT geoadjust.assign_surveys('{9/1960}', '{1950}')")
    assert len(empty.sql("TABLE geoadjust.survey_doubts")) == len(odd) - 1


def test_an_assignment_goes_first_and_all_works_from_sql(empty, add_surveys):
    empty.sql("SELECT geoadjust.assign_surveys('{1/1990}', '{1950}')")
    add_surveys("1/1990", "2/1990", "3/1990", "4/1990")
    empty.sql("""
        SELECT geoadjust.set_control('T1', '1969', 1, 1);
        UPDATE geoadjust.survey SET epoch_id = epoch_id WHERE name = '2/1990';
        SELECT geoadjust.assign_surveys('{3/1990}', '{1969}', '{63243}');
        INSERT INTO geoadjust.epoch (name) VALUES ('GNSS');
        UPDATE geoadjust.epoch SET starts_on = '1985-06-01' WHERE name = 'GNSS'""")
    assigned = {"1/1990": "1950", "2/1990": "1969", "3/1990": "1969"}
    assert epochs(empty) == assigned | {"4/1990": "GNSS"}
    empty.sql("DELETE FROM geoadjust.epoch WHERE name = 'GNSS'")
    assert epochs(empty) == assigned | {"4/1990": "1969"}
    empty.sql("UPDATE geoadjust.survey SET epoch_id = NULL WHERE name = '1/1990'")
    assert set(epochs(empty).values()) == {"1969"}


def test_a_survey_that_a_run_has_moved_is_not_put_back(empty, add_surveys, add_epochs):
    add_surveys("1/1960", "2/1978", "3/1990")
    add_epochs("1950", "1969", "1981")
    before = empty.nodes()
    empty.db.run(publish=True)
    moved = empty.nodes()
    assert (moved - before)[np.argsort(before[:, 0]), 0] == approx_metres([0.5, 0.25, 0], 1e-6)
    add_epochs("1975")
    add_surveys("1/1960", district="63201")
    assert set(epochs(empty).values()) == {"1981"}

    empty.db.revert(1)
    assert epochs(empty) == {"1/1960": "1950", "2/1978": "1975", "3/1990": "1981"}
    empty.db.revert(2)
    assert set(epochs(empty).values()) == {"1981"} and empty.db.verify() == []
    empty.db.run(publish=True)
    assert np.array_equal(empty.nodes(), moved)


def test_an_epoch_without_control_points_is_noted(village, tmp_path):
    path = write_csv(tmp_path / "s.csv", "survey,epoch", [("0-1", 1969), ("1-0", 1996)])
    (note,) = village.db.assign_surveys(path).notes
    assert "s.csv, line 3: epoch 1996 has no control points" in note and "1969, 1982" in note
    warnings = []
    with village.connect() as psql:
        psql.add_notice_handler(lambda notice: warnings.append(notice.message_primary))
        psql.execute("SELECT geoadjust.assign_surveys('{0-1, 1-0}', '{1969, 1928}')")
    assert warnings == ["Epoch 1928 is new, and has no control points. Is it mistyped?"]
