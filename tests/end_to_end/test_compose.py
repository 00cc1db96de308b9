"""The Compose file is checked and its commands are run, but no container is started."""

import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from support.paths import CHECKOUT
from support.site import Site

from geoadjust_db.store.server import PrivateServer, find_binaries

SERVICES = yaml.safe_load((CHECKOUT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (CHECKOUT / "Dockerfile").read_text()
PASSWORD = "p@ss/w%rd of the test"


def test_the_file_fits_the_compose_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    assert subprocess.run([*command, CHECKOUT / "docker-compose.yml"]).returncode == 0


def test_the_port_is_on_loopback_and_the_password_has_no_default():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert [port.split(":")[0] for port in ports] == ["127.0.0.1"]
    for service in SERVICES.values():
        (password,) = [text for key, text in service["environment"].items() if "PASSWORD" in key]
        assert password.startswith("${GEOADJUST_PASSWORD:?")


def test_the_database_does_not_start_empty_beside_a_volume_of_the_first_release(tmp_path):
    (tmp_path / "docker-entrypoint.sh").write_text('#!/bin/sh\necho "started $1"')
    (tmp_path / "docker-entrypoint.sh").chmod(0o755)
    (mount,) = (volume.split(":")[1] for volume in SERVICES["db"]["volumes"])
    command = SERVICES["db"]["entrypoint"] + SERVICES["db"]["command"]
    command = [word.replace("$$", "$").replace(mount, str(tmp_path)) for word in command]

    def start():
        path = {"PATH": f"{tmp_path}:{os.defpath}"}
        return subprocess.run(command, env=path, capture_output=True, text=True)

    assert start().stdout == "started postgres\n"
    (tmp_path / "PG_VERSION").write_text("15\n")  # that release mounted it as the data folder
    assert start().returncode == 1 and "holds a map of PostgreSQL 15." in start().stderr


@pytest.fixture
def db_service(home):
    """A server that asks for a password on a loopback port, with the service's own options."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    server = PrivateServer(home)
    server.start()
    named = SERVICES["db"]["environment"]
    Site(server, "postgres").sql(f"CREATE DATABASE {named['POSTGRES_DB']}")
    Site(server, "postgres").sql(f"ALTER ROLE {named['POSTGRES_USER']} PASSWORD '{PASSWORD}'")
    server.stop()
    (home / "server/data/pg_hba.conf").write_text("host all all 127.0.0.1/32 scram-sha-256\n")
    options = " ".join([*SERVICES["db"]["command"][1:], "-h 127.0.0.1 -p", port])
    server._must("pg_ctl", "start", f"--log={home}/server/log", "-o", options)
    return port


def test_the_services_commands_do_the_job(db_service, village_files):
    search_path = [str(Path(sys.executable).parent), str(find_binaries())]
    environment = {
        **os.environ,
        **SERVICES["worker"]["environment"],
        "PATH": os.pathsep.join(search_path),
        "PGPASSWORD": PASSWORD,
        "PGHOSTADDR": "127.0.0.1",  # stands in for the name db
        "PGPORT": db_service,
    }
    entry = json.loads(re.search(r"^ENTRYPOINT (.*)", DOCKERFILE, re.MULTILINE)[1])

    def call(*command):
        return subprocess.check_output(command, env=environment, text=True)

    assert "accepting connections" in call(*SERVICES["db"]["healthcheck"]["test"][1:])
    assert "is ready" in call(*entry, *SERVICES["migrate"]["command"])
    call(*entry, "import", village_files.map)
    call(*entry, "control", village_files.control)
    call(*entry, "surveys", village_files.surveys)
    call(*entry, "run", "--to", "1982", "--no-wait")
    with subprocess.Popen(
        [*entry, *SERVICES["worker"]["command"]], env=environment, stderr=subprocess.PIPE, text=True
    ) as worker:
        assert any("measure tile 1 took" in line for line in worker.stderr)
        worker.terminate()
    assert worker.returncode == 0
    assert "Published run 1" in call(*entry, "publish", "1")
