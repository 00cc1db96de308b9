"""The features of an import, from all its layers, as one set of arrays."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import shapely

from geoadjust_db.arrays import NONE, Floats, Geometries, Ints, Mask, Texts
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.vector.attributes import (
    Fields,
    as_lists,
    as_typed,
    exceeds_a_double,
    joined_fields,
)
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.store.background import BackgroundQueries
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph import edits
from geoadjust_db.store.graph.staging import Described
from geoadjust_db.workflows.importing.findings import Places, first_vertices
from geoadjust_db.workflows.importing.options import ImportOptions
from geoadjust_db.workflows.importing.roles import check_choices, role_of

_GRAPHIC = (None, "0")


@dataclass(frozen=True)
class Incoming(Described):
    """An id is NONE until the feature has one."""

    geometries: Geometries
    """With chords for arcs."""
    curves: Geometries
    """The `Curve` of each feature of a curved type, and else None."""
    riding: Mask
    in_adjusted_survey: Mask
    sources: Texts
    ranks: Ints
    """Each feature's place in its source, from 1."""
    errors: Floats
    """Position errors; NaN if none is stated, and for riding features."""

    @staticmethod
    def nothing() -> "Incoming":
        texts, ids, mask = np.empty(0, object), np.empty(0, np.int64), np.empty(0, bool)
        described = ids, ids, ids, texts, texts, texts, mask
        return Incoming(*described, texts, texts, mask, mask, texts, ids, np.empty(0))

    def __len__(self) -> int:
        return len(self.geometries)

    def keep(self, keep: Mask | Ints) -> "Incoming":
        return Incoming(*(getattr(self, field.name)[keep] for field in fields(self)))

    def with_ids(self, next_id: int) -> "Incoming":
        lacking = self.ids == NONE
        return replace(self, ids=np.where(lacking, next_id + np.cumsum(lacking) - 1, self.ids))

    def unless_among(self, fingerprints: Collection[bytes]) -> "Incoming":
        if not fingerprints:
            return self
        return self.keep(np.array([one not in fingerprints for one in self.fingerprints], bool))

    def names(self, chosen: Mask | Ints) -> Texts:
        """By which the user finds them in the source."""
        features = zip(
            self.numbers[chosen], self.ranks[chosen].tolist(), self.sources[chosen], strict=True
        )
        return np.array(
            [f"{number or f'feature {rank}'} in {source}" for number, rank, source in features],
            object,
        )

    def places(self, chosen: Mask | Ints) -> Places:
        ranks = np.arange(len(self))[chosen]
        ranks = ranks[~shapely.is_missing(self.geometries[ranks])]
        return Places(first_vertices(self.geometries[ranks]), self.names(ranks))

    def __add__(self, more: "Incoming") -> "Incoming":
        names = [field.name for field in fields(self)]
        return Incoming(*(np.concatenate([getattr(self, n), getattr(more, n)]) for n in names))


def register(
    connection: Connection,
    background: BackgroundQueries,
    layers: Sequence[Layer],
    options: ImportOptions,
) -> tuple[Incoming, Counter[str]]:
    """Store the layers and surveys that the features name. Also counts each source's repeats."""
    check_choices(options, layers)
    layers = [_with_known_types(connection, layer) for layer in layers if len(layer.wkb)]
    drawn = [layer.geometries() for layer in layers]
    # A NUL character in a survey's name must be refused before the server sees it.
    encoded = [layer.attributes() for layer in layers]
    saved = background.send(_save_layers, connection, layers, drawn, options)
    numbers = [layer.labels("number") for layer in layers]
    fingerprints = list(map(_fingerprints, layers, drawn, encoded))

    incoming, repeats = Incoming.nothing(), Counter[str]()
    for rank, (layer_id, role, survey_ids, adjusted) in enumerate(saved.result()):
        count = len(drawn[rank])
        features = Incoming(
            geometries=drawn[rank],
            curves=np.fromiter(layers[rank].curves or [None] * count, object, count),
            layer_ids=np.full(count, layer_id),
            riding=np.full(count, role == "riding"),
            survey_ids=survey_ids,
            in_adjusted_survey=adjusted,
            numbers=np.array(numbers[rank], object),
            attributes=np.array(encoded[rank], object),
            fingerprints=np.array(fingerprints[rank], object),
            legal=layers[rank].legal(),
            sources=_sources(layers[rank]),
            ranks=np.arange(count) + 1,
            errors=_errors(layers[rank], role, options.position_error),
            ids=np.full(count, NONE),
        )
        # Twins within a layer are the user's data; the same file named twice is a slip.
        seen = incoming.fingerprints[incoming.layer_ids == layer_id]
        features = features.unless_among(set(seen))
        repeats[layers[rank].source] += count - len(features)
        incoming += features
    return incoming, +repeats


def _sources(layer: Layer) -> Texts:
    if layer.keys:
        return np.array([f"{layer.source}, row with {key}" for key in layer.keys], object)
    return np.array([layer.source], object).repeat(len(layer.wkb))


def _errors(layer: Layer, role: str, default: float | None) -> Floats:
    if role == "riding":
        return np.full(len(layer.wkb), np.nan)
    errors = layer.position_errors()
    return errors if default is None else np.where(np.isnan(errors), default, errors)


def _with_known_types(connection: Connection, layer: Layer) -> Layer:
    """A source that cannot state a type takes that of the map's layer, if no value changes.

    A GeoPackage has no lists, so an export holds them as JSON. GML with no schema has only text.
    """
    if layer.keys or ("json" not in layer.fields.values() and not layer.untyped):
        return layer
    fields, columns = dict(layer.fields), dict(layer.columns)
    for known in edits.layers(connection):
        for name, kind in known.fields.items() if known.name.lower() == layer.name.lower() else ():
            values = None
            if kind.endswith("[]") and fields.get(name) == "json":
                values = as_lists(columns[name])
            elif layer.untyped and fields.get(name) == "text":
                values = as_typed(kind, columns[name])
            if values is not None:
                fields[name], columns[name] = kind, values
    return replace(layer, fields=fields, columns=columns)


def _fingerprints(layer: Layer, geometries: Geometries, attributes: Sequence[str]) -> list[bytes]:
    """Each starts with its square kilometre, so that an import needs few pages of their index."""
    corners = np.nan_to_num(shapely.bounds(geometries)[:, :2])
    squares = np.floor(corners / 1000).astype(np.int64).astype(">u2")
    digests = np.frombuffer(b"".join(layer.fingerprints(attributes)), ">u2").reshape(-1, 8).copy()
    digests[:, :2] = squares
    return digests.view("V16").ravel().tolist()


def _save_layers(
    connection: Connection,
    layers: Sequence[Layer],
    drawn: Sequence[Geometries],
    options: ImportOptions,
) -> list[tuple[int, str, Ints, Mask]]:
    """Each layer's id and role, its features' surveys, and whether a run has moved those."""
    in_use, saved = edits.layers_with_features(connection), []
    for layer, geometries in zip(layers, drawn, strict=True):
        layer_id, role = _save_layer(connection, layer, geometries, options, in_use)
        in_use.add(layer_id)
        is_point = (shapely.get_dimensions(geometries) == 0) & (role != "riding")
        saved.append((layer_id, role, *_surveys(connection, layer, is_point, options.district)))
    return saved


def _save_layer(
    connection: Connection,
    layer: Layer,
    geometries: Geometries,
    options: ImportOptions,
    in_use: set[int],
) -> tuple[int, str]:
    name = layer.name.lower()
    if not name.strip() or name.startswith(("gpkg", "sqlite_")):
        raise GeoAdjustError(
            f"{layer.source}: a GeoPackage cannot hold a layer named {layer.name!r}, "
            "so it could not be exported. Name it with --layer."
        )
    known = next((old for old in edits.layers(connection) if old.name.lower() == name), None)
    filled = known if known and known.id in in_use else None
    dimension = shapely.get_dimensions(geometries).max()
    role = role_of(options, layer, dimension, known.role if known else "point", bool(filled))
    if layer.keys:  # an attached table is all of its layer
        filled = None
    all_fields = joined_fields(
        layer.source, filled.fields if filled else {}, layer.fields, layer.columns
    )
    if filled:
        _refuse_rounding(connection, layer, filled, all_fields)
    return edits.save_layer(connection, known.name if known else layer.name, role, all_fields), role


def _refuse_rounding(
    connection: Connection, layer: Layer, known: edits.StoredLayer, all_fields: Fields
) -> None:
    for name, kind in layer.fields.items():
        if all_fields[name] != "float64":
            continue
        whole = layer.columns[name] if kind == "int64" else []
        if known.fields.get(name) == "int64":
            whole = edits.field_values(connection, known.id, name)
        if rounded := next(filter(exceeds_a_double, whole), None):
            raise GeoAdjustError(
                f"{layer.source}: field {name} is {kind}, but {known.fields[name]} in the map's "
                f"layer of that name, and a double would round the value {rounded}. "
                "Convert the field, or import into another layer with --layer."
            )


def _surveys(
    connection: Connection, layer: Layer, is_point: Mask, district: str | None
) -> tuple[Ints, Mask]:
    """Only points give surveys: a parcel's corners may stem from many."""
    if not is_point.any():
        return np.full(len(is_point), NONE), is_point
    keys = [
        (name, own_district or district or "") if point and name not in _GRAPHIC else None
        for point, name, own_district in zip(
            is_point.tolist(), layer.labels("survey"), layer.labels("district"), strict=True
        )
    ]
    stored = edits.surveys_named(connection, sorted({key for key in keys if key}))
    return (
        np.array([stored[key].id if key else NONE for key in keys]),
        np.array([key is not None and stored[key].adjusted for key in keys]),
    )
