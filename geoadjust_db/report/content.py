"""What a report is made from."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from geoadjust_db.arcs import Arcs
from geoadjust_db.arrays import Floats, Ints, Mask, Texts
from geoadjust_db.results.observations import NodeEllipse, Residual
from geoadjust_db.topology.outlines import Outlines

FINDINGS_PER_KIND = 25
"""The most that the page lists."""
LISTED_LINKS = 500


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
    link_table: str | None = None
    """The name of the one that the run follows."""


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
    arcs: Arcs = field(default_factory=Arcs.none)
    """Among the edges."""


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
class Review:
    reviewed: bool
    """False if there is only a remark."""
    remark: str | None
    made_by: str
    made_at: datetime


@dataclass(frozen=True)
class Place:
    detail: str
    east: float
    north: float
    size: float | None = None
    review: Review | None = None


@dataclass(frozen=True)
class Findings:
    """Those of one kind."""

    kind: str
    count: int
    largest: list[Place]
    """And after them, one for each remark that these do not have."""
    reviewed: int = 0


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
class Link:
    """Its start, the way to its end, and its row of run_links."""

    name: str
    east: float
    north: float
    shift_east: float
    shift_north: float
    residual: float | None
    """None outside the run's area."""
    leave_one_out_error: float | None
    sigma: float | None = None
    suspect: bool = False
    missed: bool = False
    held_by: str | None = None
    excluded: bool = False


@dataclass(frozen=True)
class PositionErrors:
    """One entry per node of the DraftMap, after the run."""

    sizes: Floats
    """NaN if unknown."""
    settled: Mask
    """Linked or measured by this run, or well before it, so that measuring again gains little."""


@dataclass(frozen=True)
class AccuracyFigures:
    recorded: bool = True
    """False for a run of release 0.1.0, which has none of these."""
    links: list[Link] = field(default_factory=list)
    """The worst first."""
    cross_validated_error: float | None = None
    advice: str | None = None
    trend: str | None = None
    accurate_nodes: int = 0
    accurate_nodes_move: bool = False
    errors: PositionErrors | None = None
    """None if not one is known."""
    to_measure: list[Place] = field(default_factory=list)


@dataclass(frozen=True)
class Content:
    run: RunRecord
    map: DraftMap
    control: list[ControlPoint]
    findings: list[Findings]
    point_by_point: Floats | str
    """That method's shift of each node, or why there is none."""
    observations: ObservationFigures = field(default_factory=ObservationFigures)
    accuracy: AccuracyFigures = field(default_factory=AccuracyFigures)
