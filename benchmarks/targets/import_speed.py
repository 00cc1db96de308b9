"""Is the import much faster than PostGIS Topology?"""

from pathlib import Path

import geoadjust_db
from benchmarks import client
from benchmarks.baselines import postgis_topology
from benchmarks.lab import Lab
from benchmarks.outcome import BenchmarkError, Check, Outcome

TOLERANCE = 0.001


def import_speed(lab: Lab) -> Outcome:
    """The import of a real map, against TopoGeo_AddPolygon of PostGIS Topology.

    Ours takes every layer with its attributes; the baseline has only the parcels' outlines to load.
    """
    name, paths = real_or_small_map(lab)
    with lab.cluster.database() as url:
        lab.say("Importing")
        geoadjust_db.connect(url).init()
        edits, ours = lab.measure(client.import_files, url, paths, TOLERANCE)
    with lab.cluster.database() as url:
        lab.say("Loading PostGIS Topology")
        postgis_topology.prepare(url)
        (polygons, failures), baseline = lab.measure(postgis_topology.load, url, paths, TOLERANCE)
    if failures == polygons:
        raise BenchmarkError("PostGIS Topology failed on every polygon.")
    return Outcome(
        [Check("Time, PostGIS Topology / ours", baseline.seconds / ours.seconds, "at least", 20)],
        {"Ours": ours, "PostGIS Topology": baseline},
        {
            "Map": name,
            "Nodes": sum(edit.nodes_added for edit in edits),
            "Polygons": polygons,
            "Polygons that PostGIS Topology failed on": failures,
        },
    )


def real_or_small_map(lab: Lab) -> tuple[str, list[Path]]:
    if folder := lab.real_map():
        return folder.name, [folder / "map.gpkg"]
    name = "made up, because GEOADJUST_SAMPLE_DATA is not set"
    return name, lab.files(lab.options.small).districts
