"""A layer on its way into the map, from whichever source."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from geoadjust_db.arcs import Curve
from geoadjust_db.arrays import Floats, Geometries, Ints, Mask
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.crs.map_crs import LARGEST_COORDINATE
from geoadjust_db.formats.tables.table import tidy
from geoadjust_db.formats.vector import position_errors
from geoadjust_db.formats.vector.attributes import Fields, lost_in_export, unexportable
from geoadjust_db.wkb import WITH_M, WkbType, types_and_axes

_CURVE_TYPES = range(WkbType.CIRCULARSTRING, WkbType.MULTISURFACE + 1)
_LEGAL = {"g", "grenzkataster", "true", "yes", "ja", "1"}
_NOT_LEGAL = {"e", "grundsteuerkataster", "false", "no", "nein", "0", ""}
_STATUS_FIELDS = ("rstatus", "status")  # in other maps than the DKM, a status of 1 means anything


@dataclass(frozen=True)
class Layer:
    name: str
    source: str
    """How messages name it."""
    crs: str | None
    wkb: Sequence[bytes | None]
    fields: Fields
    columns: dict[str, list[Any]]
    role: str | None = None
    """One of parcel, area and riding, if the source says so. Otherwise the name decides."""
    meanings: Mapping[str, str] = field(default_factory=dict)
    """The field for each meaning, such as "number" or "survey", if it is not named so."""
    further_geometry: str | None = None
    """If it holds another geometry of a layer's features, that geometry's name."""
    untyped: bool = False
    """Whether its fields are text only because the source states no types."""
    keys: Sequence[str] | None = None
    """For rows of an attached table, how messages name each, such as "id = 7"."""
    curves: Sequence[Curve | None] | None = None
    """Once arcs have been drawn as chords: what that has taken from each curved feature."""
    beside_parcels: bool = False
    """Whether another layer of its delivery is known to hold the parcels."""

    def geometries(self) -> Geometries:
        """Refuses what the graph cannot hold. Invalid polygons pass: real maps have them."""
        wkb = np.array(self.wkb, object)
        try:
            with np.errstate(invalid="ignore"):
                geometries = shapely.from_wkb(wkb, on_invalid="ignore")
        except NotImplementedError:
            raise GeoAdjustError(f"{self.source} has curves. Turn them into lines.") from None
        given = np.array([one is not None for one in self.wkb], bool)
        if (unread := given & shapely.is_missing(geometries)).any():
            self.refuse(unread, _why_unreadable(wkb[unread.argmax()]))
        self.refuse(
            (shapely.get_type_id(geometries) == shapely.GeometryType.GEOMETRYCOLLECTION)
            & ~shapely.is_empty(geometries),
            "is a geometry collection; split it into its points, lines and polygons",
        )
        geometries[shapely.is_empty(geometries)] = None
        measured = self._have_measures() & ~shapely.is_missing(geometries)
        geometries[measured] = [_without_measures(one) for one in geometries[measured]]
        xy, owner = shapely.get_coordinates(geometries, return_index=True)
        wild = owner[~(np.abs(xy) < LARGEST_COORDINATE).all(axis=1)]
        self.refuse(
            np.bincount(wild, minlength=len(wkb)) > 0,
            "has a coordinate that is no number, or too large for metres",
        )
        return geometries

    def curved(self) -> list[int]:
        """The ranks of the features whose type allows arcs."""
        return np.flatnonzero(np.isin(self._types_and_axes[0], _CURVE_TYPES)).tolist()

    def losses(self) -> Iterator[str]:
        """A note on each thing that an export will not give back."""
        if self._have_measures().any():
            yield f"{self.source} has measures (M), which were left out."
        points = np.flatnonzero(self._types_and_axes[0] == WkbType.POINT)
        shapes = shapely.from_wkb(np.array(self.wkb, object)[points], on_invalid="ignore")
        if placeless := (points[shapely.is_empty(shapes)] + 1).tolist():  # GDAL makes NaN empty
            yield (
                f"{self.source} has points that are empty or whose coordinates are no numbers, "
                f"and which keep only their attributes: {listing(placeless)}."
            )
        for name, kind in self.fields.items():
            if loss := lost_in_export(kind, self.columns[name]):
                yield f"{self.source}: field {name} {loss}."

    def attributes(self) -> list[str]:
        """One JSON object per feature."""
        for name, kind in self.fields.items():
            if kind == "text":
                has_nul = np.array(["\0" in (text or "") for text in self.columns[name]], bool)
                self.refuse(has_nul, f"has a NUL character in field {name}")
            elif any(faulty := unexportable(kind, self.columns[name])):
                value = str(self.columns[name][faulty.index(True)])
                self.refuse(
                    np.array(faulty),
                    f"has the value {value:.40} in field {name}, which a GeoPackage cannot hold "
                    f"as a {kind}. Change the value, or convert the field to text",
                )
        encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
        names = sorted(self.columns)
        rows = zip(self.wkb, *(self.columns[name] for name in names), strict=True)
        return [encode(dict(zip(names, row[1:], strict=True))) for row in rows]

    def fingerprints(self, attributes: Sequence[str]) -> list[bytes]:
        """Sixteen bytes that tell whether a feature was imported before."""
        name = self.name.lower().encode()
        return [
            hashlib.sha256(b"\0".join([name, text.encode(), wkb or b""])).digest()[:16]
            for text, wkb in zip(attributes, self.wkb, strict=True)
        ]

    def column_named(self, wanted: str) -> str | None:
        """The field of that name, or else of that name in another letter case."""
        if wanted in self.columns:
            return wanted
        return next((name for name in self.columns if name.lower() == wanted.lower()), None)

    def meaning(self, candidates: Mapping[str, Sequence[str]]) -> "Layer":
        """Give each meaning to the first of its candidates that is a field of this layer."""
        found = {
            meaning: name
            for meaning, names in candidates.items()
            if (name := next(filter(None, map(self.column_named, names)), None))
        }
        return replace(self, meanings={**self.meanings, **found})

    def labels(self, meaning: str) -> list[str | None]:
        """The values of the field with that meaning, or else with that name, as text."""
        name = self.column_named(self.meanings.get(meaning, meaning))
        if name is None:
            return [None] * len(self.wkb)
        values = self.columns[name]
        if self.fields[name] != "text":
            return [_label(value) for value in values]
        label_of = {text: _label(text) for text in set(values)}
        return [label_of[text] for text in values]

    def legal(self) -> Mask:
        """Whether each feature's boundary is legally binding, as in the Grenzkataster."""
        legal = _among(self.labels("legal"), _LEGAL)
        for name in () if "legal" in self.meanings else _STATUS_FIELDS:
            legal |= _among(self.labels(name), {"g"})
        return legal

    def unknown_legal_values(self) -> list[str]:
        """The values that say neither yes nor no. They count as no."""
        labels = set(filter(None, self.labels("legal")))
        return sorted(label for label in labels if label.lower() not in _LEGAL | _NOT_LEGAL)

    def position_error_field(self) -> str | None:
        named = self.meanings.get(position_errors.MEANING)
        return named or next(
            filter(None, map(self.column_named, position_errors.FIELD_NAMES)), None
        )

    def position_errors(self) -> Floats:
        """In metres; NaN where a feature states none."""
        name = self.position_error_field()
        if name is None:
            return np.full(len(self.wkb), np.nan)
        errors = list(map(position_errors.error_in, self.columns[name]))
        if None in errors:
            value = str(self.columns[name][errors.index(None)])
            self.refuse(
                np.array([error is None for error in errors]),
                f"has the value {value!r:.40} in field {name}. A position error must be "
                f"{position_errors.ALLOWED}, or empty. Rename a field that means something else",
            )
        return np.array(errors, float)

    def refuse(self, faulty: Mask, fault: str) -> None:
        if faulty.any():
            first = int(faulty.argmax())
            number = self.labels("number")[first]
            named = f" (number {number!r})" if number else ""
            which = f"the row with {self.keys[first]}" if self.keys else f"feature {first + 1}"
            raise GeoAdjustError(f"{self.source}: {which}{named} {fault}.")

    @cached_property
    def _types_and_axes(self) -> tuple[Ints, Ints]:
        return types_and_axes(self.wkb)

    def _have_measures(self) -> Mask:
        return self._types_and_axes[1] & WITH_M > 0


def _why_unreadable(wkb: bytes) -> str:
    if shapely.from_wkb(wkb, on_invalid="fix") is not None:
        return "has a ring whose last point is not its first. Close it"
    return "has a geometry that cannot be read"


def _without_measures(geometry: shapely.Geometry) -> shapely.Geometry:
    """`force_3d` would set the heights to zero."""
    return shapely.from_wkb(shapely.to_wkb(geometry, output_dimension=2 + geometry.has_z))


def _among(labels: Sequence[str | None], words: set[str]) -> Mask:
    return np.array([label is not None and label.lower() in words for label in labels], bool)


def _label(value: Any) -> str | None:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return None if value is None else tidy(str(value)) or None
