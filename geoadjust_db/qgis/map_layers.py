"""The current map."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

from geoadjust_db.qgis.actions import Action
from geoadjust_db.qgis.content import Content, LayerView
from geoadjust_db.qgis.elements import identifier, literal
from geoadjust_db.qgis.forms import Field, hidden
from geoadjust_db.qgis.layer import Group, Layer
from geoadjust_db.qgis.style import CLEAR, Label, Rule, Symbol, classes, fill, line, marker

POINT_HISTORY = Action("History of this point", "point_history")

_LARGEST_USUAL_BUILDING = 500
"""In m². A layer of larger polygons, such as land use, would hide the map if it were filled."""
_DKM_BUILDING = "to_string(\"NS\") = '41'"
_EPOCH_COLOURS = ("#e69f00", "#56b4e9", "#009e73", "#f0e442", "#0072b2", "#d55e00", "#cc79a7")
_ERROR_COLOURS = ("#1a9850", "#91cf60", "#fee08b", "#fc8d59", "#d73027")
_BUILDING = fill("#66808080", "#707070", 0.12)
_BOUNDARY_WIDTH = "scale_linear(@map_scale, 2000, 15000, 0.25, 0.06)"


def groups(content: Content) -> tuple[Group, Group, Group]:
    """The points, what is drawn of the imported layers, and the rest of those."""
    layers = [_imported(rank, view) for rank, view in enumerate(content.layers)]
    # Lines over parcels over buildings.
    drawn = sorted(
        (layer for layer in layers if layer.visible),
        key=lambda layer: (layer.geometry != "MultiLineString", not layer.actions),
    )
    return (
        Group("Boundary points", _boundary_points(content.epochs), one_at_a_time=True),
        Group("Map", [_PARCEL_NUMBERS, *drawn]),
        Group("Other imported layers", [one for one in layers if not one.visible], expanded=False),
    )


def _dot(colour: str, size: float = 1.5, outline: str = "#303030", **computed: str) -> Symbol:
    """Smaller at small scales, where a village would be a blot."""
    shrinking = {"size": f"{size} * scale_linear(@map_scale, 500, 3000, 1.1, 0.6)"}
    return replace(
        marker(colour, size, outline=outline, width=0.1), expressions=shrinking | computed
    )


def by_position_error(size: float) -> list[Rule]:
    symbols = [_dot(colour, size, CLEAR) for colour in _ERROR_COLOURS]
    unknown = Rule("unknown", _dot("#b0b0b0", size / 2, CLEAR), '"position_error" IS NULL')
    return [*classes("position_error", (0.03, 0.1, 0.3, 1), symbols, "m"), unknown]


_PARCEL_NUMBERS = Layer(
    "parcel_numbers",
    "Parcel numbers",
    ("geoadjust", "current_parcels"),
    "MultiPolygon",
    labels=[Label('"number"', None, "inside", size=7.5, priority=7, bold=True)],
    scales=(0, 5001),
    identifiable=False,
)


def _boundary_points(epochs: Sequence[str]) -> list[Layer]:
    colour = 'color_hsv(("survey_id" * 137) % 360, 75, 90)'
    graphic = Rule("Graphic: no survey", _dot("#ffffff", 1), '"survey" IS NULL')
    by_survey = Layer(
        "points_by_survey",
        "By survey",
        ("geoadjust_qgis", "boundary_points"),
        "Point",
        rules=[
            Rule("A colour per survey", _dot("#39a0e5", fillColor=colour), "ELSE"),
            graphic,
        ],
        labels=[Label('concat("number", \'\\n\' || "survey")', 501, colour="#505050", size=7)],
        fields=[
            Field("id", "Node"),
            Field("number", "Point number"),
            Field("survey", "Survey"),
            Field("district", "District"),
            Field("epoch", "Epoch"),
            Field("position_error", "Position error (m)"),
            Field("east", "East"),
            Field("north", "North"),
            Field("since_version_id", "Unchanged since version"),
            *hidden("survey_id"),
        ],
        actions=[POINT_HISTORY],
        called='coalesce("number", \'node \' || "id")',
        scales=(0, 2501),
        expanded=True,
        snapped_to=True,
    )
    by_epoch = [
        Rule(f"Epoch {epoch}", _dot(colour), f'"epoch" = {literal(epoch)}')
        for epoch, colour in zip(epochs, cycle(_EPOCH_COLOURS))
    ]
    by_epoch += [Rule("Another epoch, or none", _dot("#909090"), "ELSE"), graphic]
    other = replace(by_survey, visible=False, expanded=False, scales=(0, 10001))
    return [
        by_survey,
        replace(other, name="points_by_epoch", title="By epoch", rules=by_epoch),
        replace(
            other, name="points_by_accuracy", title="By accuracy", rules=by_position_error(1.6)
        ),
    ]


def _imported(rank: int, view: LayerView) -> Layer:
    layer = Layer(
        f"imported_{rank}",
        view.layer if view.is_only_view else f"{view.layer} ({view.shape})",
        ("geoadjust_layers", view.view_name),
        "MultiPolygon",
        fields=hidden("curve"),
        called=identifier(view.columns[0] if view.columns else "feature_id"),
        key=["feature_id"],
        scales=(0, 10001),
        visible=view.role != "riding",
    )
    if view.shape == "points":
        return replace(
            layer,
            geometry="Point",
            rules=[Rule("", marker("#505050", 1.6, "cross2"))],
            fields=(),
            actions=[] if view.role == "riding" else [replace(POINT_HISTORY, key="node_id")],
            key=["feature_id", "node_id"],
            scales=(0, 5001),
            visible=False,
        )
    if view.shape == "lines":
        return replace(layer, geometry="MultiLineString", rules=[Rule("", line("#707070", 0.12))])
    if view.role == "parcel":
        return replace(
            layer,
            rules=[Rule("", fill(CLEAR, "#202020", 0.25, outlineWidth=_BOUNDARY_WIDTH))],
            actions=[
                Action("Request a run around this parcel", "request_run_around", "feature_id"),
                Action("History of this parcel", "parcel_history", "feature_id"),
            ],
            scales=(0, 100001),
        )
    if "NS" in view.columns:
        return replace(layer, rules=[Rule("Building", _BUILDING, _DKM_BUILDING)], visible=True)
    if (view.median_area or 0) < _LARGEST_USUAL_BUILDING:
        return replace(layer, rules=[Rule("", _BUILDING)], visible=True)
    return replace(layer, rules=[Rule("", fill(CLEAR, "#5a9a5a", 0.12))])
