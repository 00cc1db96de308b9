"""The project as a whole: its tree of layers, its snapping and its file."""

import io
import zipfile
from dataclasses import replace
from xml.etree.ElementTree import Element, indent, tostring

from geoadjust_db.qgis import draft_layers, input_layers, map_layers
from geoadjust_db.qgis.content import Content
from geoadjust_db.qgis.elements import element, option
from geoadjust_db.qgis.layer import Group, Layer, crs, extent

TITLE = "GeoAdjust"
_FORMAT = "3.22.0-Białowieża"
_SNAP_BY_LAYER, _TO_VERTICES, _IN_PIXELS = 3, 1, 1


def tree(content: Content) -> Group:
    points, features, others = map_layers.groups(content)
    return Group(
        TITLE,
        [
            draft_layers.CAPTION,
            input_layers.GROUP,
            draft_layers.MARKS,
            points,
            draft_layers.BOUNDARIES,
            features,
            draft_layers.AREAS,
            others,
            draft_layers.HISTORY,
        ],
    )


def project_xml(content: Content) -> bytes:
    root = tree(content)
    layers = list(root.layers())
    content = replace(content, extent=_with_margin(*content.extent))
    bounds = {bound.tag: bound.text for bound in extent("extent", content)}
    project = element(
        "qgis",
        element("title", TITLE),
        element("trust", active=True),
        element("projectCrs", crs(content)),
        _entry(root),
        _snapping(layers),
        element(
            "mapcanvas",
            element("units", "meters"),
            extent("extent", content),
            element("destinationsrs", crs(content)),
            name="theMapCanvas",
        ),
        element("projectlayers", *(layer.xml(content) for layer in layers)),
        element(
            "properties",
            element("SpatialRefSys", element("ProjectionsEnabled", "1", type="int")),
            # Lengths and areas are those in the plane of the map, as the register has them.
            element("Measure", element("Ellipsoid", "NONE", type="QString")),
            element(
                "PositionPrecision",
                element("Automatic", "false", type="bool"),
                element("DecimalPlaces", "3", type="int"),
            ),
        ),
        element("ProjectViewSettings", element("PresetFullExtent", crs(content), **bounds)),
        projectname=TITLE,
        version=_FORMAT,
    )
    indent(project)
    return tostring(project, encoding="utf-8", xml_declaration=True)


def zipped(xml: bytes) -> bytes:
    """As a .qgz file."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("geoadjust.qgs", xml)
    return file.getvalue()


def _with_margin(
    west: float, south: float, east: float, north: float
) -> tuple[float, float, float, float]:
    """The widest is at the top, for the caption."""
    margin = max(east - west, north - south) / 40
    return west - margin, south - margin, east + margin, north + 4 * margin


def _entry(member: Layer | Group) -> Element:
    if isinstance(member, Group):
        exclusive = {"mutually-exclusive": member.one_at_a_time, "mutually-exclusive-child": 0}
        return element(
            "layer-tree-group",
            *(_entry(one) for one in member.members if isinstance(one, Layer) or one.members),
            name=member.title,
            checked="Qt::Checked",
            expanded=member.expanded,
            **exclusive,
        )
    listed = {}
    if member.legend_entries:
        listed["legend/node-order"] = ",".join(map(str, range(member.legend_entries)))
    return element(
        "layer-tree-layer",
        element("customproperties", option(listed)),
        id=member.id,
        name=member.title,
        checked="Qt::Checked" if member.visible else "Qt::Unchecked",
        expanded=member.expanded,
    )


def _snapping(layers: list[Layer]) -> Element:
    """Not to all layers: a link that started on a draft's boundary would start on no node."""
    how = {"type": _TO_VERTICES, "tolerance": 12}
    settings = [
        element("layer-setting", id=layer.id, enabled=layer.snapped_to, units=_IN_PIXELS, **how)
        for layer in layers
        if layer.geometry
    ]
    return element(
        "snapping-settings",
        element("individual-layer-settings", *settings),
        enabled=True,
        mode=_SNAP_BY_LAYER,
        unit=_IN_PIXELS,
        **how,
    )
