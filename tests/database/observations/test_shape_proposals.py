"""Proposing straight boundaries and parallel sides, on made-up maps whose true shape is known."""

import json

import numpy as np
import pytest
import shapely
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components
from shapely.affinity import translate
from support.blocks import index_of
from support.links import HOMOGENISE, measure, rms
from support.maps import ORIGIN, box, placed, write_layer
from support.observations import at, offset
from typer.testing import CliRunner

from geoadjust_db import GeoAdjustError
from geoadjust_db.cli.main import app

NOISE = 0.05
APART = 400  # metres from one scene or block to the next, northwards


def row_of_strips(front=0.0, fan=0.0, count=8):
    """(2, count + 1, 2): the front and back corners of strips of 15 by 80 m."""
    east = 15.0 * np.arange(count + 1)
    back = east + fan * np.arange(count + 1)
    return np.stack(
        [np.column_stack(np.broadcast_arrays(*xy)) for xy in [(east, front), (back, 80)]]
    )


def write_rows(path, rows, **columns):
    parcels = [
        shapely.Polygon([*row[0, i : i + 2], *row[1, i : i + 2][::-1]])
        for row in rows
        for i in range(row.shape[1] - 1)
    ]
    return write_layer(path, "parcels", parcels, **columns)


def in_blocks(rows):
    return np.array([row + ORIGIN + [20, 20 + APART * i] for i, row in enumerate(rows)])


def noisy(truth, noise=NOISE):
    return (truth + noise * np.random.default_rng(0).normal(size=truth.shape)).round(3)


def proposals(site, kind):
    """Each with the block that it lies in."""
    found = [one for one in site.db.conditions(state="proposed") if one.kind == kind]
    return [(int((one.north - ORIGIN[1]) // APART), one) for one in found]


def test_the_true_shapes_of_a_noisy_map_are_found_and_bring_it_nearer_to_the_truth(empty, tmp_path):
    along = 15.0 * np.arange(9)
    kink, arc = np.maximum(along - 60, 0) / 20, (along - 60) ** 2 / 4000  # the arc sags 6 cm a node
    rows = [row_of_strips()] * 12 + [
        row_of_strips(kink),
        row_of_strips(arc),
        row_of_strips(fan=0.1),
    ]
    truth = in_blocks(rows)
    drawn = noisy(truth)
    empty.db.import_features(write_rows(tmp_path / "map.gpkg", drawn))
    old, ids = empty.nodes(), empty.column("SELECT id FROM geoadjust.current_nodes ORDER BY id")
    true = truth.reshape(-1, 2)[index_of(drawn.reshape(-1, 2), old)]

    done = empty.db.propose_shapes()
    assert done.noise == pytest.approx(NOISE, rel=0.2)
    lines, pairs = proposals(empty, "bundle"), proposals(empty, "parallel")
    assert (len(lines), len(pairs)) == (done.straight_boundaries, done.parallel_sides)
    assert len(lines) >= 0.8 * 30 and len(pairs) >= 0.7 * 14 * 8
    for _, line in lines:
        path = empty.value("SELECT geoadjust._boundary_between(%s, %s)", *line.node_ids)
        now, meant = (xy[np.searchsorted(ids, path)] for xy in (old, true))
        assert np.abs(offset(meant[0], meant, meant[-1])).max() < 1e-6
        assert line.deviation == pytest.approx(max(offset(now[0], now, now[-1]), key=abs))
    assert 14 not in dict(pairs)  # each side of the fan is nearly parallel to the next

    again = "SELECT straight_boundaries + parallel_sides FROM geoadjust.propose_shapes()"
    assert empty.column(f"{again} UNION ALL {again}") == [0, 0]
    assert empty.value("SELECT count(*) FROM geoadjust.condition_node") == 0
    empty.db.accept_conditions()
    measure(empty, tmp_path / "gnss.csv", old[::10], true[::10], 0.02)
    run = empty.db.run(settings=HOMOGENISE, publish=True, workers=1)
    assert run.blockers == [] and rms(empty.nodes(), true) < 0.8 * rms(old, true)
    assert max(abs(one.deviation) for one in empty.db.conditions()) < 0.001


def test_the_small_kinks_of_a_surveyed_map_or_part_are_true(empty, tmp_path):
    kinked = row_of_strips(front=np.where(np.arange(9) == 4, 0.08, 0), fan=0.03)
    truth = in_blocks([kinked] * 2 + [row_of_strips()] * 14)
    drawn = np.concatenate([noisy(truth[:2], 0.007), noisy(truth[2:])])
    empty.db.import_features(write_rows(tmp_path / "map.gpkg", drawn))
    surveyed = box(0, 0, 200, 2 * APART)

    done = empty.db.propose_shapes(area=surveyed)
    assert done.noise < 0.01 and done.straight_boundaries == done.parallel_sides == 0
    assert empty.db.propose_shapes().noise > 0.03
    assert min(dict(proposals(empty, "bundle") + proposals(empty, "parallel"))) == 2
    half = box(0, 0, 70, 2 * APART)  # a line must lie wholly inside
    assert empty.db.propose_shapes(area=half, noise=NOISE).straight_boundaries == 0
    assert empty.db.propose_shapes(area=surveyed, noise=NOISE).straight_boundaries == 4


def arc_of(radius, angles, centre=(0, 0)):
    return ", ".join(
        f"{centre[0] + radius * np.sin(a):.3f} {centre[1] + radius * (1 - np.cos(a)):.3f}"
        for a in angles
    )


BENT = "0 0, 20 0.06, 40 0, 20 30, 0 0"
STRIP = "0 0, 10 0, 10.08 80, 0 80, 0 0"
# A parcel, a building, and the kinds that are to be proposed there.
SCENES = {
    "bent": (BENT, None, ["bundle"]),
    "straight already": (BENT.replace("0.06", "0.008"), None, []),
    "kink": (BENT.replace("0.06", "0.18"), None, []),
    "zigzag": ("0 0, 10 .1, 20 -.09, 30 .1, 40 -.09, 50 .1, 60 -.09, 70 0, 35 50, 0 0", None, []),
    "arc": (f"{arc_of(200, np.arange(0, 0.5, 0.02))}, 0 60, 0 0", None, []),
    "tangent": (f"0 0, {arc_of(15, np.arange(0, 1.5, 0.1), (30, 0))}, 0 30, 0 0", None, []),
    "first chord of an arc": ("0 0, 40 0, 41 0.05, 45 2, 20 40, 0 0", None, []),
    "slight bend": ("0 0, 20 0.04, 40 0, 80 1.8, 40 60, 0 0", None, []),
    "between two bends": ("0 0, 20 -5, 40 -5.05, 60 -5, 80 0, 40 60, 0 0", None, ["bundle"]),
    "short": ("0 0, 1 0.03, 2 0, 1 30, 0 0", None, []),
    "legal": (BENT, None, []),
    "fixed": (BENT, None, []),
    "accurate": (BENT, None, []),
    "part of a bundle": ("0 0, 20 0.06, 40 0, 60 0.05, 30 40, 0 0", None, []),
    "house nearby": (BENT, "10 0.1, 14 4, 7 4, 10 0.1", []),
    "wall carries it on": (BENT, "40 0, 45 -0.015, 43 -9, 40 0", []),
    "house on it": (
        BENT.replace("20 0.06", "16 .06, 24 .06"), "16 .06, 24 .06, 24 6, 16 6, 16 .06", ["bundle"]
    ),
    "house askew": (
        BENT.replace("20 0.06", "20 .06, 21 -.02"),
        "20 .06, 21 -.02, 21.4 4.98, 20.4 5.06, 20 .06", [],
    ),
    "house in a skew corner": (
        "0 0, 8 .03, 80 0, 3.2 80, .29 8, 0 0", "0 0, 8 .03, 8.29 8.03, .29 8, 0 0", []
    ),
    "strip": (STRIP, None, ["parallel"]),
    "parallel already": (STRIP.replace("10.08", "10.005"), None, []),
    "wedge": (STRIP.replace("10.08", "10.4"), None, []),
    "not facing": ("0 0, 40 0, 40 -10, 80 -14, 80 8, 28 8.08, 28 3, 0 3, 0 0", None, []),
    "short sides": ("0 0, 5 0, 5.05 10, 0 10, 0 0", None, []),
    "kinked side": ("0 0, 10 0, 10.08 70, 11 80, 0 80, 0 0", None, []),
}  # fmt: skip


def test_each_doubt_leaves_a_line_alone(empty, tmp_path):
    def moved(name, ring):
        (shape,) = placed(f"POLYGON (({ring}))")
        return translate(shape, 0, 20 + APART * list(SCENES).index(name))

    def point(name, east, north):
        return at(shapely.get_coordinates(moved(name, "0 0, 1 0, 0 1, 0 0"))[0] + [east, north])

    path = write_layer(
        tmp_path / "map.gpkg",
        "parcels",
        [moved(name, scene[0]) for name, scene in SCENES.items()],
        legal=[name == "legal" for name in SCENES],
        position_error=[0.02 if name == "accurate" else None for name in SCENES],
    )
    write_layer(path, "buildings", [moved(name, s[1]) for name, s in SCENES.items() if s[1]])
    empty.db.import_features(path)
    add = "SELECT geoadjust.add_condition(%s, %s::text[])"
    for east in (0, 40):
        empty.sql(add, "fixed", [point("fixed", east, 0)])
    empty.sql(add, "bundle", [point("part of a bundle", east, 0) for east in (0, 40)])

    empty.db.propose_shapes(noise=NOISE)
    found = {name: [] for name in SCENES}
    for kind in ("bundle", "parallel"):
        for scene, _ in proposals(empty, kind):
            found[list(SCENES)[scene]].append(kind)
    assert found == {name: scene[2] for name, scene in SCENES.items()}


def test_where_small_kinks_are_as_common_as_large_ones_none_is_taken_for_noise(empty, tmp_path):
    rings = [BENT.replace("0.06", f"{kink:.3f}") for kink in np.linspace(0.02, 0.5, 60)]
    parcels = placed(*(f"POLYGON (({ring}))" for ring in rings))
    parcels = [translate(parcel, 50 * i) for i, parcel in enumerate(parcels)]
    empty.db.import_features(write_layer(tmp_path / "map.gpkg", "parcels", parcels))
    assert empty.db.propose_shapes(noise=NOISE).straight_boundaries == 0


def test_the_command_and_its_refusals(empty, tmp_path):
    def propose(*arguments):
        return CliRunner().invoke(
            app, ["conditions", "propose", *arguments], env=editor.environment
        )

    empty.sql(f"CREATE ROLE {empty.name}_editor LOGIN IN ROLE geoadjust_editor")
    editor = empty.logged_in_as(f"{empty.name}_editor")
    assert "The map has no parcel corners" in propose("--shapes").output
    empty.db.import_features(
        write_layer(tmp_path / "a.gpkg", "parcels", placed(f"POLYGON (({BENT}))"))
    )
    for arguments, message in {
        "--shapes": "that takes 20 junctions",
        "--shapes --noise 5": "must be from 0.001 to 0.5 m",
        "--shapes --noise nan": "must be from 0.001 to 0.5 m",
        "--shapes --noise 0.05 --area 0,0,1,1": "area",
        "--shapes --layer parcels": "do not go with --shapes",
        "--shapes --max-deviation 3": "do not go with --shapes",
        "--noise 0.05": "needs --shapes",
    }.items():
        done = propose(*arguments.split())
        assert done.exit_code != 0 and message in done.output, arguments
    assert empty.db.conditions() == []

    found = json.loads(propose("--shapes", "--noise", "0.05", "--json").stdout)
    assert found == {"noise": 0.05, "straight_boundaries": 1, "parallel_sides": 0}
    assert "0.050 m, as given\nNo further" in propose("--shapes", "--noise", "0.05").output
    listing = CliRunner().invoke(app, ["conditions", "list"], env=editor.environment).output
    assert "straight boundary" in listing and "0.0600 m" in listing

    rough = noisy(in_blocks([row_of_strips()] * 4) + np.array([300, 0]), 1.0)
    empty.db.import_features(write_rows(tmp_path / "b.gpkg", rough))
    with pytest.raises(GeoAdjustError, match="too few boundaries run straight on"):
        empty.db.propose_shapes()


def test_the_statistics_agree_with_numpy_and_scipy(empty):
    random = np.random.default_rng(0)
    fit = """SELECT * FROM geoadjust._line_fit(
        ARRAY(SELECT ST_MakePoint(x, y) FROM unnest(%s::float8[], %s::float8[]) p(x, y)), 0.1)"""
    groups = "SELECT * FROM geoadjust._components(%s::integer[], %s::integer[])"
    with empty.connect() as connection:
        for size in random.integers(3, 30, 40):
            x, y = np.cumsum(random.uniform(1, 30, size)), random.normal(0, 0.08, size)
            bearing, _, kink = connection.execute(fit, [x.tolist(), y.tolist()]).fetchone()
            line = np.column_stack([np.ones(size), x])
            designs = [line, *(np.column_stack([line, np.maximum(x - k, 0)]) for k in x[1:-1])]
            squares = [np.sum((y - a @ np.linalg.lstsq(a, y)[0]) ** 2) / 0.01 for a in designs]
            assert bearing == pytest.approx(np.pi / 2 - np.polyfit(x, y, 1)[0], abs=1e-4)
            if kink is None:
                assert stats.chi2.sf(squares[0], size - 2) < 0.01
            else:
                assert kink == pytest.approx(np.sqrt(squares[0] - min(squares)), abs=0.02)

            pairs = random.integers(1, 40, (2, size))
            members, found = np.transpose(connection.execute(groups, pairs.tolist()).fetchall())
            labels = connected_components(sparse.coo_array((x, pairs), shape=(40, 40)))[1][members]
            assert np.array_equal(found[:, None] == found, labels[:, None] == labels)

        # A bell of true shapes, over more and more others.
        bell, limit = np.abs(random.normal(size=1000)), "SELECT geoadjust._credible_limit(%s)"
        limits = [
            connection.execute(
                limit, [[*bell.tolist(), *np.linspace(0, 6, n).tolist()]]
            ).fetchone()[0]
            for n in (0, 600, 6000)
        ]
    assert limits == pytest.approx([2.5, np.sqrt(2 * np.log(800 / 200)), 0], abs=0.05)
