"""Networks observed from a planted truth, and a second way to adjust them."""

import numpy as np
from scipy.optimize import least_squares

from geoadjust_db.arrays import GON
from geoadjust_db.tools.locate.network import Kind, Network

SIGMA = {"direction": 0.001 * GON, "angle": 0.0014 * GON, "azimuth": 0.002 * GON, "distance": 0.005}


def true_value(kind, station, target, backsight):
    def bearing(far):
        return np.arctan2(far[0] - station[0], far[1] - station[1])

    if kind == "distance":
        return np.hypot(*np.subtract(target, station))
    return bearing(target) - (bearing(backsight) if kind == "angle" else 0)


def observe(truth, fixed, plan, seed=None, rough=None):
    """`plan` is like "distance A P; angle P A B; direction P A B C", where an angle names its
    station, backsight and target, and the others a station and its targets. No seed, no noise."""
    names, random, rows = list(truth), np.random.default_rng(seed or 0), []
    sets = 0
    for kind, station, *targets in map(str.split, plan.split(";")):
        turn, number = (random.uniform(0, 7), sets) if kind == "direction" else (0, -1)
        sets += kind == "direction"
        for target in targets[kind == "angle" :]:
            ends = station, target, targets[0] if kind == "angle" else target
            value = true_value(kind, *(truth[end] for end in ends)) - turn
            value += 0 if seed is None else random.normal(0, SIGMA[kind])
            value = value if kind == "distance" else value % (2 * np.pi)
            rows.append((Kind[kind.upper()], [*map(names.index, ends)], value, SIGMA[kind], number))
    given = {**{name: truth[name] for name in fixed}, **(rough or {})}
    xy = np.array([given.get(name, (np.nan, np.nan)) for name in names], float)
    is_fixed = np.array([name in list(fixed) for name in names])
    return Network(names, xy, is_fixed, *map(np.array, zip(*rows, strict=True)))


def reference(network, truth, covariance=None):
    """SciPy's solution from the truth, with the orientations as unknowns and a numerical Jacobian:
    coordinates, their covariance matrix, the residuals and the design matrix."""
    start, new = np.array(list(truth.values()), float), ~network.fixed
    count = 2 * new.sum()
    root = np.diag(network.sigma) if covariance is None else np.linalg.cholesky(covariance)

    def residuals(unknowns):
        xy = start.copy()
        xy[new] += unknowns[:count].reshape(-1, 2)
        rows = zip(network.kind, network.ends, strict=True)
        v = np.array([true_value(Kind(kind).word, *xy[ends]) for kind, ends in rows])
        v -= network.value + np.append(unknowns[count:], 0)[network.direction_set]
        return np.where(network.angular, (v + np.pi) % (2 * np.pi) - np.pi, v)

    sets, first = np.unique(network.direction_set, return_index=True)
    turns = residuals(np.zeros(count + sets.max() + 1))[first[sets >= 0]]
    fit = least_squares(
        lambda unknowns: np.linalg.solve(root, residuals(unknowns)),
        np.append(np.zeros(count), turns),
        jac="3-point",
        x_scale="jac",
        ftol=1e-14,
        xtol=1e-14,
    )
    xy = start[new] + fit.x[:count].reshape(-1, 2)
    cofactors = np.linalg.inv(fit.jac.T @ fit.jac)[:count, :count]
    return xy, cofactors, residuals(fit.x), root @ fit.jac


def random_plan(random, fixed, new, count):
    """So many observations of any kind, each with a new point in it."""
    names, parts = [*fixed, *new], []
    kinds = random.choice(list(SIGMA), 3)
    while len(parts) < count:
        kind = random.choice(kinds)
        size = {"angle": 3, "direction": random.integers(3, 5)}.get(kind, 2)
        ends = random.permutation(names)[:size]
        if set(ends) & set(new):
            parts.append(" ".join([kind, *ends]))
    return ";".join(parts)
