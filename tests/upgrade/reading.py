"""What is asked of a release's database, by the release itself and again after the upgrade."""

import json
import subprocess
from decimal import Decimal

import pyogrio
import shapely
from psycopg import sql
from support.maps import read_layer

from geoadjust_db.store.server import find_binaries


def as_json(value):
    """As it comes back from a file."""
    return json.loads(
        json.dumps(value, default=lambda one: float(one) if isinstance(one, Decimal) else str(one))
    )


def run_tool(name, *arguments, script=None):
    command = [find_binaries() / name, *arguments]
    done = subprocess.run(command, input=script, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


def pg_dump(site, *options):
    return run_tool("pg_dump", *options, site.url)


def exported(site, folder, **what):
    """By layer. The geometries are WKB, so that equal means equal in every bit."""
    path = site.db.export(folder / "export.gpkg", overwrite=True, **what).path
    layers = {}
    for name, _ in pyogrio.list_layers(path):
        geometries, attributes = read_layer(path, name)
        info = pyogrio.read_info(path, layer=name)
        layers[name] = {
            "crs": info["crs"],
            "fields": list(zip(info["fields"], info["dtypes"], strict=True)),
            "geometries": shapely.to_wkb(geometries, hex=True, byte_order=1).tolist(),
            "attributes": attributes,
        }
    return as_json(layers)


def exported_coordinates(site, folder, crs):
    path = site.db.export(folder / "export.gpkg", overwrite=True, crs=crs).path
    return shapely.get_coordinates(read_layer(path, "parcels")[0])


def views(site, schema):
    return site.column(
        "SELECT oid::regclass::text FROM pg_class WHERE relnamespace = %s::regnamespace "
        "AND relkind IN ('v', 'm') AND relname !~ '^_' ORDER BY 1",
        schema,
    )


def view_rights(site, schema):
    query = """
        SELECT relname, relkind, relowner::regrole::text, obj_description(oid, 'pg_class'),
            ARRAY(SELECT unnest(coalesce(relacl, acldefault('r', relowner)))::text ORDER BY 1),
            ARRAY(SELECT pg_get_indexdef(indexrelid) FROM pg_index WHERE indrelid = c.oid)
        FROM pg_class c WHERE relnamespace = %s::regnamespace AND relkind IN ('v', 'm')"""
    rights = {}
    for name, kind, owner, comment, grants, indexes in site.sql(query, schema):
        # Which letters stand for all privileges depends on the server's version.
        given = [grant for grant in grants if not grant.startswith(f"{owner}=")]
        rights[name] = [kind, owner, comment, given, indexes]
    return rights


def rows(site, view, columns=None):
    """Of these columns or of all, in a fixed order."""
    name = sql.Identifier(*view.split("."))
    with site.connect(options="-c timezone=UTC") as connection:
        if columns is None:
            described = connection.execute(sql.SQL("TABLE {} LIMIT 0").format(name)).description
            columns = [column.name for column in described]
        listed = sql.SQL(", ").join(map(sql.Identifier, columns))
        query = sql.SQL("SELECT {0} FROM {1} ORDER BY {0}").format(listed, name)
        return {"columns": columns, "rows": as_json(connection.execute(query).fetchall())}
