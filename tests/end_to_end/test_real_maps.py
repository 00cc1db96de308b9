"""The main job on real parcel maps. Each is imported and published once, by the commands."""

import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree
from support.geometry import (
    bows,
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

TILE_NODES = {"franklin": 9000, "orpund": 1000, "jama": 450}
EXPECTED = {"orpund": (0.99, 0.001), "jama": (1.0, 0.0005)}
"""The share of the nodes that must lie this close to their shift in `expected.csv`."""


@pytest.fixture(scope="module")
def jobs():
    return {}


@pytest.fixture(params=TILE_NODES)
def job(request, jobs, new_shared_site, sample_data, tmp_path_factory):
    """The map's databases before and after the run, and its exports of both versions."""
    name = request.param
    if name not in jobs:
        source, out = sample_data / name, tmp_path_factory.mktemp(name)
        loaded = new_shared_site()
        loaded.json("init")
        loaded.json("import", source / "map.gpkg")
        loaded.json("control", source / "control.csv")
        loaded.json("surveys", source / "surveys.csv")
        published = new_shared_site(loaded.name)
        run = published.json("run", "--to", "1982", "--publish")
        published.json("export", out / "after.gpkg")
        published.json("export", out / "before.gpkg", "--version", 1)
        parcels = (read_layer(out / f"{when}.gpkg", "parcels")[0] for when in ("before", "after"))
        jobs[name] = SimpleNamespace(
            name=name,
            source=source,
            out=out,
            loaded=loaded,
            published=published,
            run=run,
            graph=graph_of(*parcels),
        )
    return jobs[name]


@pytest.fixture
def loaded(job, new_site):
    return new_site(job.loaded.name)


@pytest.fixture
def published(job, new_site):
    return new_site(job.published.name)


def test_the_commands_publish_a_run_that_moves_the_map_by_decimetres(job):
    assert (job.run["run_id"], job.run["state"], job.run["tiles"]) == (1, "published", 1)
    old, new, _ = job.graph
    assert 0.2 < largest_distance(old, new) < 0.5


def test_the_exports_keep_the_features_and_their_attributes(job):
    given, given_attributes = read_layer(job.source / "map.gpkg", "parcels")
    before, _ = read_layer(job.out / "before.gpkg", "parcels")
    after, attributes = read_layer(job.out / "after.gpkg", "parcels")
    assert attributes == given_attributes
    assert shapely.hausdorff_distance(given, before).max() <= 0.001
    assert shapely.is_valid(after[shapely.is_valid(given)]).all()
    points, point_attributes = read_layer(job.out / "after.gpkg", "points")
    assert point_attributes == read_layer(job.source / "map.gpkg", "points")[1]
    _, new, _ = job.graph
    assert KDTree(new).query(shapely.get_coordinates(points))[0].max() == 0


def test_straights_are_kept_and_no_edges_come_to_cross(job, record_property):
    old, new, edges = job.graph
    changes = offset_changes(old, new, edges)
    record_property("straights", f"{len(changes)}, changed by up to {changes.max():.1e} m")
    assert len(changes) > 600 and changes.max() <= 0.0005
    assert crossings(new, edges) <= crossings(old, edges)


def test_no_true_line_bows(job, record_property):
    found = bows(*job.graph)
    record_property("lines", f"{len(found) // 2}, bowed by up to {found.max():.1e} m")
    assert len(found) > 200 and max(found.max(), job.run["summary"]["largest_bow"]) <= 0.0005


@pytest.mark.parametrize("job", EXPECTED, indirect=True)
def test_the_shifts_are_the_expected_ones(job, record_property):
    (old, new, _), (share, within) = job.graph, EXPECTED[job.name]
    expected = np.loadtxt(job.source / "expected.csv", delimiter=",", skiprows=1)
    distance, node = KDTree(old).query(expected[:, :2])
    assert len(expected) == len(old) and distance.max() < 0.0001
    miss = np.linalg.norm((new - old)[node] - expected[:, 2:], axis=1)
    record_property("expected", f"{np.mean(miss <= within):.2%}, {miss.max():.1e} m")
    assert np.mean(miss <= within) >= share


def test_a_second_run_moves_nothing(job, published):
    published.json("run", "--to", "1982", "--publish")
    assert np.array_equal(published.nodes(), job.published.nodes())


def test_a_revert_restores_every_bit_and_the_run_can_be_repeated(job, published):
    published.json("revert", 1)
    assert published.nodes().tobytes() == job.loaded.nodes().tobytes()
    again = published.json("run", "--to", "1982")
    assert np.array_equal(published.draft(again["run_id"]), job.published.nodes())


def test_tiles_give_the_result_of_the_whole(job, loaded, record_property):
    tiled = loaded.json("run", "--to", "1982", "--set", f"tile_nodes={TILE_NODES[job.name]}")
    seam = largest_distance(loaded.draft(tiled["run_id"]), job.published.nodes())
    record_property("tiles", f"{tiled['tiles']}, off by up to {seam:.1e} m")
    assert tiled["tiles"] >= 9 and seam <= 0.0005


def test_control_shifts_of_zero_change_no_bit(job, loaded):
    loaded.db.copy_epoch("1982", "same")
    loaded.sql(
        "UPDATE geoadjust.survey SET epoch_id = "
        "(SELECT id FROM geoadjust.epoch WHERE name = 'same')"
    )
    still = loaded.db.run("1982", publish=True)
    old, _, edges = job.graph
    assert still.summary["surveys_moved"] > 0
    assert still.summary["straights"] >= len(straights_of(old, edges))
    assert loaded.nodes().tobytes() == job.loaded.nodes().tobytes()


def draft_of(site, settings):
    run = site.db.run("1982", settings=settings)
    assert run.blockers == []
    return run, site.draft(run.run_id)


def test_parcels_of_one_survey_can_keep_their_area(loaded, record_property):
    old, edges = loaded.nodes(), loaded.edges()
    _, new = draft_of(loaded, {"keep_areas": "single_survey"})
    faces = shapely.from_wkb(
        loaded.column("""
            SELECT ST_AsBinary(f.geom) FROM geoadjust.current_faces f
            JOIN geoadjust.run_faces r ON r.face_id = f.id WHERE category = 1""")
    )
    moved = shapely.transform(faces, lambda xy: new[KDTree(old).query(xy)[1]])
    change = np.abs(shapely.area(moved) - shapely.area(faces)).mean()
    record_property("category 1", f"{len(faces)} faces, mean change {change:.1e} m²")
    assert len(faces) > 50 and change < 0.01
    assert offset_changes(old, new, edges).max() <= 0.0005 and not crossings(new, edges)


def test_rounding_puts_nodes_on_the_grid_and_keeps_nearly_all_straights(loaded, record_property):
    old, edges = loaded.nodes(), loaded.edges()
    straights = np.array(straights_of(old, edges))
    run, new = draft_of(loaded, {"rounding": 0.01})
    on_grid = new[(new != old).any(axis=1)] * 100
    assert len(on_grid) == run.summary["nodes_moved"] > 1000
    assert np.abs(on_grid - on_grid.round()).max() < 1e-6
    kept = np.mean([abs(offset(*new[one])) < 0.01 for one in straights])
    record_property("rounded", f"{kept:.2%} under 1 cm")
    assert kept >= 0.996 and not crossings(new, edges)


def test_straightening_leaves_arcs_and_the_other_straights_alone(job, loaded, record_property):
    old, edges = loaded.nodes(), loaded.edges()
    straights = np.array(straights_of(old, edges))
    before = np.array([offset(*old[one]) for one in straights])
    run, new = draft_of(loaded, {"straights": "straighten"})
    after = np.array([offset(*new[one]) for one in straights])
    straightened = np.abs(after) < 0.0001
    record_property("straightened", f"{run.summary['straights_straightened']} of {len(after)}")
    assert straightened.sum() >= run.summary["straights_straightened"] > len(after) / 3
    assert np.abs(after - before)[~straightened].max() <= 0.0005 and not crossings(new, edges)
    if job.name == "orpund":
        on_arc = on_arcs(old, straights, before)
        assert on_arc.sum() > 300 and np.abs(after - before)[on_arc].max() < 0.0001


def test_screening_finds_a_planted_blunder_and_no_other(loaded):
    assert not any(check.suspect for check in loaded.db.screen_control("1982"))
    for check in loaded.db.screen_control("1982")[::-40]:
        move = (
            "UPDATE geoadjust.control_points SET east = east + %s WHERE (point, epoch) = (%s, %s)"
        )
        loaded.sql(move, 1, check.point, "1982")
        first = loaded.db.screen_control("1982")[0]
        assert (first.point, first.suspect) == (check.point, True)
        loaded.sql(move, -1, check.point, "1982")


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


@pytest.mark.parametrize("job", ["orpund"], indirect=True)
def test_the_tinshift_file_and_apply_both_give_the_run(loaded, tmp_path):
    loaded.db.run("1982")
    pipeline = loaded.json("tinshift", 1, "-o", tmp_path / "shifts.json")["pipeline"]
    check_nodes_and_edges(loaded, pipeline)

    old, new, edges = loaded.nodes(), loaded.draft(1), loaded.edges()[::10]
    on_edges = moved_places(loaded, along_edges(old, edges, [0.3]))
    assert largest_distance(on_edges, along_edges(new, edges, [0.3])) < 1e-8
    faces = shapely.from_wkb(loaded.column("SELECT ST_AsBinary(geom) FROM geoadjust.current_faces"))
    inside = shapely.get_coordinates(shapely.point_on_surface(faces[::4]))
    apart = np.linalg.norm(moved_places(loaded, inside) - through(pipeline, inside), axis=1)
    assert np.median(apart) < 0.01


@pytest.mark.parametrize("name", ["jama", "orpund"])
def test_coordinates_at_a_twentieth_of_the_nodes_halve_the_error(
    blank, sample_data, tmp_path, name
):
    blank.db.init()
    blank.db.import_features(sample_data / name / "map.gpkg")
    before, after, run = homogenised(blank, tmp_path, {"preset": "homogenise"})
    assert after < before / 2 and not run.blockers
    assert run.summary["straights_kept"] == run.summary["straights"] > 600
    assert run.summary["nodes_tied"] < 100  # an arc whose corrections diverge would make it 300


@pytest.mark.parametrize("job", ["jama"], indirect=True)
def test_attached_tables_end_where_the_export_does_and_come_back_to_the_bit(job, blank):
    blank.sql("CREATE EXTENSION postgis")
    loading = ["ogr2ogr", "-f", "PostgreSQL", f"PG:{blank.url}", job.source / "map.gpkg"]
    subprocess.run(loading, check=True)
    query = "SELECT ST_AsBinary(geom) FROM parcels ORDER BY fid"
    given = blank.column(query)
    for table in ("parcels", "points"):
        blank.db.attach(table)
    blank.db.load_control(job.source / "control.csv")
    blank.db.assign_surveys(job.source / "surveys.csv")
    run = blank.db.run("1982", publish=True)
    moved, (exported, _) = blank.column(query), read_layer(job.out / "after.gpkg", "parcels")
    assert shapely.hausdorff_distance(shapely.from_wkb(moved), exported).max() <= 0.001
    assert blank.db.sync().version_id is None and blank.db.verify() == []
    blank.db.undo(run.version_id)
    assert blank.column(query) == given != moved
