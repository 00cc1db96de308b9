"""The benchmarks by name. The first line of each one's docstring is its title."""

from collections.abc import Callable

from benchmarks.lab import Lab
from benchmarks.outcome import Outcome
from benchmarks.targets.apply_and_verify import apply_and_verify
from benchmarks.targets.arcs_speed import arcs_speed
from benchmarks.targets.attached_tables import sync, write_back
from benchmarks.targets.help_time import help_time
from benchmarks.targets.import_speed import import_speed
from benchmarks.targets.links_speed import links_speed
from benchmarks.targets.local_work import local_work
from benchmarks.targets.match_speed import match_speed
from benchmarks.targets.publishing import publishing
from benchmarks.targets.qgis_drawing import qgis_drawing
from benchmarks.targets.report_speed import report_speed
from benchmarks.targets.run_speed import run_speed
from benchmarks.targets.scaling import scaling
from benchmarks.targets.seams import seams
from benchmarks.targets.storage import storage
from benchmarks.targets.two_workers import two_workers
from benchmarks.targets.worker_start import worker_start

BENCHMARKS: dict[str, Callable[[Lab], Outcome]] = {
    "run": run_speed,
    "publish": publishing,
    "report": report_speed,
    "links": links_speed,
    "arcs": arcs_speed,
    "match": match_speed,
    "import": import_speed,
    "apply": apply_and_verify,
    "write-back": write_back,
    "sync": sync,
    "scale": scaling,
    "workers": two_workers,
    "local": local_work,
    "qgis": qgis_drawing,
    "seams": seams,
    "help": help_time,
    "storage": storage,
    "worker-start": worker_start,
}


def title(name: str) -> str:
    return str(BENCHMARKS[name].__doc__).splitlines()[0]
