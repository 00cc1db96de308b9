"""What the QGIS project needs to know of the database."""

from psycopg import sql
from psycopg.conninfo import conninfo_to_dict

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.qgis.content import Content, LayerView
from geoadjust_db.store.connection import Address, Connection, records, value
from geoadjust_db.store.schema import map_srid

_KNOWN_TO_QGIS = ("service", "dbname", "host", "port", "user", "sslmode")
_FOR_THIS_CLIENT = ("application_name", "connect_timeout", "client_encoding", "password")
_LAYER_VIEWS = """
    SELECT view_name, layer, role, shape, count(*) OVER (PARTITION BY layer) = 1 AS is_only_view,
        ARRAY(SELECT attname::text FROM pg_attribute
        WHERE attrelid = format('geoadjust_layers.%I', view_name)::regclass
            AND attname <> ALL ('{feature_id, node_id, geom, curve}') ORDER BY attnum) AS columns
    FROM layers ORDER BY id"""
_EPOCHS = "SELECT ARRAY(SELECT name FROM epochs WHERE surveys > 0 ORDER BY starts_on, id)"
_EXTENT = """
    SELECT ARRAY[ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)]
    FROM (SELECT ST_Extent(extent) FROM version) whole(box) WHERE box IS NOT NULL"""


def content(connection: Connection, address: Address) -> Content:
    srid, extent = map_srid(connection), value(connection, _EXTENT)
    if srid is None or extent is None:
        raise GeoAdjustError("The map is empty. Import it first.")
    layers = [
        LayerView(**row, median_area=_median_area(connection, row["view_name"], row["role"]))
        for row in records(connection, _LAYER_VIEWS)
    ]
    way_in = _way_in(connection, address)
    return Content(way_in, srid, tuple(extent), value(connection, _EPOCHS), layers)


def options_left_out(address: Address) -> list[str]:
    """Those of the connection for which a project has no place."""
    return sorted(conninfo_to_dict(address.conninfo).keys() - {*_KNOWN_TO_QGIS, *_FOR_THIS_CLIENT})


def _way_in(connection: Connection, address: Address) -> dict[str, str]:
    """QGIS may start without this shell's variables, so what they gave is spelled out.

    A service is left to say the rest itself, which it does for each person in their own way.
    """
    info = connection.info
    used = info.get_parameters() | {"host": info.host, "port": str(info.port), "user": info.user}
    used["dbname"] = info.dbname
    known = {"service": used["service"]} if "service" in used else used
    known |= {name: str(one) for name, one in conninfo_to_dict(address.conninfo).items()}
    return {name: known[name] for name in _KNOWN_TO_QGIS if name in known}


def _median_area(connection: Connection, view_name: str, role: str) -> float | None:
    if role not in ("area", "riding"):
        return None
    query = sql.SQL(
        "SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY ST_Area(geom)) "
        "FROM (SELECT geom FROM {} LIMIT 1000) sample"
    ).format(sql.Identifier("geoadjust_layers", view_name))
    return value(connection, query.as_string(connection))
