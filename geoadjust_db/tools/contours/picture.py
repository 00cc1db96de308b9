"""A picture of contours over the skeleton that they came from."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import shapely
from matplotlib import patheffects, style
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from geoadjust_db.arrays import Floats
from geoadjust_db.tools.contours.terrain.ground import ContourLines, Ground
from geoadjust_db.tools.contours.terrain.skeleton import Kind

_BROWN, _INK = "#a8642a", "#2b3238"
_STYLE = {"svg.hashsalt": "geoadjust", "font.size": 8.5, "axes.edgecolor": "#b3bcc4"}
_SKELETON = {
    Kind.CONTOUR: ("Bounding contour", "#5c3310", "solid"),
    Kind.FALL_LINE: ("Fall line", "#23608f", "solid"),
    Kind.BREAK_EDGE: ("Break edge", "#b3261e", "dashdot"),
}
_HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]
_LABELLED_LEVELS = 12
_LABELLED_SPOTS = 60


def draw_contours(path: Path, ground: Ground, contours: ContourLines, interval: float) -> None:
    west, south, east, north = shapely.total_bounds([piece.shape for piece in ground.pieces])
    height = float(np.clip(7.2 * (north - south) / (east - west), 2, 9)) + 1.2
    with style.context(["default", _STYLE]):
        figure = Figure(figsize=(8, height), layout="constrained")
        axes = figure.subplots()
        _lines(axes, ground.profiles, "Cross profile", "#9aa5ae", 0.6, "dashed")
        _lines(axes, _xy(contours.lines), f"Contour, every {interval:g} m", _BROWN, 0.6)
        for kind, (label, colour, dashes) in _SKELETON.items():
            shapes = [piece.shape for piece in ground.pieces if piece.line.kind == kind]
            _lines(axes, _xy(shapes), label, colour, 1.3, dashes)
        rings = shapely.get_rings(shapely.get_parts(np.array(ground.skeleton.small_features)))
        _lines(axes, _xy(rings), "Small feature", "#3d7a46", 1.1)
        _points(axes, ground)
        _heights(axes, contours, interval, max(east - west, north - south) / 12)
        axes.autoscale()
        axes.set(aspect="equal", xlabel="East (m)", ylabel="North (m)")
        axes.ticklabel_format(style="plain", useOffset=False)
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        figure.savefig(path, dpi=130)


def _xy(shapes: Iterable[shapely.LineString]) -> list[Floats]:
    return [shapely.get_coordinates(shape) for shape in shapes]


def _lines(
    axes: Axes, lines: list[Floats], label: str, colour: str, width: float, dashes: str = "solid"
) -> None:
    if lines:
        axes.add_collection(
            LineCollection(lines, label=label, colors=colour, linewidths=width, linestyles=dashes)
        )


def _points(axes: Axes, ground: Ground) -> None:
    skeleton = ground.skeleton
    given = np.vstack([skeleton.near_points[:, :2], *(line.xy for line in skeleton.lines)])
    axes.plot(*given.T, ".", color=_INK, markersize=3.5, label="Given point")
    spots = ground.mesh.nodes.xyz[ground.mesh.nodes.spots]
    if skeleton.small_features:
        outlines = shapely.union_all(skeleton.small_features)
        spots = spots[~shapely.dwithin(outlines, shapely.points(spots), 0.001)]
    if len(spots):
        axes.plot(*spots[:, :2].T, "+", color=_INK, markersize=6, label="Spot height")
    for east, north, z in spots if len(spots) <= _LABELLED_SPOTS else []:
        axes.annotate(
            f"{z:.2f}", (east, north), (4, 3), textcoords="offset points", path_effects=_HALO
        )


def _heights(axes: Axes, contours: ContourLines, interval: float, shortest: float) -> None:
    steps = np.round(contours.heights / interval)
    every = next(
        factor * 10**power
        for power in range(5)
        for factor in (1, 2, 5)
        if np.ptp(steps) <= _LABELLED_LEVELS * factor * 10**power
    )
    labelled = (steps % every == 0) & (shapely.length(contours.lines) > shortest)
    for line, z in zip(contours.lines[labelled], contours.heights[labelled], strict=True):
        start, end = shapely.get_coordinates(line.interpolate([0.3, 0.31], normalized=True))
        angle = (np.degrees(np.arctan2(*(end - start)[::-1])) + 90) % 180 - 90
        middle = (start + end) / 2
        axes.text(
            middle[0],
            middle[1],
            f"{z:.10g}",
            color=_BROWN,
            rotation=angle,
            ha="center",
            va="center",
            path_effects=_HALO,
        )
