"""Make GDAL read all of a GML file, and count the file's content without GDAL to see that it did.

With no schema GDAL guesses one, which keeps only a feature's last geometry and takes 12.10 for a
number. It writes the guess into a .gfs file and then follows that, so the guess can be corrected.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, SubElement

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, parse
from pyproj import CRS
from pyproj.exceptions import CRSError

from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.vector.national import epsg_of_adv
from geoadjust_db.formats.vector.source_table import SourceTable

_NAMESPACE = "http://www.opengis.net/gml"
_GEOMETRY = re.compile(
    r"(Multi|Composite|Orientable)?(Point|LineString|Curve|Polygon|Surface|Solid|Geometry)"
    r"|(Polyhedral|Triangulated)Surface|Tin|GeometryCollection"
)
_LAST_GEOMETRY = ("GeometryName", "GeometryElementPath", "GeometryType", "GeomPropertyDefn")
_BOOKKEEPING = ("id", "fid", "nil", "nilReason", "type", "schemaLocation")


def is_gml(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(8192).lstrip(b"\xef\xbb\xbf \t\r\n")
    return head.startswith(b"<") and b"opengis.net/gml" in head


def is_schema(neighbour: Path) -> bool:
    """A .gfs is not: it is the guess that GDAL left there, when QGIS opened the file."""
    return neighbour.suffix.lower() == ".xsd"


@dataclass
class _Class:
    """What the features of one type hold. Elements are named by their path, as `a|b`."""

    features: int = 0
    geometries: Counter[str] = field(default_factory=Counter)
    values: dict[str, None] = field(default_factory=dict)
    systems: dict[str, None] = field(default_factory=dict)


class Inventory:
    """`names` are GDAL's layers. `path` is the link that GDAL has opened."""

    def __init__(self, path: Path, shown: str, names: Collection[str]) -> None:
        self._shown, self._counter = shown, _Counter(names)
        parser = DefusedXMLParser(target=self._counter)
        try:
            with path.open("rb") as file:
                while piece := file.read(2**20):
                    parser.feed(piece)
            parser.close()
        except (ParseError, DefusedXmlException, ValueError, LookupError) as error:
            raise GeoAdjustError(f"{shown} is cut short, or is no plain XML: {error}.") from None
        guess = path.with_suffix(".gfs")
        self._guessed = guess.exists()
        if self._guessed:
            schema = parse(guess)
            for one in schema.iter("GMLFeatureClass"):
                _correct(one, self._counter.classes[one.findtext("Name", "")])
            schema.write(guess, encoding="utf-8")

    def left_out(self) -> list[str]:
        return [
            f"{self._shown}: GDAL has no layer for {name}, so {count:,} geometries were left out."
            for name, count in self._counter.strays.items()
        ]

    def settle(self, table: SourceTable) -> None:
        table.untyped = self._guessed
        held = self._counter.classes[table.name]
        # A schema may name a layer freely, or as RUIAN's does after the element around it.
        if not self._guessed and (table.count > held.features or not held.geometries):
            return
        if table.count < held.features:
            raise GeoAdjustError(
                f"{table.source}: GDAL reads {table.count:,} of its {held.features:,} features."
            )
        table.notes += _losses(table, held)
        for column in table.geometries:
            column.crs = _crs(table.source, held.systems or self._counter.file_systems, column.crs)


def _correct(guess: Element, held: _Class) -> None:
    for kind in guess.iterfind("PropertyDefn/Type"):
        kind.text = "StringList" if (kind.text or "").endswith("List") else "String"
    for stale in ("Subtype", "Width", "Precision"):
        for one in guess.iterfind("PropertyDefn"):
            for element in one.findall(stale):
                one.remove(element)
    if len(held.geometries) < 2:
        return
    for element in [one for one in guess if one.tag in _LAST_GEOMETRY]:
        guess.remove(element)
    last = Counter(path.rpartition("|")[2] for path in held.geometries)
    for path in held.geometries:
        name = path.rpartition("|")[2]
        column = SubElement(guess, "GeomPropertyDefn")
        SubElement(column, "Name").text = name if last[name] == 1 else path.replace("|", "_")
        SubElement(column, "ElementPath").text = path


def _losses(table: SourceTable, held: _Class) -> Iterator[str]:
    there = held.geometries.total()
    read = sum(wkb is not None for column in table.geometries for wkb in column.wkb)
    if read < there:
        yield (
            f"{table.source}: {there - read:,} of its {there:,} geometries were left out. GDAL "
            f"reads one from each element that it knows of ({listing(list(held.geometries))})."
        )
    names = " ".join(table.fields).lower()
    if lost := [one for one in held.values if re.split("[|@]", one)[-1].lower() not in names]:
        yield f"{table.source}: GDAL has no field for {listing(lost, 20)}, which were left out."


def _crs(source: str, names: Collection[str], from_gdal: str | None) -> str | None:
    """GDAL tells none where it follows a schema of its own, as for INSPIRE, or where they mix."""
    systems = []
    for name in names:
        try:
            code = re.search(r"epsg\.xml#(\d+)", name)
            systems.append(
                CRS.from_user_input(f"EPSG:{code[1]}" if code else epsg_of_adv(name) or name)
            )
        except CRSError:
            return from_gdal
    if any(one.to_2d() != systems[0].to_2d() for one in systems):
        raise GeoAdjustError(
            f"{source} mixes the CRSs {listing(list(names))}. Convert it to one of them."
        )
    if from_gdal or not systems:
        return from_gdal
    return ":".join(systems[0].to_authority() or ()) or systems[0].to_wkt()


class _Counter:
    """The XML parser's target."""

    def __init__(self, names: Collection[str]) -> None:
        self.classes: dict[str, _Class] = defaultdict(_Class)
        self.strays: Counter[str] = Counter()
        """Geometries outside the known features, by their feature's element."""
        self.file_systems: list[str] = []
        """NAS names its CRS once, for the geometries that name none."""
        self._names = set(names)
        self._path: list[str] = []
        self._held: _Class | None = None
        self._feature_depth = 0
        self._skipped = 0  # the depth within a geometry or a bounding box

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._skipped:
            self._skipped += 1
            return
        namespace, _, name = tag.rpartition("}")
        in_gml = namespace.startswith(_NAMESPACE, 1)
        if name == "boundedBy" and in_gml:
            self._skipped = 1
        elif in_gml and _GEOMETRY.fullmatch(name):
            self._skipped = 1
            self._count_geometry(attributes.get("srsName"))
        else:
            self._path.append(name)
            if self._path[-2:] == ["AA_Koordinatenreferenzsystemangaben", "crs"]:
                self.file_systems += filter(epsg_of_adv, attributes.values())
            if self._held is None and name in self._names and len(self._path) > 1:
                self._held, self._feature_depth = self.classes[name], len(self._path)
                self._held.features += 1
            for key in attributes if self._held else ():
                if (short := key.rpartition("}")[2]) not in _BOOKKEEPING and self._held:
                    self._held.values[f"{self._within()}@{short}"] = None

    def data(self, text: str) -> None:
        if self._held and not self._skipped and not text.isspace():
            self._held.values[self._within()] = None

    def end(self, tag: str) -> None:
        if self._skipped:
            self._skipped -= 1
            return
        if len(self._path) == self._feature_depth:
            self._held = None
        self._path.pop()

    def close(self) -> Any:
        return None

    def _within(self) -> str:
        return "|".join(self._path[self._feature_depth :])

    def _count_geometry(self, system: str | None) -> None:
        if self._held is None:
            self.strays[self._path[-2:][0] if self._path else "the root"] += 1
            return
        self._held.geometries[self._within()] += 1
        if system:
            self._held.systems[system] = None
