"""What a report is made from."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from geoadjust_db.arrays import Floats, Ints, Mask, Texts
from geoadjust_db.results.observations import NodeEllipse, Residual
from geoadjust_db.topology.outlines import Outlines

FINDINGS_PER_KIND = 25
"""The most that the page lists."""


@dataclass(frozen=True)
class RunRecord:
    run_id: int
    target_epoch: str | None
    srid: int
    base_version_id: int
    requested_by: str
    finished_at: datetime
    settings: dict[str, Any]
    blockers: list[str]
    reason: str | None = None
    has_area: bool = False
    stale: str | None = None
    """Why the draft no longer fits its inputs."""
    version_id: int | None = None
    published_by: str | None = None
    published_at: datetime | None = None
    override_reason: str | None = None
    taken_back: bool = False
    """By a revert."""


@dataclass(frozen=True)
class DraftMap:
    """The part of the map that the run touches, as it was before the run."""

    xy: Floats
    shift: Floats
    drafted: Mask
    """The nodes that the run solved for. The others only complete the outlines at its rim."""
    edges: Ints
    straights: Ints
    straightened: Mask
    """Per straight, whether the run was asked to put its middle on the chord."""
    kept: Mask
    """Per straight, as the run judged it."""
    faces: Outlines
    face_categories: Ints
    parcels: Outlines
    parcel_numbers: Texts
    legal: Mask
    """Per parcel, whether it is in the Grenzkataster."""


@dataclass(frozen=True)
class ControlPoint:
    """A point in one old epoch, and its shift to the target epoch."""

    point: str
    epoch: str
    east: float
    north: float
    shift_east: float
    shift_north: float
    residual: float | None
    suspect: bool
    excluded: bool


@dataclass(frozen=True)
class Place:
    detail: str
    east: float
    north: float


@dataclass(frozen=True)
class Findings:
    """Those of one kind."""

    kind: str
    count: int
    largest: list[Place]


@dataclass(frozen=True)
class ConditionTally:
    """The conditions of one kind. Misclosures are in metres."""

    kind: str
    count: int
    met: int
    worst_before: float
    worst_after: float


@dataclass(frozen=True)
class ObservationFigures:
    """The lists of residuals and ellipses hold only the largest."""

    measurement_count: int = 0
    suspect_count: int = 0
    residuals: list[Residual] = field(default_factory=list)
    conditions: list[ConditionTally] = field(default_factory=list)
    ellipse_count: int = 0
    ellipses: list[NodeEllipse] = field(default_factory=list)


@dataclass(frozen=True)
class Content:
    run: RunRecord
    map: DraftMap
    control: list[ControlPoint]
    findings: list[Findings]
    point_by_point: Floats | str
    """That method's shift of each node, or why there is none."""
    observations: ObservationFigures = field(default_factory=ObservationFigures)
