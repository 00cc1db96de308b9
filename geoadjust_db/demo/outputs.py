"""The files that the demo leaves. They replace those of an earlier demo, and never a user's."""

import itertools
import os
import tempfile
import zipfile
from pathlib import Path

from geoadjust_db.api.database import Database

_MARK = b"\n<!-- The next geoadjust demo in this folder replaces this file. -->\n"


def write_report(database: Database, run_id: int) -> str:
    path = free_path("geoadjust-demo", ".html")
    database.report(run_id, path, overwrite=path.exists())
    with path.open("ab") as file:
        file.write(_MARK)
    return str(path)


def write_project(database: Database, stem: str) -> str:
    """A zip file ends with its comment, which goes when QGIS saves the project."""
    path = free_path(stem, ".qgz")
    database.qgis(path, overwrite=path.exists())
    with zipfile.ZipFile(path, "a") as archive:
        archive.comment = _MARK
    return str(path)


def free_path(stem: str, suffix: str) -> Path:
    """The first name that is free, or that an earlier demo has written."""
    folder = Path.cwd() if os.access(".", os.W_OK) else Path(tempfile.mkdtemp(prefix="geoadjust-"))
    endings = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    paths = (folder / f"{stem}{ending}{suffix}" for ending in endings)
    return next(path for path in paths if not os.path.lexists(path) or _is_the_demos(path))


def _is_the_demos(path: Path) -> bool:
    return path.is_file() and os.access(path, os.R_OK) and path.read_bytes().endswith(_MARK)
