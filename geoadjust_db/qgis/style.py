"""Symbols, legends and labels. Sizes are in millimetres, and a scale of 1:2,000 is 2000."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from xml.etree.ElementTree import Element

from geoadjust_db.qgis.elements import computed, element, identifier, option

CLEAR = "#00000000"


@dataclass(frozen=True)
class Symbol:
    kind: str
    """marker, line or fill."""
    drawn_by: str
    """The class of its one symbol layer."""
    properties: Mapping[str, object]
    expressions: Mapping[str, str] = field(default_factory=dict)
    inner: "Symbol | None" = None

    def xml(self, name: str) -> Element:
        layer = element(
            "layer",
            option({key: str(value) for key, value in self.properties.items()}),
            computed("data_defined_properties", self.expressions),
            *([self.inner.xml(f"@{name}@0")] if self.inner else []),
            **{"class": self.drawn_by, "enabled": True},
        )
        return element("symbol", layer, type=self.kind, name=name, alpha=1, clip_to_extent=True)


def marker(
    colour: str, size: float, shape: str = "circle", outline: str = "#303030", width: float = 0.15
) -> Symbol:
    properties = {"name": shape, "color": colour, "size": size}
    outlined = {"outline_color": outline, "outline_width": width}
    return Symbol("marker", "SimpleMarker", properties | outlined)


def line(colour: str, width: float, dashes: str = "solid") -> Symbol:
    properties = {"line_color": colour, "line_width": width, "line_style": dashes}
    return Symbol("line", "SimpleLine", properties | {"joinstyle": "round"})


def fill(colour: str, outline: str = CLEAR, width: float = 0.2, **expressions: str) -> Symbol:
    properties = {"color": colour, "outline_color": outline, "outline_width": width}
    return Symbol("fill", "SimpleFill", properties | {"joinstyle": "round"}, expressions)


def arrow(colour: str, width: float, head: float) -> Symbol:
    shaft = {"arrow_width": width, "arrow_start_width": width, "is_curved": 0}
    tip = {"head_length": head, "head_thickness": head / 3}
    return Symbol("line", "ArrowLine", shaft | tip, inner=fill(colour))


def at_end(symbol: Symbol) -> Symbol:
    """A link is centimetres long, so its end needs a mark that shows at any scale."""
    return Symbol("line", "MarkerLine", {"placement": "lastvertex", "rotate": 0}, inner=symbol)


def along(expression: str, symbol: Symbol) -> Symbol:
    """For points: draws `symbol` on the geometry that the expression gives."""
    properties = {"geometryModifier": expression, "SymbolType": symbol.kind.capitalize()}
    return Symbol("marker", "GeometryGenerator", properties, inner=symbol)


@dataclass(frozen=True)
class Rule:
    """An entry of the legend."""

    label: str
    symbol: Symbol
    where: str | None = None
    """An expression, or ELSE."""
    scales: tuple[int | None, int | None] = (None, None)


def classes(
    column: str, bounds: Sequence[float], symbols: Sequence[Symbol], unit: str
) -> list[Rule]:
    """One rule below the first bound, one between each two, and one from the last on."""
    name = identifier(column)
    steps = [
        (f"under {bounds[0]:g} {unit}", f"{name} < {bounds[0]}"),
        *(
            (f"{low:g} to {high:g} {unit}", f"{name} >= {low} AND {name} < {high}")
            for low, high in pairwise(bounds)
        ),
        (f"{bounds[-1]:g} {unit} or more", f"{name} >= {bounds[-1]}"),
    ]
    return [Rule(label, one, where) for (label, where), one in zip(steps, symbols, strict=True)]


def renderer(rules: Sequence[Rule]) -> Element:
    if not rules:
        return element("renderer-v2", type="nullSymbol")
    entries = [
        element(
            "rule",
            key=f"rule{rank}",
            symbol=rank,
            label=rule.label,
            filter=rule.where,
            scalemindenom=rule.scales[0],
            scalemaxdenom=rule.scales[1],
        )
        for rank, rule in enumerate(rules)
    ]
    symbols = [rule.symbol.xml(str(rank)) for rank, rule in enumerate(rules)]
    return element(
        "renderer-v2",
        element("rules", *entries, key="rules"),
        element("symbols", *symbols),
        type="RuleRenderer",
    )


# QGIS's numbers for a label's placement, and for the side of its point on which it lies.
_PLACES: dict[str, dict[str, object]] = {
    "beside": {"placement": 0, "dist": 1.6, "distUnits": "MM"},
    "inside": {"placement": 5, "fitInPolygonOnly": True, "polygonPlacementFlags": 2},
    "above": {"placement": 1, "quadOffset": 1, "yOffset": -1.5},
    "on line": {"placement": 4},
    "top left": {"placement": 1, "quadOffset": 8, "xOffset": 4, "yOffset": 4},
    "bottom left": {"placement": 1, "quadOffset": 2, "xOffset": 4, "yOffset": -4},
}


@dataclass(frozen=True)
class Label:
    text: str
    """An expression. Its value is plain text."""
    up_to: int | None
    """The smallest scale at which it shows."""
    place: str = "beside"
    colour: str = "#202020"
    size: float = 8
    """In points."""
    priority: int = 5
    bold: bool = False
    at: str | None = None
    """An expression for a point to stand at. Such a label has a box, and always shows."""

    def xml(self) -> Element:
        white = "255,255,255,255"
        background = element(
            "background",
            shapeDraw=self.at is not None,
            shapeFillColor=white,
            shapeSizeX=2,
            shapeSizeY=1.5,
            shapeSizeUnit="MM",
            shapeOpacity=1,
            shapeBorderColor=_channels(self.colour),
            shapeBorderWidth=0.2,
            shapeBorderWidthUnit="MM",
        )
        halo = {"bufferSize": 0.6, "bufferSizeUnits": "MM", "bufferOpacity": 1}
        text = element(
            "text-style",
            element("text-buffer", bufferDraw=self.at is None, bufferColor=white, **halo),
            background,
            fieldName=self.text,
            isExpression=True,
            fontSize=self.size,
            fontSizeUnit="Point",
            fontWeight=75 if self.bold else 50,
            textColor=_channels(self.colour),
            textOpacity=1,
            allowHtml=False,
        )
        placement = element(
            "placement",
            **_PLACES[self.place],
            offsetUnits="MM",
            priority=self.priority,
            geometryGeneratorEnabled=self.at is not None,
            geometryGenerator=self.at,
            geometryGeneratorType="PointGeometry",
        )
        rendering = element(
            "rendering", drawLabels=True, obstacle=False, displayAll=self.at is not None
        )
        wrapping = element("text-format", autoWrapLength=100 if self.at else 40, multilineAlign=0)
        return element("settings", text, wrapping, placement, rendering)


def labeling(labels: Sequence[Label]) -> Element:
    rules = [
        element("rule", label.xml(), key=f"label{rank}", scalemaxdenom=label.up_to)
        for rank, label in enumerate(labels)
    ]
    return element("labeling", element("rules", *rules, key="labels"), type="rule-based")


def _channels(colour: str) -> str:
    return ",".join(map(str, [*bytes.fromhex(colour[1:]), 255]))
