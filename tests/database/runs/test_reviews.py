"""People tick off the findings of a draft, and leave remarks."""

import psycopg
import pytest

from geoadjust_db import GeoAdjustError

REVIEW = "SELECT reviewed, remark, reviewed_by FROM geoadjust.run_findings WHERE id = 1"
LOG = """
    SELECT changed_by, operation, new_row ->> 'remark' FROM geoadjust.audit_log
    WHERE table_name = 'finding_review' ORDER BY id"""


@pytest.fixture
def blocked(village):
    village.db.run("1982", settings={"max_shift": 0.1})
    return village


def change(site, assignments):
    site.sql(f"UPDATE geoadjust.run_findings SET {assignments} WHERE id = 1")


def test_each_change_is_on_record_with_its_person(blocked):
    blocked.sql("CREATE ROLE reviewer LOGIN IN ROLE geoadjust_publisher")
    assert blocked.sql(REVIEW) == [(False, None, None)]
    change(blocked, "remark = ' A landslide? '")
    assert blocked.sql(REVIEW) == [(False, "A landslide?", "geoadjust_owner")]
    change(blocked.logged_in_as("reviewer"), "reviewed = true")
    change(blocked, "reviewed = true")
    assert blocked.sql(REVIEW) == [(True, "A landslide?", "reviewer")]
    change(blocked, "reviewed = NULL, remark = ''")
    assert blocked.sql(REVIEW) == [(False, None, None)]
    assert blocked.sql(LOG) == [
        ("geoadjust_owner", "insert", "A landslide?"),
        ("reviewer", "update", "A landslide?"),
        ("geoadjust_owner", "delete", None),
    ]


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE geoadjust.run_findings SET size = 0, reviewed = true",
        "UPDATE geoadjust.run_findings SET geom = ST_Translate(geom, 0.001, 0)",
        "UPDATE geoadjust.run_findings SET reviewed_by = 'someone else'",
        "DELETE FROM geoadjust.run_findings",
        "INSERT INTO geoadjust.run_findings (remark) VALUES ('mine')",
    ],
)
def test_nothing_else_of_a_finding_can_be_changed(blocked, statement):
    with pytest.raises(psycopg.Error, match="Only reviewed and remark"):
        blocked.sql(statement)


def test_a_review_lifts_no_limit_and_goes_with_its_draft(blocked):
    blocked.sql("UPDATE geoadjust.run_findings SET reviewed = true, remark = 'Seen'")
    with pytest.raises(GeoAdjustError, match="is blocked"):
        blocked.db.publish(1)
    blocked.sql("SELECT geoadjust.cancel_run(1)")
    with pytest.raises(psycopg.Error, match="Run 1 has no draft: it is cancelled"):
        change(blocked, "remark = 'Too late'")
    blocked.sql("SELECT geoadjust.prune_drafts()")
    assert blocked.value("SELECT count(*) FROM geoadjust.finding_review") == 0
    assert ("geoadjust_owner", "insert", "Seen") in blocked.sql(LOG)
