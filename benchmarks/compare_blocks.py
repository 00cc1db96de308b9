"""Print the table of docs/importing.md on resurveyed blocks.

Usage: python -m benchmarks.compare_blocks SAMPLE_DATA [MAP...]

A block cut from a real map is the resurvey, and a bent copy of the map is the old one. Gaps and
overlaps are counted by shapely in the exported parcels, beyond those that the old map or the
block had.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyogrio
import shapely
from numpy.random import Generator

import geoadjust_db
from benchmarks.cluster import Cluster, query, temporary_cluster
from geoadjust_db.arrays import Geometries, Ints
from geoadjust_db.demo.district.distortions import distortion

MAPS = ("jama", "orpund", "franklin")
KINDS = ("plain", "inner changes", "other vertices", "hole", "border")
NOISES = (0.0, 0.15)
_AROUND = 250  # parcels; the rest of the map has no say
_SMALLEST_AREA = 1e-7  # m²; what rounding leaves


@dataclass(frozen=True)
class Outcome:
    before: Ints
    """Gaps and overlaps."""
    after: Ints
    largest_move: float
    left_open: int
    """Edges that the import reports as not stitched."""


def read_parcels(path: Path) -> Geometries:
    meta, table = pyogrio.read_arrow(path, layer="parcels")
    return shapely.force_2d(shapely.from_wkb(table[meta["geometry_name"]]))


def write_parcels(path: Path, parcels: Geometries, crs: str) -> Path:
    wkb, names = shapely.to_wkb(parcels), [f"{path.stem} {rank}" for rank in range(len(parcels))]
    path.unlink(missing_ok=True)
    options = {"layer": "parcels", "crs": crs, "geometry_type": "Unknown"}
    pyogrio.raw.write(path, wkb, [np.array(names, object)], ["number"], **options)
    return path


def faults(parcels: Geometries) -> list[Geometries]:
    """The faces in no parcel, and those in several."""
    lines = shapely.get_parts(shapely.union_all(shapely.boundary(parcels)))
    faces = shapely.get_parts(shapely.polygonize(lines))
    faces = faces[shapely.area(faces) > _SMALLEST_AREA]
    _, face = shapely.STRtree(shapely.point_on_surface(faces)).query(parcels, "contains")
    covers = np.bincount(face, minlength=len(faces))
    return [faces[covers == 0], faces[covers > 1]]


def new_faults(parcels: Geometries, known: list[Geometries]) -> list[Geometries]:
    return [
        found[
            shapely.area(shapely.intersection(found, shapely.union_all(had))) * 2
            < shapely.area(found)
        ]
        for found, had in zip(faults(parcels), known, strict=True)
    ]


def cut(truth: Geometries, kind: str, random: Generator) -> tuple[Geometries, Geometries]:
    """The parcels around a random place, and a block of 10 to 60 of them."""
    centres = shapely.point_on_surface(truth)
    order = np.argsort(shapely.distance(centres, random.choice(centres)))
    around = truth[order[:_AROUND]]
    start = 0
    if kind == "border":
        pieces = shapely.get_parts(shapely.union_all(around))
        border = pieces[shapely.area(pieces).argmax()].exterior
        start = int(shapely.intersects(around, border).argmax())
    chosen = np.argsort(shapely.distance(centres[order[:_AROUND]], centres[order[start]]))
    block = around[chosen[: random.integers(10, 61)]]
    if kind == "hole":
        outline = shapely.boundary(shapely.union_all(block))
        block = np.delete(block, shapely.distance(block, outline).argmax())
    elif kind == "inner changes":
        block = _divided_anew(block)
    elif kind == "other vertices":
        block = _with_other_vertices(block, random)
    return around, block


def _divided_anew(block: Geometries) -> Geometries:
    """The same ground in strips 25 m wide."""
    ground = shapely.union_all(block)
    west, south, east, north = ground.bounds
    sides = np.arange(west - 7, east, 25)
    strips = shapely.intersection(shapely.box(sides, south - 1, sides + 25, north + 1), ground)
    parts = shapely.get_parts(strips)
    return parts[shapely.area(parts) > 0]


def _with_other_vertices(block: Geometries, random: Generator) -> Geometries:
    """Without the vertices that matter little, and with new ones up to 10 cm off the line."""
    thinned = shapely.coverage_simplify(block, 0.5)
    dense = shapely.segmentize(thinned, 25)
    xy = shapely.get_coordinates(dense)
    is_new = ~np.isin(xy.view(complex), shapely.get_coordinates(thinned).view(complex))[:, 0]
    places, place = np.unique(xy[is_new].round(4), axis=0, return_inverse=True)
    xy[is_new] = (places + random.uniform(-0.07, 0.07, places.shape))[place]
    return shapely.set_coordinates(dense, xy)


def bent(parcels: Geometries, noise: float, random: Generator) -> Geometries:
    places, place = np.unique(shapely.get_coordinates(parcels), axis=0, return_inverse=True)
    places += distortion("smooth", places, random, 2.0) + random.normal(0, noise, places.shape)
    return shapely.set_coordinates(parcels.copy(), places[place])


def replace_block(cluster: Cluster, old: Path, block: Path) -> Outcome:
    def exported(url: str) -> Geometries:
        geoadjust_db.connect(url).export(old.with_name("out.gpkg"), overwrite=True)
        return read_parcels(old.with_name("out.gpkg"))

    fitted = cluster.create()
    database = geoadjust_db.connect(cluster.url(fitted))
    database.import_features(old)
    database.match(block, accept=True)
    database.run(publish=True, workers=1)
    own = faults(exported(cluster.url(fitted))), faults(read_parcels(block))
    known = [np.concatenate(some) for some in zip(*own, strict=True)]
    # A tenth of a millimetre to one side, the block is no longer the one that was matched.
    aside = shapely.transform(read_parcels(block), lambda xy: xy + 0.0001)
    crs = pyogrio.read_info(block)["crs"]
    unmatched, counts = write_parcels(old.with_name("aside.gpkg"), aside, crs), []
    for delivered in (unmatched, block):
        with cluster.database(fitted) as url:
            done = geoadjust_db.connect(url).import_features(delivered, replace=True)
            parcels = exported(url)
            counts.append(np.array(list(map(len, new_faults(parcels, known)))))
            assert geoadjust_db.connect(url).verify() == []
            ((largest,),) = query(
                url,
                "SELECT coalesce(max(ST_Distance(geom, old_geom)), 0) "
                f"FROM geoadjust.position_history WHERE change_id = -{done.version_id}",
            )
    left_open = sum(one.count for one in done.findings if one.kind == "unstitched")
    return Outcome(counts[0], counts[1], largest, left_open)


def outcomes(cluster: Cluster, source: Path, folder: Path, noise: float) -> Iterator[Outcome]:
    crs = pyogrio.read_info(source, layer="parcels")["crs"]
    truth = read_parcels(source)
    truth = truth[shapely.is_valid(truth)]
    for seed, kind in enumerate(KINDS):
        random = np.random.default_rng(seed)
        around, block = cut(truth, kind, random)
        with cluster.database() as url:  # unless it is noded first, bending opens each T-junction
            database = geoadjust_db.connect(url)
            database.import_features(write_parcels(folder / "true.gpkg", around, crs))
            database.export(folder / "noded.gpkg", overwrite=True)
        old = bent(read_parcels(folder / "noded.gpkg"), noise, random)
        paths = folder / "old.gpkg", folder / "block.gpkg"
        yield replace_block(cluster, *map(write_parcels, paths, (old, block), (crs, crs)))


def main(data: str, *names: str) -> None:
    print("| Map | Noise | Gaps, overlaps unstitched | Stitched | Edges left | Largest move |")
    print("|---|---|---|---|---|---|")
    with temporary_cluster() as cluster, tempfile.TemporaryDirectory() as folder:
        for name in names or MAPS:
            for noise in NOISES:
                found = list(outcomes(cluster, Path(data, name, "map.gpkg"), Path(folder), noise))
                before, after = np.sum([(one.before, one.after) for one in found], axis=0)
                print(
                    f"| {name} | {noise * 100:g} cm | {before[0]}, {before[1]} "
                    f"| {after[0]}, {after[1]} | {sum(one.left_open for one in found)} "
                    f"| {max(one.largest_move for one in found):.2f} m |",
                    flush=True,
                )


if __name__ == "__main__":
    main(*sys.argv[1:])
