"""The verdict's warnings, and what the report makes of planted position errors."""

from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest

from geoadjust_db.report.accuracy import error_figures, weakest_nodes, why_no_errors
from geoadjust_db.report.content import (
    AccuracyFigures,
    Content,
    Findings,
    Link,
    ObservationFigures,
    Place,
    PositionErrors,
    RunRecord,
)
from geoadjust_db.report.verdict import verdict

NOON = datetime(2024, 1, 31, 12, tzinfo=UTC)
ROW = np.column_stack([np.arange(101.0), np.zeros(101)])
HIT = Link("a/1", 0, 0, 1, 0, 0.001, 0.02)


def content(findings=(), settings=None, run=None, **accuracy):
    record = RunRecord(1, None, 31256, 1, "anna", NOON, settings or {}, [])
    nodes = SimpleNamespace(arcs=(), xy=ROW, drafted=np.ones(len(ROW), bool))
    record = replace(record, **run or {})
    return Content(record, nodes, [], list(findings), "", accuracy=AccuracyFigures(**accuracy))


def found(kind, count, size):
    return [Findings(kind, count, [Place("", 0, 0, size)])]


@pytest.mark.parametrize(
    ("planted", "said"),
    [
        (
            content(
                links=[
                    HIT,
                    replace(HIT, residual=0.02, missed=True),
                    replace(HIT, residual=2.3, missed=True),
                    replace(HIT, residual=9, excluded=True),
                    replace(HIT, residual=None),
                ]
            ),
            "It misses 2 of 3 links, by up to 2.300 m.",
        ),
        (
            content(links=[HIT, replace(HIT, leave_one_out_error=0.8, suspect=True)]),
            "1 link is suspect: it differs from what the others predict, by up to 0.800 m.",
        ),
        (
            content(found("missed_measurement", 40, 0.3)),
            "It misses 40 measurements, by up to 0.300 m.",
        ),
        (replace(content(), observations=ObservationFigures(9, 2)), "2 measurements are suspect."),
        (
            content(found("bent", 3, 0.05), {"priority": "links"}),
            "It bends 3 straights, by up to 0.050 m.",
        ),
        (
            content(found("bent", 1, 0.012), {"rounding": 0.01}),
            "It bends 1 straight, by up to 0.012 m.",
        ),
    ],
)
def test_a_warning_is_told_in_every_state_of_the_run(planted, said):
    published = {"version_id": 2, "published_by": "anna", "published_at": NOON}
    for state, tone in [
        ({}, "caution"),
        (published, "caution"),
        ({"blockers": ["Too far."]}, "stop"),
        ({"stale": "the map has changed"}, "stop"),
    ]:
        told = verdict(replace(planted, run=replace(planted.run, **state)))
        assert (told.tone, told.cautions) == (tone, [said])
        assert "within all limits" not in told.explanation


def test_links_that_are_hit_and_harmless_findings_leave_a_run_good():
    assert verdict(content(found("dragged", 5, 0.3), links=[HIT])).tone == "good"


def test_a_straight_that_blocks_is_not_named_twice():
    assert verdict(content(found("bent", 1, 0.01), run={"blockers": ["Bent."]})).cautions == []


def test_the_places_to_measure_are_the_peaks_and_not_their_neighbours():
    sizes = np.full(101, 0.005)
    sizes[[0, 1, 2, 30, 31, 60, 80, 100]] = 0.4, 0.5, 0.45, 0.2, 0.3, 0.9, np.nan, 0.1
    errors = PositionErrors(sizes, settled=np.arange(101) == 60)
    assert weakest_nodes(ROW, errors).tolist() == [1, 31, 100]


def test_at_most_five_places_are_named_and_none_on_an_accurate_map():
    free = np.zeros(101, bool)
    assert weakest_nodes(ROW, PositionErrors(1 + ROW[:, 0], free)).tolist() == [100, 84, 68, 52, 36]
    assert len(weakest_nodes(ROW, PositionErrors(np.full(101, 0.01), free))) == 0


def test_errors_at_a_few_measured_nodes_alone_make_no_map():
    measured = np.arange(101) < 3
    sizes = np.where(measured, 0.02, np.nan)
    planted = content(errors=PositionErrors(sizes, measured))
    assert error_figures(planted) is None and "homogenise" in why_no_errors(planted)
    sizes[50] = 0.4
    shown = error_figures(planted)
    assert (shown.known, shown.unknown, shown.median, shown.largest) == (4, 97, 0.02, 0.4)


@pytest.mark.parametrize(
    ("planted", "cause"),
    [
        (content(settings={"interpolation": "collocation"}, links=[HIT]), "links are too few"),
        (content(settings={"interpolation": "inverse_distance"}, links=[HIT]), "inverse_distance"),
        (content(trend="translation"), "too few nodes were measured"),
        (content(), "none of these nodes"),
    ],
)
def test_unknown_errors_have_their_cause(planted, cause):
    assert cause in why_no_errors(planted)
