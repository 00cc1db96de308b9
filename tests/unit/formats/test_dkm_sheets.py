"""The DKM's DXF sheets: borders, parcels from lines and numbers, tags and arcs."""

import math

import ezdxf
import numpy as np
import pytest
import shapely
from support.deliveries import read
from support.dxf import SQUARE, Sheet, cut_at_borders, one_parcel, sheet_of

from geoadjust_db import GeoAdjustError
from geoadjust_db.formats.dkm.tags import read_tag
from geoadjust_db.formats.vector.curves import with_chords


def cut_into_sheets(folder, ring, decimals, points=()):
    sheets = {}
    for sheet, piece in cut_at_borders([*ring, ring[0]], decimals):
        sheets.setdefault(sheet, Sheet()).line("GG", *piece)
    first = next(iter(sheets.values())).number(np.mean(ring, axis=0), "1")
    for xy in points:
        first.insert("GP", "FIG024", xy, "7", "0")
    for (column, row), sheet in sheets.items():
        sheet.write(folder / f"{column}_{row}.dxf")
    return read(folder)


def corners(layer):
    return set(map(tuple, shapely.get_coordinates(layer.geometries()).tolist()))


@pytest.mark.parametrize("decimals", [2, 3])
def test_a_parcel_over_four_sheets_has_only_its_own_corners(tmp_path, decimals):
    ring = [(600.01, 510.02), (640.03, 470.05), (700.07, 531.11), (610.13, 560.17)]
    assert len({sheet for sheet, _ in cut_at_borders([*ring, ring[0]])}) == 4
    layers, notes = cut_into_sheets(tmp_path, ring, decimals)
    assert corners(layers["GST"]) == corners(layers["GG"]) == set(ring)
    assert "where a sheet's border had cut them: 4." in notes


def test_a_bend_or_a_boundary_point_on_the_border_is_no_cut(tmp_path):
    ring = [(600, 10), (625, 10), (650, 10), (650, 40), (625, 40.02), (600, 40)]
    assert sheet_of(ring[0]) != sheet_of(ring[2])
    layers, _ = cut_into_sheets(tmp_path, ring, 2, points=[ring[1]])
    assert corners(layers["GST"]) == set(ring)


def test_parcels_get_their_number_and_status_and_what_makes_none_is_named(tmp_path):
    sheet = Sheet().line("KG", (0, 0), (40, 0), (40, 10), (0, 10), closed=True)
    for east in (10, 20, 30):  # each ends just short of the frame, and on no vertex of it
        sheet.line("GG", (east, 0.0004), (east, 9.9996))
    sheet.line("NG", (5, 0), (5, 10)).line("GG", (2, 2), (4, 2), (4, 4), closed=True)
    sheet.number((1, 8), "007", legal=True).number((3.5, 2.5), ".12").number((15, 5), "2")
    sheet.number((16, 5), "2").number((24, 5), "3").number((26, 5), "4").number((50, 5), "5")
    layers, notes = read(sheet.write(tmp_path / "sheet.dxf"))
    parcels = layers["GST"]
    areas = shapely.area(parcels.geometries()).round(1).tolist()
    assert sorted(zip(parcels.labels("number"), parcels.legal(), areas, strict=True)) == [
        (".12", False, 2),
        ("007", True, 98),
        ("2", False, 100),
        ("3, 4", False, 100),
    ]
    assert len(layers["GN"].wkb) == 7 and layers["GN"].role == "riding"
    assert "several numbers, each taken as one parcel: 1 (3, 4 at east 2" in notes
    assert "no number, which are no parcels: 1 (east 35.000, north 5.000)" in notes
    assert "a sheet or a line is missing: 1 (5 at east 50.000, north 5.000)" in notes


@pytest.mark.parametrize(
    ("tag", "survey", "district", "understood"),
    [
        ("90125/1965", "90125/1965", None, True),
        ("A12/2001", "A12/2001", None, True),
        ("63243*G*P7/1999*", "P7/1999", "63243", True),
        ("01004*E**", None, "01004", True),
        ("0", None, None, True),
        ("125_1965", None, None, False),
    ],
)
def test_a_tag_holds_the_survey(tag, survey, district, understood):
    read = read_tag(tag)
    assert (read.survey, read.district, read.understood) == (survey, district, understood)


def test_what_is_not_understood_is_noted(tmp_path):
    sheet = one_parcel().insert("GP", "FIG020", (10, 10), "5", "NUMMER").text("GG", (1, 1), "Süd")
    sheet.tags += [(0, "SOLID"), (8, "NS"), (10, 0), (20, 0)]
    layers, notes = read(sheet.write(tmp_path / "sheet.dxf"))
    assert layers["GG_symbols"].columns["TEXT"] == ["Süd"]
    assert "graphic nodes: 1, with the tags NUMMER" in notes
    assert "1 of type SOLID on layer NS were left out" in notes


@pytest.mark.parametrize("form", ["asc", "bin"])
def test_a_sheet_that_a_cad_program_has_saved_is_read_too(tmp_path, form):
    """With light polylines, arcs and lines, some of them mirrored."""
    drawing = ezdxf.new("R2010")
    space, mirrored = drawing.modelspace(), {"layer": "gg", "extrusion": (0, 0, -1)}
    space.add_lwpolyline([(0, 0, 0), (-20, 0, -1), (-20, 20, 0)], "xyb", dxfattribs=mirrored)
    space.add_line((20, 20), (0, 20), dxfattribs={"layer": "GG"})
    space.add_arc((0, 10), 10, -90, 90, dxfattribs=mirrored)
    space.add_circle((10, 10), 3, dxfattribs={"layer": "GG"})
    for east, number in ((25, "1"), (10, "2")):
        space.add_blockref("GN1", (east, 10), {"layer": "GN"}).add_attrib("63243", number)
    drawing.saveas(tmp_path / "sheet.dxf", fmt=form)
    parcels = with_chords(read(tmp_path / "sheet.dxf")[0]["GST"])
    areas = dict(zip(parcels.labels("number"), shapely.area(parcels.geometries()), strict=True))
    assert areas == pytest.approx({"1": 400 + 91 * math.pi, "2": 9 * math.pi}, abs=1e-4)


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", " \r\n"), ("utf-16", "\r")]
)
def test_a_sheet_that_an_editor_has_saved_is_the_same(tmp_path, encoding, line_end):
    path = one_parcel().text("SB", (1, 1), "Mühlstraße").write(tmp_path / "sheet.dxf")
    expected = read(path)
    path.write_text(path.read_text("cp1252").replace("\n", line_end), encoding, newline="")
    assert read(path) == expected and expected[0]["SB"].columns["TEXT"] == ["Mühlstraße"]


def test_another_drawing_is_left_to_gdal(tmp_path):
    layers, notes = read(Sheet().line("WALLS", *SQUARE).write(tmp_path / "plan.dxf"))
    assert list(layers) == ["entities"] and "plan.dxf is no DKM sheet" in notes


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda sheet: sheet.line("GG", (0, 0), (math.nan, 1)), "layer GG has a coordinate that"),
        (lambda sheet: sheet.line("GG", (0, 0, math.nan), (5, 1)), "has the bulge nan"),
        (lambda sheet: sheet.line("NG", (0, 0, 1e12), (5, 1)), "at east 0.000, north 0.000 has"),
        (
            lambda sheet: sheet.tags.extend([(0, "POLYLINE"), (8, "GG"), (70, 4), (0, "SEQEND")]),
            "layer GG has a POLYLINE that is not",
        ),
        (lambda sheet: sheet.tags.extend([(0, "POINT"), (10, "1,5"), (20, 2)]), "or damaged"),
        (lambda sheet: sheet.tags.extend([(0, "INSERT"), (8, "GP"), (2, "FIG020")]), "no place"),
        (lambda sheet: sheet.tags.extend([(0, "LINE"), (10, 1), (20, 2)]), "LINE .* no place"),
    ],
)
def test_a_spoilt_sheet_is_refused(tmp_path, spoil, message):
    spoil(sheet := one_parcel())
    with pytest.raises(GeoAdjustError, match=f"bad.dxf.*{message}"):
        read(sheet.write(tmp_path / "bad.dxf"))


def test_a_sheet_that_is_cut_anywhere_is_refused(tmp_path):
    path = one_parcel().write(tmp_path / "bad.dxf")
    whole = path.read_bytes()
    for size in range(0, len(whole) - 3, 7):
        path.write_bytes(whole[:size])
        with pytest.raises(GeoAdjustError, match=r"bad\.dxf"):
            read(path)


def test_sheets_on_another_grid_are_joined_too(tmp_path):
    west = Sheet().line("GG", (100, 10), (80, 10), (80, 30), (100, 31)).number((90, 20), "1")
    west.write(tmp_path / "west.dxf")
    Sheet().line("GG", (100, 10), (120, 10), (120, 32), (100, 31)).write(tmp_path / "east.dxf")
    assert corners(read(tmp_path)[0]["GST"]) == {(80, 10), (80, 30), (120, 32), (120, 10)}


def test_a_parcel_number_may_be_plain_text(tmp_path):
    drawing = ezdxf.new()
    drawing.modelspace().add_lwpolyline(SQUARE, close=True, dxfattribs={"layer": "GG"})
    for text in ("12/3", "Wiese"):
        drawing.modelspace().add_text(text, dxfattribs={"layer": "GN", "insert": (20, 20)})
    drawing.saveas(tmp_path / "sheet.dxf")
    layers, notes = read(tmp_path)
    assert layers["GST"].labels("number") == ["12/3"]
    assert "tell no legal status: 1." in notes
