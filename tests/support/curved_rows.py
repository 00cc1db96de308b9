"""A table of parcels with arcs, and circles by plain formulas to judge them."""

import re

import numpy as np

from support.links import link
from support.maps import ORIGIN, SRID


def polygon(*rings):
    return "CURVEPOLYGON ({})".format(", ".join(rings))


def compound(arc, straight):
    return f"COMPOUNDCURVE (CIRCULARSTRING ({arc}), ({straight}))"


LOTS = [
    # A half circle, with the same middle point on both sides.
    polygon(compound("0 0, 4 12, 40 0", "40 0, 0 0")),
    polygon(compound("40 0, 4 12, 0 0", "0 0, 0 40, 40 40, 40 0")),
    # Two neighbours meet on the arc of a third. One of them meets a fourth on its straight.
    polygon(compound("40 0, 46 18, 100 0", "100 0, 40 0")),
    polygon(compound("40 0, 52 24, 70 30", "70 30, 70 40, 40 40, 40 0")),
    polygon(compound("70 30, 88 24, 100 0", "100 0, 100 40, 70 40, 70 30")),
    polygon("(70 40, 80 40, 80 50, 70 50, 70 40)"),
    # A full circle in a hole, and an arc of 286 degrees in another.
    polygon(
        "(0 0, 0 -40, 100 -40, 100 0, 40 0, 0 0)",
        "CIRCULARSTRING (10 -20, 30 -20, 10 -20)",
        compound("64 -28, 78 -14, 76 -28", "76 -28, 64 -28"),
    ),
    polygon("CIRCULARSTRING (10 -20, 30 -20, 10 -20)"),
    polygon(compound("76 -28, 78 -14, 64 -28", "64 -28, 76 -28")),
    # A nearly straight arc, and the same one with a middle point that is 0.3 mm off.
    polygon(compound("100 40, 120 40.004, 140 40", "140 40, 140 0, 100 0, 100 40")),
    polygon(compound("140 40, 130 40.0033, 100 40", "100 40, 100 60, 140 60, 140 40")),
    # The arc crosses the straight that it leaves, by 3.5 cm.
    polygon(compound("163.1 -0.4, 153.2 0.0342, 150 0", "150 0, 180 0, 163.1 -0.4")),
]


def with_lots(site, folder):
    """The table `lots` is attached, and run 1 is a draft that bends the map by metres."""
    site.sql(f"CREATE TABLE lots (id serial PRIMARY KEY, geom geometry(CurvePolygon, {SRID}))")
    site.sql(
        "INSERT INTO lots (geom) SELECT ST_Translate(ST_GeomFromText(wkt, %s), %s, %s) "
        "FROM unnest(%s::text[]) wkt",
        *(SRID, *ORIGIN.tolist(), LOTS),
    )
    attached = site.db.attach("lots")
    starts = ORIGIN + np.array([[0, -40], [100, -40], [0, 40], [140, 60], [40, 40]])
    shifts = np.array([[2, 0], [1.6, 0.5], [1.8, -0.3], [1.5, 0.3], [1.9, 0.1]])
    link(site, folder / "links.csv", starts, starts + shifts)
    return attached


def arcs_in(site, query, *parameters):
    """For each geometry that the query gives: its arcs' three points, as (k, 3) complex numbers."""
    found = []
    as_text = f"SELECT ST_AsText(ST_Force2D(geom), 12) FROM ({query}) given(geom)"
    for wkt in site.column(as_text, *parameters):
        arcs = []
        for text in re.findall(r"CIRCULARSTRING ?\(([^)]*)\)", wkt):
            points = np.array(text.replace(",", " ").split(), float).reshape(-1, 2) @ [1, 1j]
            arcs += [points[rank : rank + 3] for rank in range(0, len(points) - 1, 2)]
        found.append(np.array(arcs, complex).reshape(-1, 3))
    return found


def _whole_angles(arcs):
    """The arcs, with a full circle as its halves, and the angle by which each turns left."""
    is_full = arcs[:, 0] == arcs[:, 2]
    start, across, _ = arcs[is_full].T
    centre, arm = (start + across) / 2, 1j * (start - across) / 2
    halves = np.column_stack([start, centre + arm, across, across, centre - arm, start])
    start, middle, end = np.vstack([arcs[~is_full], halves.reshape(-1, 3)]).T
    return start, end, 2 * np.angle((end - middle) / (middle - start)) + 1e-30


def places_on(arcs, shares=(0.03, 0.2, 0.45, 0.7, 0.98)):
    start, end, angle = _whole_angles(arcs)
    turns = 1j * np.outer(shares, angle)
    return (start + (end - start) * np.expm1(turns) / np.expm1(1j * angle)).ravel()


def off_arcs(places, arcs):
    """The distance of each place from the nearest arc."""
    start, end, angle = _whole_angles(arcs)
    unit = np.expm1(1j * angle) / (end - start)  # on the unit circle, with the start at zero
    seen = (places[:, None] - start) * unit
    off = np.abs(2 * seen.real + np.abs(seen) ** 2) / (np.abs(1 + seen) + 1) / np.abs(unit)
    is_beside = np.abs(np.angle((1 + seen) / np.exp(0.5j * angle))) <= np.abs(angle) / 2
    to_ends = np.minimum(np.abs(places[:, None] - start), np.abs(places[:, None] - end))
    return np.where(is_beside, off, to_ends).min(axis=1)


def as_xy(places):
    return np.column_stack([places.real, places.imag])
