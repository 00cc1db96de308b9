"""What the side tools return. Lengths are in metres."""

from dataclasses import dataclass, field

from geoadjust_db.results.edits import Edit


@dataclass(frozen=True)
class BundlePoint:
    """A measured point, moved at right angles onto its line."""

    name: str
    east: float
    north: float
    offset: float
    residual: float
    """How far the measured point lies beyond its line, towards larger offsets."""


@dataclass(frozen=True)
class BundleLine:
    offset: float
    adjusted_offset: float
    start: tuple[float, float]
    """East and north. All lines span the same stretch, that of the measured points."""
    end: tuple[float, float]


@dataclass(frozen=True)
class Bundle:
    """The lines north·cos φ + east·sin φ = p + adjusted offset."""

    direction_gon: float
    """φ, the bearing in which the offsets grow. The lines run at right angles to it."""
    p: float
    scale: float
    sum_vv: float
    degrees_of_freedom: int
    m0: float | None
    """The mean error of a point across its line; None without redundancy."""
    direction_error_gon: float | None
    points: list[BundlePoint]
    lines: list[BundleLine]
    warnings: list[str]


@dataclass(frozen=True)
class LocatedPoint:
    name: str
    east: float
    north: float
    position_error: float
    east_error: float
    north_error: float
    ellipse_major: float
    """The semi-axes of the mean error ellipse."""
    ellipse_minor: float
    ellipse_direction_gon: float


@dataclass(frozen=True)
class AdjustedObservation:
    """Angular values are in gon and clockwise, whatever the file uses."""

    line: int
    kind: str
    point: str
    to: str | None
    backsight: str | None
    value: float
    sigma: float
    residual: float
    """Adjusted minus observed."""
    redundancy: float
    normalised_residual: float | None
    """None where no other observation checks this one."""
    suspect: bool


@dataclass(frozen=True)
class Location:
    points: list[LocatedPoint]
    """The new points."""
    degrees_of_freedom: int
    m0: float | None
    """The mean error of unit weight that the residuals give; None without redundancy."""
    m0_apriori: float
    """What `m0` should be if the stated σ are right."""
    errors_from: str
    """Which of the two the points' errors rest on: "m0" or "m0_apriori"."""
    observations: list[AdjustedObservation]
    warnings: list[str]
    figure: str | None = None
    epoch: str | None = None
    """Where the points were stored."""


@dataclass(frozen=True)
class Contours:
    contours: int
    """Lines; one height may have several."""
    interval: float
    lowest: float
    highest: float
    patches: int
    cross_profiles: int
    """Those that were drawn and those that were chosen."""
    srid: int | None
    version_id: int | None
    """The version of the map that the terrain was read from, if any."""
    path: str | None
    table: str | None
    picture: str | None
    notes: list[str]


@dataclass(frozen=True)
class PassPoint:
    point: str
    x: float
    y: float
    east: float
    north: float
    used: bool
    residual_east: float | None
    """Where the fit puts the point, minus its given place. None beyond the horizon."""
    residual_north: float | None


@dataclass(frozen=True)
class SheetPoint:
    """A point of a list, brought to the map."""

    point: str
    east: float
    north: float


@dataclass(frozen=True)
class SheetSide:
    start: str
    end: str
    length: float
    """On the map."""
    shrinkage_percent: float
    """How much shorter than drawn the side is on the paper."""


@dataclass(frozen=True)
class RectifierPlane:
    """The settings of the photo or of the map. Lengths are in the unit of x and y."""

    swing_degrees: float
    """κ: from the plane's first axis to its horizon, towards the second axis."""
    horizon_distance: float
    """p: from the first pass point to the horizon."""
    offset: float
    """Δ: from the first pass point to the principal line."""
    centre_distance: float
    """a: from the horizon to the point at which angles are true."""
    tilt_degrees: float
    """Against the plane of the lens: μ for the photo, ν for the map."""
    lens_distance: float
    """d: along the optical axis."""
    axis_point: tuple[float, float]
    """O: where the optical axis meets the plane, as x and y or as east and north."""


@dataclass(frozen=True)
class Rectifier:
    focal_length: float
    photo: RectifierPlane
    map: RectifierPlane


@dataclass(frozen=True)
class SheetImage:
    """The GeoTIFF that was written."""

    width: int
    height: int
    resolution: float
    bounds: tuple[float, float, float, float]
    """West, south, east and north."""


@dataclass(frozen=True)
class SheetFit:
    model: str
    matrix: list[list[float]]
    """Times (x, y, 1), it gives (east, north, 1) times a factor."""
    mirrored: bool
    horizon: tuple[float, float, float] | None
    """The ground lies where a·x + b·y + c, the distance from the horizon, is positive."""
    srid: int | None
    redundancy: int
    sigma: float | None
    """The standard deviation of one map coordinate. None if the fit is exact."""
    pass_points: list[PassPoint]
    suspects: list[str]
    sides: list[SheetSide]
    """Of a sheet with four corners and a known scale."""
    rectifier: Rectifier | None
    notes: list[str]
    files: list[str] = field(default_factory=list)
    """Those that were written."""
    points: list[SheetPoint] | None = None
    features: dict[str, int] | None = None
    """Those of a vector file, by layer."""
    image: SheetImage | None = None
    imported: Edit | None = None
    predicted_error: float | None = None
    """The fit's largest position error in the box of the pass points, and on what it was applied
    to. None if the fit is exact."""
