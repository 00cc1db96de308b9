"""`geoadjust bundle` as users call it."""

import pytest
from support.manual import geoadjust, json_without_a_driver

from geoadjust_db import GeoAdjustError, fit_bundle


def test_a_gap_can_be_scalable_without_the_flag(edited):
    fit = fit_bundle(edited("strips.csv", r"(?m)(,[37]0,)$", r"\1Scalable"))
    assert fit == fit_bundle("strips.csv", free_scale=True)
    assert [line.adjusted_offset for line in fit.lines] == pytest.approx(
        [0, 29.85, 69.65, 75.65], abs=0.002
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("fixed", "firm", "line 7: gap is 'firm'"),
        ("222010.01,0,", "222010.01,0,fixed", "line 2: gap describes the way"),
        (",,,30,", ",,,76,scalable", "line 7: this gap is fixed, but not on line 4"),
        ("a2", "a1", "line 3: point a1 is on line 2 already"),
        (",,,30", "b,,,30", "line 4: east is empty"),
        ("-74750.00", "1e999", "line 3: east is 1e999, too large"),
    ],
)
def test_bad_tables_are_refused_with_place_and_cause(edited, old, new, cause):
    with pytest.raises(GeoAdjustError, match=f"edited.csv.*{cause}"):
        fit_bundle(edited("strips.csv", old, new))


def test_the_how_to_shows_what_the_command_prints(examples):
    assert len(examples["bundle"]) == 2
    for command, shown in examples["bundle"]:
        assert geoadjust(*command.split()).stdout == shown


@pytest.mark.end_to_end
def test_the_command_gives_json_and_loads_no_database_driver(examples):
    fit = json_without_a_driver("bundle", "points.csv", "--free-scale")
    assert (round(fit["direction_gon"], 6), round(fit["scale"], 6)) == (127.280343, 1.010318)
    assert round(fit["sum_vv"], 4) == 0.2301 and "p" in fit
    first = fit["points"][0]
    assert first["name"] == "1"
    assert (round(first["east"], 4), round(first["north"], 4)) == (6.5903, 10.4588)
