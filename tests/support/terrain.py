"""Terrain as a surveyor draws it: a list of (kind, points) or (kind, points, height)."""

import numpy as np
import pyogrio
import pytest
import shapely

from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.tools.contours.reading import read_skeleton
from geoadjust_db.tools.contours.terrain.ground import contour_lines, model_ground
from support.maps import ORIGIN, write_layer


def geometry(points, origin=ORIGIN):
    points = np.array(points, float)
    points[..., :2] += origin
    return shapely.Point(points) if points.ndim == 1 else shapely.LineString(points)


def _columns(drawing):
    heights = [float(feature[2]) if len(feature) > 2 else None for feature in drawing]
    return {"kind": [feature[0] for feature in drawing], "height": heights}


def write_terrain(path, drawing, name="terrain", **options):
    geometries = [geometry(feature[1]) for feature in drawing]
    columns = {name: values for name, values in _columns(drawing).items() if any(values)}
    return write_layer(path, name, geometries, **options, **columns)


class Drawn:
    """The contours of a drawing, which is moved to national-grid coordinates and back."""

    def __init__(self, drawing, interval=1.0, tolerance=0.5, origin=ORIGIN):
        wkb = [shapely.to_wkb(geometry(feature[1], origin), flavor="iso") for feature in drawing]
        fields = {"kind": "text", "height": "float64"}
        layer = Layer("terrain", "plan", None, wkb, fields, _columns(drawing))
        self.ground = model_ground(read_skeleton([layer])[0], tolerance)
        self.contours = contour_lines(self.ground, interval)
        self.lines = shapely.transform(self.contours.lines, lambda xy: xy - origin)
        self.heights = self.contours.heights
        self.notes = self.ground.notes + self.contours.notes

    def at(self, height):
        return shapely.multilinestrings(self.lines[np.isclose(self.heights, height, 0, 1e-6)])

    def errors(self, height):
        """At the contours' vertices, against the true height."""
        xy, line = shapely.get_coordinates(self.lines, return_index=True)
        return np.abs(height(*xy.T) - self.heights[line])


def plane(x, y):
    return 100 + 0.2 * y


def on(height, *xy):
    return [(x, y, height(x, y)) for x, y in xy]


def square():
    """One patch of `plane`: left, right, lower and upper border."""
    return [
        ("fall_line", on(plane, (0, 50), (0, 25), (0, 0))),
        ("fall_line", on(plane, (60, 50), (60, 25), (60, 0))),
        ("contour", on(plane, (0, 0), (30, 0), (60, 0))),
        ("contour", on(plane, (0, 50), (30, 50), (60, 50))),
    ]


def ring(radius, count=12, centre=(0, 0), start=0.2):
    angles = start + 2 * np.pi * (np.arange(count + 1) % count) / count
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def lines_in(path):
    return shapely.from_wkb(pyogrio.raw.read(path)[2])


def assert_is_the_plane(lines):
    xyz = shapely.get_coordinates(lines, include_z=True) - [*ORIGIN, 0]
    assert shapely.length(lines) == pytest.approx([60] * 11)
    assert np.abs(plane(*xyz.T[:2]) - xyz[:, 2]).max() < 0.001
