"""What a user of the Python API does. Each job runs in a fresh process, so this imports little."""

import importlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from benchmarks.stopwatch import Stopwatch
from geoadjust_db import connect
from geoadjust_db.results import Edit, Matching, Report, Run, Version


def import_files(
    url: str, paths: Sequence[Path], tolerance: float = 0.001
) -> tuple[list[Edit], dict[str, float]]:
    # The baseline's libraries are loaded before its clock starts, too.
    importlib.import_module("geoadjust_db.workflows.importing.workflow")
    stopwatch = Stopwatch("Starting")
    database = connect(url, progress=stopwatch.enter)
    edits = [database.import_features(path, tolerance=tolerance) for path in paths]
    return edits, stopwatch.read()


def match(url: str, path: Path) -> tuple[Matching, dict[str, float]]:
    stopwatch = Stopwatch("Starting")
    return connect(url, progress=stopwatch.enter).match(path, accept=True), stopwatch.read()


def run(
    url: str, epoch: str | None, workers: int | None, arguments: Mapping[str, Any]
) -> tuple[Run, dict[str, float]]:
    stopwatch = Stopwatch("Starting")
    result = connect(url, progress=stopwatch.enter).run(epoch, workers=workers, **arguments)
    return result, stopwatch.read()


def publish(url: str, run_id: int) -> tuple[Version, dict[str, float]]:
    stopwatch = Stopwatch("Publishing")
    return connect(url).publish(run_id), stopwatch.read()


def report(url: str, run_id: int, path: Path) -> tuple[Report, dict[str, float]]:
    stopwatch = Stopwatch("Starting")
    result = connect(url, progress=stopwatch.enter).report(run_id, path, overwrite=True)
    return result, stopwatch.read()
