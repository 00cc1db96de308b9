"""The part of planning that fits a run's shift fields, and checks each of its points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geoadjust_db.adjustment.control import ControlShifts, control_prior, left_out_errors
from geoadjust_db.adjustment.observations.reliability import ENOUGH
from geoadjust_db.adjustment.observations.rows import too_far_off
from geoadjust_db.arrays import NONE, Floats, Ints, length
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.settings import Settings
from geoadjust_db.shift_field import anchors
from geoadjust_db.shift_field.collocation import ShiftField
from geoadjust_db.shift_field.correction import Correction
from geoadjust_db.shift_field.fitting import Fit, fit_field
from geoadjust_db.shift_field.likelihood import Shifts
from geoadjust_db.shift_field.patches import ONE_PATCH
from geoadjust_db.shift_field.trend import NAMES
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.control.control_points import map_bounds
from geoadjust_db.store.observations import run_observations
from geoadjust_db.store.observations.run_observations import MeasuredPlaces
from geoadjust_db.store.runs import accuracy, run_inputs, shift_fields
from geoadjust_db.store.runs.neighbourhoods import Nodes
from geoadjust_db.store.runs.shift_fields import Links, Scope
from geoadjust_db.worker.control_prior import control_of

_FADING_AROUND_AN_AREA = 200.0
_ENOUGH_FOR_ERRORS = 4  # redundant coordinates
_SMALLEST_MAP_SIGMA = 0.05
_ENOUGH_FOR_ADVICE = 8  # control points
_CLEARLY_BETTER, _WORTH_SAYING = 0.7, 0.01  # a share of the error, and metres


@dataclass(frozen=True)
class _Request:
    connection: Connection
    run_id: int
    settings: Settings
    scope: Scope
    box: Floats

    def fit(self, observed: Shifts) -> Fit:
        robust = self.settings.reweighting == "robust"
        return fit_field(observed, self.box, self.settings.flag_residual, robust=robust)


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
    request = _Request(connection, run_id, settings, scope, box)
    has_links = scope.changes_epoch and scope.to_links
    if _homogenises(scope, settings) or (has_links and settings.interpolation == "collocation"):
        _fit_correction(request)
        return
    if scope.changes_epoch:
        _fit_epochs(request)
    if has_links:
        _check_links_by_distance(request)
    _check_measured_places(request)


def _homogenises(scope: Scope, settings: Settings) -> bool:
    # A run to links that have been followed already has collocation without asking for it.
    asked = settings.preset == "homogenise" or not scope.to_links
    return settings.interpolation == "collocation" and asked and not scope.changes_epoch


def _fading(scope: Scope, settings: Settings) -> float:
    return settings.control_max_distance / 2 if scope.area is None else _FADING_AROUND_AN_AREA


def _fit_correction(request: _Request) -> None:
    connection, run_id, settings = request.connection, request.run_id, request.settings
    links = shift_fields.links(connection, run_id)
    measured = run_observations.measured_places(connection, run_id)
    used = ~links.excluded
    if len(links.point_ids):
        _refuse_unreached_epochs(request)
    elif len(measured.ids) == 0:
        return
    _refuse_gross(measured, length(links.ends - links.starts).max(initial=0), settings)
    observed = _observed(links.starts[used], links.ends[used], links.sigmas[used])
    observed += _observed(measured.starts, measured.ends, measured.sigmas)

    fit, anchor_error, anchor_count = _with_anchors(request, observed, links)
    _refuse_folding(fit.field)
    count = int(used.sum())
    if len(links.point_ids):
        _note_links(request, links, fit)
    weights = _note_measurements(request, measured, fit, slice(count, len(observed)))

    pinned = used & links.in_area & (links.node_ids != NONE)
    is_known = fit.redundancy >= _ENOUGH_FOR_ERRORS and not anchors.is_computed(fit)
    correction = Correction(
        fit.field,
        error_scale=fit.error_scale if is_known else np.nan,
        map_sigma=_map_sigma(fit, observed, settings),
        anchor_error=anchor_error,
        fading=0 if len(links.point_ids) else _fading(request.scope, settings),
        node_ids=np.append(links.node_ids[pinned], measured.node_ids),
        ends=np.vstack([links.ends[pinned], measured.ends]),
        sigmas=np.append(links.sigmas[pinned], measured.sigmas / np.sqrt(weights)),
        is_link=np.repeat([True, False], [pinned.sum(), len(measured.ids)]),
    )
    figures = {
        "cross_validated_error": _root_mean_square(fit.checks.error[: len(observed)]),
        "shift_field": {
            **_description(fit.field),
            "accurate_nodes": anchor_count,
            "accurate_nodes_move": correction.moves_all,
        },
    }
    shift_fields.save(connection, run_id, correction, figures)


def _observed(starts: Floats, ends: Floats, sigmas: Floats) -> Shifts:
    return Shifts(starts, ends - starts, sigmas**2, np.zeros(len(starts), bool))


def _with_anchors(request: _Request, observed: Shifts, links: Links) -> tuple[Fit, float, int]:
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


def _note_links(request: _Request, links: Links, fit: Fit) -> None:
    used, count = ~links.excluded, int((~links.excluded).sum())
    residual = np.full_like(links.starts, np.nan)
    asked = links.excluded | (links.node_ids == NONE)
    residual[asked] = links.starts[asked] + fit.field.at(links.starts[asked]) - links.ends[asked]
    left_out, normalised, suspect = (
        residual.copy(),
        np.full(len(used), np.nan),
        np.zeros(len(used), bool),
    )
    left_out[used], normalised[used] = fit.checks.error[:count], fit.checks.normalised[:count]
    suspect[used] = fit.checks.suspect[:count]
    columns = _link_columns(links, residual, left_out)
    columns |= {"normalised_residual": normalised, "suspect": suspect}
    shift_fields.note_links(request.connection, request.run_id, columns)


def _link_columns(links: Links, residual: Floats, left_out: Floats) -> dict[str, Any]:
    residual = np.where(links.in_area[:, None], residual, np.nan)
    return {
        "point_id": links.point_ids,
        "residual_east": residual[:, 0],
        "residual_north": residual[:, 1],
        "left_out_east": left_out[:, 0],
        "left_out_north": left_out[:, 1],
    }


def _note_measurements(request: _Request, measured: MeasuredPlaces, fit: Fit, own: slice) -> Floats:
    """Returns the share of its weight that each keeps at its node."""
    checks, weights = fit.checks, np.ones(len(measured.ids))
    if request.settings.reweighting == "robust":
        reweighted = measured.sigmas**2 / (measured.sigmas**2 + length(checks.error[own]) ** 2)
        weights = np.where(checks.suspect[own], reweighted, 1)
    columns = {
        "measurement_id": measured.ids,
        "redundancy": np.nan_to_num(measured.sigmas**2 / checks.sigma[own] ** 2).clip(0, 1),
        "normalised_residual": np.nan_to_num(checks.normalised[own]),
        "suspect": checks.suspect[own],
        "weight": weights,
        "checked_by_field": np.ones(len(weights), bool),
    }
    run_observations.note_assessment(request.connection, request.run_id, columns, {})
    return weights


def _fit_epochs(request: _Request) -> None:
    """With the thesis's mean, a field is fitted only to see whether it would be clearly better."""
    settings = request.settings
    fields, own, rival = {}, [], []
    for epoch_id, points in _control_by_epoch(request).items():
        if settings.interpolation == "collocation":
            points.require_some()
            fit = request.fit(
                _observed(points.old, points.old + points.shift, 0 * points.old[:, 0])
            )
            _refuse_folding(fit.field)
            fields[epoch_id] = fit.field
            own.append(fit.checks.error)
        elif len(points.old) > settings.control_points:
            centre = (request.box[:2] + request.box[2:]) / 2
            some = np.sort(np.argsort(length(points.old - centre), kind="stable")[:ONE_PATCH])
            own.append(left_out_errors(points, settings)[some])
            rival.append(_rival_errors(request, points, some, own[-1]))

    error, better = (_root_mean_square(np.vstack([np.empty((0, 2)), *one])) for one in (own, rival))
    figures: dict[str, Any] = {"cross_validated_error": error}
    if fields:
        figures["shift_field"] = _description(max(fields.values(), key=lambda one: len(one.xy)))
    if _is_clearly_better(better, error):
        figures["advice"] = (
            f"The setting interpolation=collocation would fit these points better: a point that "
            f"is left out is then off by {better:.3f} m, in place of {error:.3f} m."
        )
    shift_fields.save(request.connection, request.run_id, fields, figures)


def _rival_errors(request: _Request, points: ControlShifts, some: Ints, own: Floats) -> Floats:
    if len(some) < _ENOUGH_FOR_ADVICE or (_root_mean_square(own) or 0) <= _WORTH_SAYING:
        return own
    xy = points.old[some]
    return request.fit(_observed(xy, xy + points.shift[some], np.zeros(len(xy)))).checks.error


def _check_links_by_distance(request: _Request) -> None:
    settings, links = request.settings, shift_fields.links(request.connection, request.run_id)
    used = ~links.excluded
    if used.sum() < settings.control_points:
        return  # the tiles refuse that, and name a node
    points = ControlShifts("", "", links.starts[used], (links.ends - links.starts)[used])
    anywhere = settings.model_copy(update={"control_max_distance": np.inf})
    residual = links.starts + control_prior(links.starts, points, anywhere).shift - links.ends
    left_out = residual.copy()
    left_out[used] = left_out_errors(points, settings) if used.sum() > 1 else np.nan
    columns = _link_columns(links, residual, left_out)
    shift_fields.note_links(request.connection, request.run_id, columns)


def _check_measured_places(request: _Request) -> None:
    """The thesis's σ say little about a map. A field finds the true ones from the measurements."""
    connection, run_id, settings = request.connection, request.run_id, request.settings
    measured = run_observations.measured_places(connection, run_id)
    if len(measured.ids) >= ENOUGH:
        nodes = Nodes(measured.node_ids, measured.survey_ids, measured.starts)
        ends = measured.ends - control_of(connection, run_id, nodes, settings).prior.shift
        fit = request.fit(_observed(measured.starts, ends, measured.sigmas))
        _note_measurements(request, measured, fit, slice(None))
        error, better = map(_root_mean_square, (ends - measured.starts, fit.checks.error))
        if not request.scope.changes_epoch and _is_clearly_better(better, error):
            advice = (
                f"The map is {error:.3f} m off its measured points, and this run corrects it only "
                f"around them. The preset homogenise alone would leave about {better:.3f} m."
            )
            shift_fields.save(connection, run_id, {}, {"advice": advice})


def _is_clearly_better(rival: float | None, error: float | None) -> bool:
    if rival is None or error is None:
        return False
    return rival < min(_CLEARLY_BETTER * error, error - _WORTH_SAYING)


def _control_by_epoch(request: _Request) -> dict[int, ControlShifts]:
    connection, run_id = request.connection, request.run_id
    epoch_ids = run_inputs.leaving_epochs(connection, run_id)
    return {one: run_inputs.control_shifts(connection, run_id, one) for one in epoch_ids}


def _refuse_unreached_epochs(request: _Request) -> None:
    """The links start from the map as it was when they were loaded, and from no other."""
    for points in _control_by_epoch(request).values():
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


def _root_mean_square(errors: Floats) -> float | None:
    sizes = length(errors[np.isfinite(errors[:, 0])])
    return float(np.sqrt(np.mean(sizes**2))) if len(sizes) else None
