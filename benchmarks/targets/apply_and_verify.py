"""Do `apply` and `verify` keep up with an export and an import of the same map?"""

import statistics
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

import geoadjust_db
from benchmarks import client
from benchmarks.cluster import query
from benchmarks.lab import Lab
from benchmarks.maps import TARGET_EPOCH
from benchmarks.outcome import BenchmarkError, Check, Measurement, Outcome, each_time
from benchmarks.stopwatch import Stopwatch
from benchmarks.targets.import_speed import real_or_small_map
from geoadjust_db.formats.vector import ogr

ROUNDS = 3
REAL_MAPS_EPOCH = "1982"
TREES_PER_PARCEL, VERTICES_PER_PIPE, PIPE_STEP = 2, 4, 8.0


def apply_and_verify(lab: Lab) -> Outcome:
    """`apply` of the map's own file against its export, and `verify` against its import.

    All but the import are on the map after one published run. The jobs take turns, and their
    medians are compared. Trees and pipes, whose vertices lie between the nodes, are moved too.
    """
    name, paths = real_or_small_map(lab)
    repeats: dict[str, list[Measurement]] = {}
    with lab.cluster.database() as url, tempfile.TemporaryDirectory() as scratch:
        lab.say("Importing and adjusting")
        own, out = Path(scratch, "own.gpkg"), Path(scratch, "out.gpkg")
        run_id = _published_run(lab, url, paths, own)
        for _ in range(min(ROUNDS, lab.options.samples)):
            lab.say("Exporting, applying, importing and verifying")
            took = {"Export": lab.measure(_timed, url, "export", [(out,)])[1]}
            jobs = [(run_id, path, out) for path in paths]
            applied, took["Apply"] = lab.measure(_timed, url, "apply", jobs)
            (between,), took["Apply, trees and pipes"] = lab.measure(
                _timed, url, "apply", [(run_id, own, out)]
            )
            with lab.cluster.database() as empty:
                geoadjust_db.connect(empty).init()
                took["Import"] = lab.measure(client.import_files, empty, paths)[1]
            (broken,), took["Verify"] = lab.measure(_timed, url, "verify", [()])
            if broken:
                raise BenchmarkError(f"The map is broken: {broken[0].detail}.")
            for job, measurement in took.items():
                repeats.setdefault(job, []).append(measurement)
    median = {job: statistics.median(one.seconds for one in some) for job, some in repeats.items()}
    return Outcome(
        [
            Check("Time, apply / export", median["Apply"] / median["Export"], "at most", 2),
            Check("Time, verify / import", median["Verify"] / median["Import"], "at most", 1),
        ],
        {job: Measurement.mean(some) for job, some in repeats.items()},
        {
            "Map": name,
            "Vertices of the map's file": sum(one.vertices for one in applied),
            "Vertices of trees and pipes": between.vertices,
            **{f"{job}, each": each_time(some) for job, some in repeats.items()},
        },
    )


def _timed(
    url: str, method: str, calls: list[tuple[Any, ...]]
) -> tuple[list[Any], dict[str, float]]:
    stopwatch = Stopwatch("Starting")
    job = getattr(geoadjust_db.connect(url, progress=stopwatch.enter), method)
    options = {} if method == "verify" else {"overwrite": True}
    return [job(*arguments, **options) for arguments in calls], stopwatch.read()


def _published_run(lab: Lab, url: str, paths: list[Path], own_layers: Path) -> int:
    database = geoadjust_db.connect(url)
    database.init()
    for path in paths:
        database.import_features(path)
    database.load_control(paths[0].with_name("control.csv"))
    database.assign_surveys(paths[0].with_name("surveys.csv"))
    _write_trees_and_pipes(url, own_layers)
    is_real = paths[0].name == "map.gpkg"
    run = database.run(
        REAL_MAPS_EPOCH if is_real else TARGET_EPOCH,
        workers=lab.options.workers,
        settings=dict(lab.options.settings),
        publish=True,
    )
    query(url, "VACUUM ANALYZE")  # or autovacuum would, in the middle of a measurement
    return run.run_id


def _write_trees_and_pipes(url: str, path: Path) -> None:
    """Trees anywhere in each parcel, and a pipe that wanders off from one of them."""
    rows = query(
        url,
        """SELECT ST_AsBinary(ST_GeneratePoints(geom, %s, 1)), ST_SRID(geom)
        FROM geoadjust.current_parcels ORDER BY id""",
        TREES_PER_PARCEL,
    )
    trees = shapely.get_coordinates(shapely.from_wkb([wkb for wkb, _ in rows]))
    starts = trees[::TREES_PER_PARCEL, None]
    steps = np.random.default_rng(0).uniform(-1, 1, (len(starts), VERTICES_PER_PIPE, 2))
    pipes = shapely.linestrings(starts + PIPE_STEP * steps.cumsum(axis=1))
    for layer, shapes in {"trees": shapely.points(trees), "pipes": pipes}.items():
        table = pa.table({"geom": pa.array(shapely.to_wkb(shapes), pa.binary())})
        kind, crs = np.asarray(shapes)[0].geom_type, f"EPSG:{rows[0][1]}"
        ogr.write(path, table, layer=layer, geometry_name="geom", geometry_type=kind, crs=crs)
