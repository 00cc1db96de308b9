"""Print the table of docs/figures.md that sets the adjustment beside two simpler methods.

Usage: python -m benchmarks.compare_methods FOLDER...

Each folder holds map.gpkg, control.csv and surveys.csv, for a run to the epoch 1982.
"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psycopg
import shapely
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

import geoadjust_db
from geoadjust_db.adjustment.control import ControlShifts, control_prior
from geoadjust_db.adjustment.straights import offsets
from geoadjust_db.arrays import Floats, Geometries, Ints, Texts
from geoadjust_db.settings import Settings
from geoadjust_db.store.server import PrivateServer

_TARGET = "1982"
_HEADER = (
    "| Map | Method | Straights bent by over 0.5 mm | Straights now over 1 cm | New crossings "
    "| Mean area change, category 1 | Category 2 |\n|---|---|---|---|---|---|---|"
)


@dataclass(frozen=True)
class Map:
    ids: Ints
    xy: Floats
    epochs: Texts
    edges: Ints
    straights: Ints
    faces: Geometries
    categories: Ints

    def judged(self, new: Floats) -> str:
        before, after = offsets(self.xy, self.straights), offsets(new, self.straights)
        lines = shapely.linestrings(new[self.edges])
        pairs = self.edges[shapely.STRtree(lines).query(lines, predicate="intersects")]
        crossings = (pairs[0, :, :, None] != pairs[1, :, None]).all(axis=(1, 2)).sum() // 2
        moved = shapely.transform(self.faces, lambda xy: new[KDTree(self.xy).query(xy)[1]])
        change = np.abs(shapely.area(moved) - shapely.area(self.faces))
        cells = [
            f"{(np.abs(after - before) > 0.0005).sum():,}",
            f"{(np.abs(after) > np.maximum(0.01, np.abs(before))).sum():,}",
            str(crossings),
            *(f"{change[self.categories == category].mean():.3f} m²" for category in (1, 2)),
        ]
        return " | ".join(cells)


def compare(folder: Path, url: str) -> Iterator[tuple[str, str]]:
    database = geoadjust_db.connect(url)
    database.init()
    database.import_features(folder / "map.gpkg")
    database.load_control(folder / "control.csv")
    database.assign_surveys(folder / "surveys.csv")
    runs = {
        "GeoAdjust": database.run(_TARGET),
        "GeoAdjust, `keep_areas=single_survey`": database.run(
            _TARGET, settings={"keep_areas": "single_survey"}
        ),
    }
    with psycopg.connect(url, options="-c search_path=geoadjust,public") as connection:

        def table(query: str, *parameters: object) -> list[Floats]:
            return list(map(np.array, zip(*connection.execute(query, parameters), strict=True)))

        ids, east, north, epochs = table(
            "SELECT id, ST_X(geom), ST_Y(geom), coalesce(epoch, (SELECT min(name) FROM epochs)) "
            "FROM current_nodes ORDER BY id"
        )
        edges = table("SELECT start_node_id, end_node_id FROM current_edges")
        straights = table(
            "SELECT start_node_id, node_id, end_node_id FROM run_straights WHERE run_id = 1"
        )
        faces, categories = table(
            "SELECT ST_AsHEXEWKB(f.geom), category FROM current_faces f "
            "JOIN run_faces r ON r.face_id = f.id AND run_id = 1"
        )
        old = Map(
            ids.astype(np.int64),
            np.column_stack([east, north]),
            epochs.astype(object),
            np.searchsorted(ids, np.column_stack(edges)),
            np.searchsorted(ids, np.column_stack(straights)),
            shapely.from_wkb(faces.astype(object)),
            categories.astype(np.int64),
        )
        for method, run in runs.items():
            drafted, *xy = table(
                "SELECT node_id, ST_X(geom), ST_Y(geom) FROM run_nodes WHERE run_id = %s",
                run.run_id,
            )
            new = old.xy.copy()
            new[np.searchsorted(ids, drafted)] = np.column_stack(xy)
            yield method, old.judged(new)

        interpolations: dict[str, Callable[[Floats, ControlShifts], Floats]] = {
            "Point by point": lambda xy, control: control_prior(xy, control, Settings()).shift,
            "Thin-plate spline": lambda xy, control: RBFInterpolator(control.old, control.shift)(
                xy
            ),
        }
        for method, interpolate in interpolations.items():
            new = old.xy.copy()
            for epoch in set(old.epochs) - {_TARGET}:
                columns = table(
                    "SELECT a.east, a.north, b.east - a.east, b.north - a.north "
                    "FROM control_points a JOIN control_points b USING (point) "
                    "WHERE a.epoch = %s AND b.epoch = %s",
                    epoch,
                    _TARGET,
                )
                places, shifts = np.column_stack(columns[:2]), np.column_stack(columns[2:])
                chosen = old.epochs == epoch
                new[chosen] += interpolate(
                    new[chosen], ControlShifts(epoch, _TARGET, places, shifts)
                )
            yield method, old.judged(new)


def main(folders: list[Path]) -> None:
    print(_HEADER)
    for folder in folders:
        with tempfile.TemporaryDirectory(dir="/tmp") as home:
            server = PrivateServer(Path(home))
            server.start()
            try:
                for method, cells in compare(folder, server.url("postgres")):
                    print(f"| {folder.name.title()} | {method} | {cells} |", flush=True)
            finally:
                server.stop()


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main([Path(argument) for argument in sys.argv[1:]])
