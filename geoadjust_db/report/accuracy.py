"""What a run's position errors say: where they are known, and where to measure next."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import Floats, Ints, length
from geoadjust_db.report.content import Content, PositionErrors

_PLACES = 5
_APART = 0.15  # of the diagonal of the box around the candidates
_WORTH_MEASURING = 0.01  # metres


@dataclass(frozen=True)
class ErrorFigures:
    known: int
    unknown: int
    """Counts of the run's nodes."""
    median: float
    largest: float


def weakest_nodes(xy: Floats, errors: PositionErrors) -> Ints:
    """The largest errors first. One measurement improves its surroundings, so they lie apart."""
    left = np.flatnonzero((errors.sizes > _WORTH_MEASURING) & ~errors.settled)
    apart = _APART * float(np.hypot(*np.ptp(xy[left], axis=0))) if len(left) else 0
    chosen: list[int] = []
    while len(left) and len(chosen) < _PLACES:
        chosen.append(left[errors.sizes[left].argmax()])
        left = left[length(xy[left] - xy[chosen[-1]]) > apart]
    return np.array(chosen, np.int64)


def errors_to_show(content: Content) -> Floats:
    """Per node, NaN for none. Errors at a few measured nodes alone say nothing about the map."""
    if errors := content.accuracy.errors:
        known = np.isfinite(errors.sizes)
        if (known & ~errors.settled).any() or known[content.map.drafted].mean() > 0.5:
            return errors.sizes
    return np.full(len(content.map.xy), np.nan)


def error_figures(content: Content) -> ErrorFigures | None:
    sizes = errors_to_show(content)
    known = sizes[np.isfinite(sizes)]
    if len(known) == 0:
        return None
    unknown = int(content.map.drafted.sum()) - len(known)
    return ErrorFigures(len(known), unknown, float(np.median(known)), float(known.max()))


def why_no_errors(content: Content) -> str:
    accuracy = content.accuracy
    if not accuracy.recorded:
        return "This run was made by an earlier release, which estimated no position errors."
    if accuracy.links and content.run.settings.get("interpolation") != "collocation":
        cause = "interpolation=inverse_distance does not estimate them"
    elif accuracy.links:
        cause = "the links are too few, or they all follow one exact transformation"
    elif accuracy.trend and content.run.target_epoch is None:
        cause = "too few nodes were measured"
    elif accuracy.errors is not None:
        cause = "only links and the preset homogenise estimate them between the measured nodes"
    else:
        cause = "none of these nodes has been linked or measured"
    return f"The map's position errors are not known: {cause}."
