"""Export a version or a draft, layer by layer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from geoadjust_db.arc_rules import CHORD_TOLERANCE
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.tables.coordinate_list import Point, PointBatch, write_coordinates
from geoadjust_db.formats.vector.carried_arcs import largest_departure
from geoadjust_db.formats.vector.outgoing import AS_CHORDS, Feature, OutLayer, Written, unused_name
from geoadjust_db.formats.vector.position_errors import MEANING, raised
from geoadjust_db.formats.vector.wkb_positions import with_positions
from geoadjust_db.formats.vector.writing import holds_arcs, new_map_file, paths_of, write_layers
from geoadjust_db.progress import Progress
from geoadjust_db.results import Export
from geoadjust_db.store.connection import Connection, snapshot
from geoadjust_db.store.graph import edits, features, position_errors
from geoadjust_db.wkb import CURVED, WkbType
from geoadjust_db.workflows.datum import Outbound, from_map

_NODE_FIELDS = {
    "node_id": "int64",
    "number": "text",
    "survey": "text",
    "district": "text",
    MEANING: "float64",
}
_AS_IMPORTED = "is as imported, and a run may have changed the errors since. --nodes gives them"
_RAISED = "is as imported, but raised where a node of the feature has a larger error now"


@dataclass(frozen=True)
class ExportOptions:
    version_id: int | None
    run_id: int | None
    overwrite: bool
    crs: str | None
    pipeline: str | None
    grid: Path | None
    nodes: bool = False
    linear: bool = False


def check_destination(path: Path, overwrite: bool) -> None:
    """Refuse an unfit place ahead of long work."""
    with new_map_file(path, overwrite, also=[".csv"]):
        pass


def export(
    connection: Connection, path: Path, options: ExportOptions, progress: Progress
) -> Export:
    if options.version_id is not None and options.run_id is not None:
        raise GeoAdjustError("Export either a run or a version, not both.")
    is_list = path.suffix.lower() == ".csv"
    if is_list and options.nodes:
        raise GeoAdjustError(
            f"--nodes adds a layer, and {path} is a list of points. Write a .gpkg, or another "
            "vector format."
        )
    with new_map_file(path, options.overwrite, also=[".csv"]) as file, snapshot(connection):
        version, draft = features.version_and_draft(connection, options.version_id, options.run_id)
        contents = features.layer_contents(connection, version)
        way = from_map(connection, crs=options.crs, pipeline=options.pipeline, grid=options.grid)
        if not contents or way.crs is None:
            raise GeoAdjustError(f"The map is empty in version {version}. Nothing was written.")
        source = _Source(connection, version, draft, way, way.crs, progress)
        if is_list:
            counts, written = source.write_points(file)
        else:
            counts, written = source.write_features(file, contents, options.nodes, options.linear)
    if way.change:
        written.notes.append(f"The coordinates went backwards through {way.change.pipeline.text}")
    return Export(str(path), version, draft, counts, paths_of(path, file, written), written.notes)


@dataclass(frozen=True)
class _Source:
    """The map in one state and one CRS. Its methods return the counts by layer."""

    connection: Connection
    version: int
    draft: int | None
    way: Outbound
    crs: str
    progress: Progress

    def write_features(
        self, file: Path, contents: list[dict[str, Any]], with_nodes: bool, linear: bool
    ) -> tuple[dict[str, int], Written]:
        stored = {layer.id: layer for layer in edits.layers(self.connection, self.version)}
        counts = {stored[content["layer_id"]].name: content["features"] for content in contents}
        done, total = 0, sum(counts.values())
        imported = position_errors.imported_fields(self.connection, self.version)
        error_fields = {
            layer.id: [name for name in layer.fields if (layer.name.lower(), name) in imported]
            for layer in stored.values()
            if layer.name in counts
        }

        why_chords = self._why_chords(file, contents, linear)
        curved = {one["layer_id"] for one in contents if one["is_curved"] and not why_chords}

        def batches(layer_id: int) -> Iterator[list[Feature]]:
            nonlocal done
            layer = stored[layer_id]
            # An import takes the smallest error, so an outdated one would overrule the nodes'.
            to_raise = error_fields[layer_id] if with_nodes else []
            for rows in features.feature_batches(
                self.connection,
                layer_id,
                self.version,
                self.draft,
                bool(to_raise),
                layer_id in curved,
            ):
                for name, (_, attributes, _, error) in product(to_raise, rows):
                    if error is not None:
                        attributes[name] = raised(attributes.get(name), layer.fields[name], error)
                wkb = self._geometries(layer.name, rows)
                yield [Feature(one, *row[1:3]) for one, row in zip(wkb, rows, strict=True)]
                done += len(rows)
                self.progress("Writing features", done, total)

        self.progress("Writing features", done, total)
        layers = [
            OutLayer(
                stored[content["layer_id"]].name,
                stored[content["layer_id"]].fields,
                self.crs,
                [
                    CURVED.get(kind, kind) if content["layer_id"] in curved else kind
                    for kind in content["geometry_types"]
                ],
                content["has_heights"],
                batches(content["layer_id"]),
            )
            for content in contents
        ]
        if with_nodes:
            layers.append(self._node_layer([layer.name for layer in stored.values()], counts))
        written = write_layers(file, layers)
        for content, layer in zip(contents, layers, strict=False):
            for name in error_fields[content["layer_id"]]:
                written.note(layer, f"field {name} {_RAISED if with_nodes else _AS_IMPORTED}")
            if why_chords and content["has_arcs"]:
                written.note(layer, f"{why_chords}, {AS_CHORDS}")
        return counts, written

    def _why_chords(self, file: Path, contents: list[dict[str, Any]], linear: bool) -> str | None:
        """One answer for all layers, so that an arc is the same in each of them."""
        if linear:
            return "--linear was given"
        if not holds_arcs(file):
            return "this format has no arcs"
        if self.way.change and any(one["has_arcs"] for one in contents):
            if CRS.from_user_input(self.crs).is_geographic:
                return "a circle is no circle in degrees"
            for layer_id in (one["layer_id"] for one in contents if one["has_arcs"]):
                for rows in features.feature_batches(
                    self.connection, layer_id, self.version, self.draft, curved=True
                ):
                    wkb = [row[0] for row in rows]
                    if largest_departure(wkb, self.way.positions) > CHORD_TOLERANCE:
                        return "a circle of the map is no circle in that CRS"
        return None

    def _node_layer(self, other_names: list[str], counts: dict[str, int]) -> OutLayer:
        """Its count goes to `counts` while it is written."""
        name = unused_name("nodes", set(map(str.casefold, other_names)), 20)
        counts[name] = 0

        def batches() -> Iterator[list[Feature]]:
            for rows in features.node_batches(self.connection, self.version, self.draft):
                # No number to draw: the point features have their labels already.
                yield [
                    Feature(wkb, dict(zip(_NODE_FIELDS, row[1:], strict=True)), None)
                    for wkb, row in zip(self._geometries(name, rows), rows, strict=True)
                ]
                counts[name] += len(rows)
                self.progress("Writing nodes", counts[name], 0)

        return OutLayer(name, _NODE_FIELDS, self.crs, [WkbType.POINT], False, batches())

    def _geometries(self, layer: str, rows: list[Any]) -> Sequence[bytes | None]:
        wkb = [row[0] for row in rows]
        return with_positions(layer, wkb, self.way.positions) if self.way.change else wkb

    def write_points(self, file: Path) -> tuple[dict[str, int], Written]:
        counts: dict[str, int] = {}

        def batches(numbered: bool) -> Iterator[PointBatch]:
            for rows in features.point_batches(self.connection, self.version, self.draft, numbered):
                points = [Point(*row[:6]) for row in rows]
                for layer in (point.layer or "nodes" for point in points):
                    counts[layer] = counts.get(layer, 0) + 1
                old, new = np.hsplit(np.array([row[6:] for row in rows]), 2)
                yield points, self.way.positions(old), self.way.positions(new)

        self.progress("Writing coordinates", 0, 0)
        numbered = batches(numbered=True)
        if first := next(numbered, None):
            notes = write_coordinates(file, self.crs, chain([first], numbered))
        else:
            notes = write_coordinates(file, self.crs, batches(numbered=False))
            notes.append("The map has no numbered points, so the list has every node, by its id.")
        since = "as imported" if self.draft is None else f"from before run {self.draft}"
        return counts, Written([file.name], [f"The old coordinates are those {since}.", *notes])
