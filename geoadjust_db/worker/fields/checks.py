"""How well the others predict each link, measured place and control point of a run."""

from typing import Any

import numpy as np

from geoadjust_db.adjustment.control import ControlShifts, control_prior, left_out_errors
from geoadjust_db.adjustment.observations.reliability import ENOUGH
from geoadjust_db.arrays import NONE, Floats, Ints, length
from geoadjust_db.shift_field.fitting import Fit
from geoadjust_db.store.observations import run_observations
from geoadjust_db.store.observations.run_observations import MeasuredPlaces
from geoadjust_db.store.runs import shift_fields
from geoadjust_db.store.runs.neighbourhoods import Nodes
from geoadjust_db.store.runs.shift_fields import Links
from geoadjust_db.worker.control_prior import control_of
from geoadjust_db.worker.fields.request import Request, observed_shifts

_MOST_FOR_ADVICE = 200  # the fit keeps a worker from its tile
_ENOUGH_FOR_ADVICE = 8  # control points
_CLEARLY_BETTER, _WORTH_SAYING = 0.7, 0.01  # a share of the error, and metres


def note_links(request: Request, links: Links, fit: Fit) -> None:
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


def note_measurements(request: Request, measured: MeasuredPlaces, fit: Fit, own: slice) -> Floats:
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


def check_epochs_by_distance(request: Request) -> None:
    """With the thesis's mean, a field is fitted only to see whether it would be clearly better."""
    settings, whole, own, rival = request.settings, [], [], []
    centre = (request.box[:2] + request.box[2:]) / 2
    for points in request.control_by_epoch().values():
        if len(points.old) > settings.control_points:
            nearest = np.argsort(length(points.old - centre), kind="stable")
            some = np.sort(nearest[:_MOST_FOR_ADVICE])
            whole.append(left_out_errors(points, settings))
            own.append(whole[-1][some])
            rival.append(_rival_errors(request, points, some, own[-1]))

    error, better = root_mean_square(*own), root_mean_square(*rival)
    figures: dict[str, Any] = {"cross_validated_error": root_mean_square(*whole)}
    if _is_clearly_better(better, error):
        figures["advice"] = (
            f"The setting interpolation=collocation would fit these points better: a point that "
            f"is left out is then off by {better:.3f} m, in place of {error:.3f} m."
        )
    shift_fields.save(request.connection, request.run_id, {}, figures)


def _rival_errors(request: Request, points: ControlShifts, some: Ints, own: Floats) -> Floats:
    if len(some) < _ENOUGH_FOR_ADVICE or (root_mean_square(own) or 0) <= _WORTH_SAYING:
        return own
    xy = points.old[some]
    return request.fit(observed_shifts(xy, xy + points.shift[some], np.zeros(len(xy)))).checks.error


def check_links_by_distance(request: Request) -> None:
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


def check_measured_places(request: Request) -> None:
    """The thesis's σ say little about a map. A field finds the true ones from the measurements."""
    connection, run_id, settings = request.connection, request.run_id, request.settings
    measured = run_observations.measured_places(connection, run_id)
    if len(measured.ids) >= ENOUGH:
        nodes = Nodes(measured.node_ids, measured.survey_ids, measured.starts)
        ends = measured.ends - control_of(connection, run_id, nodes, settings).prior.shift
        fit = request.fit(observed_shifts(measured.starts, ends, measured.sigmas))
        note_measurements(request, measured, fit, slice(None))
        error, better = map(root_mean_square, (ends - measured.starts, fit.checks.error))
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


def root_mean_square(*errors: Floats) -> float | None:
    sizes = length(np.vstack([np.empty((0, 2)), *errors]))
    return float(np.sqrt(np.nanmean(sizes**2))) if np.isfinite(sizes).any() else None
