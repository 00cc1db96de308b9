"""What would make a large map slow, or exhaust the memory."""

import pytest
from support.maps import Village

from geoadjust_db import GeoAdjustError
from geoadjust_db.worker import memory


def test_a_tile_that_cannot_fit_is_refused(village, monkeypatch):
    monkeypatch.setattr(memory, "machine_bytes", lambda: 100_000_000)
    with pytest.raises(GeoAdjustError, match=r"needs about 0\.3 GB.*has 0\.1 GB.*tile_nodes"):
        village.db.run("1982")


@pytest.mark.parametrize(
    "call", ["count(*) FROM geoadjust.compare_versions(1, 2)", "geoadjust.revert_to(1)"]
)
def test_look_ups_are_not_planned_anew_for_each_parcel(empty, tmp_path, call):
    Village.write(tmp_path, columns=30, rows=20).load(empty.db)
    empty.db.run("1982", publish=True)
    plannings = []
    with empty.connect() as connection:
        connection.add_notice_handler(lambda notice: plannings.append(notice.message_primary))
        connection.execute("SET log_planner_stats = on; SET client_min_messages = log")
        connection.execute(f"SELECT {call}")
    assert 0 < plannings.count("PLANNER STATISTICS") < 30 * 20
