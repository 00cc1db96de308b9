"""The main job on real parcel maps, from the command line, judged by the exported files."""

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree
from support.geometry import (
    crossings,
    graph_of,
    largest_distance,
    offset,
    offset_changes,
    straights_of,
)
from support.maps import read_layer
from support.observations import homogenised
from support.shifted import (
    along_edges,
    check_nodes_and_edges,
    moved_places,
    through,
)


@pytest.mark.parametrize(
    ("name", "expected_share", "expected_within", "tile_nodes"),
    [("franklin", None, None, 9000), ("orpund", 0.99, 0.001, 1000), ("jama", 1.0, 0.0005, 450)],
)
def test_the_whole_job(
    blank, sample_data, tmp_path, record_property, name, expected_share, expected_within, tile_nodes
):
    folder = sample_data / name
    blank.json("init")
    blank.json("import", folder / "map.gpkg")
    blank.json("control", folder / "control.csv")
    blank.json("surveys", folder / "surveys.csv")
    imported = blank.nodes()
    run = blank.json("run", "--to", "1982", "--publish")
    blank.json("export", tmp_path / "out.gpkg")
    blank.json("export", tmp_path / "before.gpkg", "--version", 1)
    assert (run["run_id"], run["state"], run["tiles"]) == (1, "published", 1)

    given, given_attributes = read_layer(folder / "map.gpkg", "parcels")
    before, _ = read_layer(tmp_path / "before.gpkg", "parcels")
    after, attributes = read_layer(tmp_path / "out.gpkg", "parcels")
    assert attributes == given_attributes
    assert shapely.hausdorff_distance(given, before).max() <= 0.001
    assert shapely.is_valid(after[shapely.is_valid(given)]).all()
    points, point_attributes = read_layer(tmp_path / "out.gpkg", "points")
    assert point_attributes == read_layer(folder / "map.gpkg", "points")[1]

    old, new, edges = graph_of(before, after)
    assert KDTree(new).query(shapely.get_coordinates(points))[0].max() == 0
    assert 0.2 < largest_distance(old, new) < 0.5
    changes = offset_changes(old, new, edges)
    record_property("straights", f"{len(changes)}, changed by up to {changes.max():.1e} m")
    assert len(changes) > 600 and changes.max() <= 0.0005
    assert crossings(new, edges) <= crossings(old, edges)

    if expected_share:
        expected = np.loadtxt(folder / "expected.csv", delimiter=",", skiprows=1)
        distance, node = KDTree(old).query(expected[:, :2])
        assert len(expected) == len(old) and distance.max() < 0.0001
        miss = np.linalg.norm((new - old)[node] - expected[:, 2:], axis=1)
        record_property("expected", f"{np.mean(miss <= expected_within):.2%}, {miss.max():.1e} m")
        assert np.mean(miss <= expected_within) >= expected_share

    published = blank.nodes()
    blank.json("run", "--to", "1982", "--publish")
    assert np.array_equal(blank.nodes(), published)
    blank.json("revert", 1)
    assert blank.nodes().tobytes() == imported.tobytes()
    assert np.array_equal(blank.draft(blank.json("run", "--to", "1982")["run_id"]), published)

    tiled = blank.json("run", "--to", "1982", "--set", f"tile_nodes={tile_nodes}")
    seam = largest_distance(blank.draft(tiled["run_id"]), published)
    record_property("tiles", f"{tiled['tiles']}, off by up to {seam:.1e} m")
    assert tiled["tiles"] >= 9 and seam <= 0.0005

    blank.db.copy_epoch("1982", "same")
    blank.sql(
        "UPDATE geoadjust.survey SET epoch_id = "
        "(SELECT id FROM geoadjust.epoch WHERE name = 'same')"
    )
    still = blank.db.run("1982", publish=True)
    assert still.summary["surveys_moved"] > 0 and still.summary["straights"] >= len(changes)
    assert blank.nodes().tobytes() == imported.tobytes()


def draft_of(site, settings):
    run = site.db.run("1982", settings=settings)
    assert run.blockers == []
    return run, site.draft(run.run_id)


@pytest.mark.parametrize("name", ["franklin", "orpund", "jama"])
def test_held_areas_rounding_straightening_and_screening(blank, sample_data, record_property, name):
    blank.db.init()
    blank.db.import_features(sample_data / name / "map.gpkg")
    blank.db.load_control(sample_data / name / "control.csv")
    blank.db.assign_surveys(sample_data / name / "surveys.csv")
    old, edges = blank.nodes(), blank.edges()
    straights = np.array(straights_of(old, edges))
    before = np.array([offset(*old[one]) for one in straights])

    run, new = draft_of(blank, {"keep_areas": "single_survey"})
    faces = shapely.from_wkb(
        blank.column("""
            SELECT ST_AsBinary(f.geom) FROM geoadjust.current_faces f
            JOIN geoadjust.run_faces r ON r.face_id = f.id WHERE category = 1""")
    )
    moved = shapely.transform(faces, lambda xy: new[KDTree(old).query(xy)[1]])
    change = np.abs(shapely.area(moved) - shapely.area(faces)).mean()
    record_property("category 1", f"{len(faces)} faces, mean change {change:.1e} m²")
    assert len(faces) > 50 and change < 0.01
    assert offset_changes(old, new, edges).max() <= 0.0005 and not crossings(new, edges)

    run, new = draft_of(blank, {"rounding": 0.01})
    on_grid = new[(new != old).any(axis=1)] * 100
    assert len(on_grid) == run.summary["nodes_moved"] > 1000
    assert np.abs(on_grid - on_grid.round()).max() < 1e-6
    kept = np.mean([abs(offset(*new[one])) < 0.01 for one in straights])
    record_property("rounded", f"{kept:.2%} under 1 cm")
    assert kept >= 0.996 and not crossings(new, edges)

    run, new = draft_of(blank, {"straights": "straighten"})
    after = np.array([offset(*new[one]) for one in straights])
    straightened = np.abs(after) < 0.0001
    record_property("straightened", f"{run.summary['straights_straightened']} of {len(after)}")
    assert straightened.sum() >= run.summary["straights_straightened"] > len(after) / 3
    assert np.abs(after - before)[~straightened].max() <= 0.0005 and not crossings(new, edges)
    if name == "orpund":
        on_arc = on_arcs(old, straights, before)
        assert on_arc.sum() > 300 and np.abs(after - before)[on_arc].max() < 0.0001

    assert not any(check.suspect for check in blank.db.screen_control("1982"))
    for check in blank.db.screen_control("1982")[::-40]:
        move = (
            "UPDATE geoadjust.control_points SET east = east + %s WHERE (point, epoch) = (%s, %s)"
        )
        blank.sql(move, 1, check.point, "1982")
        first = blank.db.screen_control("1982")[0]
        assert (first.point, first.suspect) == (check.point, True)
        blank.sql(move, -1, check.point, "1982")


def on_arcs(xy, straights, offsets):
    """Straights with equal arms whose two neighbours are such straights too, and bend as much."""
    arms = np.linalg.norm(xy[straights[:, [0, 2]]] - xy[straights[:, [1]]], axis=2)
    even = (np.abs(arms[:, 0] / arms[:, 1] - 1) < 0.02) & (np.abs(offsets) > 0.001)
    bend = np.zeros(len(xy))
    bend[straights[even, 1]] = np.abs(offsets[even])
    alike = (
        np.abs(bend[straights[:, [0, 2]]] - np.abs(offsets[:, None])) < np.abs(offsets[:, None]) / 4
    )
    return even & alike.all(axis=1)


def test_on_a_real_map_the_file_and_apply_both_give_the_run(blank, sample_data, tmp_path):
    blank.db.init()
    blank.db.import_features(sample_data / "orpund" / "map.gpkg")
    blank.db.load_control(sample_data / "orpund" / "control.csv")
    blank.db.assign_surveys(sample_data / "orpund" / "surveys.csv")
    blank.db.run("1982")
    pipeline = blank.json("tinshift", 1, "-o", tmp_path / "shifts.json")["pipeline"]
    check_nodes_and_edges(blank, pipeline)

    old, new, edges = blank.nodes(), blank.draft(1), blank.edges()[::10]
    on_edges = moved_places(blank, along_edges(old, edges, [0.3]))
    assert largest_distance(on_edges, along_edges(new, edges, [0.3])) < 1e-8
    faces = shapely.from_wkb(blank.column("SELECT ST_AsBinary(geom) FROM geoadjust.current_faces"))
    inside = shapely.get_coordinates(shapely.point_on_surface(faces[::4]))
    apart = np.linalg.norm(moved_places(blank, inside) - through(pipeline, inside), axis=1)
    assert np.median(apart) < 0.01


@pytest.mark.parametrize("name", ["jama", "orpund"])
def test_coordinates_at_a_twentieth_of_the_nodes_halve_the_error_of_a_real_map(
    blank, sample_data, tmp_path, name
):
    blank.db.init()
    blank.db.import_features(sample_data / name / "map.gpkg")
    before, after, run = homogenised(blank, tmp_path, {"preset": "homogenise"})
    assert after < before / 2 and not run.blockers
    assert run.summary["straights_kept"] == run.summary["straights"] > 600
    assert run.summary["nodes_tied"] < 100  # an arc whose corrections diverge would make it 300
