"""Which fields make a parcel legally binding."""

import pytest
from support.maps import box, write_layer


@pytest.fixture
def legal(empty, tmp_path):
    def imported(fields=None, **columns):
        count = len(next(iter(columns.values())))
        parcels = [box(10 * rank, 0, 10 * rank + 10, 10) for rank in range(count)]
        path = write_layer(tmp_path / "map.gpkg", "parcels", parcels, **columns)
        empty.db.import_features(path, fields=fields)
        return empty.column("SELECT legal FROM geoadjust.current_parcels ORDER BY id")

    return imported


def test_a_text_field_named_legal_needs_no_option(legal):
    assert legal(legal=["true", "yes", "1", "false", "no", "0", None]) == [True] * 3 + [False] * 4


@pytest.mark.parametrize("name", ["status", "rstatus", "RSTATUS"])
def test_a_status_counts_only_if_it_is_g(legal, name):
    assert legal(**{name: ["G", "E", "1", "true", None]}) == [True] + [False] * 4


def test_a_status_that_is_the_number_1_does_not_count(legal):
    assert legal(status=[1]) == [False]


def test_a_named_field_goes_before_legal_and_status(legal):
    found = legal(
        fields={"legal": "BINDING"},
        BINDING=["yes", "no", "no", "no", None],
        legal=["false", "true", "false", "false", "true"],
        status=["E", "E", "G", "E", "G"],
        rstatus=["E", "E", "E", "G", "G"],
    )
    assert found == [True] + [False] * 4
