"""Peters's error figures as one SVG, with a panel for each new point."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from geoadjust_db.arrays import Floats, Ints, length
from geoadjust_db.results.tools import LocatedPoint
from geoadjust_db.tools.locate.error_figure import ErrorLines

_WIDTH, _RADIUS, _ROW = 900, 190, 18
_CENTRE, _LEGEND = np.array([240.0, 285.0]), 490
_INK, _LINE, _MERGED, _ELLIPSE, _PALE = "#26313b", "#23608f", "#c96a12", "#b3261e", "#b3bcc4"
_THIN = {"stroke": _LINE, "stroke_width": 1.1}
_THICK = {"stroke": _MERGED, "stroke_width": 2.4, "stroke_dasharray": "9 5"}
_OVAL = {"stroke": _ELLIPSE, "stroke_width": 1.6, "fill": _ELLIPSE, "fill_opacity": 0.1}
_NOT_IN_XML = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_MOST_INTERSECTIONS = 100


@dataclass(frozen=True)
class Panel:
    point: LocatedPoint
    lines: ErrorLines
    """Around the adjusted point."""
    labels: list[str]


def error_figure(panels: Sequence[Panel]) -> bytes:
    svg = Element("svg", xmlns="http://www.w3.org/2000/svg")
    _add(svg, "title", "Error figures")
    _add(svg, "rect", width="100%", height="100%", fill="white")
    height = 0
    for panel in panels:
        look = {"fill": _INK, "font_family": "sans-serif", "font_size": 12.5}
        group = _add(svg, "g", class_="point", transform=f"translate(0 {height})", **look)
        point = panel.point
        _add(group, "text", f"Point {point.name}", x=20, y=30, font_size=17, font_weight="bold")
        place = f"east {point.east:.4f}, north {point.north:.4f}"
        error = f"mean position error {1000 * point.position_error:,.1f} mm"
        _add(group, "text", f"{place}, {error}", x=20, y=50)
        _draw(group, panel)
        height += max(530, _legend(group, panel) + 20)
    svg.attrib.update(width=str(_WIDTH), height=str(height), viewBox=f"0 0 {_WIDTH} {height}")
    indent(svg)
    return tostring(svg, encoding="utf-8", xml_declaration=True) + b"\n"


def _reach(panel: Panel) -> float:
    """The radius of the view in metres. A light line far out must not shrink the rest to a dot."""
    major = panel.point.ellipse_major
    return float(max(2 * major, 1.5 * min(abs(panel.lines.offset).max(), 6 * major), 1e-4))


def _draw(group: Element, panel: Panel) -> None:
    point, lines, zoom = panel.point, panel.lines, _RADIUS / _reach(panel)
    view = _add(group, "g", transform=f"translate({_CENTRE[0]:g} {_CENTRE[1]:g})")
    _add(view, "circle", r=_RADIUS, fill="#f7f9fa", stroke=_PALE)
    turn = f"rotate({0.9 * point.ellipse_direction_gon:.2f})"
    axes = {"rx": point.ellipse_minor * zoom, "ry": point.ellipse_major * zoom}
    _add(view, "ellipse", class_="error-ellipse", transform=turn, **axes, **_OVAL)

    taken: list[Floats] = []
    numbers = [str(number + 1) for number in range(len(lines.weight))]
    _lines(view, lines, zoom, dict(enumerate(numbers)), taken, class_="error-line", **_THIN)
    merged, bunch = lines.merged()
    _lines(view, merged, zoom, _letters(bunch), taken, class_="merged-line", **_THICK)

    places, weights = lines.intersections()
    for index in np.argsort(-weights)[:_MOST_INTERSECTIONS]:
        x, y = places[index] * [zoom, -zoom]
        if np.hypot(x, y) < _RADIUS:
            size = 1 + 4 * np.sqrt(weights[index] / weights.max())
            _add(view, "circle", cx=x, cy=y, r=size, fill=_LINE, fill_opacity=0.55)
    _add(view, "path", d="M-7 0H7M0-7V7", stroke=_ELLIPSE, stroke_width=2)
    _scale_and_north(view, zoom)


def _lines(
    view: Element,
    lines: ErrorLines,
    zoom: float,
    labels: dict[int, str],
    taken: list[Floats],
    **look: object,
) -> None:
    """Each label goes to the end of its line that has more room, and outward until it is free."""
    for index, label in labels.items():
        normal, offset = lines.normal[index] * [1, -1], lines.offset[index] * zoom
        if abs(offset) >= _RADIUS:
            continue
        half = np.sqrt(_RADIUS**2 - offset**2) * normal[::-1] * [1, -1]
        ends = offset * normal + np.array([half, -half])
        (x1, y1), (x2, y2) = ends
        _add(view, "line", x1=x1, y1=y1, x2=x2, y2=y2, **look)
        spots = np.concatenate([ends * (1 + out / _RADIUS) for out in (11, 25)])
        room = [length(np.array([*taken, (1e3, 1e3)]) - spot).min() for spot in spots]
        taken.append(spots[np.argmax(np.minimum(room, 14))])
        x, y = taken[-1]
        _add(view, "text", label, x=x, y=y + 4, text_anchor="middle", fill=look["stroke"])


def _letters(bunch: Ints) -> dict[int, str]:
    """Names for the bunches of several lines."""
    several = np.flatnonzero(np.bincount(bunch) > 1)
    return {int(index): chr(ord("a") + rank) for rank, index in enumerate(several)}


def _scale_and_north(view: Element, zoom: float) -> None:
    decade = 10 ** np.floor(np.log10(80 / zoom))
    bar = max(step * decade for step in (1, 2, 5) if step * decade * zoom < 80.01)
    _add(view, "path", d=f"M-220 210v5h{bar * zoom:.2f}v-5", fill="none", stroke=_INK)
    _add(view, "text", f"{1000 * bar:g} mm" if bar < 1 else f"{bar:g} m", x=-220, y=204)
    _add(view, "path", d="M-210-160v-30m-4 8l4-8l4 8", fill="none", stroke=_INK)
    _add(view, "text", "N", x=-210, y=-195, text_anchor="middle")


def _legend(group: Element, panel: Panel) -> int:
    """Returns where it ends."""
    lines, point, y = panel.lines, panel.point, 90

    def row(mark: str, text: str, *figures: str, **look: object) -> None:
        nonlocal y
        _add(group, "text", mark, x=_LEGEND + 14, y=y, text_anchor="end", **look)
        for x, figure in zip((_WIDTH - 95, _WIDTH - 20), figures, strict=False):
            _add(group, "text", figure, x=x, y=y, text_anchor="end", **look)
        for part in textwrap.wrap(text, 34 if figures else 54):
            _add(group, "text", part, x=_LEGEND + 24, y=y, **look)
            y += _ROW

    def figures(of: ErrorLines, index: int) -> tuple[str, str]:
        share, away = of.weight[index] / lines.weight.sum(), abs(of.offset[index])
        return f"{share:.1%}", f"{1000 * away:,.1f} mm"

    row("", "Error line", "Weight", "Off by", font_weight="bold")
    for index, label in enumerate(panel.labels):
        outside = " (outside the view)" * bool(abs(lines.offset[index]) >= _reach(panel))
        row(str(index + 1), label + outside, *figures(lines, index), fill=_LINE)
    merged, bunch = lines.merged()
    for index, letter in _letters(bunch).items():
        members = ", ".join(map(str, np.flatnonzero(bunch == index) + 1))
        row(letter, f"merged from {members}", *figures(merged, index), fill=_MERGED)
    y += _ROW
    axes = f"{1000 * point.ellipse_major:,.1f} and {1000 * point.ellipse_minor:,.1f} mm"
    row("●", "Intersections; the heavier, the larger", fill=_LINE)
    row("+", "The adjusted point", fill=_ELLIPSE)
    row("○", f"Mean error ellipse: {axes}, at {point.ellipse_direction_gon:.0f} gon", fill=_ELLIPSE)
    return y


def _add(parent: Element, tag: str, text: str | None = None, /, **attributes: object) -> Element:
    shown = {
        name.rstrip("_").replace("_", "-"): f"{value:.2f}"
        if isinstance(value, float)
        else str(value)
        for name, value in attributes.items()
    }
    element = SubElement(parent, tag, shown)
    element.text = text and _NOT_IN_XML.sub("?", text)
    return element
