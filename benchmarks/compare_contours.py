"""Print the table of docs/contours.md that sets the contours beside a triangulation.

Usage: python -m benchmarks.compare_contours
"""

import json
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyogrio
import shapely
from scipy.interpolate import LinearNDInterpolator

from benchmarks.terrains import TERRAINS, Terrain, fall_line, gradient
from geoadjust_db.api.tools import contours
from geoadjust_db.arrays import Floats, Geometries, length

_HEADER = (
    "| Terrain | Points | Height error, RMS | Largest | Triangulation, RMS | Largest "
    "| Worst angle |\n|---|---|---|---|---|---|---|"
)


@dataclass(frozen=True)
class Comparison:
    points: int
    errors: Floats
    triangulation_errors: Floats
    angle_errors: Floats
    """In gon."""

    def row(self, name: str) -> str:
        figures = [
            f"{figure:.2f} m"
            for errors in (self.errors, self.triangulation_errors)
            for figure in (np.sqrt(np.mean(errors**2)), np.abs(errors).max())
        ]
        worst = f"{self.angle_errors.max():.1f} gon"
        return f"| {' | '.join([name, str(self.points), *figures, worst])} |"


def drawn_contours(terrain: Terrain, folder: Path) -> Geometries:
    """Through files, as a user gets them."""
    features = [
        {
            "type": "Feature",
            "properties": {"kind": kind},
            "geometry": {"type": "LineString", "coordinates": points.tolist()},
        }
        for kind, points in terrain.lines
    ]
    source, output = folder / "terrain.geojson", folder / "contours.gpkg"
    source.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    contours(source, output=output, srid=31256, overwrite=True)
    return shapely.from_wkb(pyogrio.raw.read(output)[2])


def compare(terrain: Terrain, lines: Geometries) -> Comparison:
    """Both errors at the same places: each metre along the contours, inside the triangulation."""
    along = [line.interpolate(np.arange(0, line.length)) for line in lines]
    x, y, z = shapely.get_coordinates(np.concatenate(along), include_z=True).T
    given = np.vstack([points for _, points in terrain.lines])
    given = given[np.unique(given.round(4), axis=0, return_index=True)[1]]
    triangulated = LinearNDInterpolator(given[:, :2], given[:, 2])(x, y)
    inside, true = ~np.isnan(triangulated), terrain.height(x, y)
    return Comparison(
        len(given), (z - true)[inside], (triangulated - true)[inside], _angle_errors(terrain, lines)
    )


def _angle_errors(terrain: Terrain, lines: Geometries) -> Floats:
    """Between the true level and each contour's segments next to each true fall line."""
    errors = []
    for points in (points for kind, points in terrain.lines if kind == "fall_line"):
        for line in lines:
            xyz = shapely.get_coordinates(line, include_z=True)
            start = points[1]  # the first may be a tip, with no slope
            met = start[:2]
            if abs(start[2] - xyz[0, 2]) > 1e-6:
                met = fall_line(terrain.height, met, np.array([start[2], xyz[0, 2]]))[-1, :2]
            nearest = int(length(xyz[:, :2] - met).argmin())
            steps = np.diff(xyz[max(nearest - 1, 0) : nearest + 2, :2], axis=0)
            uphill = gradient(terrain.height, met)
            errors += list(np.abs(steps @ uphill) / length(steps) / np.hypot(*uphill))
    return np.arcsin(errors) * 200 / np.pi


def main() -> None:
    print(_HEADER)
    with tempfile.TemporaryDirectory() as folder:
        for name, make in TERRAINS.items():
            terrain = make()
            print(compare(terrain, drawn_contours(terrain, Path(folder))).row(name))


if __name__ == "__main__":
    main()
