"""The views as QGIS and GDAL need them."""

import subprocess

import pytest
from support.maps import SRID, Village, box, placed, write_csv, write_layer
from support.sheets import Camera

SPATIAL_VIEWS = {
    "conditions": "POINT",
    "control_points": "POINT",
    "current_areas": "MULTIPOLYGON",
    "current_edges": "LINESTRING",
    "current_faces": "POLYGON",
    "current_lines": "MULTILINESTRING",
    "current_nodes": "POINT",
    "current_parcels": "MULTIPOLYGON",
    "links": "LINESTRING",
    "matches": "LINESTRING",
    "measurements": "POINT",
    "node_history": "POINT",
    "parcel_history": "MULTIPOLYGON",
    "run_parcels": "MULTIPOLYGON",
    "run_conditions": "POINT",
    "pass_points": "POINT",
    "run_control_points": "POINT",
    "run_ellipses": "POINT",
    "run_faces": "POLYGON",
    "run_findings": "POINT",
    "run_links": "LINESTRING",
    "run_measurements": "POINT",
    "run_nodes": "POINT",
    "run_straights": "POINT",
    "runs": "MULTIPOLYGON",
    "sheet_fits": "POLYGON",
    "unmatched_points": "POINT",
}
CURVES = {
    "current_areas": "MULTISURFACE",
    "current_edges": "COMPOUNDCURVE",
    "current_faces": "CURVEPOLYGON",
    "current_lines": "MULTICURVE",
    "current_parcels": "MULTISURFACE",
    "parcel_history": "MULTISURFACE",
    "run_parcels": "MULTISURFACE",
}
COMPUTED = {"links", "parcel_history", "run_parcels"}  # from their points, so with no index


@pytest.fixture
def full(empty, tmp_path):
    """Every view has rows, and those of runs have two runs."""
    Village.write(tmp_path).load(empty.db)
    path = write_layer(tmp_path / "more.gpkg", "buildings", [box(10, 10, 15, 15)])
    write_layer(path, "fences", placed("LINESTRING (-30 0, -30 20)"))
    write_layer(path, "marks", placed("POINT (-30.01 10)"), survey=["pushed"])
    empty.db.import_features(path)
    empty.db.assign_surveys(write_csv(tmp_path / "more.csv", "survey,epoch", [("pushed", 1969)]))
    empty.sql("""
        SELECT geoadjust.propose_right_angles('buildings'), geoadjust.accept_conditions(),
            geoadjust.add_measurement('distance', '{-74990 222010, -74985 222010}', 0.01, 5.02)""")
    listed = write_csv(tmp_path / "stones.csv", "point,x,y", [("S1", 0, 0)])
    empty.db.import_sheet(Camera().pass_points(tmp_path / "pass.csv"), listed)
    for publish in (False, True):
        settings = {"ellipses": "measured"}
        empty.db.run("1982", area=box(-99, -99, 999, 999), settings=settings, publish=publish)
    points = [*empty.nodes()[:20] + 0.1, empty.nodes()[0] - 900]
    empty.db.match(write_csv(tmp_path / "gnss.csv", "east,north", points))
    link = [(*empty.nodes()[0], *empty.nodes()[0] + 0.1)]
    empty.db.load_control(
        write_csv(tmp_path / "l.csv", "old_east,old_north,new_east,new_north", link)
    )
    empty.db.run()
    return empty


def test_each_spatial_view_is_registered_and_opens_with_a_unique_key(full):
    query = """
        SELECT f_table_name, type, srid FROM geometry_columns JOIN pg_views
        ON (schemaname, viewname) = (f_table_schema, f_table_name)
        WHERE schemaname = 'geoadjust' AND viewname !~ '^_'
            AND (f_geometry_column = 'curve') = %s"""
    assert sorted(full.sql(query, True)) == [(*one, SRID) for one in CURVES.items()]
    registered = full.sql(query, False)
    assert {view for view, _, _ in registered} == set(SPATIAL_VIEWS)
    for view, geometry_type, srid in registered:
        assert (geometry_type, srid) == (SPATIAL_VIEWS[view], SRID)
        keys = full.column(f"SELECT id FROM geoadjust.{view}")
        assert len(set(keys)) == len(keys) > 0 and {type(key) for key in keys} == {int}
        command = ["ogrinfo", "-ro", "-so", f"PG:{full.url}", f"geoadjust.{view}"]
        opened = subprocess.run(command, capture_output=True, text=True, check=True)
        assert f"Feature Count: {len(keys)}\n" in opened.stdout
        assert f'ID["EPSG",{SRID}]' in opened.stdout and opened.stderr == ""


def test_rows_are_json_until_the_first_arc_and_then_each_has_its_curve(full):
    for view in CURVES:
        rows = full.column(f"SELECT to_jsonb(v) FROM geoadjust.{view} v")
        assert {row["curve"] for row in rows} == {None}, view
    arc = "CIRCULARSTRING (-76000 222000, -75995 222001, -75990 222000)"
    full.db.import_features(query=f"SELECT ST_GeomFromText('{arc}', {SRID})", layer="kerbs")
    for view in CURVES:
        same = f"""SELECT bool_and(ST_Equals(geom, ST_CurveToLine(curve)) IS true)
            FROM geoadjust.{view} WHERE ST_XMin(geom) > -75900"""
        assert full.value(same), view


def test_a_bounding_box_filter_uses_the_spatial_index(full):
    with full.connect() as connection:
        # On tables this small a scan is cheapest, so this asks whether the index can be used.
        connection.execute("SET enable_seqscan = off")
        for view in SPATIAL_VIEWS.keys() - COMPUTED:
            plan = connection.execute(
                f"EXPLAIN SELECT * FROM geoadjust.{view} "
                f"WHERE {'area' if view == 'runs' else 'geom'} "
                f"&& ST_MakeEnvelope(0, 0, 9, 9, {SRID})"
            )
            assert any("Index Cond" in line and "&&" in line for (line,) in plan), view
