"""Where the demo writes its report."""

from geoadjust_db.demo import job


def test_the_demo_replaces_its_own_report_but_not_a_users_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = tmp_path / "geoadjust-demo.html", tmp_path / "geoadjust-demo-2.html"
    assert job.report_path() == first
    first.write_text("mine")
    assert job.report_path() == second
    second.write_bytes(b"<html>" + job._REPORT_MARK)
    assert job.report_path() == second
