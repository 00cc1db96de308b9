"""What files and tables hold beyond plain features: it is kept, noted or refused."""

import json

import pyarrow as pa
import pyogrio
import pytest
import shapely
from support.maps import SRID, box, placed, read_layer, write_layer

from geoadjust_db import GeoAdjustError

POINT = f"ST_SetSRID(ST_MakePoint(1, 1), {SRID}) AS geom"
HALF_DISC = "CURVEPOLYGON (COMPOUNDCURVE (CIRCULARSTRING (0 0, 50 50, 100 0), (100 0, 0 0)))"
AROUND_IT = (
    "MULTISURFACE (CURVEPOLYGON (COMPOUNDCURVE ("
    "CIRCULARSTRING (100 0, 50 50, 0 0), (0 0, -9 70, 109 70, 100 0))))"
)


def notes(edit):
    return [finding.description for finding in edit.findings if finding.kind == "note"]


def exported(site, folder):
    site.db.export(folder / "out.gpkg", linear=True)
    return read_layer(folder / "out.gpkg", "things")


@pytest.fixture(params=["file", "table", "request"])
def bring_wkt(request, empty, tmp_path):
    """Import geometries that shapely cannot hold. Gives the notes."""

    def bring(*wkt):
        rows = ", ".join(f"('SRID={SRID};{one}'::geometry)" for one in wkt)
        empty.sql(f"CREATE TABLE things AS SELECT * FROM (VALUES {rows}) given(geom)")
        if request.param == "table":
            return notes(empty.db.import_features(table="things"))
        if request.param == "request":
            empty.sql("SELECT geoadjust.request_import('things')")
            empty.db.work(until_idle=True)
            findings = empty.value("SELECT summary -> 'findings' FROM geoadjust.versions")
            return [one["description"] for one in findings if one["kind"] == "note"]
        pyogrio.write_arrow(
            pa.table({"wkb": empty.column("SELECT ST_AsBinary(geom) FROM things")}),
            tmp_path / "things.gpkg",
            geometry_name="wkb",
            geometry_type="Unknown",
            crs=f"EPSG:{SRID}",
        )
        return notes(empty.db.import_features(tmp_path / "things.gpkg"))

    return bring


def test_neighbours_along_an_arc_share_its_chords(empty, bring_wkt, tmp_path):
    assert bring_wkt(HALF_DISC, AROUND_IT, "CURVEPOLYGON EMPTY") == []
    assert empty.db.status().faces == 2 and empty.db.verify() == []
    disc, around, nothing = exported(empty, tmp_path)[0]
    assert 49.999 <= shapely.distance(around, shapely.Point(50, 0)) < 50
    assert (disc.geom_type, around.geom_type, nothing) == ("Polygon", "MultiPolygon", None)


def test_heights_are_kept_and_measures_are_noted(empty, bring_wkt, tmp_path):
    said = bring_wkt(
        "POINT ZM (1 2 3 4)", "POINT M (5 6 7)", "CIRCULARSTRING Z (0 9 8, 5 14 8, 10 9 8)"
    )
    assert sum("has measures (M), which were left out" in note for note in said) == 1
    raised, flat, arc = exported(empty, tmp_path)[0]
    assert (raised.wkt, flat.wkt) == ("POINT Z (1 2 3)", "POINT (5 6)")
    assert set(shapely.get_coordinates(arc, include_z=True)[:, 2]) == {8}


def test_an_arc_of_absurd_size_is_refused(empty):
    query = f"SELECT 'SRID={SRID};CIRCULARSTRING (0 0, 1e20 1e20, 2e20 0)'::geometry"
    with pytest.raises(GeoAdjustError, match=r"feature 1 has a coordinate .* too large"):
        empty.db.import_features(query=query, layer="things")


def test_values_that_export_could_not_write_are_refused(empty):
    before = empty.contents()
    for value in (
        "'infinity'::date",
        "'0044-03-15 BC'::date",
        "'12000-01-01'::date",
        "'24:00'::time",
        "'infinity'::timestamp",
        "'-infinity'::timestamptz",
        "'0044-03-15 BC'::timestamp",
        "1e400",
    ):
        with pytest.raises(GeoAdjustError, match=r"query: feature 1 has the value .* field odd"):
            empty.db.import_features(query=f"SELECT {POINT}, {value} AS odd", layer="things")
    assert empty.contents() == before


def test_lists_come_back_with_their_nulls_and_dimensions(empty, tmp_path):
    lists = """ARRAY[1, NULL] AS a, ARRAY[[1.5, 2], [3, 4]]::float8[] AS b, ARRAY['ü', NULL] AS c,
        NULL::int[] AS d"""
    empty.db.import_features(query=f"SELECT {POINT}, {lists}", layer="things")
    (row,) = exported(empty, tmp_path)[1]
    assert [text and json.loads(text) for text in row.values()] == [
        [1, None], [[1.5, 2], [3, 4]], ["ü", None], None
    ]  # fmt: skip


def test_what_export_will_cut_is_noted_and_a_moment_keeps_its_zone(empty, tmp_path):
    empty.sql(f"ALTER DATABASE {empty.name} SET timezone = 'Europe/Vienna'")
    values = """'2020-01-01 00:00:59.9999'::timestamp AS seen, 'NaN'::float8 AS share,
        '1883-05-23 12:00+00'::timestamptz AS since"""
    done = empty.db.import_features(query=f"SELECT {POINT}, {values}", layer="things")
    assert notes(done) == [
        "The query: field seen has fractions of a millisecond, which export cuts off.",
        "The query: field share has NaN, which export writes as NULL.",
    ]
    assert exported(empty, tmp_path)[1] == [
        {"seen": "2020-01-01T00:00:59.999", "share": None, "since": "1883-05-23T12:00:00.000Z"}
    ]


def test_a_shapefile_without_its_attributes_is_noted(empty, tmp_path):
    path = write_layer(tmp_path / "things.shp", "things", [box(0, 0, 9, 9)], number=["1"])
    path.with_suffix(".dbf").unlink()
    (note,) = notes(empty.db.import_features(path))
    assert "things.shp, layer things has no .dbf file" in note


@pytest.mark.parametrize(("field", "text"), [("owner", "MXhle"), ("MXhle", "Anna")])
def test_a_shapefile_in_an_unnamed_encoding_gets_a_remedy_that_works(empty, tmp_path, field, text):
    path = write_layer(tmp_path / "things.shp", "things", placed("POINT (0 0)"), **{field: [text]})
    table, code_page = path.with_suffix(".dbf"), path.with_suffix(".cpg")
    table.write_bytes(table.read_bytes().replace(b"MXhle", "Mühle".encode("cp1252")))
    code_page.unlink()
    with pytest.raises(GeoAdjustError, match=r"not UTF-8. .* such as CP1252, into .*things.cpg"):
        empty.db.import_features(path)
    code_page.write_text("CP1252")
    empty.db.import_features(path)
    assert exported(empty, tmp_path)[1] == [{field.replace("X", "ü"): text.replace("X", "ü")}]
