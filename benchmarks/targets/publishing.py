"""Does a version far away slow down the publishing of a draft?"""

import geoadjust_db
from benchmarks import client
from benchmarks.cluster import query
from benchmarks.lab import Lab
from benchmarks.outcome import Check, Measurement, Outcome, each_time, median_ratio

_FAR_PARCEL = """
    SELECT ST_AsEWKT(ST_Expand(
        ST_Point(max(ST_X(geom)) + 5000, max(ST_Y(geom)) + 5000, max(ST_SRID(geom))), 20))
    FROM geoadjust.current_nodes
"""


def publishing(lab: Lab) -> Outcome:
    """Publishing a draft after an import far away, against publishing it at once."""
    imported = lab.main_map()
    at_once: list[Measurement] = []
    later: list[Measurement] = []
    with lab.cluster.database(imported.template) as drafted:
        lab.say(f"Making a draft of {imported.nodes:,} nodes")
        run, _ = lab.run(drafted)
        [(parcel,)] = query(drafted, _FAR_PARCEL)
        [(template,)] = query(drafted, "SELECT current_database()")
        for times in (at_once, later) * lab.options.rounds:
            with lab.cluster.database(template) as url:
                if times is later:
                    far = f"SELECT '{parcel}'::geometry"
                    geoadjust_db.connect(url).import_features(query=far, layer="far_away")
                lab.say("Publishing")
                times.append(lab.measure(client.publish, url, run.run_id)[1])
    return Outcome(
        [Check("Time, later / at once, median", median_ratio(later, at_once), "at most", 1.5)],
        {"At once": Measurement.mean(at_once), "After another version": Measurement.mean(later)},
        {
            "Map": imported.name,
            "Nodes": imported.nodes,
            "At once, each": each_time(at_once),
            "After another version, each": each_time(later),
        },
    )
