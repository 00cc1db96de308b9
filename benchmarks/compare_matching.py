"""Print the figures of docs/matching.md, and draw its picture.

Usage: python -m benchmarks.compare_matching SAMPLE_DATA [PICTURE.png]

Every figure is taken from the view `matches` and from a draft's coordinates.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import geoadjust_db
from benchmarks.cluster import Cluster, query, temporary_cluster
from benchmarks.maps.accurate import Graph, write_points
from geoadjust_db.arrays import Floats, length
from geoadjust_db.demo.district import write_district
from geoadjust_db.demo.district.accurate_points import SIGMA, accurate_points, corner_nodes
from geoadjust_db.demo.district.distortions import distortion
from geoadjust_db.demo.district.files import VILLAGE_CENTRE
from geoadjust_db.demo.old_map import write_old_map
from geoadjust_db.formats.vector.reading import read_layers

_DRAWS = 3
_DRAFT = """
    SELECT ST_X(place), ST_Y(place) FROM geoadjust.current_nodes n
    LEFT JOIN geoadjust.run_nodes r ON r.node_id = n.id, coalesce(r.geom, n.geom) place
    ORDER BY n.id"""


def _draft(url: str, settings: dict[str, str] | None = None) -> Floats:
    geoadjust_db.connect(url).run(settings=settings)
    return np.array(query(url, _DRAFT))


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(length(errors) ** 2)))


def _links(path: Path) -> list[Floats]:
    return np.hsplit(np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 5)), 2)


def _import_bent(
    url: str, source: Path, noise: float, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """The parcels, each vertex moved by a smooth field of 2 m and by its own noise.

    Returns where each vertex is drawn, and its true place.
    """
    layer = read_layers(source)[0][0]
    parcels = layer.geometries()
    truth, vertex = np.unique(shapely.get_coordinates(parcels), axis=0, return_inverse=True)
    drawn = truth + distortion("smooth", truth, random, 2) + random.normal(0, noise, truth.shape)
    bent = shapely.to_wkb(shapely.set_coordinates(parcels, drawn[vertex]))
    query(url, "CREATE EXTENSION postgis")
    table = "CREATE TABLE parcels AS SELECT ST_GeomFromWKB(wkb, %s) FROM unnest(%s::bytea[]) wkb"
    query(url, table, int(str(layer.crs).removeprefix("EPSG:")), bent.tolist())
    geoadjust_db.connect(url).import_features(table="parcels")
    return drawn, truth


def _bent_once(cluster: Cluster, folder: Path, source: Path, noise: float, seed: int) -> Floats:
    """The shares of pairs that are right and that are found, and the map's error before, after and
    with the true pairs."""
    random, name = np.random.default_rng(seed), cluster.create()
    drawn, true_places = _import_bent(cluster.url(name), source, noise, random)
    graph = Graph.read(cluster.url(name))
    apart, vertex = KDTree(drawn).query(graph.xy)
    truth, is_vertex = true_places[vertex], apart < 1e-6  # the others are crossings of the noise
    corners = corner_nodes(np.where(is_vertex[:, None], truth, graph.xy), graph.edges)
    corners = corners[is_vertex[corners]]
    nodes = random.choice(corners, round(0.15 * len(corners)), replace=False)
    points = accurate_points(truth, nodes, random)
    with cluster.database(name) as url:
        path = write_points(folder / "gnss.csv", points)
        accepted = geoadjust_db.connect(url).match(path, sigma=SIGMA, accept=True).accepted
        right, matched = graph.right_pairs(url, points, nodes), _draft(url)
    with cluster.database(name) as url:
        true_pairs = """
            INSERT INTO geoadjust.measurement (kind, node_ids, east, north, sigma)
            SELECT 'coordinates', ARRAY[id], east, north, %s
            FROM unnest(%s::bigint[], %s::float8[], %s::float8[]) given(id, east, north)"""
        query(url, true_pairs, SIGMA, graph.ids[nodes].tolist(), *points[: len(nodes)].T.tolist())
        best = _draft(url, {"preset": "homogenise"})
    errors = [_rms((xy - truth)[is_vertex]) for xy in (graph.xy, matched, best)]
    return np.array([right / accepted, right / len(nodes), *errors, errors[1] / errors[2]])


def bent_maps(cluster: Cluster, folder: Path, data: Path) -> Iterator[str]:
    yield "| Map | Noise | Right | Found | Error before | After | With the true pairs | Ratio |"
    yield "|---|---|---|---|---|---|---|---|"
    for name in ("jama", "orpund", "franklin"):
        for noise in (0, 0.15):
            source = data / name / "map.gpkg"
            draws = np.array([_bent_once(cluster, folder, source, noise, n) for n in range(_DRAWS)])
            mean, least, most = draws.mean(axis=0), draws.min(axis=0), draws.max(axis=0)
            cells = [f"{100 * mean[n]:.1f} % ({100 * least[n]:.1f})" for n in (0, 1)]
            cells += [*(f"{one:.3f} m" for one in mean[2:5]), f"{mean[5]:.2f} ({most[5]:.2f})"]
            yield f"| {name.title()} | {100 * noise:.0f} cm | {' | '.join(cells)} |"


def land_base(cluster: Cluster, data: Path) -> str:
    starts, ends = _links(data / "landbase/links.csv")
    with cluster.database() as url:
        database = geoadjust_db.connect(url)
        database.import_features(data / "landbase/old.gpkg")
        database.match(data / "landbase/new.gpkg")
        sure = """
            SELECT ST_X(a), ST_Y(a), ST_X(b), ST_Y(b)
            FROM geoadjust.matches, ST_StartPoint(geom) a, ST_EndPoint(geom) b
            WHERE state = 'proposed' AND kind = 'node'"""
        pairs = np.array(query(url, sure))
    apart, pair = KDTree(pairs[:, :2]).query(starts)
    is_paired, is_same = apart < 0.001, length(pairs[pair, 2:] - ends) < 0.001
    return (
        f"Land base: {100 * np.mean(is_paired & is_same):.1f} % of {len(starts):,} links found, "
        f"and {np.sum(is_paired & ~is_same)} of their nodes have another partner."
    )


def napoleonic(cluster: Cluster, data: Path) -> str:
    starts, ends = _links(data / "napoleonic/links.csv")
    with cluster.database() as url:
        database = geoadjust_db.connect(url)
        database.import_features(data / "napoleonic/old.gpkg")
        found = database.match(data / "napoleonic/new.gpkg", accept=True)
        run, outline = database.run(), Graph.read(url).xy
        applied = """
            SELECT ST_X(moved), ST_Y(moved) FROM unnest(%s::float8[], %s::float8[]) given(x, y),
                geoadjust.apply_run(%s::integer, ST_Point(x, y, 2154), 1000) moved"""
        moved = np.array(query(url, applied, *starts.T.tolist(), run.run_id))
    before, after = length(starts - ends), length(moved - ends)
    lines = [f"Napoleonic sheet: {found.sure} sure pairs, {found.doubtful} doubtful points."]
    at_a_node = KDTree(outline).query(starts)[0] < 1
    for name, some in (("all", np.ones(len(starts), bool)), ("those at a node", at_a_node)):
        figures = [
            f"{title} {figure(before[some]):.2f} → {figure(after[some]):.2f} m"
            for title, figure in (
                ("mean", np.mean),
                ("median", np.median),
                ("RMS", lambda sizes: np.sqrt(np.mean(sizes**2))),
            )
        ]
        nearer = f"{(after < before)[some].sum()} of {some.sum()} are nearer"
        lines.append(f"  Pass points, {name}: {nearer}; {', '.join(figures)}")
    return "\n".join(lines)


def draw(cluster: Cluster, folder: Path, picture: Path) -> None:
    """A part of the demo's village, before and after."""
    old, points = folder / "old.gpkg", folder / "gnss.csv"
    truth, drawn = write_old_map(write_district(folder).map, old, points)
    with cluster.database() as url:
        database = geoadjust_db.connect(url)
        database.import_features(old)
        database.match(points, accept=True)
        graph, fitted = Graph.read(url), _draft(url)
        pairs = np.array([(one.east, one.north) for one in database.matches(state="accepted")])
        strays = np.array([(one.east, one.north) for one in database.unmatched_points()])
    truth = truth[KDTree(drawn).query(graph.xy)[1]]
    figure = Figure((10, 4.5), layout="constrained")
    for axes, title, xy in zip(
        figure.subplots(1, 2), ("Before", "After"), (graph.xy, fitted), strict=True
    ):
        for places, colour, width, label in (
            (truth, "0.78", 3.5, "True boundaries"),
            (xy, "#b2182b", 0.9, "The map"),
        ):
            lines = list(places[graph.edges])
            axes.add_collection(LineCollection(lines, colors=colour, lw=width, label=label))
        axes.plot(*pairs.T, "o", color="#2166ac", ms=5, label="Point with a pair")
        axes.plot(*strays.T, "x", color="black", ms=6, label="Point with no partner")
        (west, south), (east, north) = np.add(VILLAGE_CENTRE, [[-75, -55], [75, 55]])
        axes.set(xlim=(west, east), ylim=(south, north), aspect=1, xticks=[], yticks=[])
        axes.set_title(f"{title}: {_rms(xy - truth):.2f} m off")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(picture, dpi=100, metadata={"Software": None})


def main(data: Path, picture: Path | None = None) -> None:
    with tempfile.TemporaryDirectory() as scratch, temporary_cluster() as cluster:
        if picture is not None:
            draw(cluster, Path(scratch), picture)
        print(land_base(cluster, data), napoleonic(cluster, data), sep="\n", flush=True)
        for line in bent_maps(cluster, Path(scratch), data):
            print(line, flush=True)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
