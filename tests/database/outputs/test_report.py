"""Reports of real runs, against the database's own figures and against GEOS."""

import html
import re

import numpy as np
import pytest
import shapely
from support.maps import ORIGIN, box, shift_field, write_csv, write_layer
from support.observations import homogenised

from geoadjust_db import GeoAdjustError
from geoadjust_db.progress import silent
from geoadjust_db.store.connection import Address, connect
from geoadjust_db.workflows.reporting import report


@pytest.fixture
def page(village, tmp_path, monkeypatch):
    monkeypatch.setattr("geoadjust_db.report.page.histograms", lambda _: [])  # they are slow

    def written(run_id, site=village):
        path = tmp_path / "report.html"
        with connect(Address.of(site.url)) as connection:
            assert report(connection, run_id, path, True, silent).path == str(path)
        return path.read_text("utf-8")

    return written


def section(page, name):
    inner = re.search(rf'<section id="{name}".*?>(.*?)</section>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<.*?>", " ", inner)).split())


def figures(page, table, row):
    """The number that each cell of a row starts with."""
    cells = re.search(rf"{table}.*?{row}.*?</th>(.*?)</tr>", page, re.DOTALL)[1]
    return [float(cell.replace(",", "")) for cell in re.findall(r">([\d,.]+)", cells)]


def load_links(site, folder, starts, shifts):
    rows = np.hstack([starts, starts + shifts])
    site.db.load_control(
        write_csv(folder / "a&b.csv", "old_east,old_north,new_east,new_north", rows)
    )


@pytest.fixture
def row(empty, tmp_path):
    """Its first link would bend the straight between the next two by 0.2 m."""
    parcels = [box(0, 0, 20, 30), box(20, 0, 40, 30)]
    empty.db.import_features(write_layer(tmp_path / "row.gpkg", "parcels", parcels))
    starts = ORIGIN + np.array([(20, 0), (0, 0), (40, 0)])
    load_links(empty, tmp_path, starts, [(0.5, -0.2), (0.5, 0), (0.5, 0)])
    return empty


@pytest.mark.parametrize(
    "options",
    [
        {"settings": {"straights": "off", "tile_nodes": 100}},
        {"settings": {"straights": "straighten"}},
        {"settings": {"rounding": 0.05}},
        {"settings": {"halo_edges": 2, "preset": "trafo1"}, "area": box(100, 10, 130, 40)},
    ],
)
def test_the_runs_figures_are_those_of_its_summary(village, page, options):
    run = village.db.run("1982", **options)
    text, summary = page(run.run_id), run.summary
    assert figures(text, "<th>Straights", "[Kk]ept")[0] == summary["straights_kept"]
    assert figures(text, "<th>Shifts", "Nodes moved")[0] == summary["nodes_moved"] > 0
    mean_shift = figures(text, "<th>Shifts", "mean")[0]
    assert mean_shift == pytest.approx(1000 * summary["mean_shift"], abs=0.051)
    for areas in summary["areas"]:
        shown = [figures(text, f"Category {areas['category']}", r)[0] for r in ("Mean", "Largest")]
        assert shown == pytest.approx([areas["mean_change"], areas["largest_change"]], abs=0.00051)


def test_the_point_by_point_figures_follow_from_each_nodes_nearest_control_points(village, page):
    text = page(village.db.run("1982").run_id)
    query = "SELECT east, north FROM geoadjust.control_points WHERE epoch = %s ORDER BY point"
    old, new = (np.array(village.sql(query, epoch)) for epoch in ("1969", "1982"))
    query = "SELECT ST_X(geom), ST_Y(geom) FROM geoadjust.current_nodes WHERE epoch = '1982'"
    staying = set(village.sql(query))

    def moved(point):
        distance = np.hypot(*(old - point).T)
        near = np.argsort(distance)[:3]
        shift = np.average((new - old)[near], axis=0, weights=1 / (distance[near] + 200))
        return point if tuple(point) in staying else point + shift

    query = """SELECT geom FROM geoadjust.current_faces
        WHERE id IN (SELECT face_id FROM geoadjust.run_faces WHERE category = 2)"""
    faces = shapely.from_wkb(village.column(query))
    after = shapely.transform(faces, lambda xy: np.array([moved(point) for point in xy]))
    changes = np.abs(shapely.area(after) - shapely.area(faces))
    shown = [figures(text, "Category 2", row)[1] for row in ("Mean", "Largest")]
    assert shown == pytest.approx([changes.mean(), changes.max()], abs=0.00051)
    assert changes.mean() > 0.1


def test_a_published_run_is_reported_as_it_was_whatever_came_later(village, page):
    def evaluation(text):
        return section(text, "comparison"), re.search('id="map-data".*?>(.*?)<', text)[1]

    draft = page(village.db.run("1982").run_id)
    assert "may be published" in section(draft, "verdict")
    village.db.publish(1)
    village.db.remove_features("3/3", "0/0", layer="parcels")
    published = page(1)
    assert section(published, "verdict").startswith("Published as version 2 By geoadjust_owner")
    village.db.revert(1)
    taken_back = page(1)
    assert "version 2, and taken back" in section(taken_back, "verdict")
    assert evaluation(draft) == evaluation(published) == evaluation(taken_back)


def test_blockers_an_override_and_a_draft_that_was_overtaken_are_told(village, page):
    village.db.run("1982", settings={"max_shift": 0.1})
    village.db.run("1982")
    blocked = page(1)
    places = village.value("SELECT count(*) FROM geoadjust.run_findings WHERE run_id = 1")
    assert re.search(
        rf"is blocked .*max_shift is 0.1.* {places} place", section(blocked, "verdict")
    )
    assert "max_shift 0.1 default: 5" in section(blocked, "settings")
    village.db.publish(1, override=True, reason="<script> slid")
    assert re.search("with an override.*override: <script> slid", section(page(1), "verdict"))
    assert re.search("out of date.*version 2", section(page(2), "verdict"))


def test_each_remark_is_shown_as_text_also_beyond_the_largest_findings(village, page):
    village.db.run("1982", settings={"max_area_change": "0.00001"})
    query = "SELECT id FROM geoadjust.run_findings WHERE kind = 'parcel_area' ORDER BY size DESC"
    largest, *_, smallest = ids = village.column(query)
    review = "UPDATE geoadjust.run_findings SET reviewed = %s, remark = %s WHERE id = ANY (%s)"
    village.sql(review, True, None, [largest])
    village.sql(review, True, "In bulk", ids[30:])
    village.sql(review, False, "<b>Ask</b> Müller", [smallest])
    text = page(1)
    said = section(text, "findings")
    assert f"{len(ids)}, of which 27 are shown; {len(ids) - 30} reviewed" in said
    assert said.count("Reviewed by geoadjust_owner") == 2 and said.count("In bulk") == 1
    assert re.search("Not reviewed. Remark by geoadjust_owner, .{20} <b>Ask</b> Müller", said)
    assert "<b>Ask" not in text


def test_a_reader_sees_a_legal_parcel_with_a_hole_and_a_planted_blunder(village, page, tmp_path):
    parcel = box(-60, 0, -20, 40) - box(-50, 10, -40, 20) | box(-60, 50, -50, 60)
    path = write_layer(tmp_path / "legal.gpkg", "parcels", [parcel], number=["G1"], legal=[True])
    village.db.import_features(path)
    village.sql(
        "UPDATE geoadjust.control_points SET east = east + 1 WHERE (point, epoch) = ('T1', '1982')"
    )
    village.db.run("1982", settings={"graphic_nodes": "follow", "keep_areas": "none"})
    village.sql("CREATE ROLE report_reader LOGIN IN ROLE geoadjust_reader")
    text = page(1, village.logged_in_as("report_reader"))
    change = village.value("SELECT abs(area_change) FROM geoadjust.run_legal_parcels")
    assert figures(text, "<th>Grenzkataster", "Largest")[0] == pytest.approx(change, abs=0.00051)
    assert change > 0.005
    assert re.search(r"Suspect control points \d+ \d+ Control point T1 ", section(text, "findings"))


def test_a_baseline_that_lacks_control_points_is_explained(village, page):
    village.sql("SELECT geoadjust.set_control('T1', '1900', %s, %s)", *ORIGIN)
    said = section(page(village.db.run("1982").run_id), "comparison")
    assert "cannot be computed here. Epoch 1900 shares 1 control point" in said


def test_a_run_that_moved_nothing_has_a_verdict_and_settings_but_no_map(village, page):
    village.db.run("1982", publish=True)
    text = page(village.db.run("1982").run_id)
    assert "may be published" in section(text, "verdict") and "No node moves" in text
    assert "at their defaults" in section(text, "settings") and "<canvas" not in text


def test_a_run_with_no_draft_is_refused_and_leaves_no_file(village, page, tmp_path):
    village.db.run("1982", wait=False)
    with pytest.raises(GeoAdjustError, match="Run 1 has no draft: it is queued"):
        page(1)
    with pytest.raises(GeoAdjustError, match="There is no run 9"):
        page(9)
    assert list(tmp_path.iterdir()) == []


def test_missed_links_are_a_caution_before_and_after_publishing(row, page):
    summary = row.db.run().summary
    missed = f"misses 3 of 3 links, by up to {summary['largest_link_residual']:.3f} m"
    text = page(1, row)
    assert 'id="verdict" class="caution"' in text and missed in section(text, "verdict")
    assert re.search(r"a&b/1 exact 0.1\d\d m .*? held by a straight. a&b/", section(text, "links"))
    assert "Missed links 3" in section(text, "findings") and "a&b" not in text
    row.db.publish(1)
    text = page(1, row)
    assert 'id="verdict" class="caution"' in text and missed in section(text, "verdict")


def test_a_straight_that_gives_way_to_links_is_a_caution(row, page):
    row.db.run(settings={"priority": "links"})
    said = section(page(1, row), "verdict")
    assert re.search("may be published, but.* bends 1 straight, by up to 0.200 m", said)
    assert "misses" not in said


def test_a_link_run_of_the_first_release_opens_and_is_not_called_good(row, page):
    row.db.run(settings={"interpolation": "inverse_distance"})
    with row.connect() as connection:
        connection.execute("""
            SET session_replication_role = replica;
            DELETE FROM geoadjust.run_link; DELETE FROM geoadjust.run_finding;
            UPDATE geoadjust.position_history SET position_error = NULL;
            UPDATE geoadjust.run SET settings = settings - '{interpolation, priority}'::text[],
                summary = summary - '{links, links_missed, largest_link_residual, worst_links,
                    cross_validated_error, largest_position_error, advice, shift_field}'::text[]""")
    text = page(1, row)
    assert "may have missed its links" in section(text, "verdict")
    assert "earlier release" in section(text, "accuracy") and 'id="links"' not in text


def test_a_reader_sees_a_planted_wrong_link_and_the_largest_position_error(village, page, tmp_path):
    starts = village.nodes()[::5]
    shifts = shift_field(starts) + np.random.default_rng(0).normal(0, 0.02, starts.shape)
    shifts[20, 0] += 1
    load_links(village, tmp_path, starts, shifts)
    summary = village.db.run().summary
    village.sql("CREATE ROLE link_reader LOGIN IN ROLE geoadjust_reader")
    text = page(1, village.logged_in_as("link_reader"))
    assert re.search(r"suspect: .* by up to (0\.9|1\.0)\d\d m", section(text, "verdict"))
    assert "Remarks a&b/21 " in section(text, "links")
    assert "Suspect links" in section(text, "findings")
    said = section(text, "accuracy")
    assert f"Cross-validated error: {summary['cross_validated_error']:.3f} m" in said
    assert f"largest {summary['largest_position_error']:.3f} m" in said
    listed = re.findall(r"M\d (Point|Node) (\S+): (\S+) m east (\S+), north (\S+)", said)
    assert len(listed) == 5 and "Point" in {kind for kind, *_ in listed}
    query = """
        SELECT coalesce('Point ' || number, 'Node ' || node_id), r.position_error
        FROM geoadjust.run_nodes r JOIN geoadjust.current_nodes n ON n.id = node_id
        ORDER BY ST_Distance(old_geom, ST_Point(%s, %s, ST_SRID(old_geom))) LIMIT 1"""
    for kind, name, error, *place in listed:
        ((found, size),) = village.sql(query, *map(float, place))
        assert (f"{kind} {name}", error) == (found, f"{size:.3f}")


def test_homogenise_shows_where_to_measure_next(village, page, tmp_path):
    village.db.run("1982", publish=True)
    *_, run = homogenised(village, tmp_path, {"preset": "homogenise"})
    said = section(page(run.run_id), "accuracy")
    assert re.search("one measured point is left out.*Position errors: .*measure next", said)


def test_straights_that_grow_with_the_map_count_as_kept(empty, page, tmp_path):
    corners = ORIGIN + np.array([(0, 0), (10, -0.009), (20, 0), (20, 20), (0, 20)])
    empty.db.import_features(write_layer(tmp_path / "m.gpkg", "a", [shapely.Polygon(corners)]))
    starts = corners[[0, 3]]
    load_links(empty, tmp_path, starts, 0.1 * (starts - ORIGIN))
    summary = empty.db.run().summary
    assert summary["straights_kept"] == 1 and summary["largest_offset_change"] > 0.0008
    text = page(1, empty)
    assert figures(text, "<th>Straights", "kept")[0] == 1
    assert "changes the scale" in section(text, "comparison")
    assert "within all limits" in section(text, "verdict")
    assert "links are too few" in section(text, "accuracy") and 'id="error-ramp"' not in text
