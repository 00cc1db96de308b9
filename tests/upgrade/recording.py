"""The part of `make_release_files.py` that runs on a release's code, in an empty folder."""

import json
import lzma
import re
import socket
import sys
import tempfile
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

from support.maps import SRID, Village
from support.site import Site

import geoadjust_db
from geoadjust_db.store.server import PrivateServer
from upgrade import ANSWERS, DUMP, PUBLIC_NAMES, office, public_names, reading


@contextmanager
def temporary_server():
    with tempfile.TemporaryDirectory(prefix="geoadjust-", dir="/tmp") as home:
        server = PrivateServer(Path(home))
        server.start()
        try:
            yield server
        finally:
            server.stop()


def created(server, name, template="template0"):
    Site(server, "postgres").sql(f"CREATE DATABASE {name} TEMPLATE {template}")
    return Site(server, name)


def portable_dump(site):
    # Older versions of psql and of the server do not know these lines.
    newer = r"(?m)^(\\(un)?restrict |SET transaction_timeout ).*\n"
    return office.ROLES_SCRIPT + re.sub(newer, "", reading.pg_dump(site))


def answers(site, draft_id, queued_id):
    folder = Path("exports")
    folder.mkdir()
    versions = site.column("SELECT id FROM geoadjust.versions ORDER BY id")
    published = created(site.server, "published", site.name)
    published.db.publish(draft_id)
    worked = created(site.server, "worked", site.name)
    worked.db.work(until_idle=True)
    assert worked.wait_for_run(queued_id) == "solved"
    assert site.db.verify() == []

    # The settings are no data of the office. public_names.json holds them.
    views = [name for name in reading.views(site, "geoadjust") if name != "geoadjust.settings"]
    return {
        "exports": {id: reading.exported(site, folder, version_id=id) for id in versions},
        "in_other_datum": reading.exported_coordinates(site, folder, office.OTHER_CRS).tolist(),
        "public_views": {name: reading.rows(site, name) for name in views},
        "own_views": {name: reading.rows(site, name) for name in reading.views(site, "office")},
        "own_view_rights": reading.view_rights(site, "office"),
        "draft": {
            "run_id": draft_id,
            "export": reading.exported(site, folder, run_id=draft_id),
            "nodes": published.nodes().tolist(),
        },
        "queued": {"run_id": queued_id, "nodes": worked.draft(queued_id).tolist()},
    }


def write_compressed(path, text, server):
    for private in (Path.cwd().parent, server.home, sys.prefix, socket.gethostname()):
        if re.search(rf"(?<!\w){re.escape(str(private))}(?!\w)", text):
            sys.exit(f"{path.name} would hold {private}.")
    path.write_bytes(lzma.compress(text.encode()))


def record(release, folder):
    assert version("geoadjust-db") == release
    assert Path(geoadjust_db.__file__).parents[1] == Path(__file__).parents[2]
    with temporary_server() as server:
        village = created(server, "village")
        village.db.init(srid=SRID)
        Village.write(Path("fresh")).load(village.db)
        names = public_names.as_text(public_names.collect(village))
        (folder / PUBLIC_NAMES).write_text(names, encoding="utf-8")

        site = created(server, "office")
        draft_id, queued_id = office.live_in(site)
        write_compressed(folder / DUMP, portable_dump(site), server)
        write_compressed(folder / ANSWERS, json.dumps(answers(site, draft_id, queued_id)), server)


if __name__ == "__main__":
    record(sys.argv[1], Path(sys.argv[2]))
