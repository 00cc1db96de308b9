"""What the work on control points, epochs and surveys returns."""

from dataclasses import dataclass, field
from datetime import date


@dataclass(frozen=True)
class LoadedControl:
    """Counts of coordinate pairs."""

    added: int
    changed: int
    unchanged: int
    epochs: list[str]
    newest_epoch: str
    """Where a run goes if it is not told."""
    links: int = 0
    """Of a link table, which makes two epochs."""
    longest_link: float | None = None
    version_id: int | None = None
    """The version that has moved the map by these links already."""
    surveys_inferred: int = 0
    """Surveys that had no epoch, and have now got one from their year and prefix."""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class AssignedSurveys:
    assigned: int
    unchanged: int
    not_in_map: int
    """Kept for a later import."""
    moved_on: int
    """Left as they are, because a published run has taken them out of that epoch."""
    without_epoch: int
    """Surveys of the map that still lack an epoch."""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ControlCheck:
    """One control point's shift from one epoch to the target."""

    point: str
    epoch: str
    east: float
    north: float
    shift_east: float
    shift_north: float
    residual: float | None
    """How far that is from what its neighbours predict; None if it has none."""
    suspect: bool


@dataclass(frozen=True)
class Epoch:
    name: str
    starts_on: date | None
    complete: bool
    frozen_by_version_id: int | None
    control_points: int
    surveys: int
