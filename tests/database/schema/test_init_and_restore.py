"""Installing, upgrading, and backing up."""

import subprocess
import sys

import numpy as np
import pytest
from support.maps import SRID
from support.paths import CHECKOUT
from support.schema import definition, tool

from geoadjust_db import GeoAdjustError


def alembic(site, *arguments):
    command = [sys.executable, "-m", "alembic", *arguments]
    return subprocess.run(
        command, cwd=CHECKOUT, env=site.environment, capture_output=True, text=True
    )


def test_the_models_agree_with_the_migrated_schema(village):
    checked = alembic(village, "check")
    assert checked.returncode == 0, checked.stdout + checked.stderr
    village.sql("DROP INDEX geoadjust.edge_geom_idx")
    assert "edge_geom_idx" in alembic(village, "check").stdout


def test_an_upgraded_schema_equals_a_fresh_one(blank, empty):
    blank.sql("CREATE EXTENSION postgis")
    assert alembic(blank, "upgrade", "0001").returncode == 0
    with pytest.raises(GeoAdjustError, match=r"older than this software.*geoadjust init"):
        blank.db.status()
    blank.db.init(srid=SRID)
    assert definition(blank) == definition(empty)


def test_init_again_keeps_the_data_and_a_users_view(village):
    village.db.run("1982", publish=True)
    village.sql("""
        CREATE VIEW mine AS SELECT n.id, r.shift FROM geoadjust.current_nodes n
        JOIN geoadjust.run_nodes r ON r.node_id = n.id
        JOIN geoadjust.nodes_at(1) o ON o.id = n.id""")
    before = village.contents(), definition(village), village.sql("TABLE mine")
    village.sql("UPDATE geoadjust.map SET sql_digest = 'of an earlier release'")
    with pytest.raises(GeoAdjustError, match="older than this software"):
        village.db.revert(1)
    village.json("init", "--srid", SRID)
    assert definition(village) == before[1]
    assert (village.contents(), definition(village), village.sql("TABLE mine")) == before


def test_a_users_view_survives_the_setting_of_the_crs(blank, village_files):
    blank.db.init()
    blank.sql("""
        CREATE VIEW mine AS SELECT id, geom FROM geoadjust.current_nodes;
        CREATE VIEW "Mine too" WITH (security_barrier) AS SELECT count(*) FROM mine;
        COMMENT ON VIEW mine IS 'Kept'; GRANT SELECT ON mine TO PUBLIC""")
    blank.db.import_features(village_files.map)
    assert blank.value('TABLE "Mine too"') == blank.db.status().nodes
    assert blank.value("SELECT srid FROM geometry_columns WHERE f_table_name = 'mine'") == SRID
    assert blank.value("SELECT obj_description('mine'::regclass)") == "Kept"
    assert blank.value("SELECT has_table_privilege('public', 'mine', 'SELECT')")


@pytest.mark.parametrize(
    "change", ["alembic_version SET version_num = '9999'", "map SET software = '999.0'"]
)
def test_a_newer_schema_is_refused_even_by_init(village, change):
    village.sql(f"UPDATE geoadjust.{change}")
    for command in (village.db.status, village.db.init, village.db.work):
        with pytest.raises(GeoAdjustError, match=r"newer than this software.*Upgrade the"):
            command()


def test_a_standing_worker_stops_when_the_schema_moves_on(village):
    (worker,) = village.start_workers()
    village.sql("UPDATE geoadjust.map SET software = '999.0'")
    assert "newer than this software" in worker.communicate()[0] and worker.returncode == 1


def test_a_dump_restores_to_a_working_copy(village, blank, tmp_path):
    village.db.run("1982", publish=True)
    published = village.nodes()
    village.db.revert(1)
    village.db.run("1982", wait=False)
    tool("pg_dump", "--format=custom", f"--file={tmp_path / 'map.dump'}", village.url)
    tool("pg_restore", "--exit-on-error", f"--dbname={blank.url}", tmp_path / "map.dump")
    assert blank.contents() == village.contents()
    blank.db.work(until_idle=True)
    assert blank.db.publish(2).version_id == 4
    assert np.array_equal(blank.nodes(), published) and blank.db.verify() == []
    assert blank.db.run("1969").run_id == 3
