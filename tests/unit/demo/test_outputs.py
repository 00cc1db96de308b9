"""Where the demo writes its files."""

from geoadjust_db.demo import outputs


def test_the_demo_replaces_its_own_report_but_not_a_users_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = tmp_path / "demo.html", tmp_path / "demo-2.html"
    assert outputs.free_path("demo", ".html") == first
    first.write_text("mine")
    assert outputs.free_path("demo", ".html") == second
    second.write_bytes(b"<html>" + outputs._MARK)
    assert outputs.free_path("demo", ".html") == second
