"""The demo, and the manual's examples."""

import re
import subprocess

import pytest
from support.manual import page
from support.site import Site

from geoadjust_db.store.scratch import scratch_database
from geoadjust_db.store.server import find_binaries


def psql(url, script):
    command = [find_binaries() / "psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", url]
    shown = subprocess.check_output(command, input=script, text=True)
    return "\n".join(line.rstrip() for line in shown.splitlines()).strip("\n")


def test_the_demo_leaves_the_users_map_alone_and_the_cookbook_runs_on_its_district(
    village, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    village.environment["GEOADJUST_HOME"] = str(village.server.home)
    before = village.contents()
    demo = village.json("demo")
    assert village.contents() == before
    village.environment["GEOADJUST_DATABASE_URL"] = demo["database"]
    assert village.json("report", 1, "-o", "again.html") == {"path": "again.html", "run_id": 1}
    assert sorted(file.name for file in tmp_path.iterdir()) == ["again.html", "geoadjust-demo.html"]
    figures = demo["run"]["summary"]
    assert figures["straights_kept"] == figures["straights"] > 10_000
    for query in demo["queries"].values():
        assert re.search(r"\([1-5] rows?\)", psql(demo["database"], f"BEGIN; {query} ROLLBACK;"))

    cookbook = page("cookbook.md")
    examples = re.findall(r"```sql\n(.*?)```\n\n```text\n(.*?)\n```", cookbook, re.DOTALL)
    assert len(examples) == cookbook.count("```sql")
    for script, output in examples:
        assert psql(demo["database"], script) == output
        Site(village.server, "geoadjust_demo").db.work(until_idle=True)


@pytest.mark.parametrize("own", ["table", "map"])
def test_the_demo_passes_over_a_database_in_which_the_user_keeps_something(
    server, monkeypatch, own
):
    monkeypatch.setenv("GEOADJUST_HOME", str(server.home))
    square = {"query": "SELECT ST_MakeEnvelope(0, 0, 9, 9, 31256)", "layer": "parcels"}
    site = Site(server, f"with_{own}")
    for _ in range(2):  # the second time, it holds only what the demo put in
        assert f"/{site.name}?" in scratch_database(site.name, "mark").describe()
        site.db.init()
        assert site.db.import_features(**square, reason="mark").version_id == 1
    if own == "table":
        site.sql("CREATE TABLE notes ()")
    else:
        site.db.import_features(**{**square, "layer": "mine"})
    assert f"/{site.name}_2?" in scratch_database(site.name, "mark").describe()
    assert site.db.status().nodes == 4


def test_the_python_example_runs(blank, village_files, tmp_path, monkeypatch):
    for file in (village_files.map, village_files.control, village_files.surveys):
        (tmp_path / file.name).symlink_to(file)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GEOADJUST_DATABASE_URL", blank.url)
    exec(re.search(r"```python\n(.*?)```", page("commands.md"), re.DOTALL)[1])
    assert blank.db.status().version_id == 2 and (tmp_path / "out.gpkg").exists()
