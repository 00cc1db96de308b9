"""A layer of the project: a view, how it is drawn, and what can be done with it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from xml.etree.ElementTree import Element

from pyproj import CRS

from geoadjust_db.qgis.actions import Action
from geoadjust_db.qgis.content import Content
from geoadjust_db.qgis.elements import element, identifier, literal
from geoadjust_db.qgis.forms import Field, form
from geoadjust_db.qgis.style import Label, Rule, labeling, renderer

SHOWN = "shown"
"""The name of the layer that hears of changes in the database. The others follow it."""


@dataclass(frozen=True)
class Layer:
    name: str
    """Ours, and part of its id."""
    title: str
    view: tuple[str, str]
    """The schema and the name."""
    geometry: str | None
    """The type of `geom`; None for a table."""
    about: str = ""
    rules: Sequence[Rule] = ()
    labels: Sequence[Label] = ()
    fields: Sequence[Field] = ()
    actions: Sequence[Action] = ()
    called: str = '"id"'
    """An expression for a feature's name."""
    key: Sequence[str] = ("id",)
    where: str = ""
    """In SQL."""
    box: str | None = None
    """The column that has the spatial index, if `geom` has none."""
    scales: tuple[int, int] | None = None
    visible: bool = True
    expanded: bool = False
    legend_entries: int | None = None
    """How many of the rules the legend lists, if not all."""
    snapped_to: bool = False
    identifiable: bool = True

    @property
    def id(self) -> str:
        return layer_id(self.name)

    def source(self, content: Content) -> str:
        parts = {
            **content.connection,
            "key": ",".join(map(identifier, self.key)),
            "checkPrimaryKeyUnicity": "0",
            "estimatedmetadata": "true",
        }
        if self.geometry:
            parts |= {"srid": str(content.srid), "type": self.geometry}
        if self.box:
            parts["bbox"] = self.box
        options = " ".join(f"{name}={literal(value)}" for name, value in parts.items())
        table = ".".join('"' + _escaped(name) + '"' for name in self.view)
        return f"{options} table={table}{' (geom)' if self.geometry else ''} sql={self.where}"

    def xml(self, content: Content) -> Element:
        largest, smallest = self.scales or (0, 0)
        followed = [element("layer", id=layer_id(SHOWN))] if self.name != SHOWN else []
        flags = {"Identifiable": self.identifiable, "Removable": True, "Searchable": False}
        drawn = [
            extent("extent", content),
            element("srs", crs(content)),
            renderer(self.rules),
            labeling(self.labels),
        ]
        return element(
            "maplayer",
            element("id", self.id),
            element("datasource", self.source(content)),
            element("layername", self.title),
            element("abstract", self.about),
            element("provider", "postgres", encoding="UTF-8"),
            element("dataDependencies", *followed),
            element("flags", *(element(name, str(int(on))) for name, on in flags.items())),
            *(drawn if self.geometry else []),
            *form(self.fields),
            element("attributeactions", *(action.xml(self.id) for action in self.actions)),
            element("previewExpression", self.called),
            type="vector",
            readOnly=not any(field.editable for field in self.fields),
            labelsEnabled=bool(self.labels),
            hasScaleBasedVisibilityFlag=self.scales is not None,
            maxScale=largest,
            minScale=smallest,
            refreshOnNotifyEnabled=self.name == SHOWN,
            refreshOnNotifyMessage="geoadjust",
            simplifyDrawingHints=0,
        )


@dataclass(frozen=True)
class Group:
    title: str
    members: Sequence["Layer | Group"]
    expanded: bool = True
    one_at_a_time: bool = False

    def layers(self) -> Iterator[Layer]:
        """From the top to the bottom."""
        for member in self.members:
            yield from member.layers() if isinstance(member, Group) else [member]


def layer_id(name: str) -> str:
    return f"geoadjust_{name}"


def crs(content: Content) -> Element:
    wkt, code = _wkt(content.srid), f"EPSG:{content.srid}"
    return element("spatialrefsys", element("wkt", wkt), element("authid", code))


def extent(tag: str, content: Content) -> Element:
    """Every layer has that of the map, so that QGIS need not read them all to find out."""
    bounds = zip(("xmin", "ymin", "xmax", "ymax"), content.extent, strict=True)
    return element(tag, *(element(name, str(value)) for name, value in bounds))


@cache
def _wkt(srid: int) -> str:
    return CRS.from_epsg(srid).to_wkt()


def _escaped(name: str) -> str:
    return name.replace("\\", "\\\\").replace('"', '\\"')
