"""The table of this run beside the point-by-point method."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from geoadjust_db.arrays import Floats, Mask
from geoadjust_db.report.content import Content
from geoadjust_db.report.figures import Figures

_CATEGORIES = ("no survey", "one survey", "several surveys")


@dataclass(frozen=True)
class Row:
    label: str
    cells: list[str]
    """This run's, and then the point-by-point method's if there is one."""
    better: int | None
    """The index of the better cell."""


@dataclass(frozen=True)
class Group:
    title: str
    scope: str
    rows: list[Row]


def comparison(content: Content, methods: list[Figures]) -> list[Group]:
    draft = content.map
    areas = []
    for category, meaning in enumerate(_CATEGORIES):
        chosen = draft.face_categories == category
        title = f"Category {category}: {meaning}"
        areas += _areas(title, "face", chosen, [m.face_changes for m in methods])
    legal_changes = [m.parcel_changes for m in methods]
    areas += _areas("Grenzkataster", "parcel", draft.legal, legal_changes)
    if content.accuracy.links:  # they change areas on purpose
        areas = [replace(one, rows=[replace(r, better=None) for r in one.rows]) for one in areas]
    straights = [_straights(content, methods)] if len(draft.straights) else []
    topology = [
        _row("Pairs of edges that newly cross", [m.crossings for m in methods], "{:,}".format),
        _row("Broken faces", [m.broken_faces for m in methods], "{:,}".format),
    ]
    edges = counted(len(draft.edges), "edge")
    arcs = [_arcs(len(draft.arcs), methods)] if len(draft.arcs) else []
    return [*straights, *arcs, *areas, Group("Topology", edges, topology), _shifts(methods)]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def millimetres(metres: float) -> str:
    return f"{1000 * metres:,.1f} mm"


def square_metres(area: float) -> str:
    return f"{area:,.3f} m²"


def _straights(content: Content, methods: list[Figures]) -> Group:
    total = len(content.map.straights)
    tolerance = content.run.settings["straight_tolerance"]
    threshold = content.run.settings["straight_threshold"]

    if content.run.settings.get("rounding"):
        kept = f"Kept within {1000 * threshold:g} mm"
    elif content.map.straightened.any():
        kept = f"Kept or straightened to {1000 * tolerance:g} mm"
    else:
        kept = f"Offset kept to {1000 * tolerance:g} mm"
    rows = [
        _kept(kept, [m.kept for m in methods]),
        _row("Mean offset", [m.offsets.mean() for m in methods], millimetres),
        _row("Largest offset", [m.offsets.max() for m in methods], millimetres),
        _row("Largest bow of a true line", [m.bows.max() for m in methods], millimetres),
    ]
    return Group("Straights", f"{total:,}", rows)


def _arcs(count: int, methods: list[Figures]) -> Group:
    rows = [
        _kept("Joints kept", [m.joints_kept for m in methods]),
        _row(
            "Largest change of a joint",
            [m.joint_changes.max(initial=0) for m in methods],
            millimetres,
        ),
    ]
    return Group("Arcs", f"{count:,}, with {counted(len(methods[0].joints_kept), 'joint')}", rows)


def _kept(label: str, kept: list[Mask]) -> Row:
    total = len(kept[0])

    def share(lost: float) -> str:
        # Rounded down, so that 100 % means every one.
        per_mille = math.floor(1000 * (total - lost) / total) if total else 1000
        return f"{total - lost:,} ({per_mille / 10:.1f} %)"

    return _row(label, [int((~one).sum()) for one in kept], share)


def _shifts(methods: list[Figures]) -> Group:
    """A smaller shift is no merit, so neither method wins these."""
    shifts = [m.shifts for m in methods]
    rows = [
        Row("Nodes moved", [f"{len(s):,}" for s in shifts], None),
        Row("Their mean shift", [millimetres(s.sum() / max(len(s), 1)) for s in shifts], None),
        Row("Largest shift", [millimetres(s.max(initial=0)) for s in shifts], None),
    ]
    return Group("Shifts", "", rows)


def _areas(title: str, noun: str, chosen: Mask, changes: list[Floats]) -> list[Group]:
    if not chosen.any():
        return []
    sizes = [np.abs(change[chosen]) for change in changes]
    rows = [
        _row("Mean area change", [size.mean() for size in sizes], square_metres),
        _row("Largest area change", [size.max() for size in sizes], square_metres),
    ]
    return [Group(title, counted(int(chosen.sum()), noun), rows)]


def _row(label: str, harms: list[float], shown: Callable[[float], str]) -> Row:
    """The smaller harm is the better one, unless the difference is too small to be printed."""
    cells = [shown(harm) for harm in harms]
    return Row(label, cells, int(np.argmin(harms)) if len(set(cells)) > 1 else None)
