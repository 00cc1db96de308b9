"""Field measurements and conditions."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LoadedEntries:
    added: int
    unchanged: int
    """Those that the map had already."""


@dataclass(frozen=True)
class Measurement:
    measurement_id: int
    kind: str
    name: str | None
    state: str
    """waiting, used or orphaned."""
    node_ids: list[int]
    value: float | None
    east: float | None
    north: float | None
    sigma: float
    epoch: str | None
    deviation: float | None
    """The current map less the measurement."""
    version_id: int | None
    """That used it."""


@dataclass(frozen=True)
class Condition:
    condition_id: int
    kind: str
    """fixed, right_angle, parallel, area or bundle."""
    name: str | None
    state: str
    """proposed, active or orphaned."""
    node_ids: list[int] | None
    parcel_id: int | None
    value: float | None
    gaps: list[float] | None
    scalable: list[bool] | None
    deviation: float | None
    """Of an angle in gon, of an area in m², or the largest offset in a bundle of one line."""
    east: float | None
    north: float | None


@dataclass(frozen=True)
class ProposedShapes:
    noise: float
    """The σ of one coordinate of a node in metres, as estimated or given."""
    straight_boundaries: int
    parallel_sides: int


@dataclass(frozen=True)
class Residual:
    measurement_id: int
    kind: str
    name: str | None
    sigma: float
    residual: float
    """Adjusted less measured, in metres or gon; for coordinates, the distance between them."""
    redundancy: float
    normalised_residual: float
    suspect: bool
    weight: float
    """The share of its weight that reweighting left it."""


@dataclass(frozen=True)
class NodeEllipse:
    node_id: int
    number: str | None
    major: float
    minor: float
    bearing: float
    position_error: float


@dataclass(frozen=True)
class Residuals:
    run_id: int
    measurements: list[Residual]
    """Suspects first, then by normalised residual."""
    ellipses: list[NodeEllipse]
