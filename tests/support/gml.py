"""GML as national cadastres write it: no schema beside it, and several geometries to a feature."""

import shapely

from support.maps import SRID

URN = f"urn:ogc:def:crs:EPSG::{SRID}"
INSPIRE = "urn:x-inspire:specification:gmlas:CadastralParcels:3.0"


def _value(value, crs):
    if isinstance(value, str):
        return value
    # This CRS has north first.
    text = " ".join(f"{north} {east}" for east, north in shapely.get_coordinates(value))
    if isinstance(value, shapely.Point):
        return f'<gml:Point srsName="{crs}"><gml:pos>{text}</gml:pos></gml:Point>'
    ring = f"<gml:LinearRing><gml:posList>{text}</gml:posList></gml:LinearRing>"
    return f'<gml:Polygon srsName="{crs}"><gml:exterior>{ring}</gml:exterior></gml:Polygon>'


def element(name, value, crs=URN):
    return f"<cp:{name}>{_value(value, crs)}</cp:{name}>"


def feature(kind, *elements, **values):
    content = "".join([*(element(name, one) for name, one in values.items()), *elements])
    return f"<gml:featureMember><cp:{kind}>{content}</cp:{kind}></gml:featureMember>"


def write_gml(path, features, namespace="urn:example:lots"):
    path.write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n<gml:FeatureCollection '
        f'xmlns:gml="http://www.opengis.net/gml/3.2" xmlns:cp="{namespace}">\n'
        + "\n".join(features)
        + "\n</gml:FeatureCollection>\n"
    )
    return path


def write_lots(path, outlines, numbers):
    return write_gml(
        path,
        [
            feature("Lot", number=number, outline=outline, label=outline.centroid)
            for outline, number in zip(outlines, numbers, strict=True)
        ],
    )
