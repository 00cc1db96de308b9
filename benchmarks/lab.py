"""What the benchmarks share: the server, maps that are imported once, and measured jobs."""

import multiprocessing
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import geoadjust_db
from benchmarks import client
from benchmarks.cluster import Cluster, query
from benchmarks.maps import TARGET_EPOCH, MapFiles, write_copies, write_map
from benchmarks.memory import peak_memory
from benchmarks.outcome import BenchmarkError, Measurement
from geoadjust_db.results import Run

Result = TypeVar("Result")


@dataclass(frozen=True)
class Options:
    small: int
    medium: int
    large: int
    versions: int
    samples: int
    rounds: int
    real_map: str
    copies: int
    workers: int | None
    settings: Mapping[str, str]


@dataclass(frozen=True)
class ImportedMap:
    name: str
    template: str
    """The database to copy."""
    nodes: int
    importing: Measurement


class Lab:
    def __init__(
        self, cluster: Cluster, folder: Path, options: Options, say: Callable[[str], None]
    ) -> None:
        self.cluster = cluster
        self.options = options
        self.say = say
        self._folder = folder
        self._maps: dict[MapFiles, ImportedMap] = {}

    def files(self, nodes: int, *, hard_cases: bool = False) -> MapFiles:
        folder = self._folder / (f"{nodes}-hard" if hard_cases else str(nodes))
        if folder.exists():
            return MapFiles(folder)
        self.say(f"Making up a map of {nodes:,} nodes")
        return write_map(folder, nodes, hard_cases=hard_cases)

    def imported(self, nodes: int, *, hard_cases: bool = False) -> ImportedMap:
        return self._imported("made up", self.files(nodes, hard_cases=hard_cases))

    def real_map(self) -> Path | None:
        """Its folder, where the sample data is at hand."""
        samples = os.environ.get("GEOADJUST_SAMPLE_DATA")
        return Path(samples, self.options.real_map) if samples else None

    def main_map(self) -> ImportedMap:
        """Copies of the real map, or without one the medium made-up map."""
        if (source := self.real_map()) is None:
            return self.imported(self.options.medium)
        copies = self.options.copies
        folder = self._folder / f"{source.name}-{copies}"
        if not folder.exists():
            write_copies(folder, source, copies)
        name = f"{source.name}, {copies} side by side"
        return self._imported(name, MapFiles(folder, is_made_up=False))

    def whole_run(self, imported: ImportedMap) -> tuple[Run, Measurement]:
        """From the request to the published version."""
        with self.cluster.database(imported.template) as url:
            self.say(f"Adjusting {imported.nodes:,} nodes")
            return self.run(url, publish=True)

    def import_again(self, nodes: int) -> Measurement:
        with self.cluster.database() as url:
            return self._import_districts(url, self.files(nodes))

    def run(
        self, url: str, settings: Mapping[str, object] | None = None, *, publish: bool = False
    ) -> tuple[Run, Measurement]:
        arguments = {"settings": {**self.options.settings, **(settings or {})}, "publish": publish}
        return self.measure(client.run, url, TARGET_EPOCH, self.options.workers, arguments)

    def measure(
        self, job: Callable[..., tuple[Result, dict[str, float]]], *arguments: Any
    ) -> tuple[Result, Measurement]:
        """Do a job, which returns its result and its stages, in a process of its own."""
        self.cluster.checkpoint()
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            pid = process.submit(os.getpid).result()
            with peak_memory(self.cluster.postmaster, client=pid) as peaks:
                result, stages = process.submit(job, *arguments).result()
        return result, Measurement(stages, peaks)

    def _imported(self, name: str, files: MapFiles) -> ImportedMap:
        if files in self._maps:
            return self._maps[files]
        template = self.cluster.create()
        url = self.cluster.url(template)
        importing = self._import_districts(url, files)
        database = geoadjust_db.connect(url)
        database.load_control(files.control)
        database.assign_surveys(files.surveys)
        query(url, "VACUUM ANALYZE")  # or autovacuum would, in the middle of a measurement
        self._maps[files] = ImportedMap(name, template, database.status().nodes, importing)
        return self._maps[files]

    def _import_districts(self, url: str, files: MapFiles) -> Measurement:
        self.say(f"Importing {len(files.districts)} district(s)")
        geoadjust_db.connect(url).init()
        edits, importing = self.measure(client.import_files, url, files.districts)
        faults = {finding.kind for edit in edits for finding in edit.findings} - {"note"}
        if faults and files.is_made_up:
            raise BenchmarkError(f"The made-up map is not clean: {', '.join(sorted(faults))}.")
        return importing
