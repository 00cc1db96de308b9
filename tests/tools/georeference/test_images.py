"""Rectifying the image of a sheet or photo."""

import json
import os
import resource
import subprocess

import numpy as np
import pytest
import rasterio
import shapely
from scipy.ndimage import gaussian_filter
from support.maps import ORIGIN, SRID, read_layer, write_csv
from support.sheets import SPREAD, Camera, read_image, write_image, write_pass_points
from support.site import GEOADJUST

from geoadjust_db import GeoAdjustError, georeference
from geoadjust_db.tools.georeference import grid as sheet_grid
from geoadjust_db.tools.georeference import scan

CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
RANDOM = np.random.default_rng(1)


@pytest.fixture
def rectify(tmp_path):
    def run(image, points, **options):
        options = {"srid": SRID, "output": tmp_path / "out.tif", **options}
        return georeference(points, apply=image, **options), *read_image(options["output"])

    return run


@pytest.fixture
def upright(tmp_path):
    """Pass points that lay an image of 40 × 30 pixels on the map as it is, a metre to the pixel."""
    xy = CORNERS * [40, 30]
    return write_pass_points(tmp_path / "upright.csv", xy, ORIGIN + xy * [1, -1])


def ramps(camera):
    """A photo whose values are its own x and y, in hundredths of a pixel."""
    rows, columns = np.indices(camera.size[::-1]) + 0.5
    return np.stack([100 * columns, 100 * rows, 0 * rows]).astype("uint16")


@pytest.mark.parametrize("y_sign", [1, -1])
@pytest.mark.parametrize("resolution", [None, 5])
def test_each_pixel_shows_its_own_place_and_outside_is_transparent(
    rectify, tmp_path, y_sign, resolution
):
    camera = Camera()
    points = camera.pass_points(tmp_path / "pass.csv", y_sign=y_sign)
    photo = write_image(tmp_path / "photo.tif", ramps(camera))
    _, bands, ground = rectify(photo, points, resolution=resolution)
    pixels = camera.pixels(ground.reshape(-1, 2))
    margin = np.minimum(pixels, camera.size - pixels).min(axis=1)
    assert np.array_equal(bands[3].ravel() == 65535, margin > 0)
    assert np.abs(bands[:2].reshape(2, -1).T / 100 - pixels)[margin > 5].max() < 0.011
    footprint = camera.ground(CORNERS * camera.size)
    assert np.abs(ground.min(axis=(0, 1)) - footprint.min(axis=0)).max() < 5


def test_gdal_finds_the_crs_the_corners_and_the_transparency(rectify, upright, tmp_path):
    result, _, _ = rectify(write_image(tmp_path / "a.png", np.ones((3, 30, 40), "uint8")), upright)
    info = json.loads(subprocess.check_output(["gdalinfo", "-json", *result.files]))
    assert info["geoTransform"] == pytest.approx([ORIGIN[0], 1, 0, ORIGIN[1], 0, -1], abs=1e-6)
    assert info["coordinateSystem"]["wkt"].endswith(f'ID["EPSG",{SRID}]]')
    assert [one["colorInterpretation"] for one in info["bands"]] == [
        "Red",
        "Green",
        "Blue",
        "Alpha",
    ]
    assert "ALPHA" in info["bands"][0]["mask"]["flags"] and info["size"] == [40, 30]


@pytest.mark.end_to_end
def test_a_photo_of_orpund_comes_back_within_a_pixel(sample_data, rectify, tmp_path):
    """Each boundary point that stands alone is a blurred dot, whose centre is measured again."""
    places = shapely.get_coordinates(read_layer(sample_data / "orpund/map.gpkg", "points")[0])
    camera = Camera(np.median(places, axis=0), 1200, size=(1200, 900), focal_length=1200)
    pixels = camera.pixels(places)
    seen = np.flatnonzero(((pixels > 20) & (pixels < np.subtract(camera.size, 20))).all(axis=1))
    marked = seen[:1].tolist()
    for rank in seen:
        if np.abs(pixels[marked] - pixels[rank]).max(axis=1).min() > 22:
            marked.append(rank)
    photo = np.zeros(camera.size[::-1])
    for x, y in pixels[marked]:
        near = np.s_[int(y) - 6 : int(y) + 7, int(x) - 6 : int(x) + 7]
        rows, columns = np.mgrid[near] + 0.5
        photo[near] += 250 * np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / 4)
    image = write_image(tmp_path / "photo.png", photo.round().astype("uint8")[None])

    result, bands, ground = rectify(image, camera.pass_points(tmp_path / "pass.csv"), srid=2056)
    west, _, _, north = result.image.bounds
    errors = []
    for place in places[marked]:
        column, row = ((place - [west, north]) * [1, -1] / result.image.resolution).astype(int)
        near = np.s_[row - 8 : row + 9, column - 8 : column + 9]
        centre = np.average(ground[near].reshape(-1, 2), axis=0, weights=bands[0][near].ravel())
        errors.append(np.hypot(*centre - place) / result.image.resolution)
    print(f"{len(errors)} points, largest error {max(errors):.3f} pixels")
    assert len(errors) > 300 and max(errors) < 0.1


BITS = RANDOM.integers(0, 2, (1, 30, 40), "uint8")
COLOURS = RANDOM.integers(1, 256, (3, 30, 40), "uint8")
FULL = np.full((1, 30, 40), 255)
INKS = {0: (250, 240, 200, 255), 1: (200, 0, 0, 255)}
INKED = np.array(list(INKS.values())).T[:, BITS[0]]
KINDS = {
    "grey.png": (COLOURS[:1], {}, [COLOURS[:1], FULL]),
    "colour.bmp": (COLOURS, {}, [COLOURS, FULL]),
    "alpha.png": (np.vstack([COLOURS, 255 * BITS]), {}, [COLOURS * BITS, 255 * BITS]),
    "nodata.tif": (COLOURS[:1] * BITS, {"nodata": 0}, [COLOURS[:1] * BITS, 255 * BITS]),
    "palette.tif": (BITS, {"palette": INKS}, [INKED]),
    "clear.png": (BITS, {"palette": {**INKS, 0: (9, 9, 9, 0)}}, [INKED * BITS]),
    "bits.png": (BITS, {"nbits": 1}, [255 * BITS, FULL]),
    "fax.tif": (
        BITS,
        {"nbits": 1, "compress": "ccittfax4", "photometric": "miniswhite"},
        [255 - 255 * BITS, FULL],
    ),
    "negative.tif": (COLOURS[:1], {"photometric": "miniswhite"}, [255 - COLOURS[:1], FULL]),
}


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("large", [False, True])
def test_each_kind_of_image_keeps_its_looks(rectify, upright, tmp_path, monkeypatch, name, large):
    if large:
        monkeypatch.setattr(scan, "_LARGEST_UNTILED", 0)
        monkeypatch.setattr(sheet_grid, "_LARGEST_WINDOW", 400)
    values, options, expected = KINDS[name]
    _, bands, _ = rectify(write_image(tmp_path / name, values, **options), upright)
    assert np.array_equal(bands, np.vstack(expected))
    assert [file.name for file in tmp_path.glob("*") if "til" in file.name or file.is_dir()] == []


def test_a_reduction_keeps_thin_lines_and_reads_small_windows(rectify, tmp_path, monkeypatch):
    paper = np.full((1, 1200, 1600), 240, "uint8")
    paper[:, :, ::8] = 0
    xy = CORNERS * [1600, 1200]
    points = write_pass_points(tmp_path / "pass.csv", xy, ORIGIN + xy * [1, -1])
    read, sizes = scan.Scan.read, []

    def counted(self, block):
        sizes.append(block.width * block.height)
        return read(self, block)

    monkeypatch.setattr(scan.Scan, "read", counted)
    _, bands, _ = rectify(write_image(tmp_path / "a.tif", paper), points, resolution=8)
    assert np.unique(bands[0]).tolist() == [210] and max(sizes) <= 1_000_000


def test_with_the_horizon_in_the_photo_no_sky_is_drawn(rectify, tmp_path):
    camera = Camera(tilt=80, heading=45, focal_length=100)
    photo = camera.photo(lambda ground: np.where(np.isnan(ground[:, 0]), 255, 10).astype("uint8"))
    points = camera.pass_points(tmp_path / "pass.csv", top=0.6)
    result, bands, ground = rectify(write_image(tmp_path / "a.png", photo), points)
    assert (photo == 255).mean() > 0.4 and np.unique(bands[0][bands[1] > 0]).tolist() == [10]
    assert "Towards the horizon" in result.notes[-1]

    def depths(places):
        return (places - camera.eye[:2]) @ camera.axes[:2, 2] - camera.eye[2] * camera.axes[2, 2]

    farthest = depths(np.array([[one.east, one.north] for one in result.pass_points])).max()
    assert depths(ground[bands[1] > 0]).max() == pytest.approx(2 * farthest, rel=0.01)


def test_a_frame_cuts_off_the_margin(rectify, tmp_path):
    paper = np.zeros((1, 30, 40), "uint8")
    paper[:, 5:25, 4:34] = 99
    corners = [("SW", 4, 25), ("SE", 34, 25), ("NE", 34, 5), ("NW", 4, 5)]
    result, bands, _ = rectify(
        write_image(tmp_path / "a.png", paper),
        write_csv(tmp_path / "corners.csv", "point,x,y", corners),
        frame=[600, 100, 660, 140],
    )
    assert result.image.bounds == (600, 100, 660, 140) and np.unique(bands[0]).tolist() == [99]


def test_two_points_take_the_mirroring_from_the_image(rectify, upright, tmp_path):
    image = write_image(tmp_path / "a.png", COLOURS)
    result, bands, _ = rectify(image, upright, model="helmert", exclude=["P2", "P4"])
    assert result.mirrored and np.array_equal(bands[:3], COLOURS)


def test_an_excluded_point_may_be_off_the_image_and_a_small_cover_is_noted(rectify, tmp_path):
    xy = np.vstack([CORNERS * 8, [999, 999]])
    points = write_pass_points(tmp_path / "pass.csv", xy, ORIGIN + xy * [1, -1])
    result, bands, _ = rectify(write_image(tmp_path / "a.png", COLOURS), points, exclude=["P5"])
    assert np.array_equal(bands[:3], COLOURS) and "span only 27% of the image" in result.notes[-1]


@pytest.mark.end_to_end
def test_a_full_disk_leaves_no_file(upright, tmp_path):
    image = write_image(tmp_path / "a.png", COLOURS)
    before = sorted(tmp_path.iterdir())
    command = ["georeference", upright, "--apply", image, "-o", "out.tif", "--srid", str(SRID)]
    done = subprocess.run(
        [*GEOADJUST, *command],
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)),
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "Error: Cannot write out.tif" in done.stderr
    assert sorted(tmp_path.iterdir()) == before


def test_pass_points_may_be_in_the_coordinates_that_the_image_came_with(rectify, tmp_path):
    placed = rasterio.Affine(2, 0, 5000, 0, -2, 9000)
    image = write_image(tmp_path / "a.tif", COLOURS, transform=placed)
    xy = CORNERS * [40, -30]
    points = write_pass_points(tmp_path / "pass.csv", 2 * xy + [5000, 9000], ORIGIN + xy)
    assert np.array_equal(rectify(image, points)[1][:3], COLOURS)


def test_rows_counted_from_the_bottom_are_refused_unless_the_mirror_image_is_wanted(
    rectify, tmp_path
):
    image, xy = write_image(tmp_path / "a.png", COLOURS), CORNERS * [40, 30]
    points = write_pass_points(tmp_path / "pass.csv", xy, ORIGIN + xy)
    with pytest.raises(GeoAdjustError, match=r"mirror image.*pass --no-mirrored"):
        rectify(image, points)
    assert np.array_equal(rectify(image, points, mirrored=False)[1][:3], COLOURS[:, ::-1])


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif"])
def test_a_damaged_image_leaves_the_old_output_as_it_was(rectify, tmp_path, suffix):
    camera = Camera()
    noise = gaussian_filter(RANDOM.integers(0, 255, (3, 300, 400), "uint8"), 1)
    image = write_image(tmp_path / f"a{suffix}", noise)
    points = camera.pass_points(tmp_path / "pass.csv")
    image.write_bytes(image.read_bytes()[: image.stat().st_size * 2 // 3])
    (tmp_path / "out.tif").write_text("old")
    before = sorted(tmp_path.iterdir())
    with pytest.raises(GeoAdjustError, match=rf"Cannot read .*a\{suffix} as an image"):
        rectify(image, points, overwrite=True)
    assert sorted(tmp_path.iterdir()) == before and (tmp_path / "out.tif").read_text() == "old"


def test_unfit_images_and_outputs_are_refused(rectify, upright, tmp_path):
    image = write_image(tmp_path / "a.tif", COLOURS)
    heights = write_image(tmp_path / "heights.tif", COLOURS.astype("float32"))
    far, tiny = (
        write_pass_points(tmp_path / f"{size}.csv", SPREAD * size, ORIGIN + SPREAD * [9, -9])
        for size in (400, 0.5)
    )
    for source, points, options, cause in [
        (image, far, {}, "not spread over .*40 × 30 pixels"),
        (image, tiny, {}, "not spread over"),
        (heights, upright, {}, "type float32"),
        (tmp_path / "none.png", upright, {}, "No such file"),
        (image, upright, {"srid": None}, "needs a CRS"),
        (image, upright, {"resolution": 0.0001}, "coarser --resolution"),
        (image, upright, {"resolution": 0}, "must be a length"),
        (image, upright, {"output": tmp_path / "out.png"}, "ends in .tif"),
        (image, upright, {"output": image, "overwrite": True}, "is an input"),
        (image, upright, {"output": heights}, "exists already"),
    ]:
        with pytest.raises(GeoAdjustError, match=cause):
            rectify(source, points, **options)
    assert not list(tmp_path.glob("out*"))
