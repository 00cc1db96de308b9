"""Fitting a sheet or photo to pass points, and the rectifier's settings."""

import json
import subprocess
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS, Transformer
from scipy.optimize import least_squares
from support.maps import ORIGIN, write_csv
from support.sheets import BARVIR, SPREAD, Camera, mapped, write_pass_points
from support.site import GEOADJUST

from geoadjust_db import GeoAdjustError, georeference
from geoadjust_db.tools.georeference.fit import FEWEST_POINTS, Model
from geoadjust_db.tools.georeference.pass_points import projected, read_pass_points
from geoadjust_db.tools.georeference.suspects import Suspicion, find_suspects

GRID = np.array([32_500_000.0, 5_300_000.0])
TRUTHS = {
    "helmert": [[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]],
    "affine": [[0.8, -0.5, 0], [0.6, 0.9, 0], [0, 0, 1]],
    "projective": [[0.8, -0.5, 0], [0.6, 0.9, 0], [0.0004, -0.0003, 1]],
}
XY = SPREAD * 600


@pytest.fixture
def fit(tmp_path):
    def run(xy, target, **options):
        return georeference(write_pass_points(tmp_path / "pass.csv", xy, target), **options)

    return run


def residuals(result):
    return np.array([[one.residual_east, one.residual_north] for one in result.pass_points])


def noisy(model, count, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.05, (count, 2))
    return XY[:count], mapped(TRUTHS[model], XY[:count]) + GRID + noise


@pytest.mark.end_to_end
def test_barvirs_example_gives_the_recomputed_matrix_and_settings(tmp_path):
    path = write_pass_points(tmp_path / "pass.csv", BARVIR[:, :2], BARVIR[:, 2:] / 10)
    command = ["georeference", path, "--model", "projective", "--focal-length", "18", "--json"]
    printed = json.loads(subprocess.check_output([*GEOADJUST, *command]))
    expected = [[1.268026, 0.817288, 0], [-0.586802, 1.563289, 0], [-0.000620, -0.009141, 1]]
    assert np.abs(np.subtract(printed["matrix"], expected)).max() < 5e-7
    photo, plan = printed["rectifier"]["photo"], printed["rectifier"]["map"]
    for plane, (degrees, minutes, seconds), lengths in [
        (photo, (3, 52, 42), (109.152, -2.230, -138.409)),
        (plan, (29, 44, 23), (-192.855, -3.107, 152.088)),
    ]:
        assert round(-3600 * plane["swing_degrees"]) == 3600 * degrees + 60 * minutes + seconds
        found = plane["horizon_distance"], plane["offset"], plane["centre_distance"]
        assert found == pytest.approx(lengths, abs=0.0005)
    assert 1 / photo["lens_distance"] + 1 / plan["lens_distance"] == pytest.approx(1 / 18, 1e-12)


@pytest.mark.parametrize("flip", [(1, 1), (1, -1), (-1, -1)])
@pytest.mark.parametrize("focal_length", [5, 18, 130])
def test_rays_through_the_lens_of_the_set_rectifier_meet_the_pass_points(fit, focal_length, flip):
    xy, target = BARVIR[:, :2] * flip + 7, BARVIR[:, 2:] + GRID
    rectifier = fit(xy, target, scale=1000, unit="cm", focal_length=focal_length).rectifier

    def in_space(plane, points, unit, side):
        """The lens is at the origin, its axis is z, and the planes meet towards negative y."""
        swing, tilt = np.radians([plane.swing_degrees, plane.tilt_degrees])
        turned = (points - plane.axis_point) @ [1, 1j] / unit * np.exp(-1j * swing)
        rise = turned.imag * np.sign(plane.horizon_distance)  # towards the horizon
        depth = plane.lens_distance - rise * np.sin(tilt)
        return np.column_stack([turned.real, -rise * np.cos(tilt), side * depth])

    photo, plan = in_space(rectifier.photo, xy, 1, -1), in_space(rectifier.map, target, 10, 1)
    projected = photo / photo[:, 2:] * plan[:, 2:]
    projected[:, 0] *= np.sign(projected[0, 0] * plan[0, 0])  # the side on which the photo lies
    assert np.abs(projected - plan).max() < 1e-6
    assert 1 / plan[:, 2] - 1 / photo[:, 2] == pytest.approx(1 / focal_length)  # all are sharp


def test_settings_without_a_scale_say_what_they_assume(fit):
    for options, noted in ({}, True), ({"scale": 1000, "unit": "cm"}, False):
        notes = fit(BARVIR[:, :2], BARVIR[:, 2:], focal_length=18, **options).notes
        assert any("pass --scale and --unit" in note for note in notes) == noted


def test_a_long_lens_is_refused(fit):
    with pytest.raises(GeoAdjustError, match=r"focal length 139 is too long.*under 138\.409"):
        fit(BARVIR[:, :2], BARVIR[:, 2:], scale=1000, unit="cm", focal_length=139)


def test_an_affine_fit_has_no_horizon(fit):
    for model in TRUTHS:
        flat = fit(XY[:4], mapped(TRUTHS["affine"], XY[:4]) + GRID, model=model, focal_length=18)
        assert flat.horizon is None and flat.rectifier is None
        assert "affine and has no horizon" in flat.notes[-1]


@pytest.mark.parametrize("model", TRUTHS)
@pytest.mark.parametrize("sheet_origin", [0, 5e6])
def test_the_fewest_points_fit_exactly_at_national_grid_coordinates(fit, model, sheet_origin):
    count, truth = FEWEST_POINTS[model], mapped(TRUTHS[model], XY) + GRID
    result = fit(XY[:count] + sheet_origin, truth[:count], model=model)
    assert (result.redundancy, result.sigma, result.suspects) == (0, None, [])
    assert np.abs(residuals(result)).max() < 1e-7 and result.matrix[2][2] == 1
    assert np.abs(mapped(result.matrix, XY + sheet_origin) - truth).max() < 1e-4
    with pytest.raises(GeoAdjustError, match=f"at least {count} pass points, but {count - 1} can"):
        fit(XY[:count], truth[:count], model=model, exclude=["P1"])


@pytest.mark.parametrize("model", TRUTHS)
def test_more_points_minimise_the_residuals_on_the_map(fit, model):
    target = mapped(TRUTHS[model], XY) + np.random.default_rng(1).normal(0, 3, XY.shape)
    matrices = {
        "helmert": lambda a, b, c, d, *_: [[a, -b, c], [b, a, d], [0, 0, 1]],
        "affine": lambda *p: [p[:3], p[3:6], [0, 0, 1]],
        "projective": lambda *p: [p[:3], p[3:6], [p[6] / 1000, p[7] / 1000, 1]],
    }
    best = least_squares(
        lambda unknowns: (mapped(matrices[model](*unknowns), XY) - target).ravel(),
        [1, 0, 0, 0, 1, 0, 0, 0],
        jac="3-point",
        ftol=1e-15,
        xtol=1e-15,
    )
    result = fit(XY, target + GRID, model=model)
    assert np.abs(residuals(result).ravel() - best.fun).max() < 1e-4
    assert result.sigma == pytest.approx(np.sqrt(2 * best.cost / (16 - 2 * FEWEST_POINTS[model])))


@settings(max_examples=25)
@given(st.floats(0, 65), st.floats(0, 360), st.integers(4, 8))
def test_any_view_of_flat_land_is_recovered(tilt, heading, count):
    camera = Camera(GRID, tilt=tilt, heading=heading)
    pixels = SPREAD * camera.size
    ground = camera.ground(pixels)
    found = Model("projective").fit(pixels[:count], ground[:count])
    assert np.abs(found(pixels) - ground).max() < 1e-5
    assert np.abs(found.inverse()(ground) - pixels).max() < 1e-5


def test_the_horizon_is_where_the_camera_sees_it(tmp_path):
    camera = Camera(tilt=80)
    a, b, c = georeference(camera.pass_points(tmp_path / "pass.csv", top=0.5)).horizon
    assert (a, b, c) == pytest.approx((0, 1, 400 * np.tan(np.radians(10)) - 150), abs=1e-6)


def test_a_mirrored_helmert_fit_is_found_or_asked_about(fit):
    xy, target = XY * [1, -1], mapped(TRUTHS["helmert"], XY) + GRID
    for count, options in [(3, {}), (2, {"mirrored": True})]:
        result = fit(xy[:count], target[:count], model="helmert", **options)
        assert result.mirrored and np.abs(mapped(result.matrix, xy) - target).max() < 1e-6
    on_a_line = np.array([[0, 0], [100, 0.02], [200, 0]])
    unknown = fit(on_a_line * [1, -1], on_a_line, model="helmert")
    assert not unknown.mirrored and "pass --mirrored" in unknown.notes[0]
    assert "are swapped" in fit(XY, target[:, ::-1], model="affine").notes[0]
    with pytest.raises(GeoAdjustError, match="show that the sheet is mirrored"):
        fit(xy, target, model="affine", mirrored=False)


@pytest.mark.parametrize("model", TRUTHS)
@pytest.mark.parametrize("blunder", [5, 100])
def test_a_blunder_is_named_and_can_be_excluded(fit, model, blunder):
    for faulty in (0, 3, 5, 7):
        xy, target = noisy(model, 8, faulty)
        target[faulty] += blunder
        result = fit(xy, target, model=model)
        assert result.suspects == [f"P{faulty + 1}"]
    clean = fit(xy, target, model=model, exclude=result.suspects)
    assert clean.suspects == [] and clean.sigma < 0.1 and not clean.pass_points[-1].used
    assert residuals(clean)[-1] == pytest.approx([-blunder, -blunder], abs=0.3)


@pytest.mark.parametrize("model", TRUTHS)
def test_a_suspect_is_named_only_where_the_others_check_each_other(fit, model):
    for spare, suspects in [(1, []), (2, ["P2"])]:
        xy, target = noisy(model, FEWEST_POINTS[model] + spare)
        target[1] += 30
        result = fit(xy, target, model=model)
        assert result.suspects == suspects and result.sigma > 1
        assert any("one more pass point" in note for note in result.notes) == (not suspects)


def test_two_swapped_points_are_both_named(fit):
    xy, target = noisy("affine", 8)
    target[[4, 6]] = target[[6, 4]]
    assert fit(xy, target, model="affine").suspects == ["P5", "P7"]


def test_two_points_that_only_check_each_other_are_not_told_apart(fit):
    xy = np.array([[0, 0], [100, 0], [200, 0], [300, 0], [400, 0], [100, 300], [300, 300]])
    target = xy + np.random.default_rng(0).normal(0, 0.02, xy.shape)
    target[5] += 9
    result = fit(xy, target, model="affine")
    assert result.suspects == [] and "among the pass points P6, P7" in result.notes[0]


def test_good_points_are_seldom_suspected():
    verdicts = [find_suspects(Model("helmert"), *noisy("helmert", 6, seed)) for seed in range(100)]
    assert sum(verdict != Suspicion() for verdict in verdicts) <= 4


LINE = [[0, 0], [100, 50.01], [200, 100], [300, 150]]
SQUARE = [[0, 0], [100, 0], [100, 100], [0, 100]]


@pytest.mark.parametrize(
    ("model", "xy", "target", "cause"),
    [
        ("affine", LINE, SQUARE, "P1, P2, P3, P4 are collinear on the sheet"),
        ("projective", SQUARE, LINE, "P1, P2, P3, P4 are collinear on the map"),
        ("projective", [[9, 99], *LINE[:3]], SQUARE, "P2, P3, P4 are collinear on the sheet"),
        ("projective", [*LINE, [9, 99]], [*LINE, [9, 99]], "P1, P2, P3, P4 are collinear"),
        ("affine", SQUARE, [*SQUARE[:3], [0, 1_000_100]], "P4 lies so far from the others"),
        ("helmert", [[1, 1], [1, 1]], SQUARE[:2], "P1, P2 have the same place on the sheet"),
        ("projective", BARVIR[:, :2], BARVIR[[2, 1, 0, 3], 2:], "beyond the horizon"),
        ("projective", SQUARE, np.array(SQUARE)[[1, 0, 2, 3]], "beyond the horizon"),
        ("projective", SQUARE, [*SQUARE[:2], [30, 30], SQUARE[3]], "beyond the horizon"),
        ("affine", SQUARE, np.array(SQUARE)[[1, 0, 2, 3]], "collapses the sheet"),
        ("affine", SQUARE, np.array(SQUARE) / 1e4 + [15, 47], "look like degrees"),
    ],
)
def test_pass_points_that_give_no_fit_are_refused_by_cause(fit, model, xy, target, cause):
    with pytest.raises(GeoAdjustError, match=rf"pass\.csv: .*{cause}"):
        fit(xy, target, model=model)


def test_shrinkage_is_measured_and_removed_from_the_four_corners(tmp_path):
    # Each side is 625 or 500 mm as drawn. The paper lost 1 % across, and 0.4 % up.
    corners = [("NW", 10, 518), ("SW", 10, 20), ("no", 628.75, 518), ("SE", 628.75, 20)]
    result = georeference(
        write_csv(tmp_path / "corners.csv", "point,x,y", corners),
        frame=[*ORIGIN, *np.add(ORIGIN, [625, 500])],
        scale=1000,
        unit="mm",
        apply=write_csv(tmp_path / "new.csv", "point,x,y", [("007", 109, 119.6)]),
    )
    assert [(side.start, side.end, side.length) for side in result.sides] == [
        ("SW", "SE", 625),
        ("SE", "no", 500),
        ("no", "NW", 625),
        ("NW", "SW", 500),
    ]
    assert [side.shrinkage_percent for side in result.sides] == pytest.approx([1, 0.4, 1, 0.4])
    assert asdict(result.points[0]) == pytest.approx(
        {"point": "007", "east": ORIGIN[0] + 100, "north": ORIGIN[1] + 100}, abs=1e-6
    )


WKT = CRS.from_epsg(31256).to_wkt()
NEWEST_HEADER = "mapX,mapY,sourceX,sourceY,enable,dX,dY,residual"


@pytest.mark.parametrize(
    ("head", "row", "srid"),
    [
        ("mapX\tmapY\tpixelX\tpixelY", "{}\t{}\t{}\t{}", None),
        ("mapX,mapY,pixelX,pixelY,enable", "{},{},{},{},{}", None),
        ("#CRS: \nmapX,mapY,pixelX,pixelY,enable,dX,dY,residual", "{},{},{},{},{},0,0,0", None),
        (f"#CRS: {WKT}\r\n{NEWEST_HEADER}", "{},{},{},{},{},0,0,0", 31256),
    ],
    ids=["tabs", "commas", "empty CRS", "CRS"],
)
def test_each_layout_of_a_qgis_file_is_read(tmp_path, head, row, srid):
    xy = XY * [1, -1]
    truth = mapped(TRUTHS["projective"], xy) + ORIGIN
    rows = [row.format(*values, 1) for values in np.hstack([truth, xy]).tolist()]
    if "enable" in head:
        rows.insert(2, row.format(0, 0, 5, -5, 0))
    (path := tmp_path / "scan.tif.points").write_text("\n".join([head, *rows]), encoding="utf-8")
    result = georeference(path)
    assert np.abs(mapped(result.matrix, xy) - truth).max() < 1e-6 and result.srid == srid
    assert [one.point for one in result.pass_points if not one.used] == ["2"] * ("enable" in head)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (f"#CRS: {WKT}\nmapX,mapY,sourceX,sourceY\n1,1,1,1", {"srid": 2056}, "not in EPSG:2056"),
        ("#CRS: EPSG:4326\nmapX,mapY,sourceX,sourceY\n1,1,1,1", {}, "unit is the degree"),
        ("mapX,mapY,pixelX,pixelY,enable\n1,1,1,1,2", {}, "line 2: enable is '2'"),
        ("point,x,y,east,north\nA,1,1,1,1\nA,2,1,1,1", {}, "line 3: point A differs from"),
        ("point,x,y,east,north\nA,1e999,1,1,1", {}, "line 2: x is 1e999, too large"),
        ("point,x,y,east,north\nA,1,1,1,1", {"exclude": ["B"]}, "no point 'B' to exclude"),
        ("point,x,y\nA,1,1", {"frame": [0, 0, 9, 9]}, "just the four corners"),
        ("", {"frame": [9, 0, 0, 9]}, "west under east"),
        ("", {"model": "cubic"}, "no model 'cubic'"),
        ("", {"scale": 1000}, "go together"),
        ("", {"scale": 1000, "unit": "ell"}, "no unit 'ell'"),
        ("", {"focal_length": float("nan")}, "must be a number above 0"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files_and_options_are_refused(tmp_path, text, options, cause):
    (path := tmp_path / "pass.txt").write_text(text, encoding="utf-8")
    with pytest.raises(GeoAdjustError, match=cause):
        georeference(path, **options)


def test_pass_points_in_degrees_are_projected(tmp_path):
    corners = [(10, -10), (390, -10), (390, -290), (10, -290)]
    to_degrees = Transformer.from_crs(32633, 4326, always_xy=True).transform
    rows = [(*to_degrees(532_000 + x, 5_213_000 + y), x, y) for x, y in corners]
    lines = ["#CRS: EPSG:4326", "mapX,mapY,sourceX,sourceY", *(",".join(map(str, r)) for r in rows)]
    (tmp_path / "a.points").write_text("\n".join(lines))
    points = projected(read_pass_points(tmp_path / "a.points"), 32633)
    assert points.target == pytest.approx(np.add(corners, (532_000, 5_213_000)), abs=1e-4)
    assert georeference(tmp_path / "a.points", srid=32633).srid == 32633
