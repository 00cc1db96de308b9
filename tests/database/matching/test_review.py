"""Accepting and rejecting pairs, from the command line and in the view."""

import json

import numpy as np
import psycopg
import pytest
from support.manual import blocks, geoadjust
from support.matching import OldMap
from support.tables import login

from geoadjust_db import GeoAdjustError


def states(old):
    return dict(old.site.sql("SELECT state, count(*) FROM geoadjust.matches GROUP BY 1"))


def test_proposals_count_for_nothing_until_they_are_accepted(old, monkeypatch):
    monkeypatch.setenv("GEOADJUST_DATABASE_URL", old.site.url)
    inside = old.truth[[0, 9]].mean(axis=0)
    assert geoadjust("match", old.points(inside)).exit_code == 0 and old.db.measurements() == []
    assert "Pairs: 27 proposed" in geoadjust("matches", "list").stdout
    assert f"{inside[0]:.3f} {inside[1]:.3f}" in geoadjust("matches", "unmatched").stdout
    assert json.loads(geoadjust("matches", "reject", 1, 2, "--json").stdout) == {"rejected": 2}
    assert geoadjust("matches", "accept").exit_code == 2
    assert "no match '99'" in geoadjust("matches", "accept", 3, 99).stderr
    assert geoadjust("matches", "accept", "--all").stdout == "Pairs accepted: 25\n"
    assert len(old.db.measurements(state="waiting")) == 25 and old.db.accept_matches([]) == 0


def test_decisions_outlast_another_search_even_under_another_name(old):
    old.db.match(old.points())
    old.db.reject_matches([1])
    old.db.accept_matches([2, 3])
    again = old.db.match(old.points())
    assert (again.known, again.sure, again.unmatched) == (2, 24, 1)
    assert states(old) == {"rejected": 1, "accepted": 2, "proposed": 24}
    (rejected,) = old.pairs("rejected")
    old.db.match(old.points(name="copy"), accept=True)
    assert old.pairs("accepted") == {n: xy for n, xy in old.true_pairs().items() if n != rejected}


def test_a_node_that_waits_for_one_point_gets_no_second_unseen(old):
    old.db.match(old.points(), accept=True)
    old.truth += 0.01
    assert old.db.match(old.points(), accept=True).doubtful == 27
    doubtful = old.db.matches(state="doubtful")[0]
    with pytest.raises(GeoAdjustError, match="give one node two partners"):
        old.db.accept_matches([doubtful.match_id])
    old.db.run(publish=True)
    assert old.db.match(old.points(), accept=True).accepted == 27


def test_an_editor_decides_in_the_view_and_each_decision_is_audited(old):
    editor, reader = login(old.site, "matcher", "editor"), login(old.site, "onlooker", "reader")
    editor.db.match(old.points(), reason="Campaign 7")
    editor.sql(blocks("matching.md", "sql")[0])
    assert states(old) == {"accepted": 26, "rejected": 1} and len(old.db.measurements()) == 26
    log = old.site.sql("""
        SELECT table_name, new_row ->> 'state', changed_by, reason, count(*)
        FROM geoadjust.audit_log GROUP BY 1, 2, 3, 4 ORDER BY 1, 2""")
    assert log == [
        ("match", "accepted", "matcher", "Checked in the field", 26),
        ("match", "rejected", "matcher", "Checked in the field", 1),
        ("matching", None, "matcher", "Campaign 7", 1),
        ("measurement", None, "matcher", "Checked in the field", 26),
    ]
    for site, change, cause in [
        (editor, "SET state = 'fine'", "It must be proposed, doubtful, accepted or rejected"),
        (editor, "SET node_id = 1", "Only the state of a match can be changed"),
        (reader, "SET state = 'rejected'", "permission denied"),
    ]:
        with pytest.raises(psycopg.Error, match=cause):
            site.sql(f"UPDATE geoadjust.matches {change}")


def test_a_pair_and_its_measurement_go_together(old):
    old.db.match(old.points(), accept=True)
    first, second, third, *_ = old.db.matches()
    old.db.reject_matches([first.match_id])
    old.db.remove_measurements(second.measurement_id)
    assert states(old) == {"accepted": 25, "rejected": 2} and len(old.db.measurements()) == 25
    old.db.run(publish=True)
    with pytest.raises(GeoAdjustError, match="version 2 has used it"):
        old.db.reject_matches([third.match_id])
    old.db.revert(1)
    assert old.db.reject_matches([third.match_id]) == 1 and len(old.db.measurements()) == 24


def test_a_pair_whose_node_was_removed_is_not_accepted(empty, tmp_path):
    old = OldMap(empty, tmp_path).load()
    old.db.match(old.points())
    (corner,) = [
        one for one in old.db.matches() if np.allclose([one.east, one.north], old.truth[0], 0)
    ]
    query = "SELECT id FROM geoadjust.current_features WHERE %s = ANY (node_ids)"
    old.db.remove_features(ids=empty.column(query, corner.node_ids[0]))
    with pytest.raises(GeoAdjustError, match="an edit has removed its node"):
        old.db.accept_matches([corner.match_id])
    assert old.db.accept_matches() == 26
