"""Servers and clients that are set up otherwise than the private server and Linux."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from support.manual import blocks
from support.site import Site

import geoadjust_db
from geoadjust_db import GeoAdjustError
from geoadjust_db.store.connection import Address, connect
from geoadjust_db.store.server import find_binaries

# The command, with what Windows lacks taken away. psycopg refuses the loop that it has instead.
LIKE_WINDOWS = """
import asyncio, os, sys
import psutil, subprocess  # these have their own ways on Windows
sys.modules.update(fcntl=None, pwd=None, resource=None)
for name in ("geteuid", "sysconf", "chown"):
    delattr(os, name)
asyncio.events.new_event_loop = asyncio.new_event_loop = None
from geoadjust_db.cli.main import main
main()"""


def test_other_styles_of_dates_and_short_limits_on_idling_do_no_harm(village, tmp_path):
    for setting in (
        "DateStyle = German",
        "IntervalStyle = iso_8601",
        "idle_in_transaction_session_timeout = 300",
        "idle_session_timeout = 300",
    ):
        Site(village.server, "postgres").sql(f"ALTER DATABASE {village.name} SET {setting}")
    with connect(Address.of(village.url)) as connection:
        time.sleep(0.4)
        with connection.transaction():
            time.sleep(0.4)
    village.db.run("1982", wait=False)
    assert village.db.status().longest_wait > 0
    village.db.work(until_idle=True)
    assert village.db.publish(1).made_at.year >= 2025
    village.db.report(1, tmp_path / "report.html")


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_database_that_is_not_utf8_is_refused(server, encoding):
    name = encoding.lower()
    Site(server, "postgres").sql(f"CREATE DATABASE {name} TEMPLATE template0 ENCODING {encoding}")
    with pytest.raises(GeoAdjustError, match=f"encoding {encoding}, and the map needs UTF8"):
        Site(server, name).db.init()


def test_a_pooler_works_in_session_mode_and_is_refused_in_transaction_mode(village):
    parts = conninfo_to_dict(village.url)
    folder = Path(parts["host"])
    target = f"host={folder} dbname={village.name} user={parts['user']}"
    (folder / "pool.ini").write_text(
        f"[databases]\nsession = {target}\ntransaction = {target} pool_mode=transaction\n"
        f"[pgbouncer]\nauth_type = any\nunix_socket_dir = {folder}\nlisten_port = 6432\n"
    )
    command = [shutil.which("pgbouncer") or "/usr/sbin/pgbouncer", "--quiet", folder / "pool.ini"]
    with subprocess.Popen(command, user=folder.owner() if os.geteuid() == 0 else None) as pooler:
        try:
            with socket.socket(socket.AF_UNIX) as probe:
                while probe.connect_ex(str(folder / ".s.PGSQL.6432")):
                    assert pooler.poll() is None
                    time.sleep(0.05)
            shared, own = (
                geoadjust_db.connect(make_conninfo(village.url, port=6432, dbname=mode))
                for mode in ("transaction", "session")
            )
            with pytest.raises(GeoAdjustError, match="pooler in transaction mode"):
                shared.status()
            assert own.run("1982", publish=True).version_id == 2
        finally:
            pooler.kill()


def test_a_client_needs_nothing_that_windows_lacks(village, tmp_path):
    arguments = ["run", "--to", "1982", "--publish", "-o", tmp_path / "out.gpkg"]
    subprocess.run(
        [sys.executable, "-c", LIKE_WINDOWS, *arguments],
        env=village.environment,
        check=True,
        timeout=120,
    )
    assert village.db.status().version_id == 2 and (tmp_path / "out.gpkg").exists()


def test_windows_is_told_that_it_has_no_private_server(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(GeoAdjustError, match="no private server on Windows"):
        geoadjust_db.connect()


def test_the_manuals_restore_needs_no_superuser(village, blank, tmp_path):
    village.db.run("1982", publish=True)
    blank.sql(f"""CREATE EXTENSION postgis; CREATE ROLE restorer LOGIN;
        ALTER DATABASE {blank.name} OWNER TO restorer""")
    copy = blank.logged_in_as("restorer")
    (script,) = [block for block in blocks("operations.md", "sh") if "pg_restore" in block]
    path = os.pathsep.join([str(Path(sys.executable).parent), str(find_binaries()), os.defpath])
    environment = {**village.environment, "NEW_DATABASE_URL": copy.url, "PATH": path}
    subprocess.run(["sh", "-ec", script], env=environment, cwd=tmp_path, check=True)
    assert np.array_equal(copy.nodes(), village.nodes()) and copy.db.verify() == []
    assert copy.db.revert(1).version_id == 3
