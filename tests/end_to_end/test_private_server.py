"""The server that starts by itself."""

import json
import os
import pwd
import stat
import subprocess
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import psycopg
import pytest
from support.site import GEOADJUST, Site

from geoadjust_db import GeoAdjustError
from geoadjust_db.store.server import PrivateServer


def command(home, *arguments):
    environment = {**os.environ, "GEOADJUST_HOME": str(home)}
    return json.loads(subprocess.check_output([*GEOADJUST, *arguments, "--json"], env=environment))


def test_it_starts_on_demand_stays_private_and_stops(home):
    assert not command(home, "server", "status")["running"]
    with ThreadPoolExecutor() as pool:  # both find it missing
        list(pool.map(lambda _: command(home, "init", "--srid", "2056"), range(2)))
    assert Site(PrivateServer(home), "geoadjust").value("SHOW listen_addresses") == ""
    folder = (home / "server").stat()
    assert stat.S_IMODE(folder.st_mode) == 0o700 and folder.st_uid != 0
    assert not command(home, "server", "stop")["running"]
    assert command(home, "status")["srid"] == 2056


def test_a_url_is_shown_only_if_it_leads_to_a_database(home):
    assert command(home, "server", "status")["url"] is None
    PrivateServer(home).start()
    assert command(home, "server", "status") == {"running": True, "home": str(home), "url": None}
    with psycopg.connect(command(home, "server", "start")["url"]) as connection:
        assert connection.info.dbname == "geoadjust"


def start_and_stop_as(user, home):
    os.setgroups([])
    os.setgid(user.pw_gid)
    os.setuid(user.pw_uid)
    del os.environ["GEOADJUST_HOME"]
    os.environ["XDG_DATA_HOME"] = str(home)
    server = PrivateServer()
    server.start()
    return Site(server, "postgres").value("SHOW data_directory"), server.stop()


@pytest.mark.skipif(os.geteuid() != 0, reason="every other test runs as an ordinary user already")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_an_ordinary_user_gets_a_server_of_their_own(home):
    user = pwd.getpwnam("nobody")
    os.chown(home, user.pw_uid, user.pw_gid)
    Site(PrivateServer(home), "postgres")  # loads modules from where that user may not read
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        outcome = pool.submit(start_and_stop_as, user, home).result()
    assert outcome == (f"{home}/geoadjust/server/data", True)


def test_what_keeps_it_from_starting_is_named(home, monkeypatch):
    with pytest.raises(GeoAdjustError, match="too long a path for a Unix socket"):
        PrivateServer(home / ("x" * 100)).start()
    monkeypatch.setenv("GEOADJUST_POSTGRES_BIN", str(home))
    with pytest.raises(GeoAdjustError, match="with PostGIS is not installed"):
        PrivateServer(home).start()
