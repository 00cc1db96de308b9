"""The report's file, which appears whole or not at all."""

from collections.abc import Callable
from pathlib import Path

from geoadjust_db.formats.destination import check_suffix, new_file


def write_page(path: Path, overwrite: bool, page: Callable[[], str]) -> None:
    """`page` takes a while, so it is called only once the place is known to be fit."""
    check_suffix(path, "a report", ".html", ".htm")
    with new_file(path, overwrite) as temporary_path:
        temporary_path.write_bytes(page().encode())
