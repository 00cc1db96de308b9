"""Lists as instruments and other programs write them: spaces, no header, units, GSI, layers."""

import pyarrow as pa
import pyogrio
import pytest
import shapely
import xlwt
from hypothesis import given
from hypothesis import strategies as st
from support.maps import write_layer

from geoadjust_db import GeoAdjustError
from geoadjust_db.formats.tables.control import read_control
from geoadjust_db.formats.tables.point_list import read_point_list
from geoadjust_db.formats.tables.table import read_table

POINTS = [("1", -75000.25, 222000.0), ("20", -74910.0, 222090.125)]
LINKS = [(-75000, 222000, -74999.9, 222000.05), (-74910, 222090, -74909.9, 222090.05)]


def read(folder, text, columns=""):
    (folder / "c.txt").write_text(text, "utf-8")
    return read_control([folder / "c.txt"], columns=columns.split())


def points(found):
    (places,) = found.points
    return [(name, *xy) for name, xy in zip(places.names, places.xy.tolist(), strict=True)]


def links(found):
    ((old, new),) = found.links
    return [(*start, *end) for start, end in zip(old.xy.tolist(), new.xy.tolist(), strict=True)]


def lines(layout, rows):
    return "".join(layout.format(*row) + "\n" for row in rows)


@pytest.mark.parametrize(
    "text",
    [
        "Pkt.Nr.,Ost,Nord\n" + lines("{},{},{}", POINTS),
        "Pt E N\n" + lines("{} {} {}", POINTS),
        "Job 7 of 2020\n\npoint east [m] north [m]\n" + lines("{}\t{}  {}", POINTS),
        "Point No     East      North\n-----  ---- ----\n" + lines("{:8}{:11} {:10}", POINTS),
        "Point  Code       East       North  Remark\n"
        "1            -75000.25  222000.000  iron pin in wall\n"
        "20     IP    -74910.00  222090.125\n",
        "point east north\n- [m] [m]\n" + lines("{} {} {}", POINTS).replace(".", ","),
        "point;east;north;height\n;m;m;ft\n" + lines("{};{};{};9", POINTS),
        lines("{},{},{},401.2,IRON PIN 3", POINTS),
        lines("{}, {}, {}", POINTS),
        "# from the rover\nFixed points\n" + lines("{} {} {} 401.2 17", POINTS),
        lines("{} {:.3f} {:.3f}", POINTS).replace(".", ","),
        lines("{};{};{}", POINTS).replace(".", ","),
        "*410001+00000000000JOB 7 \n"
        "*110002+0000000000000001 81..10-0000000075000250 82..10+0000000222000000 \n"
        "*110003+0000000000000009 21.322+0000000019723700 \n"
        "*110004+0000000000000020 84..16-0000000749100000 85..18+0000022209012500 \n",
    ],
)
def test_each_form_of_a_list_gives_the_same_points(tmp_path, text):
    assert points(read(tmp_path, text)) == POINTS


@pytest.mark.parametrize(
    "text",
    [
        lines("7\t{}\t{}\t{}\t{}", LINKS),
        lines("{} {} {} {}", LINKS),
        lines("-gcp {} {} {} {}", LINKS),
        "id from_x from_y to_x to_y\n" + lines("7 {} {} {} {}", LINKS),
        "id,Source X,Source Y,Destination X,Destination Y\n" + lines("7,{},{},{},{}", LINKS),
        "X Map   Y Map   X Source   Y Source\n" + lines("{2} {3} {0} {1}", LINKS),
    ],
)
def test_each_form_of_a_link_table_gives_the_same_links(tmp_path, text):
    assert links(read(tmp_path, text)) == LINKS


def test_with_no_header_the_axes_are_left_to_the_map_unless_columns_name_them(tmp_path):
    text = lines("{0},{2},{1},401.2,IP", POINTS)
    guessed = read(tmp_path, text)
    assert not guessed.points[0].axes_named and "read as point, X, Y" in guessed.notes[0]
    for header in ("", "a,b,c,d,e\n", "point,east,north,h,code\n"):
        named = read(tmp_path, header + text, "point north east")
        assert points(named) == POINTS and named.points[0].axes_named and not named.notes
    assert points(read(tmp_path, lines("x {} {} {}", POINTS), "- point east north")) == POINTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 -75000 222000 525000 5222000\n", "line 1: there is no header.*--columns"),
        ("1 -3300 222000 -3500 222100\n", "line 1: there is no header"),
        ("1 -75000 222000\nTP 2 -74910 222090\n", "line 2: there is no header"),
        ("point east north\n1 -75000 222000\nTP 2 -74910 222090\n", "line 3: 4 values stand"),
        ("point height east north\n1 9 -75000 222000\n2 -74910 222090\n", "line 3: 3 values"),
        ("point,east,north\n,[ft],[ft]\n1,2,3\n", "line 2: east is in ft, but would be read in m"),
        ("110001+00000001 81..01+00005387 82..01+00000992 \n", "line 1: 81.* is no length in met"),
        ("110001+00000001 81..00+00005387 82..00+000009\n", "line 1: .* cut short"),
        ("110001+00000001 81..00+00005387 \n", "line 1: the word 82 is missing"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(GeoAdjustError, match=message):
        read(tmp_path, text)


def test_near_the_origin_a_height_does_not_make_a_link(tmp_path):
    assert points(read(tmp_path, "50 60 70 80\n51 62 75 80\n")) == [("50", 60, 70), ("51", 62, 75)]


def test_accurate_points_need_neither_header_nor_numbers(tmp_path):
    (path := tmp_path / "rover.xyz").write_text(lines("{1} {2} 401.2", POINTS))
    places, _ = read_point_list(path)
    assert places.xy.tolist() == [list(xy) for _, *xy in POINTS] and places.names == ["", ""]


def test_a_unit_must_be_one_that_the_column_is_read_in(tmp_path):
    (path := tmp_path / "t.csv").write_text("value,sigma\nm/gon,mm\n1,2\n")
    with pytest.raises(GeoAdjustError, match="sigma is in mm"):
        read_table(path, {"value": (), "sigma": ()})
    (row,) = read_table(path, {"value": (), "sigma": ()}, units={"sigma": ["mm"]})
    assert (row.line, row.cells) == (3, {"value": "1", "sigma": "2"})


WORDS = st.lists(st.text("abx7", min_size=1, max_size=3), max_size=2).map(" ".join)


@given(rows=st.lists(st.tuples(WORDS, WORDS, st.integers(1, 9999)), min_size=1, max_size=4))
def test_columns_in_line_keep_empty_cells_and_spaces(tmp_path, rows):
    text = lines("{:9}{:9}{:>5}", [("name", "code", "size"), *rows])
    (path := tmp_path / "t.txt").write_text(text)
    found = read_table(path, {"name": (), "code": (), "size": ()})
    assert [tuple(row.cells.values()) for row in found] == [(a, b, str(c)) for a, b, c in rows]


def test_xls_and_ods_give_the_same_points(tmp_path):
    book = xlwt.Workbook()
    for name in ("shown", "hidden"):
        sheet = book.add_sheet(name)
        sheet.visibility = int(name == "hidden")
        for rank, (point, *xy) in enumerate([("Point", "East", "North"), *POINTS], 2):
            for column, value in enumerate([int(point) if rank > 2 else point, *xy], 1):
                sheet.write(rank, column, value)
    book.save(tmp_path / "c.xls")
    columns = dict(zip(["point", "east", "north"], zip(*POINTS, strict=True), strict=True))
    pyogrio.write_arrow(pa.table(columns), tmp_path / "c.ods", driver="ODS")
    for name in ("c.xls", "c.ods"):
        assert points(read_control([tmp_path / name])) == POINTS
    assert read_control([tmp_path / "c.xls"]).points[0].rows[0].where.endswith("shown, row 4")


def test_layers_of_points_and_of_lines_are_lists_with_a_crs(tmp_path):
    names, *xy = zip(*POINTS, strict=True)
    marks = write_layer(tmp_path / "p.gpkg", "p", shapely.points(*xy), pt=names, east=[0, 0])
    assert points(read_control([marks])) == POINTS
    drawn = [shapely.LineString([link[:2], link[2:]]) for link in LINKS]
    found = read_control([write_layer(tmp_path / "l.gpkg", "l", drawn, sigma=[0.02, None])])
    assert links(found) == LINKS and found.links[0][1].sigmas == [0.02, 0]
    assert {side.crs for side in found.links[0]} == {"EPSG:31256"}
    bent = write_layer(tmp_path / "b.gpkg", "b", [*drawn, shapely.box(0, 0, 1, 1).boundary])
    with pytest.raises(GeoAdjustError, match="feature 3 is no link"):
        read_control([bent])
