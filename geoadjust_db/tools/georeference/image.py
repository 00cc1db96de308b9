"""Rectify the image of a sheet or photo."""

from dataclasses import replace
from itertools import count
from math import ceil, inf
from pathlib import Path

import numpy as np

from geoadjust_db.arrays import Floats, Mask
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.destination import check_suffix, new_file
from geoadjust_db.progress import Progress
from geoadjust_db.results.tools import SheetFit, SheetImage
from geoadjust_db.tools.georeference.fitting import FitOptions, fit_sheet, used_points
from geoadjust_db.tools.georeference.geotiff import TILE, geotiff_companions, write_geotiff
from geoadjust_db.tools.georeference.grid import Bands, Block, Grid, Sampler, outline_below_horizon
from geoadjust_db.tools.georeference.output import required_crs
from geoadjust_db.tools.georeference.pass_points import PassPoints
from geoadjust_db.tools.georeference.prediction import with_prediction
from geoadjust_db.tools.georeference.scan import Scan, open_scan

_REACH = 2
"""How many times as far from the camera as the farthest pass point the image is drawn."""
_MOST_GROWTH = 100
_LEAST_COVER = 0.03
_GOOD_COVER = 0.3
_MARGIN = 0.02
"""A torn-off corner may be measured a little outside the scan."""


def rectify_image(
    points: PassPoints,
    options: FitOptions,
    source: Path,
    output: Path,
    resolution: float | None,
    overwrite: bool,
    progress: Progress,
) -> SheetFit:
    check_suffix(output, "a GeoTIFF", ".tif", ".tiff")
    if resolution is not None and not 1e-6 <= resolution < inf:
        raise GeoAdjustError(f"The resolution is {resolution:g}; it must be a length in metres.")
    with open_scan(source) as scan:
        to_sheet = _pixels_to_sheet(scan, points, used_points(points, options.exclude))
        fitted = fit_sheet(points, options, y_down=bool(np.linalg.det(to_sheet) > 0))
        to_map = fitted.to_map.after(to_sheet)
        if not to_map.mirrored and options.mirrored is None:  # rows run down, and north runs up
            raise GeoAdjustError(
                f"{points.path} would turn {source} into its mirror image. y must count rows from "
                "the top, and east and north must not be swapped. If it was scanned from the back, "
                f"pass --{'' if fitted.to_map.mirrored else 'no-'}mirrored."
            )
        crs = required_crs(output, fitted.result)
        least_weight = float(fitted.to_map.weights(fitted.xy).min()) / _REACH
        outline = outline_below_horizon(to_map, scan.size, least_weight)
        result = fitted.result
        if options.frame is None:  # else nothing is drawn beyond the pass points
            corners = outline @ to_sheet[:2, :2].T + to_sheet[:2, 2]
            result = with_prediction(result, fitted.to_map, fitted.xy, corners, f"for {source}")
        notes = list(result.notes)
        if to_map.weights(outline).min() < least_weight * (1 + 1e-9):
            notes.append(
                f"Towards the horizon, the image ends at {_REACH} times the distance of the "
                "farthest pass point."
            )
        covered = np.ptp(fitted.xy @ np.linalg.inv(to_sheet[:2, :2]).T, axis=0) / scan.size
        if covered.max() < _GOOD_COVER:
            notes.append(
                f"The pass points span only {covered.max():.0%} of the image. Are x and y its "
                "columns and rows? The residuals say little about the rest."
            )
        if scan.turned_by_viewers:
            notes.append(
                f"{source} tells viewers to turn it. x and y were taken to be those of the image "
                "as it is stored, which is how QGIS shows it."
            )

        extent = to_map(outline) if options.frame is None else np.reshape(options.frame, (2, 2))
        grid = Grid.over(extent, resolution or float(f"{to_map.scale():.3g}"))
        if grid.width * grid.height > _MOST_GROWTH * max(scan.size[0] * scan.size[1], 10**6):
            raise GeoAdjustError(
                f"{output} would have {grid.width:,} × {grid.height:,} pixels of "
                f"{grid.resolution:g} m. Check the pass points, or choose a coarser --resolution."
            )
        sampler = Sampler(scan.read, scan.size, scan.bands, to_map, least_weight)
        done, tiles = count(), ceil(grid.width / TILE) * ceil(grid.height / TILE)

        def fill(block: Block) -> Bands:
            progress("Rectifying the image", next(done), tiles)
            return sampler.fill(grid, block)

        inputs = [points.path, source, *scan.files]
        with (
            new_file(
                output, overwrite, inputs=inputs, companions=geotiff_companions
            ) as temporary_path,
            scan.in_tiles(temporary_path.parent),
        ):
            write_geotiff(temporary_path, grid, crs, scan.bands, scan.dtype, fill)
    image = SheetImage(grid.width, grid.height, grid.resolution, grid.bounds)
    return replace(result, files=[str(output)], image=image, notes=notes)


def _pixels_to_sheet(scan: Scan, points: PassPoints, used: Mask) -> Floats:
    """From column and row to the file's x and y, by the reading that puts them on the image.

    QGIS counts rows as negative, or uses the coordinates that the image came with.
    """
    readings = [np.diag([1.0, 1, 1]), np.diag([1.0, -1, 1])]
    if scan.own_placement is not None:
        readings.append(scan.own_placement)
    xy = points.xy[used] if used.any() else points.xy
    fitting: list[Floats] = []
    for reading in readings:
        share = np.linalg.solve(reading[:2, :2], (xy - reading[:2, 2]).T).T / scan.size
        inside = (np.abs(share - 0.5) <= 0.5 + _MARGIN).all()
        spread = len(xy) == 1 or np.ptp(share, axis=0).max() >= _LEAST_COVER
        if inside and spread and not any(np.allclose(reading, other) for other in fitting):
            fitting.append(reading)
    if len(fitting) > 1:
        cause = "they may count rows up or down. Add a pass point further from the top edge"
        if fitting[-1] is scan.own_placement:
            cause = (
                "they may be pixels, or in the coordinates that the image has already. "
                "Use pixels, with a copy of the image that has no world file or GeoTIFF tags"
            )
        raise GeoAdjustError(f"x and y in {points.path} fit {scan.path} in two ways: {cause}.")
    if not fitting:
        (left, low), (right, high) = xy.min(axis=0), xy.max(axis=0)
        raise GeoAdjustError(
            f"The pass points in {points.path} are not spread over {scan.path}, which has "
            f"{scan.size[0]} × {scan.size[1]} pixels: x runs from {left:g} to {right:g}, and y "
            f"from {low:g} to {high:g}. They must be columns and rows, from the upper left corner."
        )
    return fitting[0]
