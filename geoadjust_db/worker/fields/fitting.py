"""Fit a run's shift fields, before its tiles are solved."""

from typing import Any

import numpy as np

from geoadjust_db.adjustment.observations.rows import too_far_off
from geoadjust_db.adjustment.straights import offsets
from geoadjust_db.arrays import NONE, Floats, length
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.settings import Settings
from geoadjust_db.shift_field import anchors
from geoadjust_db.shift_field.collocation import ShiftField
from geoadjust_db.shift_field.correction import Correction
from geoadjust_db.shift_field.fitting import Fit
from geoadjust_db.shift_field.likelihood import Shifts
from geoadjust_db.shift_field.trend import NAMES
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.control.control_points import map_bounds
from geoadjust_db.store.observations import run_observations
from geoadjust_db.store.observations.run_observations import MeasuredPlaces
from geoadjust_db.store.runs import accuracy, shift_fields
from geoadjust_db.store.runs.shift_fields import Links, Scope
from geoadjust_db.worker.fields import checks
from geoadjust_db.worker.fields.request import Request, observed_shifts

_FADING_AROUND_AN_AREA = 200.0
_ENOUGH_FOR_ERRORS = 4  # redundant coordinates
_SMALLEST_MAP_SIGMA = 0.05


def measured_reach(connection: Connection, run_id: int, settings: Settings) -> Floats | None:
    """A box around all that a field from the run's measurements moves; None if it has no such."""
    scope = shift_fields.scope(connection, run_id)
    if not _homogenises(scope, settings):
        return None
    places = run_observations.measured_places(connection, run_id).ends
    if len(places) == 0:
        return None
    margin = _fading(scope, settings) * np.array([-1, -1, 1, 1])
    if scope.area is not None:
        box = np.array(scope.area.bounds) + margin
    else:
        box = np.concatenate([places.min(axis=0), places.max(axis=0)]) + 2 * margin
    bounds = np.array(map_bounds(connection))
    return np.clip(box, np.tile(bounds[:2], 2), np.tile(bounds[2:], 2))


def fit_fields(connection: Connection, run_id: int, settings: Settings, box: Floats) -> None:
    """`box` holds the nodes that the run moves."""
    scope = shift_fields.scope(connection, run_id)
    request = Request(connection, run_id, settings, scope, box)
    has_links = scope.changes_epoch and scope.to_links
    if _homogenises(scope, settings) or (has_links and settings.interpolation == "collocation"):
        _fit_correction(request)
        return
    if scope.changes_epoch and settings.interpolation == "collocation":
        _fit_epochs(request)
    if has_links:
        checks.check_links_by_distance(request)
    checks.check_measured_places(request)


def check_control(connection: Connection, run_id: int, settings: Settings, box: Floats) -> None:
    """Only the summary needs this, so it is no part of the planning, for which all workers wait."""
    scope = shift_fields.scope(connection, run_id)
    if scope.changes_epoch and settings.interpolation != "collocation":
        checks.check_epochs_by_distance(Request(connection, run_id, settings, scope, box))


def _homogenises(scope: Scope, settings: Settings) -> bool:
    # A run to links that have been followed already has collocation without asking for it.
    asked = settings.preset == "homogenise" or not scope.to_links
    return settings.interpolation == "collocation" and asked and not scope.changes_epoch


def _fading(scope: Scope, settings: Settings) -> float:
    return settings.control_max_distance / 2 if scope.area is None else _FADING_AROUND_AN_AREA


def _fit_correction(request: Request) -> None:
    connection, run_id, settings = request.connection, request.run_id, request.settings
    links = shift_fields.links(connection, run_id)
    measured = run_observations.measured_places(connection, run_id)
    used = ~links.excluded
    if len(links.point_ids):
        _refuse_unreached_epochs(request)
    elif len(measured.ids) == 0:
        return
    _refuse_gross(measured, length(links.ends - links.starts).max(initial=0), settings)
    observed = observed_shifts(links.starts[used], links.ends[used], links.sigmas[used])
    observed += observed_shifts(measured.starts, measured.ends, measured.sigmas)

    fit, anchor_error, anchor_count = _with_anchors(request, observed, links)
    _refuse_folding(fit.field)
    count = int(used.sum())
    if len(links.point_ids):
        checks.note_links(request, links, fit)
    weights = checks.note_measurements(request, measured, fit, slice(count, len(observed)))

    pinned = used & links.in_area & (links.node_ids != NONE)
    doubts = np.where(fit.checks.suspect, length(fit.checks.error), 0)[:count][pinned[used]]
    is_known = fit.redundancy >= _ENOUGH_FOR_ERRORS and not anchors.is_computed(fit)
    correction = Correction(
        fit.field,
        error_scale=fit.error_scale if is_known else np.nan,
        map_sigma=max(_map_sigma(fit, observed, settings), _boundaries_off(request, fit.field)),
        anchor_error=anchor_error,
        fading=0 if len(links.point_ids) else _fading(request.scope, settings),
        node_ids=np.append(links.node_ids[pinned], measured.node_ids),
        ends=np.vstack([links.ends[pinned], measured.ends]),
        sigmas=np.append(links.sigmas[pinned], measured.sigmas / np.sqrt(weights)),
        is_link=np.repeat([True, False], [pinned.sum(), len(measured.ids)]),
        doubts=np.append(doubts, np.zeros(len(measured.ids))),
    )
    figures = {
        "cross_validated_error": checks.root_mean_square(fit.checks.error[: len(observed)]),
        "shift_field": {
            **_description(fit.field),
            "accurate_nodes": anchor_count,
            "accurate_nodes_move": correction.moves_all,
        },
    }
    shift_fields.save(connection, run_id, correction, figures)


def _with_anchors(request: Request, observed: Shifts, links: Links) -> tuple[Fit, float, int]:
    """The fit; the largest error of a node that stays, or NaN; and how many nodes are so good."""
    largest, choice = anchors.largest_error(observed), request.settings.accurate_nodes
    ids, xy, errors = accuracy.measured_in(request.connection, request.box, largest)
    linked = np.isin(ids, links.node_ids[~links.excluded])
    alone = None
    if choice == "auto" and len(links.point_ids):
        alone, known = request.fit(observed), np.full(len(observed), np.nan)
        known[: (~links.excluded).sum()] = links.errors[~links.excluded]
        choice = "move" if anchors.moves_whole_map(alone, known, xy[~linked]) else "stay"
    if choice == "move":
        return alone or request.fit(observed), np.nan, len(ids)

    xy, errors = xy[~linked], errors[~linked]
    if len(xy) == 0:
        return alone or request.fit(observed), largest, 0
    some = anchors.thinned(xy, errors, observed)
    staying = Shifts(xy[some], 0 * xy[some], errors[some] ** 2 / 2, np.ones(len(some), bool))
    return request.fit(observed + staying), largest, len(xy)


def _map_sigma(fit: Fit, observed: Shifts, settings: Settings) -> float:
    of_map = fit.checks.sigma[: len(observed)] ** 2 - observed.variance
    if not np.isfinite(of_map).any():
        return settings.graphic_sigma
    return max(float(np.sqrt(np.nanmedian(of_map.clip(0)))), _SMALLEST_MAP_SIGMA)


def _boundaries_off(request: Request, field: ShiftField) -> float:
    """Points on boundaries are not in the field. Where it misses one, the map is that much worse
    than the field knows, and must give way."""
    xy = run_observations.points_on_boundaries(request.connection, request.run_id).reshape(-1, 2)
    triples = np.arange(len(xy)).reshape(-1, 3)
    xy[triples[:, ::2].ravel()] += field.at(xy[triples[:, ::2].ravel()])
    return float(np.abs(offsets(xy, triples)).max(initial=0))


def _fit_epochs(request: Request) -> None:
    fields, errors = {}, []
    for epoch_id, points in request.control_by_epoch().items():
        points.require_some()
        exact = np.zeros(len(points.old))
        fit = request.fit(observed_shifts(points.old, points.old + points.shift, exact))
        _refuse_folding(fit.field)
        fields[epoch_id] = fit.field
        errors.append(fit.checks.error)
    figures: dict[str, Any] = {"cross_validated_error": checks.root_mean_square(*errors)}
    if fields:
        figures["shift_field"] = _description(max(fields.values(), key=lambda one: len(one.xy)))
    shift_fields.save(request.connection, request.run_id, fields, figures)


def _refuse_unreached_epochs(request: Request) -> None:
    """The links start from the map as it was when they were loaded, and from no other."""
    for points in request.control_by_epoch().values():
        points.require_some()


def _refuse_gross(measured: MeasuredPlaces, longest_link: float, settings: Settings) -> None:
    off = length(measured.ends - measured.starts)
    if off.max(initial=0) > settings.max_misclosure + longest_link:
        worst = off.argmax()
        raise too_far_off(
            "Measurement", measured.ids[worst], "coordinates", off[worst], measured.starts[worst]
        )


def _refuse_folding(field: ShiftField) -> None:
    least, most = field.trend.stretches()
    if least < 0.5 or most > 2:
        sizes = length(field.shift)
        how = "mirror the map" if least <= 0 else f"scale the map by {least:.2g} to {most:.2g}"
        raise GeoAdjustError(
            f"Following these points would {how}. The longest shift is {sizes.max():.2f} m, at "
            f"{place(*field.xy[sizes.argmax()])}. Check whether two points or the axes are swapped."
        )


def _description(field: ShiftField) -> dict[str, Any]:
    return {
        "trend": NAMES[field.trend.basis.terms],
        "signals": [vars(signal) for signal in field.covariance.signals],
        "noise": field.covariance.noise,
    }
