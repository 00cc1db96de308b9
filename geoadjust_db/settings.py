"""The settings of a run. The database checks SQL requests against this same definition."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from geoadjust_db.errors import GeoAdjustError

_WITHOUT_CONDITIONS: dict[str, str | float] = {"straights": "off", "keep_areas": "none"}
PRESETS: dict[str, dict[str, str | float]] = {
    "default": {},
    "trafo1": {**_WITHOUT_CONDITIONS, "neighbours": "none"},
    "trafo2": _WITHOUT_CONDITIONS,
    "trafo3": {"keep_areas": "none"},
    "point_by_point": {**_WITHOUT_CONDITIONS, "neighbours": "none", "graphic_nodes": "follow"},
    # Each node's own σ counts once per node, and so outvotes a few measurements unless it is large.
    "homogenise": {"graphic_sigma": 5.0, "control_sigma": 2.0},
}
THESIS_SETTINGS = (
    *("connection", "control_points", "control_power", "control_smoothing"),
    *("control_sigma", "graphic_sigma", "survey_edge_sigma", "graphic_edge_sigma"),
)
"""A shift field has no use for these. So who gives one gets the thesis's method, also for links."""


class Settings(BaseModel):
    """Lengths and standard deviations are in metres."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    preset: Literal["default", "trafo1", "trafo2", "trafo3", "point_by_point", "homogenise"] = (
        Field(default="default", description="Other defaults for the settings that are not given")
    )
    interpolation: Literal["inverse_distance", "collocation"] = Field(
        default="inverse_distance",
        description="How shifts reach the nodes between the points; links and homogenise have "
        "collocation",
    )
    priority: Literal["straights", "links"] = Field(
        default="straights", description="Which wins where a link would bend a straight"
    )
    accurate_nodes: Literal["auto", "stay", "move"] = Field(
        default="auto", description="Whether links move the nodes that are known to be accurate"
    )
    neighbours: Literal["differences", "distances_angles", "none"] = Field(
        default="differences", description="What a node keeps towards its neighbours"
    )
    connection: Literal["shifts", "distances_angles"] = Field(
        default="shifts", description="How a node hangs on its control points"
    )
    straights: Literal["keep", "straighten", "off"] = Field(
        default="keep", description="What becomes of each straight's offset from its chord"
    )
    graphic_nodes: Literal["stay", "follow"] = Field(
        default="stay", description="Whether graphic nodes get a control shift too"
    )
    graphic_epoch: str | None = Field(
        default=None, description="The epoch of graphic nodes that no run has made to follow"
    )
    keep_areas: Literal["legal", "single_survey", "all", "none"] = Field(
        default="legal", description="Which areas are held"
    )
    rounding: float | None = Field(
        default=None,
        ge=0.0001,
        le=0.1,
        description="The step of the grid that moved nodes are put on",
    )

    epochs: Literal["change", "keep"] = Field(
        default="change", description="Whether surveys go to a target epoch"
    )
    measurements: Literal["use", "ignore"] = Field(
        default="use", description="Whether the run takes the measurements that wait"
    )
    reweighting: Literal["none", "robust"] = Field(
        default="none", description="Whether suspect measurements lose their weight"
    )
    ellipses: tuple[str, ...] = Field(default=(), description="Nodes that get an error ellipse")

    control_sigma: float = Field(
        default=0.10, ge=0.001, le=100, description="σ of a surveyed node's control shift"
    )
    graphic_sigma: float = Field(
        default=1.00, ge=0.001, le=100, description="σ of a graphic node staying in place"
    )
    survey_edge_sigma: float = Field(
        default=0.05, ge=0.001, le=100, description="σ of equal shifts on an edge within one survey"
    )
    graphic_edge_sigma: float = Field(
        default=0.20,
        ge=0.001,
        le=100,
        description="σ of equal shifts on an edge with a graphic node",
    )
    condition_sigma: float = Field(
        default=0.0001,
        ge=0.00001,
        le=0.01,
        description="σ of a straight, and of a tie made by the guard",
    )

    straight_threshold: float = Field(
        default=0.01,
        ge=0.0001,
        le=1,
        description="A node nearer than this to its chord is a straight",
    )
    straight_tolerance: float = Field(
        default=0.0005,
        ge=0.0001,
        le=0.1,
        description="The most that a straight's offset may change",
    )

    condition_tolerance: float = Field(
        default=0.0005,
        ge=0.0001,
        le=0.1,
        description="The most by which a lasting condition may be missed",
    )

    control_points: int = Field(
        default=3,
        ge=1,
        le=50,
        description="How many of the nearest control points give a node's shift",
    )
    control_power: float = Field(
        default=1.0, ge=0.5, le=4, description="Exponent of the inverse distance weights"
    )
    control_smoothing: float = Field(
        default=200.0, ge=0, le=100_000, description="Added to each distance before weighting"
    )
    control_max_distance: float = Field(
        default=5000.0,
        ge=1,
        le=1_000_000,
        description="A run fails if no control point is this near",
    )
    exclude_control: tuple[str, ...] = Field(default=(), description="Control points to leave out")

    flag_drag: float = Field(
        default=0.15,
        ge=0.001,
        le=1000,
        description="Flag a node that conditions drag further than this",
    )
    flag_control_distance: float = Field(
        default=1000.0, ge=1, le=1_000_000, description="Flag nodes with no control point this near"
    )
    flag_residual: float = Field(
        default=3.29, ge=1, le=1000, description="A larger normalised residual makes a suspect"
    )
    max_misclosure: float = Field(
        default=10.0,
        ge=0.001,
        le=1000,
        description="A run fails if a measurement or condition is further off the map",
    )
    max_shift: float = Field(
        default=5.0, ge=0, le=100_000, description="A larger shift blocks publishing"
    )
    max_legal_area_change: float = Field(
        default=1.0,
        ge=0,
        le=1_000_000,
        description="A larger change of a Grenzkataster parcel, in m², blocks publishing",
    )
    max_area_change: str | None = Field(
        default=None,
        description="A formula such as 0.2*sqrt(A) + 0.0003*A; a larger change of any parcel, "
        "in m², blocks publishing",
    )
    registered_area_field: str | None = Field(
        default=None, description="The field whose area max_area_change is taken against"
    )

    tile_nodes: int = Field(
        default=100_000, ge=10, le=2_000_000, description="The most nodes in a tile, roughly"
    )
    halo_edges: int = Field(
        default=60, ge=1, le=1000, description="How many edges deep a tile looks at first"
    )
    seam_tolerance: float = Field(
        default=0.0001,
        ge=0.00002,
        le=0.01,
        description="The most that two tiles may disagree on a node",
    )

    @field_validator("rounding", mode="before")
    @classmethod
    def _none_as_text(cls, given: Any) -> Any:
        return None if given == "none" else given

    @field_validator("graphic_epoch", "max_area_change", "registered_area_field", mode="before")
    @classmethod
    def _number_as_text(cls, given: Any) -> Any:
        return str(given) if type(given) in (int, float) else None if given == "none" else given

    @field_validator("exclude_control", "ellipses", mode="before")
    @classmethod
    def _names_as_text(cls, given: Any) -> Any:
        if isinstance(given, str):
            return [name.strip() for name in given.split(",") if name.strip()]
        if isinstance(given, list | tuple):
            return [str(name) if type(name) is int else name for name in given]
        return given


def setting_rules() -> dict[str, dict[str, Any]]:
    """What SQL needs to check each setting. Pydantic's JSON schema differs between its versions."""
    rules = {}
    for name, setting in Settings.model_fields.items():
        kind = setting.annotation
        rule = {"default": setting.default, "description": setting.description}
        if get_origin(kind) is Literal:
            rule["enum"] = get_args(kind)
        elif get_origin(kind) is tuple:
            rule["type"] = "array"
        elif setting.metadata:
            rule["type"] = "integer" if kind is int else "number"
            for limit in setting.metadata:
                key, bound = ("minimum", "ge") if hasattr(limit, "ge") else ("maximum", "le")
                rule[key] = getattr(limit, bound)
        rules[name] = rule
    return rules


def checked_settings(given: Mapping[str, object]) -> Settings:
    """Validate what the user gave, and fill in the defaults."""
    for key, value in given.items():
        if key not in Settings.model_fields:
            similar = get_close_matches(key.lower(), Settings.model_fields, n=1)
            hint = (
                f"Did you mean {similar[0]}?"
                if similar
                else f"The settings are: {', '.join(Settings.model_fields)}."
            )
            raise GeoAdjustError(f"There is no setting {key!r}. {hint}")
        if isinstance(value, bool):  # Pydantic would read it as 0 or 1
            raise GeoAdjustError(f"Setting {key}={value}: no setting takes true or false.")
    try:
        preset = PRESETS.get(str(given.get("preset")), {})
        return Settings.model_validate({**preset, **given})
    except ValidationError as error:
        fault = error.errors()[0]
        raise GeoAdjustError(
            f"Setting {fault['loc'][0]}={fault['input']}: {fault['msg']}."
        ) from None
