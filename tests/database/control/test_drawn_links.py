"""Links that are added, changed and removed one by one, in the view `links`."""

import numpy as np
import psycopg
import pytest
from support.links import link
from support.maps import SRID


def draw(site, start, end, sigma=None):
    line = f"SRID={SRID};LINESTRING ({start[0]} {start[1]}, {end[0]} {end[1]})"
    query = "INSERT INTO geoadjust.links (geom, sigma) VALUES (%s, %s) RETURNING link"
    return site.value(query, line, sigma)


def states(site):
    return dict(site.sql("SELECT link, state FROM geoadjust.links"))


def test_drawn_links_move_the_map_and_are_then_kept(village, staff):
    editor, before = staff["editor"], village.nodes()
    assert draw(editor, before[0], before[0] + [0.3, -0.2]) == "drawn/drawn-1"
    village.db.run(publish=True)
    assert village.nodes() - before == pytest.approx(
        np.tile([0.3, -0.2], (len(before), 1)), abs=1e-3
    )
    for change in ("DELETE FROM geoadjust.links", "UPDATE geoadjust.links SET sigma = 1"):
        with pytest.raises(psycopg.Error, match="cannot be changed or removed: version 2 has used"):
            editor.sql(change)
    draw(editor, village.nodes()[5], village.nodes()[5] + 0.1)
    assert states(village) == {"drawn/drawn-1": "used", "drawn-2/drawn-1": "waiting"}
    who = "SELECT DISTINCT changed_by FROM geoadjust.audit_log WHERE table_name = 'link_table'"
    assert village.column(who) == ["the_editor"]


def test_they_join_the_links_of_a_file_and_stay_when_that_is_loaded_again(village, tmp_path):
    nodes = village.nodes()
    link(village, tmp_path / "l.csv", nodes[:3], nodes[:3] + 0.1)
    draw(village, nodes[90], nodes[90] + 0.1, sigma=0.05)
    link(village, tmp_path / "l.csv", nodes[:2], nodes[:2] + 0.1)
    assert states(village) == dict.fromkeys(["l/1", "l/2", "l/drawn-1"], "waiting")
    village.db.run()
    used = dict(village.sql("SELECT link, sigma FROM geoadjust.run_links"))
    assert used == {"l/1": None, "l/2": None, "l/drawn-1": 0.05}
    link(village, tmp_path / "other.csv", nodes[:1], nodes[:1] + 0.2)
    assert states(village)["l/drawn-1"] == "superseded"


def test_a_typed_coordinate_counts_and_the_others_stay_exact(village):
    start, end = village.nodes()[0] + 1e-9, village.nodes()[0] + 1 / 3
    draw(village, start, end)
    village.db.run()
    village.sql("UPDATE geoadjust.links SET new_east = -75000.5")
    places = "SELECT old_east, old_north, new_east, new_north FROM geoadjust.links"
    assert village.sql(places) == [(*start, -75000.5, end[1])]
    assert "have changed" in village.value("SELECT out_of_date FROM geoadjust.runs")
    village.sql("UPDATE geoadjust.links SET geom = ST_Translate(geom, 0, 1)")
    assert village.sql(places) == [(start[0], start[1] + 1, -75000.5, end[1] + 1)]
    village.sql("DELETE FROM geoadjust.links")
    assert village.db.run().target_epoch == "1982"


@pytest.mark.parametrize(
    ("columns", "values", "message"),
    [
        ("geom", f"'SRID={SRID};LINESTRING (0 0, 1 1, 2 0)'", "two points.*This one has 3"),
        ("old_east, old_north, new_east", "1, 2, 3", "a line, or all four coordinates"),
        ("old_east, old_north, new_east, new_north", "1, 2, 3, 'NaN'", "all four coordinates"),
        ("geom, sigma", f"'SRID={SRID};LINESTRING (0 0, 1 1)', -1", "sigma from 0 to 100"),
    ],
)
def test_a_mistake_is_refused_and_leaves_nothing(village, columns, values, message):
    before = village.contents()
    with pytest.raises(psycopg.errors.RaiseException, match=message):
        village.sql(f"INSERT INTO geoadjust.links ({columns}) VALUES ({values})")
    assert village.contents() == before
