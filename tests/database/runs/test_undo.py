"""Undo takes back one version alone, and says which later ones rest on it."""

import numpy as np
import pytest
import shapely
from support.links import link
from support.maps import ORIGIN, Village, box, read_layer, write_layer
from support.tables import refused


@pytest.fixture
def add(village, tmp_path):
    def added(layer, *shapes, **options):
        path = tmp_path / f"{village.db.status().version_id}.gpkg"
        return village.db.import_features(write_layer(path, layer, shapes), **options).version_id

    return added


def exported(site, folder, layer):
    site.db.export(folder / "out.gpkg", overwrite=True)
    return set(read_layer(folder / "out.gpkg", layer)[0])


def test_a_wrong_import_goes_and_a_colleagues_later_one_stays(village, add, tmp_path):
    wrong = add("buildings", box(10, 10, 40, 20))
    later = add("buildings", box(190, 190, 200, 200), reason="New barn")
    dry = village.db.revert(1, dry_run=True)
    assert [one["version_id"] for one in dry.summary["taken_back"]] == [wrong, later]
    assert "New barn" in dry.summary["taken_back"][1]["description"]
    made = village.db.undo(wrong, reason="Wrong commune")
    assert (made.version_id, made.kind, made.reason) == (4, "undo", "Wrong commune")
    assert exported(village, tmp_path, "buildings") == {box(190, 190, 200, 200)}
    assert village.db.verify() == []
    village.db.undo(later)
    assert village.sql("SELECT 1 FROM geoadjust.compare_versions(1, 5)") == []
    assert village.db.verify() == []


def test_versions_that_rest_on_it_are_named_and_can_be_undone_first(village, add):
    nodes, house = village.nodes(), add("buildings", box(10, 10, 20, 20))
    annex = add("buildings", box(20, 10, 23, 15), reason="Annex")
    add("buildings", box(190, 190, 200, 200))
    run = village.db.run("1982", publish=True).version_id
    refused(
        village,
        lambda: village.db.undo(house),
        rf"rest on it: version {annex} \(import by \w+: Annex\), version {run} \(run 1 by \w+\)\.",
    )
    for version_id in (run, annex, house, annex + 1):
        village.db.undo(version_id)
        assert village.db.verify() == []
    assert (village.nodes() == nodes).all()


def test_an_undone_run_gives_its_surveys_back_and_can_be_made_again(village, tmp_path):
    far = Village.write(tmp_path / "far", 3, 3, west=5000, prefix="F")
    far.load(village.db)
    before, surveys = village.nodes(), village.sql("TABLE geoadjust.surveys ORDER BY id")
    here = village.db.run("1982", area=box(-9, -9, 400, 300), publish=True)
    after_first = village.nodes()
    village.db.run("1982", area=box(4900, -9, 5200, 300), publish=True)
    after_both = village.nodes()
    village.db.undo(here.version_id)
    assert village.nodes() == pytest.approx(before + after_both - after_first, rel=0, abs=1e-9)
    near = [one for one in surveys if not one[1].startswith("F")]
    assert village.sql("SELECT * FROM geoadjust.surveys WHERE name !~ '^F' ORDER BY id") == near
    village.db.run("1982", publish=True)
    assert village.nodes() == pytest.approx(after_both, rel=0, abs=1e-6)
    assert village.db.verify() == []


def test_what_was_removed_on_moved_ground_does_not_come_back_onto_other_ground(village, add):
    add("buildings", box(10, 10, 20, 20))
    run = village.db.run("1982", publish=True).version_id
    (house,) = village.column("SELECT id FROM geoadjust.current_areas")
    removal = village.db.remove_features(ids=[house]).version_id
    undo = village.db.undo(run).version_id
    assert village.db.verify() == [] and village.sql("TABLE geoadjust.current_areas") == []
    refused(village, lambda: village.db.undo(removal), f"rest on it: version {undo} ")


def test_an_undo_that_would_cross_a_later_boundary_is_refused(empty, tmp_path):
    """A fence ends 2 dm short of the line between two stones, but only after the run."""
    places = ORIGIN + np.array([[0, 0], [30, 0], [15, 30], [15, -0.2]])
    path = write_layer(tmp_path / "a.gpkg", "stones", shapely.points(places[:2]))
    empty.db.import_features(write_layer(path, "fences", [shapely.linestrings(places[2:])]))
    link(empty, tmp_path / "links.csv", places, places + np.outer([0, 0, 0, 0.4], [0, 1]))
    run = empty.db.run(publish=True).version_id
    wall = shapely.linestrings(empty.nodes()[np.abs(empty.nodes()[:, 1] - ORIGIN[1]) < 0.01])
    empty.db.import_features(write_layer(tmp_path / "b.gpkg", "walls", [wall]))
    refused(empty, lambda: empty.db.undo(run), "without version 3 .* boundaries would cross at")


@pytest.mark.parametrize(
    ("version_id", "message"),
    [
        (0, "Version 0 is the empty map"),
        (2, "Version 2 is taken back already"),
        (3, "Version 3 only takes others back.*revert to version 2"),
        (4, "There is no version 4"),
    ],
)
def test_what_cannot_be_undone(village, add, version_id, message):
    village.db.undo(add("buildings", box(10, 10, 20, 20)))
    refused(village, lambda: village.db.undo(version_id), message)
