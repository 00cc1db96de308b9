"""Links and measured coordinates for a map, from a truth that the test knows."""

import numpy as np

from support.maps import write_csv
from support.observations import at

HOMOGENISE = {"preset": "homogenise", "epochs": "keep"}


def link(site, path, starts, ends, sigma=None):
    header, rows = "old_east,old_north,new_east,new_north", np.hstack([starts, ends]).tolist()
    if sigma is not None:
        header, rows = f"{header},sigma", [(*row, sigma) for row in rows]
    return site.db.load_control(write_csv(path, header, rows))


def measure(site, path, starts, ends, sigma=0.02):
    rows = [(at(start), *end, sigma) for start, end in zip(starts, ends, strict=True)]
    return site.db.load_measurements(write_csv(path, "point,east,north,sigma", rows))


def position_errors(site, run_id=None):
    """In the order of `site.nodes`, with the run's draft laid over the map. NaN if unknown."""
    query = """
        SELECT CASE WHEN r.id IS NULL THEN n.position_error ELSE r.position_error END
        FROM geoadjust.current_nodes n
        LEFT JOIN geoadjust.run_nodes r ON r.node_id = n.id AND r.run_id = %s ORDER BY n.id"""
    return np.array(site.column(query, run_id), float)


def findings(site, run_id, kind):
    query = "SELECT detail FROM geoadjust.run_findings WHERE (run_id, kind) = (%s, %s) ORDER BY id"
    return site.column(query, run_id, kind)


def distances(some, others):
    return np.linalg.norm(some - others, axis=1)


def rms(some, others):
    return np.sqrt(np.mean(distances(some, others) ** 2))
