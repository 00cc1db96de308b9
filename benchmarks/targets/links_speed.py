"""Does the shift field cost much beside the run that it is part of?"""

import numpy as np

from benchmarks import client
from benchmarks.cluster import query
from benchmarks.lab import Lab
from benchmarks.outcome import Check, Measurement, Outcome, each_time
from benchmarks.targets.scaling import MOST_MEGABYTES
from geoadjust_db.demo.district.distortions import distortion

NODES_PER_LINK = 50


def links_speed(lab: Lab) -> Outcome:
    """A published run that follows a link at every 50th node, against one between epochs."""
    imported = lab.imported(lab.options.medium)
    by_epochs, by_links = [], []
    for _ in range(lab.options.rounds):
        by_epochs.append(lab.whole_run(imported)[1])
        with lab.cluster.database(imported.template) as url:
            count = _load_links(url, imported.nodes)
            lab.say(f"Following {count:,} links")
            arguments = {"settings": dict(lab.options.settings), "publish": True}
            run, measurement = lab.measure(client.run, url, None, lab.options.workers, arguments)
        by_links.append(measurement)
    links, epochs = Measurement.mean(by_links), Measurement.mean(by_epochs)
    peak = max(links.peak_megabytes.values())
    return Outcome(
        [
            Check("Time, links / epochs", links.seconds / epochs.seconds, "at most", 1.5),
            Check("Largest process, MB", peak, "at most", MOST_MEGABYTES),
        ],
        {"Links": links, "Epochs": epochs},
        {
            "Nodes": imported.nodes,
            "Links, each": each_time(by_links),
            "Epochs, each": each_time(by_epochs),
            **{key: (run.summary or {})[key] for key in ("links", "links_missed", "nodes_moved")},
        },
    )


def _load_links(url: str, nodes: int) -> int:
    random = np.random.default_rng(0)
    ids = random.choice(nodes, nodes // NODES_PER_LINK, replace=False) + 1
    places = "SELECT ST_X(geom), ST_Y(geom) FROM geoadjust.node WHERE id = ANY (%s) ORDER BY id"
    old = np.array(query(url, places, ids.tolist()))
    new = old + distortion("rough", old, random, size=0.5)
    query(
        url,
        "SELECT geoadjust.load_links('links', %s, %s, %s, %s)",
        *np.hstack([old, new]).T.tolist(),
    )
    return len(old)
