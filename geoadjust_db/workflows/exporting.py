"""Export a version or a draft, layer by layer."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.tables.coordinate_list import Point, PointBatch, write_coordinates
from geoadjust_db.formats.vector.outgoing import Feature, OutLayer, Written
from geoadjust_db.formats.vector.wkb_positions import with_positions
from geoadjust_db.formats.vector.writing import new_map_file, paths_of, write_layers
from geoadjust_db.progress import Progress
from geoadjust_db.results import Export
from geoadjust_db.store.connection import Connection, snapshot
from geoadjust_db.store.graph import edits, features
from geoadjust_db.workflows.datum import Outbound, from_map


@dataclass(frozen=True)
class ExportOptions:
    version_id: int | None
    run_id: int | None
    overwrite: bool
    crs: str | None
    pipeline: str | None
    grid: Path | None


def check_destination(path: Path, overwrite: bool) -> None:
    """Refuse an unfit place ahead of long work."""
    with new_map_file(path, overwrite, also=[".csv"]):
        pass


def export(
    connection: Connection, path: Path, options: ExportOptions, progress: Progress
) -> Export:
    if options.version_id is not None and options.run_id is not None:
        raise GeoAdjustError("Export either a run or a version, not both.")
    with new_map_file(path, options.overwrite, also=[".csv"]) as file, snapshot(connection):
        version, draft = features.version_and_draft(connection, options.version_id, options.run_id)
        contents = features.layer_contents(connection, version)
        way = from_map(connection, crs=options.crs, pipeline=options.pipeline, grid=options.grid)
        if not contents or way.crs is None:
            raise GeoAdjustError(f"The map is empty in version {version}. Nothing was written.")
        source = _Source(connection, version, draft, way, way.crs, progress)
        if path.suffix.lower() == ".csv":
            counts, written = source.write_points(file)
        else:
            counts, written = source.write_features(file, contents)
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
        self, file: Path, contents: list[dict[str, Any]]
    ) -> tuple[dict[str, int], Written]:
        stored = {layer.id: layer for layer in edits.layers(self.connection, self.version)}
        counts = {stored[content["layer_id"]].name: content["features"] for content in contents}
        done, total = 0, sum(counts.values())

        def batches(layer_id: int) -> Iterator[list[Feature]]:
            nonlocal done
            for rows in features.feature_batches(
                self.connection, layer_id, self.version, self.draft
            ):
                wkb = [row[0] for row in rows]
                if self.way.change:
                    wkb = with_positions(stored[layer_id].name, wkb, self.way.positions)
                yield [Feature(one, *row[1:]) for one, row in zip(wkb, rows, strict=True)]
                done += len(rows)
                self.progress("Writing features", done, total)

        self.progress("Writing features", done, total)
        layers = [
            OutLayer(
                stored[content["layer_id"]].name,
                stored[content["layer_id"]].fields,
                self.crs,
                content["geometry_types"],
                content["has_heights"],
                batches(content["layer_id"]),
            )
            for content in contents
        ]
        return counts, write_layers(file, layers)

    def write_points(self, file: Path) -> tuple[dict[str, int], Written]:
        counts: dict[str, int] = {}

        def batches(numbered: bool) -> Iterator[PointBatch]:
            for rows in features.point_batches(self.connection, self.version, self.draft, numbered):
                points = [Point(*row[:5]) for row in rows]
                for layer in (point.layer or "nodes" for point in points):
                    counts[layer] = counts.get(layer, 0) + 1
                old, new = np.hsplit(np.array([row[5:] for row in rows]), 2)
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
