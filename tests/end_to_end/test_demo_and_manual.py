"""The demo, and the manual's examples."""

import re
import subprocess
from contextlib import chdir
from types import SimpleNamespace

import pytest
from support.manual import page
from support.site import Site

from geoadjust_db.store.scratch import scratch_database
from geoadjust_db.store.server import find_binaries


def psql(url, script):
    command = [find_binaries() / "psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", url]
    shown = subprocess.check_output(command, input=script, text=True)
    return "\n".join(line.rstrip() for line in shown.splitlines()).strip("\n")


@pytest.fixture(scope="module")
def demo(new_shared_site, tmp_path_factory):
    """Run once, by a user who has a map of their own."""
    user, folder = new_shared_site("village"), tmp_path_factory.mktemp("demo")
    user.environment["GEOADJUST_HOME"] = str(user.server.home)
    before = user.contents()
    with chdir(folder):
        said = user.json("demo")
    return SimpleNamespace(user=user, before=before, folder=folder, said=said)


def test_the_demo_leaves_the_users_map_alone_and_writes_only_its_report_and_projects(demo):
    assert demo.user.contents() == demo.before
    written = {"geoadjust-demo.html", "geoadjust-demo.qgz", "geoadjust-demo-old-map.qgz"}
    assert {file.name for file in demo.folder.iterdir()} == written


def test_the_demos_run_keeps_all_straights(demo):
    figures = demo.said["run"]["summary"]
    assert figures["straights_kept"] == figures["straights"] > 10_000


def test_the_demo_fits_an_old_map_to_points(demo):
    fitted = demo.said["old_map"]
    assert fitted["error_before"] > 1.5 and fitted["error_after"] < 0.1
    assert fitted["matching"]["accepted"] > 0.8 * fitted["matching"]["points"]


def test_commands_work_on_the_database_that_the_demo_names(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(demo.user.environment, "GEOADJUST_DATABASE_URL", demo.said["database"])
    assert demo.user.json("report", 1, "-o", "again.html") == {"path": "again.html", "run_id": 1}
    assert [file.name for file in tmp_path.iterdir()] == ["again.html"]


def test_the_queries_that_the_demo_offers_give_rows(demo):
    for query in demo.said["queries"].values():
        shown = psql(demo.said["database"], f"BEGIN; {query} ROLLBACK;")
        assert re.search(r"\([1-5] rows?\)", shown)


def test_the_cookbook_runs_on_the_demos_district(demo, new_site):
    district, cookbook = new_site("geoadjust_demo"), page("cookbook.md")
    examples = re.findall(r"```sql\n(.*?)```\n\n```text\n(.*?)\n```", cookbook, re.DOTALL)
    assert len(examples) == cookbook.count("```sql")
    for script, output in examples:
        assert psql(district.url, script) == output
        district.db.work(until_idle=True)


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
