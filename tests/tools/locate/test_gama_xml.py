"""GNU Gama's local XML."""

import re

import numpy as np
import pytest
from support.geometry import approx_metres
from support.networks import observe, reference

from geoadjust_db import GeoAdjustError, locate
from geoadjust_db.arrays import GON
from geoadjust_db.tools.locate.network import Kind

TRUTH = {"A": (100, 200), "B": (900, 100), "C": (1000, 950), "P": (300, 550)}
PLAN = "direction P A B C; distance P A C; azimuth B P; angle A P B"
NETWORK = observe(TRUTH, "ABC", PLAN, seed=4)


def gama(axes="ne", sense=1, degrees=False):
    """NETWORK, with each observation on a line of its own from line 9 on."""
    lines = []
    for name, (east, north) in TRUTH.items():
        x, y = ({"e": east, "w": -east, "n": north, "s": -north}[axis] for axis in axes)
        role = 'adj="xy"' if name == "P" else f'x="{x}" y="{y}" fix="xy"'
        lines.append(f'<point id="{name}" {role}/>')
    lines.append('<obs from="P">')
    rows = zip(NETWORK.kind, NETWORK.ends, NETWORK.value, NETWORK.sigma, strict=True)
    for kind, ends, value, sigma in rows:
        station, target, backsight = (NETWORK.names[end] for end in ends)
        turn = sense * value % (2 * np.pi)
        if kind == Kind.DISTANCE:
            sigma *= 1000
        elif degrees:
            minutes, seconds = divmod(np.degrees(turn) * 3600, 60)
            value = f"{minutes // 60:.0f}-{minutes % 60:.0f}-{seconds:.7f}"
            sigma = np.degrees(sigma) * 3600
        else:
            value, sigma = turn / GON, sigma / GON * 1e4
        sight = f'bs="{backsight}" fs="{target}"' if kind == Kind.ANGLE else f'to="{target}"'
        sight += "" if station == "P" else f' from="{station}"'
        lines.append(f'<{Kind(kind).word} {sight} val="{value}" stdev="{sigma:.10g}"/>')
    handed = "left" if sense > 0 else "right"
    head = f'<gama-local>\n<network axes-xy="{axes}" angles="{handed}-handed">\n'
    tail = "\n</obs>\n</points-observations></network></gama-local>"
    return head + "<points-observations>\n" + "\n".join(lines) + tail


@pytest.fixture
def solve(tmp_path):
    def solve(text, *changes, encoding="utf-8"):
        for old, new in changes:
            text, count = re.subn(old, new, text)
            assert count
        (tmp_path / "net.gkf").write_text(text, encoding=encoding)
        return locate(tmp_path / "net.gkf")

    return solve


def assert_solved(found, covariance=None):
    (xy,), cofactors, v, _ = reference(NETWORK, TRUTH, covariance)
    weights = np.linalg.inv(np.diag(NETWORK.sigma**2) if covariance is None else covariance)
    (point,) = found.points
    assert (point.east, point.north) == pytest.approx(xy, abs=1e-6, rel=0)
    expected = np.sqrt(np.trace(cofactors) * (v @ weights @ v) / 4)
    assert point.position_error == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("start_values", [True, False])
@pytest.mark.parametrize(
    "name",
    [
        "Benning88_Distance_fix",
        "Ghilani15_4_Angle_fix",
        "Ghilani16_1_Traverse",
        "Niemeier_DistanceDirection_fix",
    ],
)
def test_textbook_networks_match_their_published_results(sample_data, solve, name, start_values):
    text, result = ((sample_data / "networks" / f"{name}.{end}") for end in ("gkf", "adj"))
    changes = [] if start_values else [("x='[^']*' y='[^']*' adj", "adj")]
    found = solve(text.read_text("utf-8"), *changes)
    rows = [line.split() for line in result.read_text("utf-8").splitlines() if line[:1] not in "#"]
    assert [point.name for point in found.points] == [row[0] for row in rows]
    for point, row in zip(found.points, rows, strict=True):
        east, _, east_error, north, _, north_error, error = map(float, row[1:])
        assert np.hypot(point.east - east, point.north - north) < 1e-4
        errors = np.array([point.east_error, point.north_error, point.position_error])
        assert 100 * errors == pytest.approx([east_error, north_error, error], rel=0.01)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("axes", ["ne", "sw", "es", "wn", "en", "nw", "se", "ws"])
def test_every_orientation_of_axes_and_angles_gives_the_same_point(solve, axes, sense):
    assert_solved(solve(gama(axes, sense, degrees="s" in axes)))


@pytest.mark.parametrize("degrees", [False, True])
def test_defaults(solve, degrees):
    unit = 0.324 if degrees else 1
    sigmas = {"direction": 10 * unit, "angle": 14 * unit, "azimuth": 20 * unit, "distance": 5}
    stated = " ".join(f'{kind}-stdev="{sigma}"' for kind, sigma in sigmas.items())
    changes = [(' stdev="[^"]*"| axes-xy="ne" angles="left-handed"', "")]
    changes += [("<points-observations", f"<points-observations {stated}")]
    found = solve(gama(degrees=degrees), *changes)
    assert_solved(found)
    assert found.m0_apriori == 10
    row = solve(gama(), *changes, ('-stdev="5"', '-stdev="5 3 2"')).observations[3]
    assert row.sigma == pytest.approx((5 + 3 * (row.value / 1000) ** 2) / 1000)


def test_errors_a_priori_and_sigma_apr(solve):
    parameters = '<parameters sigma-apr="2" sigma-act="apriori"/></network>'
    found, usual = solve(gama(), ("</network>", parameters)), solve(gama())
    assert (found.errors_from, found.m0) == ("m0_apriori", pytest.approx(usual.m0 / 5))
    expected = np.sqrt(np.trace(reference(NETWORK, TRUTH)[1]))
    assert found.points[0].position_error == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_covariance_matrix_replaces_the_standard_deviations(solve, sense):
    band = "100 30 100 30 100 20 25 5 25 0 400 0 196"
    found = solve(
        gama("en", sense), ("</obs>", f'<cov-mat dim="7" band="1">{band}</cov-mat></obs>')
    )
    beside = np.diag([30, 30, 20, 5, 0, 0], 1)
    units = np.where(NETWORK.angular, sense * GON / 1e4, 1e-3)
    matrix = np.diag([100, 100, 100, 25, 25, 400, 196]) + beside + beside.T
    assert_solved(found, matrix * np.outer(units, units))


def test_observed_coordinates_are_a_datum(solve):
    found = solve("""<gama-local><network axes-xy="se"><parameters sigma-act="apriori"/>
        <points-observations><point id="P" adj="xy"/><coordinates>
        <point id="A" x="-10" y="20" z="3" adj="xyz"/><cov-mat dim="3" band="1">9 6 16 0 1</cov-mat>
        </coordinates><obs from="A"><azimuth to="P" val="100" stdev="1"/>
        <distance to="P" val="50" stdev="3"/></obs></points-observations></network></gama-local>""")
    new, observed = found.points
    assert (new.east, new.north, new.east_error) == approx_metres((70, 10, 0.005))
    assert (observed.east_error, observed.north_error) == pytest.approx((0.004, 0.003))
    assert 100 < observed.ellipse_direction_gon < 150  # errors to the south go with the east
    assert "Heights are not adjusted" in found.warnings[0]


def test_heights_are_left_out_by_name(solve):
    levelling = '<height-differences><dh from="A" to="P" val="1" dist="1"/></height-differences>'
    found = solve(gama(), ("</obs>", f"</obs>{levelling}"))
    assert_solved(found)
    assert "<dh> on line 16" in found.warnings[0]


def test_files_with_a_doctype_or_in_another_encoding_are_read(solve):
    prolog = '<?xml version="1.0" encoding="iso-8859-2"?><!DOCTYPE gama-local SYSTEM "absent.dtd">'
    found = solve(prolog + gama(), ('"P"', '"Křiž"'), encoding="iso-8859-2")
    assert_solved(found)
    assert found.points[0].name == "Křiž"
    assert_solved(solve(gama(), encoding="utf-16"))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<distance", "<s-distance", "line 12: <s-distance> needs an adjustment in space"),
        ("<azimuth", "<bearing", "line 14: <bearing> cannot stand inside <obs>"),
        ("<azimuth", "azimuth", "line 14: the text 'azimuth"),
        ('stdev="5"', 'stddev="5"', "line 12: <distance> has the unknown attribute stddev"),
        ('stdev="5"', "", "line 12: <distance> has no stdev"),
        ('stdev="5"', 'stdev="nan"', "line 12: <distance> has 'nan' as stdev"),
        ('val="[^"]*"', 'val="12-61-00"', "line 9: <direction> has '12-61-00' as val"),
        ('"ne"', '"nn"', "line 2: <network> has axes-xy='nn'"),
        ('adj="xy"', 'adj="z"', "line 9: no <point> gives P either"),
        ('adj="xy"', 'fix="xy"', "line 7: <point> fixes P, but gives it no x and y"),
        ('<obs from="P"', "<obs", "line 9: <direction> lacks the attribute from"),
        ('fix="xy"', 'adj="XY"', "no datum"),
        ("</obs>", "", "line 17: this is not valid XML"),
        ("</obs>", '<cov-mat dim="2" band="0">1 1</cov-mat></obs>', "dim='2' for 7"),
        ("</obs>", '<cov-mat dim="7" band="0">1 1</cov-mat></obs>', "holds 2 numbers"),
        ("</obs>", '<cov-mat dim="7" band="0">1 1 1 0 1 1 1</cov-mat></obs>', "not positive"),
        ("gama-local", "html", "line 1: <html> does not start an input file"),
        ("^", '<!DOCTYPE gama-local [<!ENTITY a "b">]>', "declares XML entities"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(solve, old, new, cause):
    with pytest.raises(GeoAdjustError, match=f"net.gkf.*{cause}"):
        solve(gama(), (old, new))
