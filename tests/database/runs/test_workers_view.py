"""Who is alive, and what waits for them."""

import socket

from support.tables import login


def test_a_request_says_that_no_worker_is_alive_until_one_is(village):
    reader = login(village, "visitor", "reader")

    def warnings():
        said = []
        with village.connect() as connection:
            connection.add_notice_handler(lambda notice: said.append(notice.message_primary))
            connection.execute("SELECT geoadjust.request_run('1982')")
        return said

    assert warnings() == [
        "No worker is alive, so the request waits. Start one with: geoadjust worker"
    ]
    assert "No worker is alive" in village.cli("run", "--no-wait").stderr
    state = reader.db.status()
    assert (state.workers, state.jobs_waiting) == ([], 2) and state.longest_wait > 0
    assert "none alive. Jobs waiting: 2, for up to 0:" in reader.cli("status").stdout

    worker = login(village, "machine", "worker").start("worker")
    village.wait_for("SELECT jobs_waiting = 0 FROM geoadjust.workers")
    (alive,) = reader.db.status().workers
    assert (alive.login, alive.process_id) == ("machine", worker.pid)
    assert socket.gethostname().startswith(alive.host) and warnings() == []
    worker.kill()
    village.wait_for("SELECT count(*) = 0 FROM geoadjust.workers")


def test_a_draft_shows_that_it_is_out_of_date(village):
    assert village.db.run("1982").out_of_date is None
    village.db.remove_features("0/0")
    assert "version 2 (edit by" in village.value("SELECT out_of_date FROM geoadjust.runs")
    assert "Out of date: version 2" in village.cli("status").stdout
