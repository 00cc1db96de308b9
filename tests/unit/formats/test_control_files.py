"""Control and survey files, as people save them."""

from datetime import datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoadjust_db import GeoAdjustError
from geoadjust_db.formats.tables.control import read_control, read_surveys
from geoadjust_db.formats.tables.table import read_table

CLEAN = "point,epoch,east,north\n007,1969,-75173.05,222216.97\nMühle,1982,-75197.125,222204\n"
EXPECTED = [("007", "1969", -75173.05, 222216.97), ("Mühle", "1982", -75197.125, 222204.0)]


def points_in(*paths, epoch=None):
    return list(
        dict.fromkeys(
            (name, places.epoch, *xy)
            for places in read_control(paths, epoch).points
            for name, xy in zip(places.names, places.xy.tolist(), strict=True)
        )
    )


def control_in(folder, content):
    path = folder / "control.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return points_in(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n\n,,,,\n"),
        CLEAN.replace("ü", "u\u0308").replace("-", "−"),
        "sep=;\nFestpunkte, Stand 1982\n\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("222216.97", '"222.216,97"').replace("222204", "222'204"),
        CLEAN.replace("1969", "1969.0").replace("1982", "1\xa0982"),
        CLEAN + "Total,3951,-150370.175,444420.97\n",
        CLEAN + "\n,Summe:,-150370.175,444420.97\n",
        CLEAN + "# checked\n" + CLEAN,
        'North [m],Note,EAST,Point,Epoch\n222216.97,"a,\nb",-75173.05,007,1969\n'
        "222204,,-75197.125,Mühle,1982",
    ],
)
def test_every_way_of_saving_gives_the_same_points(tmp_path, content):
    assert control_in(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "control.csv is empty"),
        (b"PK\x03\x04\x14\x00\x00", "control.csv is not a text file"),
        (CLEAN.replace("Mühle", "Мельница").encode("cp1251"), "line 3: .* Save it as UTF-8"),
        (CLEAN.encode() + b"\xeb,1969,1,1", "line 3: .* Save it as UTF-8"),
        ("point,epoch,east,north\n", "no rows under its header on line 1"),
        (CLEAN.replace("east,north", "a,b"), "line 1: no column is named east or north"),
        ("old_east,old_north,new_east,z\n1,2,3,4", "line 1: no column is named new_north"),
        (b"\xd0\xcf\x11\xe0\x00", "is damaged, is locked, or is no workbook"),
        (CLEAN.replace("north", "north,east"), "line 1: the columns 'east' and 'east' both mean"),
        (CLEAN.replace("222204", "nan"), "line 3: north is 'nan', not a number"),
        (CLEAN.replace("222204", "1_000"), "line 3: north is '1_000', not a number"),
        (CLEAN.replace("222204", "1e999"), "line 3: north is 1e999, too large"),
        (CLEAN.replace(",222204", ""), "line 3: north is empty"),
        (
            CLEAN.replace(",", ";").replace(".", ",").replace("222204", "222.204"),
            "line 3: north is 222.204, and the file has both decimal points and commas",
        ),
        (CLEAN.replace("007", ""), "line 2: point is empty"),
        (CLEAN.replace(".", ","), "line 2: more values than the header's 4 columns"),
        (CLEAN.replace("007", '"007'), "line 2: "),
        (
            CLEAN + "\n007,1969,-75173.06,222216.97",
            r"line 5: point 007 has other coordinates in epoch 1969 than in .*control.csv, line 2",
        ),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, content, message):
    with pytest.raises(GeoAdjustError, match=message):
        control_in(tmp_path, content)


def test_an_open_quote_in_a_remark_does_not_swallow_the_rows_after_it(tmp_path):
    content = 'point,epoch,east,north,note\n1,1969,1,1,"pipe\n2,1969,2,2,stone\n'
    with pytest.raises(GeoAdjustError, match=r"line 2: a quote left open"):
        control_in(tmp_path, content)


@given(east=st.floats(-9e7, 9e7), delimiter=st.sampled_from(";\t"), mark=st.sampled_from(".,"))
def test_a_coordinate_is_read_to_the_last_bit(tmp_path, east, delimiter, mark):
    content = f"point,epoch,east,north\n1,1969,{east!r},0".replace(",", delimiter)
    assert control_in(tmp_path, content.replace(".", mark))[0][2] == east


def test_a_survey_with_two_epochs_is_refused(tmp_path):
    path = tmp_path / "surveys.csv"
    path.write_text("VHW;Epoche\n125/1965;1950\n125/1965;1950\n125/1965;1969\n")
    with pytest.raises(GeoAdjustError, match=r"line 4: .* epoch 1969, but 1950 in .* line 2"):
        read_surveys(path)


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet["A"]:
            cell.number_format = "000"
    book.save(path)
    return path


def test_a_workbook_gives_the_same_points(tmp_path):
    header, second = ["Point", "Epoch", "East", "North"], ["Mühle", "1982", "-75197,125", 222204]
    rows = [["Festpunkte"], [], header, [7, 1969, -75173.05, 222216.97], [], second]
    path = write_workbook(tmp_path / "c.xlsx", Points=[*rows, ["Total", None, "=SUM(C4:C6)"]])
    assert points_in(path) == EXPECTED

    write_workbook(path, Points=[header, ["A", datetime(2024, 1, 31), 1, 2]])
    assert points_in(path) == [("A", "2024-01-31", 1, 2)]
    write_workbook(path, Points=[*rows, ["B", 1982, "#REF!", 2]])
    with pytest.raises(GeoAdjustError, match="sheet Points, row 7: east is '#REF!'"):
        points_in(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(GeoAdjustError, match=r"c\.xlsx is damaged"):
        points_in(path)


def test_sheets_may_be_epochs_but_other_tables_must_be_on_one(tmp_path):
    sheets = {
        f"Stand {epoch}": [["point", "east", "north"], [name, *xy]] for name, epoch, *xy in EXPECTED
    }
    path = write_workbook(tmp_path / "c.xlsx", **sheets)
    assert points_in(path) == EXPECTED
    with pytest.raises(GeoAdjustError, match="sheets Stand 1969 and Stand 1982 both have"):
        read_table(path, {"east": ()})


def test_files_beyond_the_size_limits_are_refused(tmp_path, monkeypatch):
    path = write_workbook(tmp_path / "c.xlsx")
    monkeypatch.setattr("geoadjust_db.formats.tables.workbook.LARGEST_UNPACKED", 5000)
    with pytest.raises(GeoAdjustError, match="unpacks to more than"):
        points_in(path)
    monkeypatch.setattr("geoadjust_db.formats.tables.text.LARGEST_FILE", 50)
    with pytest.raises(GeoAdjustError, match="is larger than"):
        control_in(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("name", "epoch"),
    [
        ("63243_festpunkte_1969.csv", "1969"),
        ("AT_TP_20240401.csv", "2024-04-01"),
        ("Stand 31.01.2024.txt", "2024-01-31"),
        ("1969-1981.csv", "1969-1981"),
        ("old.csv", "old"),
    ],
)
def test_a_file_with_no_epochs_has_that_of_its_name_or_the_option(tmp_path, name, epoch):
    (tmp_path / name).write_text("Nr;Name;E;N\n1;A;2;3\n")
    assert points_in(tmp_path / name) == [("A", epoch, 2, 3)]
    assert points_in(tmp_path / name, epoch="x") == [("A", "x", 2, 3)]
    (tmp_path / name).write_text(CLEAN)
    with pytest.raises(GeoAdjustError, match="line 3: the epoch is 1982, but --epoch says 1969"):
        points_in(tmp_path / name, epoch="1969")


def test_a_bev_point_is_more_than_its_number(tmp_path):
    content = (
        "PUNKTTYP;OeK50_BMN_NR;KG_NUMMER;PUNKTNUMMER;KENNZEICHEN;PUNKTNAME;RECHTSWERT;HOCHWERT;HOEHE\n"
        'EP;58;16110;7;A1;"Mühle; Süd";1.5;2;3\nEP;58;16110;7;E1;;2;2;\nEP;58;1004;7;A1;;3;2;\n'
        "TP;58;16110;7;A1;;4;2;\nTP;059;16110;7;A1;;5;2;\nEP;58,0;16.111;7,0;A1;;6;2;\n"
    )
    assert [
        (name, east) for name, _, east, _ in control_in(tmp_path, content.encode("cp1252"))
    ] == [
        ("EP 16110-7 A1", 1.5),
        ("EP 16110-7 E1", 2),
        ("EP 01004-7 A1", 3),
        ("TP 7-58 A1", 4),
        ("TP 7-59 A1", 5),
        ("EP 16111-7 A1", 6),
    ]


@pytest.mark.parametrize(
    "content",
    [
        "old_east,old_north,new_east,new_north\n1,2,3,4\n",
        "Punkt;Ost neu;Nord neu;Ost alt;Nord alt\nA;3;4;1;2\nSumme;3;4;1;2",
        "id,from_x,from_y,to_x,to_y,east,north\n1,1,2,3,4,0,0\n",
        "mapX,mapY,pixelX,pixelY,enable\n3,4,1,2,1\n",
        '#CRS: PROJCRS["a, b",AREA["14°50\'10""]\nmapX,mapY,sourceX,sourceY,enable,dX,dY,residual\n'
        "3,4,1,2,1,0,0,0\n9,9,8,8,0,0,0,0\n",
    ],
)
def test_link_tables_are_recognised(tmp_path, content):
    (tmp_path / "links.csv").write_text(content)
    ((old, new),) = read_control([tmp_path / "links.csv"]).links
    assert (old.xy.tolist(), new.xy.tolist()) == ([[1, 2]], [[3, 4]])


def test_a_file_that_breaks_off_in_its_last_number_is_reported(tmp_path):
    path, whole = tmp_path / "c.csv", "point,east,north\nA,1,5.25\nB,2,6.50\nC,3,7.75"
    for cut in range(4):
        path.write_text(whole[: len(whole) - cut])
        notes = read_control([path]).notes
        assert ["line 4: the file may be cut short" in note for note in notes] == [True][:cut]


@pytest.mark.parametrize("text", ["x1,y1,x2,y2\n1,2,3,4\n", "A B C\nT1 1 2\n", "only words\n"])
def test_a_table_of_no_known_kind_is_told_of_both_kinds(tmp_path, text):
    (path := tmp_path / "c.csv").write_text(text)
    with pytest.raises(GeoAdjustError, match=r"point, east, north.*old_east.*--columns"):
        read_control([path])


@pytest.mark.parametrize(
    ("header", "sigma"), [("Sigma [m]", 2), ("σ", 2), ("sigma [cm]", 0), ("sigma_x", 0)]
)
def test_a_sigma_of_links_is_read_or_named_as_unread(tmp_path, header, sigma):
    path = tmp_path / "links.csv"
    path.write_text(f"old_east,old_north,new_east,new_north,{header}\n1,2,3,4,2\n", "utf-8")
    found = read_control([path])
    assert found.links[0][1].sigmas == [sigma]
    assert [header in note for note in found.notes] == [True] * (sigma == 0)


@pytest.mark.parametrize(
    "header",
    [
        "id,x,y,x_new,y_new",
        "id,X_old,Y_old,X,Y",
        "point,east,north,to_east,to_north",
        "nr,Rechtswert,Hochwert,Rechtswert neu,Hochwert neu",
        "remark,x,y,new_east,new_north",
    ],
)
def test_a_table_that_names_one_side_of_its_links_is_a_link_table(tmp_path, header):
    (path := tmp_path / "links.csv").write_text(f"{header}\n1,10,20,11,22\n")
    found = read_control([path])
    ((old, new),) = found.links
    assert (old.xy.tolist(), new.xy.tolist(), found.points) == ([[10, 20]], [[11, 22]], [])


@pytest.mark.parametrize("header", ["id,x,y,x_new,y_nwe,z", "id,x,y,x_new,y_new,epoch"])
def test_a_list_of_points_says_which_columns_of_links_it_leaves_out(tmp_path, header):
    (path := tmp_path / "points.csv").write_text(f"{header}\n1,10,20,11,22,1982\n")
    found = read_control([path])
    assert found.points and "control points, without x_new" in found.notes[0]
