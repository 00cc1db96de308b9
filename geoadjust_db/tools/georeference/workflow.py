"""Fit a sheet or photo, and apply the fit to a file. Nothing here needs a database."""

from pathlib import Path

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.progress import Progress
from geoadjust_db.results.tools import SheetFit
from geoadjust_db.tools.georeference.fitting import FitOptions, fit_sheet, read_points


def georeference(
    pass_points: Path,
    options: FitOptions,
    source: Path | None,
    output: Path | None,
    resolution: float | None,
    overwrite: bool,
    progress: Progress,
) -> SheetFit:
    points = read_points(pass_points, options)
    if source is None:
        if output is not None or resolution is not None:
            raise GeoAdjustError("Name the file to rectify, with --apply.")
        return fit_sheet(points, options).result

    from geoadjust_db.formats.vector.own_layers import read_own_layers
    from geoadjust_db.tools.georeference.features import is_image, rectified_layers

    if is_image(source):
        from geoadjust_db.tools.georeference.image import rectify_image

        if output is None:
            raise GeoAdjustError("Name the GeoTIFF to write, with --output.")
        return rectify_image(points, options, source, output, resolution, overwrite, progress)
    if resolution is not None:
        raise GeoAdjustError(f"--resolution is for an image, and {source} is none.")
    layers, result = rectified_layers(fit_sheet(points, options), source, read_own_layers)
    if output is None:
        if result.points is None:
            raise GeoAdjustError("Name the file to write with --output, or pass --import.")
        return result

    from geoadjust_db.tools.georeference.output import write_rectified

    return write_rectified(output, layers, result, [pass_points, source], overwrite)
