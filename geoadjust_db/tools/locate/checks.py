"""Say why observations do not determine their points."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from geoadjust_db.arrays import Floats, Mask, length
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.tools.locate.equations import Equations, sights
from geoadjust_db.tools.locate.error_figure import error_lines
from geoadjust_db.tools.locate.loci import Arc
from geoadjust_db.tools.locate.network import Kind, Network

_LARGEST_ERROR = 0.05
"""As a share of a point's longest sight. Beyond it, error lines are no longer straight."""
_POOR_CUT = 20
_NO_CUT = 1000
"""Ratios of a point's error to that of its weakest error line."""


def named(network: Network, points: Mask) -> str:
    names = [name for name, chosen in zip(network.names, points, strict=True) if chosen]
    return f"point {names[0]}" if len(names) == 1 else f"the points {listing(names)}"


def refuse_free_points(network: Network) -> None:
    """Judge only what was observed between which points, by trying it on random coordinates."""
    unweighted = replace(network, sigma=np.ones(len(network.kind)), correlations=())
    jacobian = Equations(unweighted).jacobian(np.random.default_rng(1).random(network.xy.shape))
    _, singular, right = np.linalg.svd(np.linalg.qr(jacobian, mode="r"))
    motions = right[(singular > 1e-9).sum() :]
    free = np.zeros(len(network.names), bool)
    free[~network.fixed] = (motions**2).sum(axis=0).reshape(-1, 2).sum(axis=1) > 1e-12
    if not free.any():
        return
    _refuse_missing_datum(network, free)
    raise GeoAdjustError(
        f"The observations leave {named(network, free)} undetermined: {len(motions)} more at least "
        f"{'is' if len(motions) == 1 else 'are'} needed. A new point takes two, and each set of "
        "directions one for its orientation. Check the spelling of the names too."
    )


def _refuse_missing_datum(network: Network, free: Mask) -> None:
    pairs = np.repeat(network.ends[:, 0], 2), network.ends[:, 1:].ravel()
    links = coo_array((np.ones(len(pairs[0])), pairs), shape=(len(free), len(free)))
    part_of, anchored = connected_components(links, directed=False)[1], network.anchored
    for part in (part_of == number for number in np.unique(part_of[free])):
        if (part & anchored).sum() > 1 or ((part & free).sum() == 1 and anchored.sum() > 1):
            continue
        kinds = network.kind[part[network.ends[:, 0]]]
        if not (part & anchored).any() and len(kinds):
            raise GeoAdjustError(
                f"The network has no datum: no observation ties {named(network, part)} to a fixed "
                "point. Fix two points, or one with an azimuth and a distance."
            )
        needs = {Kind.AZIMUTH: ("turn", "an azimuth"), Kind.DISTANCE: ("scale", "a distance")}
        if len(kinds) and (lacking := [need for kind, need in needs.items() if kind not in kinds]):
            motions, cures = (" and ".join(words) for words in zip(*lacking, strict=True))
            raise GeoAdjustError(
                f"The network has no datum: it can {motions} about its only fixed point, "
                f"{network.names[(part & anchored).argmax()]}. Fix a second point, or add {cures}."
            )


def collapsed(network: Network, xy: Floats) -> Mask:
    """New points that lie on a point they sight. Any direction fits there, so it is no solution."""
    fore, back = sights(network, xy)
    ends = [
        network.ends[network.angular & (length(sight) < 1e-3)][:, [0, far]]
        for far, sight in ((1, fore), (2, back))
    ]
    return np.isin(np.arange(len(xy)), np.concatenate(ends)) & ~network.fixed


def check_cuts(network: Network, xy: Floats, covariance: Floats, unsteady: Mask) -> list[str]:
    """Refuse points that lie where their observations cannot fix them, and warn of those near.

    `unsteady` marks the points that fit the observations, but not in just one place.
    """
    reach = np.maximum(*map(length, sights(network, xy)))
    errors = np.sqrt(np.trace(covariance, axis1=1, axis2=2))
    weak, warnings = np.zeros(len(xy), bool), []
    for point in np.flatnonzero(~network.anchored).tolist():
        name, rows = network.names[point], network.touching(point)
        lines = error_lines(network, xy, point)[0]
        weak[point] = errors[point] > max(_LARGEST_ERROR * reach[rows].max(), 0.1)
        sighted = _resection(network, point)
        targets = np.isin(np.arange(len(xy)), network.ends[sighted, 1:])
        if targets.sum() > 2 and _near_one_circle(xy[targets], xy[point]):
            sideways = (network.sigma * reach)[sighted].max()
            loose = weak[point] or errors[point] > _NO_CUT * sideways
            loose |= unsteady[point] and network.anchored[targets].all()
            if loose or _fits_along_the_circle(network, xy, point, targets):
                raise GeoAdjustError(
                    f"Point {name} lies on the danger circle through {named(network, targets)}: "
                    "the same angles are seen all along it, so the resection has no solution. "
                    "Add a distance, or a sight to a point off that circle."
                )
            if errors[point] > _POOR_CUT * sideways:
                warnings.append(f"Point {name} lies near the danger circle of its resection.")
        elif lines.position_error() > _POOR_CUT / np.sqrt(lines.weight.min(initial=np.inf)):
            warnings.append(f"The error lines of point {name} cut at a very small angle.")
    if weak.any():
        raise GeoAdjustError(
            f"The observations leave {named(network, weak)} undetermined: the error lines run "
            "side by side or miss each other, so that the error would exceed "
            f"{_LARGEST_ERROR:.0%} of the longest sight. Check the values and their σ, or add an "
            "observation that cuts across the others."
        )
    return warnings


def _resection(network: Network, point: int) -> Mask:
    """The observations that fix the point, if they are all directions and angles measured on it."""
    rows = network.touching(point)
    # Polar points hang on their station, and do nothing to fix it.
    holds = network.anchored | np.isin(
        range(len(network.xy)), np.append(network.ends[~rows], point)
    )
    rows &= holds[network.ends].all(axis=1)
    return rows & ((network.ends[rows, 0] == point) & (network.kind[rows] <= Kind.ANGLE)).all()


def _fits_along_the_circle(network: Network, xy: Floats, point: int, targets: Mask) -> bool:
    """Noise can drive the solution close to a target, where its error ellipse looks harmless."""
    station = np.arange(len(xy)) == point
    equations = Equations(network.among(targets | station))
    first, second, third = xy[targets][:3] @ [1j, 1]
    angle = float(np.angle(second - third) - np.angle(first - third))
    arcs = Arc(first, second, angle, 1), Arc(first, second, angle + np.pi, 1)
    places = np.concatenate([arc.samples(np.linspace(0.03, 0.96, 24), 0) for arc in arcs])
    tried = np.column_stack([places.imag, places.real])
    far = length(tried - xy[point]) > _LARGEST_ERROR * length(xy[targets] - xy[point]).max()
    as_good = min(equations.misfit(xy), 100) + 25
    return any(equations.misfit(np.where(station[:, None], at, xy)) < as_good for at in tried[far])


def _near_one_circle(targets: Floats, station: Floats) -> bool:
    around = np.vstack([targets, station]) - targets.mean(axis=0)
    around /= max(length(around[:-1]).max(), 1e-9)
    # On a circle or a line, some combination of 1, east, north and east² + north² is zero.
    terms = np.column_stack([np.ones(len(around)), around, (around**2).sum(axis=1)])
    singular = np.linalg.svd(terms / length(terms[:, [0, 3]])[:, None], compute_uv=False)
    return bool(singular[-1] < 0.05 * singular[0])
