"""The demo district, measured from its files alone."""

import csv
import re
from collections import Counter, defaultdict

import numpy as np
import pyogrio.raw
import pytest
import shapely
from scipy.spatial import KDTree

from geoadjust_db.demo.district import write_district


def read_layer(files, layer):
    meta, _, wkb, columns = pyogrio.raw.read(files.map, layer=layer)
    assert meta["crs"] == "EPSG:31256"
    return {"shape": shapely.from_wkb(wkb), **dict(zip(meta["fields"], columns, strict=True))}


def read_rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def content(files):
    layers = [read_layer(files, name) for name in ("parcels", "buildings", "points")]
    columns = [column.tolist() for layer in layers for column in layer.values()]
    return columns, files.control.read_bytes(), files.surveys.read_bytes()


def vertices_of(shapes):
    return set(map(tuple, shapely.get_coordinates(shapes).tolist()))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write_district(tmp_path_factory.mktemp("demo") / "district")


@pytest.fixture(scope="module")
def parcels(files):
    return read_layer(files, "parcels")


@pytest.fixture(scope="module")
def buildings(files):
    return read_layer(files, "buildings")["shape"]


@pytest.fixture(scope="module")
def points(files):
    return read_layer(files, "points")


@pytest.fixture(scope="module")
def faces(parcels, buildings):
    return np.concatenate([parcels["shape"], buildings])


@pytest.fixture(scope="module")
def edges(faces):
    rings = shapely.get_rings(faces)
    coordinates, ring = shapely.get_coordinates(rings, return_index=True)
    return np.stack([coordinates[:-1], coordinates[1:]], axis=1)[ring[:-1] == ring[1:]]


def test_size_is_that_of_a_typical_district(faces):
    assert len(vertices_of(faces)) == pytest.approx(29_000, rel=0.03)
    assert len(faces) == pytest.approx(4_000, rel=0.05)


def test_parcels_are_a_clean_coverage(parcels):
    shapes = parcels["shape"]
    assert shapely.is_valid(shapes).all()
    assert shapely.coverage_is_valid(shapes)
    district = shapely.coverage_union_all(shapes)
    assert district.geom_type == "Polygon"
    assert not district.interiors
    assert shapely.area(shapes).min() > 10
    assert (2 * shapely.area(shapes) / shapely.length(shapes)).min() > 1
    assert len(set(parcels["number"])) == len(shapes)


def test_vertices_are_on_the_grid_and_clear_of_other_vertices_and_edges(faces):
    centimetres = shapely.get_coordinates(faces) * 100
    assert np.abs(centimetres - centimetres.round()).max() < 1e-6
    assert shapely.minimum_clearance(shapely.multipolygons(faces)) > 0.05


def test_each_building_stands_alone_in_one_parcel(parcels, buildings):
    assert shapely.is_valid(buildings).all()
    within, _ = shapely.STRtree(parcels["shape"]).query(buildings, "within")
    assert within.tolist() == list(range(len(buildings)))
    assert shapely.union_all(buildings).area == pytest.approx(shapely.area(buildings).sum())


def test_many_vertices_are_straights(faces, edges):
    joined = (edges[:-1, 1] == edges[1:, 0]).all(axis=1)
    before, middle, after = edges[:-1, 0][joined], edges[:-1, 1][joined], edges[1:, 1][joined]
    chords = shapely.linestrings(np.stack([before, after], axis=1))
    straights = middle[shapely.distance(shapely.points(middle), chords) < 0.01]
    assert 0.3 < len(np.unique(straights, axis=0)) / len(vertices_of(faces)) < 0.8


def test_a_third_of_the_vertices_is_surveyed_in_three_epochs(files, faces, points):
    surveyed, vertices = vertices_of(points["shape"]), vertices_of(faces)
    assert surveyed <= vertices
    assert len(surveyed) == len(points["shape"]) == len(set(points["number"]))
    assert len(surveyed) / len(vertices) == pytest.approx(1 / 3, abs=0.02)
    epoch_of = {row["survey"]: row["epoch"] for row in read_rows(files.surveys)}
    counts = Counter(epoch_of[survey] for survey in points["survey"])
    shares = {epoch: count / len(surveyed) for epoch, count in counts.items()}
    assert shares == pytest.approx({"1982": 0.55, "1969": 0.28, "1950": 0.17}, abs=0.02)


def test_survey_names_follow_the_prefix_rule(files, points):
    rows = read_rows(files.surveys)
    assert 200 < len(rows) < 600
    assert sorted(row["survey"] for row in rows) == sorted(set(points["survey"]))
    for row in rows:
        prefix, year = re.fullmatch(r"(9[01](?=\d{3})|)\d{1,3}/(\d{4})", row["survey"]).groups()
        epoch = "1950" if int(year) < 1969 else "1969" if int(year) < 1982 else "1982"
        assert (row["epoch"], prefix) == (epoch, {"1950": "91", "1969": "90", "1982": ""}[epoch])


def test_surveys_are_local(points):
    coordinates = shapely.get_coordinates(points["shape"])
    extents = [np.ptp(coordinates[points["survey"] == s], 0).max() for s in set(points["survey"])]
    assert np.percentile(extents, 90) < 300


def test_grenzkataster_parcels_are_surveyed(parcels, points):
    assert set(parcels["status"]) == {"E", "G"}
    assert vertices_of(parcels["shape"][parcels["status"] == "G"]) <= vertices_of(points["shape"])


def test_control_points_cover_the_district_and_shift_by_decimetres(files, faces):
    net = defaultdict(dict)
    for row in read_rows(files.control):
        net[row["epoch"]][row["point"]] = np.array([float(row["east"]), float(row["north"])])
    assert len(net["1950"]) < len(net["1969"]) < len(net["1982"])
    newest = np.array(list(net["1982"].values()))
    assert shapely.multipoints(newest).convex_hull.contains(shapely.multipolygons(faces).envelope)
    assert 300 < np.median(KDTree(newest).query(newest, k=5)[0][:, 1:]) < 550
    for epoch, largest in (("1950", 0.3), ("1969", 0.15)):
        common = net[epoch].keys() & net["1982"].keys()
        shifts = [np.linalg.norm(net["1982"][point] - net[epoch][point]) for point in common]
        assert max(shifts) == pytest.approx(largest, abs=0.04)


def test_the_same_seed_rewrites_the_same_district(files):
    expected = content(files)
    assert content(write_district(files.map.parent, seed=0)) == expected
