"""The list of coordinates, as a spreadsheet opens it."""

import csv

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support.maps import rows_of

from geoadjust_db.formats.tables.coordinate_list import Point, write_coordinates


def test_no_text_starts_a_formula_under_any_separator(tmp_path):
    @settings(max_examples=150)
    @given(st.text('=+-@;,\t\r\n" a', max_size=6))
    def check(text):
        xy = np.ones((1, 2))
        write_coordinates(
            tmp_path / "a.csv", "EPSG:31256", [([Point(*[text] * 4, 1, None)], xy, xy)]
        )
        assert rows_of(tmp_path / "a.csv")[0]["survey"].replace("'", "") == text
        for separator in ",;\t":
            with (tmp_path / "a.csv").open(newline="") as file:
                cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
            assert not any(cell.strip().startswith(tuple("=+-@")) for cell in cells)

    check()
