"""An office's own tables, made from the village, and an independent check that the map agrees."""

import json

import numpy as np
import pytest
import shapely

from geoadjust_db import GeoAdjustError
from support.maps import ORIGIN, SRID, read_layer

TABLES = {"parcels": "id", "buildings": "id", "points": "number", "pipes": "id"}
FOLLOW = {"graphic_nodes": "follow"}  # or the detached buildings would stay
_SCHEMA = f"""
    CREATE TABLE parcels (
        id serial PRIMARY KEY, number text, owner text, geom geometry(MultiPolygon, {SRID}));
    CREATE TABLE buildings (
        id uuid PRIMARY KEY, parcel integer REFERENCES parcels, geom geometry(Polygon, {SRID}));
    CREATE TABLE points (number text PRIMARY KEY, survey text, geom geometry(PointZ, {SRID}));
    CREATE TABLE pipes (id bigint PRIMARY KEY, geom geometry(LineStringZM, {SRID}))"""


def login(site, name, *roles):
    """Roles span the server, so one may be there from another test."""
    if not site.sql("SELECT 1 FROM pg_roles WHERE rolname = %s", name):
        member = " IN ROLE " + ", ".join(f"geoadjust_{role}" for role in roles) if roles else ""
        site.sql(f"CREATE ROLE {name} LOGIN{member}")
    return site.logged_in_as(name)


def with_tables(site, village):
    """The login `registry`, an editor, who owns the four tables."""
    registry = login(site, "registry", "editor")
    site.sql("GRANT CREATE ON SCHEMA public TO registry")
    registry.sql(_SCHEMA)
    parcels, numbers = read_layer(village.map, "parcels")
    points, labels = read_layer(village.map, "points")
    with registry.connect() as connection, connection.cursor() as cursor:
        cursor.executemany(
            f"INSERT INTO parcels (number, geom) VALUES (%s, ST_Multi(ST_GeomFromWKB(%s, {SRID})))",
            [(one["number"], shape.wkb) for one, shape in zip(numbers, parcels, strict=True)],
        )
        cursor.executemany(
            f"INSERT INTO points VALUES (%s, %s, ST_PointZ(%s, %s, 400.25, {SRID}))",
            [(*one.values(), at.x, at.y) for one, at in zip(labels, points, strict=True)],
        )
    registry.sql(
        "INSERT INTO buildings SELECT md5(id::text)::uuid, id, ST_Expand(ST_Centroid(geom), 4) "
        "FROM parcels WHERE id % 5 = 0"
    )
    registry.sql(
        "INSERT INTO pipes SELECT id, ST_Translate("
        f"'SRID={SRID};LINESTRING ZM (10 0 398 0, 100 5 397.5 90, 200 0 397 190)'::geometry, "
        "%s, %s + 40 * id) FROM generate_series(1, 3) id",
        *ORIGIN.tolist(),
    )
    return registry


def attach_all(site, registry, village):
    for name in TABLES:
        registry.db.attach(name, riding=name == "pipes")
    site.db.load_control(village.control)
    site.db.assign_surveys(village.surveys)


def rows(site, table, key="id"):
    """Each row's geometry, to the last bit."""
    return dict(site.sql(f"SELECT {key}::text, geom::text FROM {table}"))


def all_rows(site):
    return {name: rows(site, name, key) for name, key in TABLES.items()}


def split(site, parcel_id):
    """Down the middle. The western half keeps the row; returns the id of the eastern one."""
    return site.value(
        """WITH halves AS (
            SELECT array_agg(ST_Multi(half) ORDER BY ST_XMin(half)) AS two FROM parcels,
                ST_Centroid(geom) middle, ST_Dump(ST_Split(geom, ST_MakeLine(
                    ST_Translate(middle, 7, -50), ST_Translate(middle, 7, 50)))) parts(path, half)
            WHERE id = %s
        ), kept AS (UPDATE parcels SET geom = two[1] FROM halves WHERE id = %s RETURNING number)
        INSERT INTO parcels (number, geom) SELECT number || 'b', two[2] FROM halves, kept
        RETURNING id""",
        parcel_id,
        parcel_id,
    )


def assert_agree(site, tables=TABLES, within=0):
    """Every row is one feature with its attributes, and the two lie on each other's vertices."""
    for name, key in tables.items():
        in_map = site.sql(
            """SELECT attributes, ARRAY(
                SELECT ARRAY[ST_X(geom), ST_Y(geom)]
                FROM unnest(node_ids) WITH ORDINALITY u(id, rank)
                JOIN geoadjust.current_nodes USING (id) ORDER BY rank)
            FROM geoadjust.current_features WHERE layer = %s""",
            name,
        )
        features = {attributes[key]: (attributes, xy) for attributes, xy in in_map}
        in_table = site.sql(
            f"SELECT (to_jsonb(t) - 'geom')::text, ST_AsBinary(ST_Force2D(geom)) FROM {name} t"
        )
        assert len(in_map) == len(features) == len(in_table)
        for text, wkb in in_table:
            attributes, xy = features[json.loads(text)[key]]
            assert attributes == json.loads(text)
            shape, nodes = shapely.from_wkb(wkb), shapely.multipoints(np.array(xy))
            outline = shape.boundary if shape.area else shape
            assert shapely.distance(shapely.get_parts(nodes), outline).max() <= 0.001 + within
            assert (
                shapely.distance(shapely.points(shapely.get_coordinates(shape)), nodes).max()
                <= within
            )
    assert site.db.verify() == []


def refused(site, action, message):
    """With nothing changed in the map or in the tables that are left."""

    def state():
        names = site.column("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
        own = [name for name in names if name != "spatial_ref_sys"]
        return site.contents(), [site.sql(f"SELECT t::text FROM {n} t ORDER BY 1") for n in own]

    before = state()
    with pytest.raises(GeoAdjustError, match=message):
        action()
    assert state() == before
