"""Do arcs cost much beside the straight edges that would stand in their place?"""

import os
import tempfile
from pathlib import Path

import numpy as np
import shapely

import geoadjust_db
from benchmarks import client
from benchmarks.cluster import query
from benchmarks.lab import Lab
from benchmarks.outcome import BenchmarkError, Check, Measurement, Outcome, each_time
from geoadjust_db.demo.district.distortions import distortion
from geoadjust_db.demo.district.files import write_csv

CONTROL_POINTS = 40
NODES_PER_PARCEL = 5

# Rows of parcels along winding roads: each has an arc, which runs on smoothly into the next one's.
_MADE_UP = """
    SELECT ST_SetSRID(ST_Translate(format(
        'CURVEPOLYGON (COMPOUNDCURVE (CIRCULARSTRING (0 0, 10 %s, 20 0), '
        '(20 0, 20 30, 15 31, 10 30, 5 31, 0 30, 0 0)))', 1 - 2 * mod(rank, 2))::geometry,
        2600000 + 20 * mod(rank, 50), 1200000 + 40 * (rank / 50)), 2056) AS geom
    FROM generate_series(0, {count} - 1) rank"""
# A ring of two nodes has no area without its arcs.
_WITH_CHORDS = """
    SELECT ST_AsEWKB(geoadjust._shape(
        geometry_type, path_parts, path_sizes, geoadjust._points(node_ids)))
    FROM geoadjust.feature WHERE 4 <= ALL (path_sizes)"""


def arcs_speed(lab: Lab) -> Outcome:
    """A published run on a map with arcs, against the same with each arc replaced by its chord."""
    outcome = Outcome()
    for name, source in _maps(lab).items():
        lab.say(f"Adjusting {name}")
        templates = dict(zip(("arcs", "chords"), _imported(lab, source), strict=True))
        repeats: dict[str, list[Measurement]] = {kind: [] for kind in templates}
        for _ in range(lab.options.rounds):
            for kind, template in templates.items():
                with lab.cluster.database(template) as url:
                    arguments = {"settings": dict(lab.options.settings), "publish": True}
                    run, took = lab.measure(client.run, url, None, lab.options.workers, arguments)
                repeats[kind].append(took)
                if kind == "arcs":
                    outcome.figures[f"{name}: arcs"] = (run.summary or {})["arcs"]
        if not outcome.figures[f"{name}: arcs"]:
            raise BenchmarkError(f"The map {name} has no arcs.")
        means = {kind: Measurement.mean(some) for kind, some in repeats.items()}
        ratio = means["arcs"].seconds / means["chords"].seconds
        outcome.checks.append(Check(f"Time, arcs / chords: {name}", ratio, "at most", 1.5))
        for kind, some in repeats.items():
            outcome.measurements[f"{name}, {kind}"] = means[kind]
            outcome.figures[f"{name}, {kind}, each"] = each_time(some)
    return outcome


def _maps(lab: Lab) -> dict[str, Path | str]:
    samples = os.environ.get("GEOADJUST_SAMPLE_DATA")
    if samples and (paths := sorted(Path(samples, "arcs").glob("*.gpkg"))):
        return {path.stem: path for path in paths}
    return {"made up": _MADE_UP.format(count=lab.options.small // NODES_PER_PARCEL)}


def _imported(lab: Lab, source: Path | str) -> tuple[str, str]:
    """The two databases, with the same control points."""
    names = lab.cluster.create(), lab.cluster.create()
    with_arcs, with_chords = urls = [lab.cluster.url(name) for name in names]
    for url in urls:
        geoadjust_db.connect(url).init()
    if isinstance(source, Path):
        geoadjust_db.connect(with_arcs).import_features(source)
    else:
        geoadjust_db.connect(with_arcs).import_features(query=source, layer="parcels")
    parcels = [wkb for (wkb,) in query(with_arcs, _WITH_CHORDS)]
    query(with_chords, "CREATE TABLE chords AS SELECT ST_GeomFromEWKB(unnest(%s)) AS geom", parcels)
    geoadjust_db.connect(with_chords).import_features(query="TABLE public.chords", layer="parcels")

    random = np.random.default_rng(0)
    nodes = np.unique(shapely.get_coordinates(shapely.from_wkb(parcels)), axis=0)
    old = random.choice(nodes, CONTROL_POINTS, replace=False)
    epochs = {"1990": old, "2020": old + distortion("rough", old, random, size=0.3)}
    rows = [(f"T{rank}", epoch, *xy) for epoch in epochs for rank, xy in enumerate(epochs[epoch])]
    with tempfile.TemporaryDirectory() as folder:
        write_csv(
            control := Path(folder, "control.csv"), [("point", "epoch", "east", "north"), *rows]
        )
        for url in urls:
            geoadjust_db.connect(url).load_control(control)
            query(url, "VACUUM ANALYZE")
    return names
