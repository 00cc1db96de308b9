"""Print the table of docs/accuracy.md that sets the shift field beside two rubber sheets.

Usage: python -m benchmarks.compare_accuracy SAMPLE_DATA [DRAWS]

Every figure is taken from the coordinates of a draft, at places that the method was not told about.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyogrio
import shapely
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree

import geoadjust_db
from benchmarks.cluster import Cluster, query, temporary_cluster
from geoadjust_db.arrays import Floats, Ints, length
from geoadjust_db.demo.district.distortions import KINDS, distortion

_MEASURING_SIGMA = 0.02
_CIRCLE_95 = 1.73  # position errors
_LINK_FILES = {"gunzgen": 2056, "solothurn": 21781, "finland": 3067}
_HEADER = (
    "| Case | Links | `homogenise` | `ogr2ogr -tps` | Triangulation | In the 95 % circle |\n"
    "|---|---|---|---|---|---|"
)


@dataclass(frozen=True)
class Map:
    cluster: Cluster
    template: str
    folder: Path
    xy: Floats

    def draft(self, starts: Floats, ends: Floats, sigma: float | None, by_links: bool) -> Floats:
        """(n, 3): east, north and position error."""
        links, path = np.hstack([starts, ends]).tolist(), self.folder / "points.csv"
        with self.cluster.database(self.template) as url:
            database = geoadjust_db.connect(url)
            if by_links:
                rows = [f"{a},{b},{c},{d},{sigma or ''}" for a, b, c, d in links]
                path.write_text("\n".join(["old_east,old_north,new_east,new_north,sigma", *rows]))
                database.load_control(path)
            else:
                rows = [f"{a} {b},{c},{d},{sigma}" for a, b, c, d in links]
                path.write_text("\n".join(["point,east,north,sigma", *rows]))
                database.load_measurements(path)
            database.run(settings={} if by_links else {"preset": "homogenise"})
            drafted = """
                SELECT ST_X(place), ST_Y(place), r.position_error FROM geoadjust.current_nodes n
                LEFT JOIN geoadjust.run_nodes r ON r.node_id = n.id, coalesce(r.geom, n.geom) place
                ORDER BY n.id"""
            return np.array(query(url, drafted), float)

    def errors(
        self, starts: Floats, ends: Floats, sigma: float | None, nodes: Ints, truth: Floats
    ) -> Floats:
        """(k, 5): each method's error at these nodes, and whether the first is in its circle."""
        ours = self.draft(starts, ends, sigma, by_links=True)[nodes]
        measured = (
            self.draft(starts, ends, sigma, by_links=False)[nodes] if sigma else ours * np.nan
        )
        xy = self.xy[nodes]
        results = [ours[:, :2], measured[:, :2], _spline(starts, ends, xy, self.folder)]
        sizes = [length(one - truth) for one in (*results, _triangulation(starts, ends, xy))]
        return np.column_stack([*sizes, sizes[0] <= _CIRCLE_95 * ours[:, 2]])


def _spline(starts: Floats, ends: Floats, xy: Floats, folder: Path) -> Floats:
    _write_points(folder / "from.shp", xy, 3857)
    links = np.hstack([starts, ends]).tolist()
    points = [word for link in links for word in ("-gcp", *map(repr, link))]
    command = ["ogr2ogr", "-overwrite", "-tps", *points, "to.shp", "from.shp"]
    subprocess.run(command, cwd=folder, check=True)
    return shapely.get_coordinates(shapely.from_wkb(pyogrio.raw.read(folder / "to.shp")[2]))


def _triangulation(starts: Floats, ends: Floats, xy: Floats) -> Floats:
    """Outside the links' hull: one affine map, and what it leaves of the nearest link."""
    shift = LinearNDInterpolator(starts - starts[0], ends - starts)(xy - starts[0])
    terms, wanted = (np.column_stack([one - starts[0], np.ones(len(one))]) for one in (starts, xy))
    affine = np.linalg.lstsq(terms, ends - starts)[0]
    beyond = wanted @ affine + (ends - starts - terms @ affine)[KDTree(starts).query(xy)[1]]
    return xy + np.where(np.isnan(shift), beyond, shift)


def _write_points(path: Path, xy: Floats, srid: int) -> Path:
    wkb = shapely.to_wkb(shapely.points(xy))
    pyogrio.raw.write(path, wkb, [], [], geometry_type="Point", crs=f"EPSG:{srid}")
    return path


@contextmanager
def _imported(source: Path | tuple[Floats, int]) -> Iterator[Map]:
    with tempfile.TemporaryDirectory() as scratch, temporary_cluster() as cluster:
        folder, name = Path(scratch), cluster.create()
        path = source if isinstance(source, Path) else _write_points(folder / "map.shp", *source)
        geoadjust_db.connect(cluster.url(name)).import_features(path)
        places = "SELECT ST_X(geom), ST_Y(geom) FROM geoadjust.current_nodes ORDER BY id"
        yield Map(cluster, name, folder, np.array(query(cluster.url(name), places)))


def _figures(errors: Floats) -> Floats:
    return np.append(np.sqrt((errors[:, :4] ** 2).mean(axis=0)), errors[:, 4].mean())


def _row(case: str, figures: Floats, unit: str = " m") -> str:
    cells = ["" if np.isnan(one) else f"{one:.3f}{unit}" for one in figures[:4]]
    return f"| {case} | {' | '.join(cells)} | {100 * figures[4]:.0f} % |"


def _real_links(path: Path) -> tuple[Floats, Floats]:
    columns = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 5))
    return columns[:, :2], columns[:, 2:]


def landbase(data: Path, count: int) -> str:
    starts, ends = _real_links(data / "landbase/links.csv")
    with _imported(data / "landbase/old.gpkg") as old:
        distance, nodes = KDTree(old.xy).query(starts)
        draws = []
        for seed in range(5):
            used, rest = np.split(np.random.default_rng(seed).permutation(len(starts)), [count])
            rest = rest[distance[rest] < 0.001]
            errors = old.errors(starts[used], ends[used], None, nodes[rest], ends[rest])
            draws.append(_figures(errors))
    return _row(f"Land base, {count} real links", np.mean(draws, axis=0))


def ten_folds(data: Path, name: str) -> str:
    starts, ends = _real_links(data / f"links/{name}.csv")
    fold = np.random.default_rng(0).permutation(len(starts)) % 10
    with _imported((starts, _LINK_FILES[name])) as points:
        nodes = KDTree(points.xy).query(starts)[1]
        errors = [
            points.errors(starts[~out], ends[~out], None, nodes[out], ends[out])
            for out in (fold == one for one in range(10))
        ]
    return _row(f"{name.title()}, {len(starts)} real links", _figures(np.vstack(errors)))


def distorted(data: Path, name: str, draws: int) -> Iterator[tuple[str, Floats]]:
    with _imported(data / name / "map.gpkg") as old:
        for kind in KINDS:
            for share in (0.005, 0.04):
                figures = [_distorted_once(old, kind, share, seed) for seed in range(draws)]
                yield f"{name.title()}, {kind}, {100 * share:g} %", np.mean(figures, axis=0)


def _distorted_once(old: Map, kind: str, share: float, seed: int) -> Floats:
    random = np.random.default_rng(seed)
    truth = old.xy + distortion(kind, old.xy, random)
    used, rest = np.split(random.permutation(len(truth)), [round(share * len(truth))])
    ends = truth[used] + random.normal(0, _MEASURING_SIGMA, (len(used), 2))
    rest = rest[:10_000]
    return _figures(old.errors(old.xy[used], ends, _MEASURING_SIGMA, rest, truth[rest]))


def main(data: Path, draws: int, maps: Sequence[str] = ("jama", "orpund", "franklin")) -> None:
    print(_HEADER)
    for count in (100, 400):
        print(landbase(data, count), flush=True)
    for name in _LINK_FILES:
        print(ten_folds(data, name), flush=True)
    ratios = []
    for name in maps:
        for case, figures in distorted(data, name, draws):
            print(_row(case, figures), flush=True)
            ratios.append(np.append(figures[:4] / figures[2], figures[4]))
    print(_row("Mean of the made-up cases, against the spline", np.mean(ratios, axis=0), unit=""))


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) == 3 else 3)
