"""Measurements and conditions for tests, and plain formulas to check them with."""

import numpy as np

from geoadjust_db.adjustment.observations.conditions import Conditions
from geoadjust_db.adjustment.observations.measurements import Measurements
from geoadjust_db.adjustment.observations.rows import Observations
from support.maps import write_csv


def angle(start, corner, end):
    """In gon, clockwise."""
    bearings = [np.arctan2(*np.moveaxis(point - corner, -1, 0)) for point in (start, end)]
    return (bearings[1] - bearings[0]) * 200 / np.pi % 400


def offset(start, point, end):
    """Positive to the left."""
    (east, north), arm = np.moveaxis(end - start, -1, 0), np.moveaxis(point - start, -1, 0)
    return (east * arm[1] - north * arm[0]) / np.hypot(east, north)


def reading(kind, points):
    """What a perfect instrument shows."""
    if kind == "coordinates":
        return points[0]
    if kind == "distance":
        return np.linalg.norm(points[1] - points[0])
    return {"angle": angle, "offset": offset}[kind](*points)


def observations(measurements=(), conditions=(), ellipses=(), enforced=True):
    """A measurement is (kind, nodes, value, σ). A condition is (kind, path, ...), where a path is
    a list of nodes, or (nodes, value, mark)."""
    measured = Measurements(
        np.arange(len(measurements)) + 1,
        np.array([one[0] for one in measurements], object),
        np.array([(one[1][:1] * 2 + one[1])[-3:] for one in measurements], int).reshape(-1, 3),
        np.array([np.broadcast_to(one[2], 2) for one in measurements]).reshape(-1, 2),
        np.array([one[3] for one in measurements], float),
        np.zeros(len(measurements), bool),
    )
    paths = [
        (owner, *(path if isinstance(path, tuple) else (path, 0, False)))
        for owner, (_, *own) in enumerate(conditions)
        for path in own
    ]
    lasting = Conditions(
        np.arange(len(conditions)) + 1,
        np.array([one[0] for one in conditions], object),
        np.full(len(conditions), enforced),
        np.array([path[0] for path in paths], int),
        np.array([len(path[1]) for path in paths], int),
        np.array([path[2] for path in paths], float),
        np.array([path[3] for path in paths], bool),
        np.array([node for path in paths for node in path[1]], int),
    )
    return Observations(measured, lasting, np.array(ellipses, int))


def at(xy):
    """A node's name by its position."""
    return f"POINT({xy[0]:.4f} {xy[1]:.4f})"


def homogenised(site, folder, settings):
    """Take the map for distorted by a smooth field, and measure 5 % of its nodes to 2 cm.

    Returns the other nodes' root mean square error before and after the run, and the run.
    """
    old, random = site.nodes(), np.random.default_rng(0)
    east, north = ((old - old.mean(axis=0)) / 300).T
    truth = old + 0.2 * np.column_stack([1 + np.sin(north), np.cos(east + north) - 0.5])
    chosen = np.isin(np.arange(len(old)), random.choice(len(old), len(old) // 20, replace=False))
    measured = truth[chosen] + random.normal(0, 0.02, (chosen.sum(), 2))
    rows = [(at(one), *other, 0.02) for one, other in zip(old[chosen], measured, strict=True)]
    site.db.load_measurements(write_csv(folder / "gnss.csv", "point,east,north,sigma", rows))
    run = site.db.run(settings={"epochs": "keep", **settings}, workers=1)
    errors = (xy[~chosen] - truth[~chosen] for xy in (old, site.draft(run.run_id)))
    return *(np.sqrt((error**2).sum(axis=1).mean()) for error in errors), run
