"""A layer as GDAL reads it, with any number of geometries, and the layers that it becomes."""

import json
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.vector.attributes import Fields, from_arrow
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.formats.vector.outgoing import unused_name
from geoadjust_db.wkb import WkbType, types_and_axes

_POINTS = (WkbType.POINT, WkbType.MULTIPOINT)
_AREAS = (WkbType.POLYGON, WkbType.MULTIPOLYGON, WkbType.CURVEPOLYGON, WkbType.MULTISURFACE)


@dataclass
class GeometryColumn:
    name: str
    crs: str | None
    wkb: list[bytes | None]

    def weight(self) -> tuple[int, int]:
        """How many areas it has, and how many geometries that are more than points."""
        kinds = types_and_axes(self.wkb)[0]
        areas, small = np.isin(kinds, _AREAS), np.isin(kinds, (*_POINTS, WkbType.NONE))
        return int(areas.sum()), int((~small).sum())


@dataclass
class SourceTable:
    """Each format's reader corrects it where GDAL is known to err, and notes what it changes."""

    name: str
    source: str
    count: int
    fields: Fields = field(default_factory=dict)
    columns: dict[str, list[Any]] = field(default_factory=dict)
    geometries: list[GeometryColumn] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    untyped: bool = False

    @staticmethod
    def of(name: str, source: str, meta: dict[str, Any], rows: pa.Table) -> "SourceTable":
        """Each column becomes a field or a geometry, and each field must have come as a column."""
        table = SourceTable(name, source, rows.num_rows)
        ogr_types = dict(zip(meta["fields"], meta["ogr_types"], strict=True))
        if lost := Counter(list(meta["fields"])) - Counter(rows.column_names):
            raise GeoAdjustError(f"{source}: GDAL cannot read its field {next(iter(lost))}.")
        for about, column in zip(rows.schema, rows.columns, strict=True):
            if _is_geometry(about):
                crs = (_own_crs(about) if table.geometries else None) or meta["crs"]
                table.geometries.append(GeometryColumn(about.name, crs, column.to_pylist()))
                continue
            own = about.name
            if own in table.fields:
                taken = {one.casefold() for one in (*rows.column_names, *table.fields)}
                own = unused_name(own, taken, 255)
                table.notes.append(f"{source} has another field {about.name}, now named {own}.")
            table.put(own, *from_arrow(column, ogr_types.get(about.name, "")))
        return table

    def put(self, name: str, kind: str, values: list[Any]) -> None:
        self.fields[name], self.columns[name] = kind, values

    def drop(self, name: str) -> None:
        self.fields.pop(name, None)
        self.columns.pop(name, None)

    def keep(self, ranks: list[int]) -> None:
        self.count = len(ranks)
        self.columns = {name: [all_[at] for at in ranks] for name, all_ in self.columns.items()}
        for column in self.geometries:
            column.wkb = [column.wkb[at] for at in ranks]

    def layers(self) -> tuple[list[Layer], list[str]]:
        """The outline is the feature. Each further geometry rides along in a layer of its own."""
        filled = [column for column in self.geometries if any(column.wkb)] or self.geometries[:1]
        if len(filled) > 1:
            filled.sort(key=GeometryColumn.weight, reverse=True)
        main, *others = filled
        wkb, further, notes = main.wkb, [], list(self.notes)
        for column in others:
            pairs = list(zip(wkb, column.wkb, strict=True))
            if column.crs == main.crs and not any(map(all, pairs)):  # either the one or the other
                wkb = [one or other for one, other in pairs]
                continue
            further.append(self._further_layer(column))
            notes.append(
                f"{self.source} has several geometries. Its {main.name} is the feature, and its "
                f"{column.name} moves along in the layer {further[-1].name}."
            )
        first = Layer(
            self.name, self.source, main.crs, wkb, self.fields, self.columns, untyped=self.untyped
        )
        return [first, *further], notes

    def _further_layer(self, column: GeometryColumn) -> Layer:
        ranks = [rank for rank, wkb in enumerate(column.wkb) if wkb]
        return Layer(
            name=f"{self.name}_{column.name}",
            source=f"{self.source}, geometry {column.name}",
            crs=column.crs,
            wkb=[column.wkb[rank] for rank in ranks],
            fields=dict(self.fields),
            columns={name: [all_[at] for at in ranks] for name, all_ in self.columns.items()},
            role="riding",
            further_geometry=column.name,
            untyped=self.untyped,
        )


def _is_geometry(column: pa.Field) -> bool:
    """If a program has registered GeoArrow's types, the name is in the type."""
    stated = (column.metadata or {}).get(b"ARROW:extension:name", b"").decode()
    return getattr(column.type, "extension_name", stated) in ("geoarrow.wkb", "ogc.wkb")


def _own_crs(column: pa.Field) -> str | None:
    """pyogrio tells only the CRS of the first geometry."""
    stated = (column.metadata or {}).get(b"ARROW:extension:metadata")
    crs = json.loads(stated).get("crs") if stated else None
    if not isinstance(crs, dict):
        return crs
    return "{authority}:{code}".format(**crs["id"]) if "id" in crs else json.dumps(crs)
