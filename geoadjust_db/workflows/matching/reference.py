"""The accurate layer of a search, from files, lists and tables, as points and edges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import shapely

from geoadjust_db.arrays import Floats, Texts, distinct, pair_keys, pairs_of, spatial_order
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.tables.point_list import is_point_list, read_point_list
from geoadjust_db.formats.vector.curves import with_chords
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.matching.drawing import Drawing
from geoadjust_db.progress import Progress
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph.user_tables import read_rows
from geoadjust_db.topology.shapes import POINT_TYPES, Shapes
from geoadjust_db.topology.snapping import leaders
from geoadjust_db.workflows.control_places import Placer
from geoadjust_db.workflows.datum import to_map
from geoadjust_db.workflows.importing.deliveries import file_layers
from geoadjust_db.workflows.importing.options import ImportOptions
from geoadjust_db.workflows.importing.sources import layer_of, with_meanings

SAME_PLACE = ImportOptions.tolerance
_USUAL_SIGMA, _SMALLEST_SIGMA, _LARGEST_SIGMA = 0.02, 0.00001, 100.0


@dataclass(frozen=True, kw_only=True)
class Source:
    """Arguments of `Database.match`, under the same names."""

    paths: Sequence[Path] = ()
    table: str | None = None
    only_layers: Sequence[str] = ()
    fields: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    crs: str | None = None
    pipeline: str | None = None
    grid: Path | None = None
    columns: Sequence[str] = ()

    def __post_init__(self) -> None:
        if bool(self.paths) == (self.table is not None):
            raise GeoAdjustError("Name what to match the map to: files, or a --table.")


@dataclass(frozen=True)
class Reference:
    name: str
    drawing: Drawing
    numbers: Texts
    """None for a point with no number. Only point features have one."""
    sigmas: Floats
    notes: list[str]


def read_reference(
    connection: Connection, source: Source, sigma: float | None, progress: Progress
) -> Reference:
    """Needs a transaction."""
    paths = list({path.resolve(): path for path in source.paths}.values())
    lists = [path for path in paths if is_point_list(path)]
    layers: list[Layer] = []
    notes: list[str] = []
    if maps := [path for path in paths if path not in lists]:
        options = ImportOptions(paths=maps, only_layers=source.only_layers)
        layers, notes = file_layers(options, progress)
    elif source.only_layers:
        raise GeoAdjustError("--only-layer chooses among the layers of files.")
    if source.columns and not lists:
        raise GeoAdjustError("--columns is for lists of coordinates. For a layer, use --field.")
    if source.table is not None:
        layers.append(layer_of(read_rows(connection, source.table, None)))
    layers, on_fields = with_meanings(
        [one for one in layers if one.role != "riding"], source.fields
    )
    for path in lists:
        layer, said = _listed(connection, path, source)
        layers.append(layer)
        notes += said
    layers, on_crs = to_map(
        connection, layers, crs=source.crs, pipeline=source.pipeline, grid=source.grid
    )
    name = listing([path.stem for path in paths]) if paths else layers[0].name
    return reference_of(name, layers, sigma, notes + on_fields + on_crs)


def reference_of(
    name: str,
    layers: Sequence[Layer],
    sigma: float | None,
    notes: Sequence[str] = (),
) -> Reference:
    """The layers are in the map's CRS. `sigma` is for the features that state no accuracy."""
    layers = [with_chords(layer) for layer in layers if any(layer.wkb)]
    geometries = np.concatenate([np.empty(0, object), *(one.geometries() for one in layers)])
    curves = [curve for one in layers for curve in one.curves or [None] * len(one.wkb)]
    shapes, xy = Shapes.from_curves(geometries, curves)
    if len(xy) == 0:
        raise GeoAdjustError(f"{name} holds no polygons, lines or points.")
    owner = shapes.vertex_owners()
    is_point = np.isin(shapes.kind, POINT_TYPES)[owner]
    numbers = np.array([label for one in layers for label in _numbers(one)], object)[owner]
    numbers[~is_point] = None
    sigmas = np.concatenate([one.position_errors() for one in layers])[owner] / np.sqrt(2)

    order = np.lexsort([~numbers.astype(bool), ~is_point])  # a numbered point leads
    leader = np.empty(len(xy), np.int64)
    leader[order] = order[leaders(xy[order], 0, SAME_PLACE)]
    np.fmin.at(sigmas, leader, sigmas)
    kept = distinct(leader)
    kept = kept[spatial_order(xy[kept])]
    point = np.empty(len(xy), np.int64)
    point[kept] = np.arange(len(kept))
    edges = point[leader[shapes.segments()]]
    edges = pairs_of(distinct(pair_keys(edges[edges[:, 0] != edges[:, 1]])))

    notes, sigmas = list(notes), sigmas[kept]
    if sigma is None and np.isnan(sigmas).any():
        notes.append(f"The layer's σ is taken to be {_USUAL_SIGMA} m. Give another with --sigma.")
    sigmas = np.nan_to_num(sigmas, nan=sigma or _USUAL_SIGMA).clip(_SMALLEST_SIGMA, _LARGEST_SIGMA)
    return Reference(name, Drawing(xy[kept], edges), numbers[kept], sigmas.round(6), notes)


def _numbers(layer: Layer) -> list[str | None]:
    """A table that was made from a list of measurements calls the number `point`."""
    return layer.labels(
        "number" if "number" in layer.meanings or layer.column_named("number") else "point"
    )


def _listed(connection: Connection, path: Path, source: Source) -> tuple[Layer, list[str]]:
    places, notes = read_point_list(path, source.columns)
    places, on_axes = Placer(connection, source.crs, source.pipeline, source.grid).oriented(places)
    errors = [None if np.isnan(one) else one * np.sqrt(2) for one in places.sigmas]
    layer = Layer(
        name=path.stem,
        source=str(path),
        crs=None,
        wkb=shapely.to_wkb(shapely.points(places.xy)).tolist(),
        fields={"number": "text", "position_error": "float64"},
        columns={"number": places.names, "position_error": errors},
    )
    return layer, notes + on_axes
