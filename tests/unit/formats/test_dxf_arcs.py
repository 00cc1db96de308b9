"""Bulges, arcs and circles are read as arcs, in DKM sheets and in other drawings."""

import math
import struct

import ezdxf
import numpy as np
import pytest
from support.deliveries import read
from support.dxf import Sheet, one_parcel

from geoadjust_db import GeoAdjustError

MIRRORED = {"extrusion": (0, 0, -1)}


def arcs_in(wkb):
    """The points of each CircularString, found by its header."""
    found = []
    for code, width in ((8, 2), (1008, 3)):
        for rest in wkb.split(struct.pack("<BI", 1, code))[1:]:
            count = width * int.from_bytes(rest[:4], "little")
            found.append(np.frombuffer(rest, "<f8", count, 4).reshape(-1, width))
    return [points.round(6).tolist() for points in found]


def flat(wkb):
    return [[point[:2] for point in points] for points in arcs_in(wkb)]


@pytest.mark.parametrize("form", ["asc", "bin"])
def test_each_kind_of_entity_keeps_its_arcs_also_when_mirrored(tmp_path, form):
    drawing = ezdxf.new()
    space = drawing.modelspace()
    space.add_lwpolyline([(0, 0, 0), (10, 0, 1), (10, 10, 0)], "xyb")
    space.add_lwpolyline(
        [(-20, 0, 1), (-20, 10, 0)], "xyb", dxfattribs={**MIRRORED, "elevation": -4}
    )
    space.add_arc((-40, 0, -7), 5, 0, 180, dxfattribs=MIRRORED)
    space.add_circle((60, 0), 2)
    space.add_polyline2d([(0, 50, 0), (100, 50, 8e-6)], "xyb", close=True)
    space.add_arc((0, 0), 5, 0, 90, dxfattribs={"extrusion": (0, 1, 1)})
    drawing.saveas(tmp_path / "plan.dxf", fmt=form)
    layers, notes = read(tmp_path / "plan.dxf")
    plain, mirrored, arc, circle, nearly_straight, tilted = layers["entities"].wkb
    assert arcs_in(plain) == [[[10, 0], [15, 5], [10, 10]]]
    assert arcs_in(mirrored) == [[[20, 0, 4], [15, 5, 4], [20, 10, 4]]]
    assert arcs_in(arc) == [[[35, 0, 7], [40, 5, 7], [45, 0, 7]]]
    assert flat(circle) == [[[62, 0], [60, 2], [58, 0], [60, -2], [62, 0]]]
    assert flat(nearly_straight) == [[[100, 50], [50, 50.0004], [0, 50]]]
    assert arcs_in(tilted) == [] and "chords for curves: tilted arc." in notes


def test_a_drawing_without_handles_keeps_its_arcs(tmp_path):
    plan = Sheet().line("A", (0, 0), (100, 0)).text("A", (50, 0), "x")
    plan.line("B", (0, 0, 0.001), (100, 0)).line("A", (0, 0, -0.03), (100, 0))
    layer = read(plan.write(tmp_path / "plan.dxf"))[0]["entities"]
    assert layer.columns["Layer"] == ["A", "A", "B", "A"]
    middles = [[points[1] for points in flat(wkb)] for wkb in layer.wkb]
    assert middles == [[], [], [[50, -0.05]], [[50, 1.5]]]


def test_an_arc_that_two_sheets_draw_is_taken_once_and_its_twin_is_not(tmp_path):
    Sheet().line("GG", (615, 10, 1), (635, 10)).number((625, 10), "1").write(tmp_path / "a.dxf")
    Sheet().line("GG", (635, 10, -1), (615, 10, -1), (635, 10)).write(tmp_path / "b.dxf")
    layers, _ = read(tmp_path)
    assert [flat(wkb)[0][1] for wkb in layers["GG"].wkb] == [[625, 0], [625, 20]]
    assert layers["GG"].columns["RADIUS"] == [10, 10]
    (outline,) = flat(layers["GST"].wkb[0])
    assert sorted(outline[1:]) == [[615, 10], [625, 0], [625, 20], [635, 10]]


@pytest.mark.parametrize(("flatter", "arcs"), [(1, 1), (0.9, 2)])
def test_an_arc_that_the_border_has_cut_is_joined_if_it_is_one_circle(tmp_path, flatter, arcs):
    """The half circle around (620, 0) has a radius of 10 m, and the cut is rounded."""
    cut, east, west = (625, 8.66), math.tan(math.radians(60) / 4), math.tan(math.radians(120) / 4)
    Sheet().line("GG", (625, 0), (630, 0, east * flatter), cut).write(tmp_path / "east.dxf")
    sheet = Sheet().line("GG", (625, 0), (610, 0, -west), cut).number((620, 5), "1")
    sheet.write(tmp_path / "west.dxf")
    layers, notes = read(tmp_path)
    (points,) = flat(layers["GST"].wkb[0])
    assert len(points) == 1 + 2 * arcs and f"had cut them: {3 - arcs}." in notes
    assert points[arcs] == ([620, 10] if arcs == 1 else list(cut))


def test_a_circle_that_the_border_has_cut_stays_a_circle(tmp_path):
    Sheet().line("GG", (625, 10, 1), (625, 30)).write(tmp_path / "east.dxf")
    Sheet().line("GG", (625, 30, 1), (625, 10)).number((620, 20), "1").write(tmp_path / "west.dxf")
    (points,) = flat(read(tmp_path)[0]["GST"].wkb[0])
    assert sorted(points[1:]) == [[615, 20], [625, 10], [625, 30], [635, 20]]


def test_a_tilted_arc_on_a_boundary_layer_is_refused(tmp_path):
    sheet = one_parcel()
    sheet.tags += [
        (0, "CIRCLE"),
        (8, "GG"),
        (10, 1),
        (20, 1),
        (40, 5),
        (210, 0),
        (220, 1),
        (230, 1),
    ]
    with pytest.raises(GeoAdjustError, match="layer GG has a tilted arc"):
        read(sheet.write(tmp_path / "sheet.dxf"))
