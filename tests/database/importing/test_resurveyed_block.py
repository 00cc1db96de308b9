"""A matched block replaces its parcels, and the features that stay are stitched to it."""

import numpy as np
import pytest
import shapely
from support.maps import ORIGIN, read_layer, write_layer

from geoadjust_db import GeoAdjustError

CORNERS = np.mgrid[:6, :6].T.swapaxes(0, 1) * 30 + ORIGIN
CORNERS = CORNERS + np.random.default_rng(3).uniform(-7, 7, CORNERS.shape)


def beside(start, end, along, left):
    chord = CORNERS[end] - CORNERS[start]
    return CORNERS[start] + along * chord + left * chord[::-1] * [-1, 1] / np.hypot(*chord)


JUNCTION = beside((2, 1), (3, 1), 0.4, -0.12)  # only the old map has it, and 12 cm off the line
BEND = beside((4, 2), (4, 3), 0.5, -0.3)  # only the block has it


def parcel(*ring):
    return shapely.Polygon([CORNERS[one] if isinstance(one, tuple) else one for one in ring])


def cell(i, j):
    return parcel((i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1))


def old_parcels():
    parcels = {f"{i}{j}": cell(i, j) for i, j in np.ndindex(5, 5)}
    foot = beside((2, 0), (3, 0), 0.4, 0)
    parcels["20"] = parcel((2, 0), foot, JUNCTION, (2, 1))
    parcels["20/1"] = parcel(foot, (3, 0), (3, 1), JUNCTION)
    parcels["21"] = parcel((2, 1), JUNCTION, (3, 1), (3, 2), (2, 2))
    return parcels


def new_parcels(bend=BEND):
    """The middle 3 by 3, with four parcels merged around the corner (2, 3)."""
    parcels = {f"n{i}{j}": cell(i, j) for i, j in [(1, 1), (2, 1), (3, 1), (3, 3)]}
    parcels["n32"] = parcel((3, 2), (4, 2), bend, (4, 3), (3, 3))
    parcels["n12"] = parcel((1, 2), (2, 2), (3, 2), (3, 3), (3, 4), (2, 4), (1, 4), (1, 3))
    return parcels


def written(path, parcels):
    return write_layer(path, "parcels", list(parcels.values()), number=list(parcels))


def as_drawn(geometries):
    """Shifted by 2 m, and each node by a few centimetres of its own."""
    return shapely.transform(geometries, lambda xy: xy + [1.6, -1.1] + 0.03 * np.sin(xy[:, ::-1]))


@pytest.fixture(scope="module")
def block(tmp_path_factory):
    return written(tmp_path_factory.mktemp("block") / "block.gpkg", new_parcels())


@pytest.fixture(scope="module")
def fitted(new_shared_site, block):
    """Version 1 is the old map, and version 2 has fitted it to the block."""
    site, path, parcels = new_shared_site("empty"), block.with_name("old.gpkg"), old_parcels()
    written(path, dict(zip(parcels, as_drawn(list(parcels.values())), strict=True)))
    numbers = [f"P{i}{j}" for i, j in np.ndindex(6, 6)]
    points = as_drawn(shapely.points(CORNERS.reshape(-1, 2)))
    write_layer(path, "points", points, number=numbers, survey=["7/1960"] * 36)
    fence = np.column_stack([as_drawn(shapely.LineString(CORNERS[4, 2:4])).coords, [100, 110]])
    write_layer(path, "fences", [shapely.LineString(fence)], number=["fence"])
    house = parcel(JUNCTION, JUNCTION + np.array([4, -5]), JUNCTION + np.array([1, -6]))
    write_layer(path, "buildings", as_drawn([house]), number=["house"])
    site.db.import_features(path, position_error=2)
    assert site.db.match(block, accept=True).accepted == 15
    site.db.run(publish=True, workers=1)
    return site


@pytest.fixture
def town(new_site, fitted):
    return new_site(fitted.name)


def features(site):
    rows = site.sql("""
        SELECT number, ST_AsBinary(geoadjust._shape(
            geometry_type, path_parts, path_sizes, geoadjust._points(node_ids), heights))
        FROM geoadjust.feature""")
    return {number: shapely.from_wkb(wkb) for number, wkb in rows}


def misfit(site):
    """The area of the gaps, and that of the overlaps."""
    parcels = shapely.from_wkb(
        site.column("SELECT ST_AsBinary(geom) FROM geoadjust.current_parcels")
    )
    whole = shapely.union_all(parcels)
    gaps = shapely.Polygon(whole.exterior).area - whole.area
    return round(gaps, 6), round(shapely.area(parcels).sum() - whole.area, 6)


def vertices(geometry):
    return set(map(tuple, shapely.get_coordinates(geometry).tolist()))


def kinds(done):
    return {one.kind: one for one in done.findings}


def test_the_neighbours_give_way_and_the_block_comes_back_exactly(town, block, tmp_path):
    kept = """SELECT f.id, f.number, f.attributes::text FROM geoadjust.current_features f
        WHERE layer <> 'parcels' OR number !~ '^n?[123][123]$' ORDER BY 1"""
    labels = """SELECT id, number, survey_id, position_error FROM geoadjust.node
        WHERE number IS NOT NULL ORDER BY 1"""
    before, known, contents = features(town), (town.sql(kept), town.sql(labels)), town.contents()
    tried = town.db.import_features(block, replace=True, dry_run=True, findings=tmp_path / "f.gpkg")
    assert town.contents() == contents
    done = town.db.import_features(block, replace=True)
    after = features(town)

    assert (done.version_id, done.features_removed, done.findings) == (3, 9, tried.findings)
    assert misfit(town) == (0, 0) and town.db.verify() == []
    for number, drawn in new_parcels().items():
        assert vertices(drawn) <= vertices(after[number])
        assert shapely.hausdorff_distance(drawn, after[number]) < 1e-9
    assert (town.sql(kept), town.sql(labels)) == known
    assert vertices(after["P11"]) == {tuple(CORNERS[1, 1])} != vertices(before["P11"])
    assert vertices(after["P22"]) == {tuple(CORNERS[2, 2])}
    assert after["P23"] == before["P23"] and after["P00"] == before["P00"]
    assert tuple(BEND) in vertices(after["42"])
    fence = shapely.get_coordinates(after["fence"], include_z=True)
    assert fence[1] == pytest.approx([*BEND, 105], abs=1e-6)
    (junction,) = vertices(after["house"]) & vertices(after["20"]) & vertices(after["n21"])
    assert junction == pytest.approx(beside((2, 1), (3, 1), 0.4, 0), abs=0.06)

    found, (move,) = kinds(done), vertices(before["house"]) & vertices(before["20"])
    largest = np.hypot(*np.subtract(junction, move))
    assert set(found) == {"replaced", "stitched", "inserted", "left_behind", "junction"}
    assert found["stitched"].description.endswith(f"(by up to {largest:.3f} m)") and largest > 0.05
    assert (found["stitched"].count, found["stitched"].places[0]) == (16, junction)
    details = {}
    for row in read_layer(tmp_path / "f.gpkg", "finding_points")[1]:
        details.setdefault(row["kind"], row["detail"])
    assert details["stitched"].startswith(f"{largest:.4f} m: node ")
    assert float(details["inserted"].split()[0]) == pytest.approx(0.3, abs=0.03)
    assert details["left_behind"].endswith("point P23")
    assert town.db.import_features(block, replace=True).version_id is None


def test_an_undo_and_a_revert_take_the_stitches_back_and_bring_them_again(town, block):
    before = features(town)
    town.db.import_features(block, replace=True)
    after = features(town)
    with pytest.raises(GeoAdjustError, match="Later versions rest on it"):
        town.db.undo(2)
    town.db.undo(3)
    assert features(town) == before and town.db.verify() == []
    town.db.revert(3)
    assert features(town) == after and town.db.verify() == []
    town.db.revert(2)
    assert "stitched" in kinds(town.db.import_features(block, replace=True))


def test_a_real_change_stays_an_overlap_and_the_rest_is_stitched(town, tmp_path):
    bend = beside((4, 2), (4, 3), 0.5, -1.2)
    path = written(tmp_path / "b.gpkg", new_parcels(bend))
    found = kinds(town.db.import_features(path, replace=True))
    assert (found["overlap"].count, found["unstitched"].count, "gap" in found) == (1, 1, False)
    assert misfit(town) == pytest.approx((0, parcel((4, 2), bend, (4, 3)).area), abs=1e-5)
    assert town.db.verify() == []


def test_a_block_may_come_in_halves_and_a_missing_part_is_not_annexed(town, tmp_path):
    parcels = new_parcels()
    north = {"n12": parcels.pop("n12"), "n33": parcels.pop("n33")}
    done = town.db.import_features(written(tmp_path / "s.gpkg", parcels), replace=True)
    assert done.features_removed == 4 and misfit(town) == (0, 0)
    town.db.import_features(written(tmp_path / "n.gpkg", north), replace=True)
    assert misfit(town) == (0, 0) and town.db.verify() == []

    town.db.revert(2)
    lacking = parcel((3, 4), (3, 3), (4, 4))
    half = {**new_parcels(), "n33": parcel((3, 3), (4, 3), (4, 4))}
    half["n33"] |= parcel((3, 3), (4, 4), beside((3, 3), (3, 4), 0.3, 0))
    found = kinds(town.db.import_features(written(tmp_path / "h.gpkg", half), replace=True))
    assert (found["gap"].count, found["uncovered"].count) == (1, 1)
    assert misfit(town) == pytest.approx((0.7 * lacking.area, 0), abs=1e-5)


def test_a_node_whose_partner_was_not_delivered_stays(town, tmp_path):
    before, narrower = features(town), new_parcels()
    narrower["n33"] = parcel((3, 3), (4, 3), CORNERS[4, 4] - 0.4, (3, 4))
    found = kinds(town.db.import_features(written(tmp_path / "b.gpkg", narrower), replace=True))
    assert features(town)["P44"] == before["P44"]
    assert (found["unstitched"].count, found["gap"].count) == (2, 1)


def test_a_neighbour_that_the_misfit_only_grazes_is_not_replaced(town, tmp_path):
    south = features(town)["30"]
    strip = south & features(town)["31"].buffer(0.1, join_style="mitre")
    split = written(tmp_path / "s.gpkg", {"strip": strip, "30/1": south - strip})
    town.db.import_features(split, replace=True)
    parcels = new_parcels()
    parcels["n31"] = parcel((3, 1), beside((3, 1), (4, 1), 0.5, -0.15), (4, 1), (4, 2), (3, 2))
    parcels["n32"], parcels["sliver"] = cell(3, 2), parcel((4, 2), BEND, (4, 3))
    done = town.db.import_features(written(tmp_path / "b.gpkg", parcels), replace=True)
    after = features(town)
    assert done.features_removed == 9 and tuple(BEND) in vertices(after["42"])
    assert after["strip"].is_valid and after["strip"].area == pytest.approx(strip.area, rel=0.1)
    assert "unstitched" in kinds(done) and town.db.verify() == []


def test_a_fixed_node_stays_and_other_conditions_are_named(town, block):
    town.sql("SELECT geoadjust.add_condition('fixed', '{P11}')")
    town.sql("SELECT geoadjust.add_condition('area', parcel => '42', value => %s)", cell(4, 2).area)
    before = features(town)
    found = kinds(town.db.import_features(block, replace=True))
    assert features(town)["P11"] == before["P11"]
    assert "nodes of the conditions 2." in found["note"].description
    assert [one.state for one in town.db.conditions()] == ["active"] * 2


def test_a_new_point_on_a_vertex_replaces_the_old_one(town, tmp_path):
    path = written(tmp_path / "b.gpkg", new_parcels())
    write_layer(path, "points", [shapely.Point(CORNERS[4, 4])], number=["Q"])
    assert town.db.import_features(path, replace=True, position_error=0.001).features_removed == 10
    after = features(town)
    assert "P44" not in after and vertices(after["Q"]) < vertices(after["44"])
    assert town.db.verify() == []


def test_from_sql_it_is_the_same_but_an_attached_table_is_never_left_behind(town):
    town.sql("CREATE TABLE block (number text, geom geometry(Polygon, 31256))")
    for number, drawn in new_parcels().items():
        town.sql("INSERT INTO block VALUES (%s, ST_GeomFromWKB(%s, 31256))", number, drawn.wkb)
    town.sql("""
        CREATE TABLE marks AS SELECT id, geom::geometry(Point, 31256)
        FROM geoadjust.current_nodes WHERE number = 'P11';
        ALTER TABLE marks ADD PRIMARY KEY (id)""")
    town.db.attach("marks")
    request = "SELECT geoadjust.request_import('block', 'parcels', replace => true)"
    town.sql(request)
    town.db.work(until_idle=True)
    assert "the attached table public.marks" in town.value("SELECT error FROM geoadjust.edits")
    town.db.detach("marks")
    town.sql(request)
    town.db.work(until_idle=True)
    assert "n11" in features(town) and misfit(town) == (0, 0) and town.db.verify() == []


def test_a_block_whose_run_is_still_to_come_is_refused(town, block):
    town.db.revert(1)
    contents = town.contents()
    with pytest.raises(GeoAdjustError, match="was matched, but no published run has used"):
        town.db.import_features(block, replace=True)
    assert town.contents() == contents


def test_what_was_not_matched_moves_no_node_and_a_note_shows_the_way(town, block, tmp_path):
    def moves_nothing(parcels):
        before = features(town)
        path = written(tmp_path / f"{len(parcels)}.gpkg", parcels)
        found = kinds(town.db.import_features(path, replace=True))
        assert all(one == before[name] for name, one in features(town).items() if name[0] == "P")
        assert "stitched" not in found and "geoadjust match" in found["note"].description
        assert misfit(town) != (0, 0)

    aside = shapely.transform(list(new_parcels().values()), lambda xy: xy + 0.05)
    moves_nothing(dict(zip(new_parcels(), aside, strict=True)))
    # Once the block is in the map, its pairs are spent.
    town.db.revert(2)
    town.db.import_features(block, replace=True)
    moves_nothing({"later": new_parcels(beside((4, 2), (4, 3), 0.5, 0.2))["n32"]})
