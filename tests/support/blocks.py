"""Made-up maps with numbered corners and no surveys, to be improved by observations."""

import numpy as np
import shapely

from support.maps import ORIGIN, placed, write_layer


def block(path, columns=7, rows=3):
    """Parcels with 30 m sides. Point `23` is 60 m east and 90 m north; parcel `2/1` is south-west
    of point `32`."""
    cells = [(i, j) for i in range(columns) for j in range(rows)]
    parcels = [
        shapely.box(*(ORIGIN + 30 * np.array(c)), *(ORIGIN + 30 * np.add(c, 1))) for c in cells
    ]
    write_layer(path, "parcels", parcels, number=[f"{i}/{j}" for i, j in cells])
    corners = [(i, j) for i in range(columns + 1) for j in range(rows + 1)]
    points = shapely.points(ORIGIN + 30 * np.array(corners))
    write_layer(path, "points", points, number=[f"{i}{j}" for i, j in corners])
    houses = placed(
        "POLYGON ((35 35, 40 35.104, 45 35.2, 45.1 43, 34.9 43.1, 35 35))",
        "POLYGON ((95 35, 105 35, 105.1 45, 99 45, 95 35))",
    )
    return write_layer(path, "buildings", houses)


def strips(path, count=24, nodes_per_line=21, seed=0):
    """Fields about 15 m wide and 400 m long, digitised to a decimetre. Every fourth node of a
    boundary was put on the chord of its neighbours. Returns the (lines, nodes, 2) positions."""
    random = np.random.default_rng(seed)
    grid = np.meshgrid(
        15.0 * np.arange(count + 1), np.linspace(0, 400, nodes_per_line), indexing="ij"
    )
    xy = np.stack(grid, axis=-1) + random.normal(0, 0.1, (count + 1, nodes_per_line, 2))
    xy[:, 1:-1:4] = (xy[:, :-2:4] + xy[:, 2::4]) / 2 + [0.006, 0]
    xy = (xy @ np.array([[0.8, 0.6], [-0.6, 0.8]]) + ORIGIN).round(3)
    fields = [shapely.Polygon([*xy[i], *xy[i + 1, ::-1]]) for i in range(count)]
    write_layer(path, "parcels", fields, number=[str(i) for i in range(count)])
    return xy


def index_of(xy, wanted):
    """The nearest of the (n, 2) positions to each wanted one."""
    return np.linalg.norm(np.asarray(wanted)[..., None, :] - xy, axis=-1).argmin(axis=-1)
