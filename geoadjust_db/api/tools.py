"""The side tools, from files to files. They need no database."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.progress import Progress, silent
from geoadjust_db.results.tools import Bundle, Contours, Location, SheetFit

if TYPE_CHECKING:
    from geoadjust_db.api.base import FilePath
    from geoadjust_db.api.database import Database


def fit_bundle(path: "FilePath", *, free_scale: bool = False) -> Bundle:
    """Fit parallel lines to a CSV file with the columns point, east, north and offset."""
    from geoadjust_db.tools.bundle.workflow import fit_file

    return fit_file(Path(path), free_scale)


def locate(
    path: "FilePath",
    *,
    degrees: bool = False,
    figure: "FilePath | None" = None,
    overwrite: bool = False,
    epoch: str | None = None,
    database: "Database | None" = None,
    override: bool = False,
    reason: str | None = None,
) -> Location:
    """Locate the new points of a CSV file or of GNU Gama's XML; `figure` names an SVG to draw.

    Only with `epoch` is a database used: `database`, or else that of `connect()`. The points become
    control coordinates there. If an observation is suspect, or the points disagree with the epoch
    or lie far from the map, that takes `override`.
    """
    from geoadjust_db.formats.destination import check_suffix, new_file
    from geoadjust_db.tools.locate.workflow import locate_network, read_network

    if epoch is None and (override or reason is not None):
        raise GeoAdjustError("--reason and --override are for storing the points. Add --epoch.")
    source, svg = Path(path), None if figure is None else Path(figure)
    if svg:
        check_suffix(svg, "an error figure", ".svg")
    # The figure takes its place last, so that a refusal leaves neither it nor coordinates.
    with new_file(svg, overwrite, inputs=[source]) if svg else nullcontext() as temporary_path:
        file = read_network(source, degrees)
        location = locate_network(file, temporary_path)
        if epoch is not None:
            from geoadjust_db.api.database import connect
            from geoadjust_db.tools.locate.storing import store_located

            with (database or connect())._connection() as connection:
                location = store_located(connection, file, location, str(epoch), override, reason)
    return replace(location, figure=str(svg) if svg else None)


def contours(
    *files: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    picture: str | os.PathLike[str] | None = None,
    interval: float = 1.0,
    tolerance: float = 0.5,
    srid: int | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Contours:
    """Draw contours from fall lines, break edges, bounding contours and spot heights.

    An end within `tolerance` metres of a line meets it. `srid` is for files that name no CRS.
    """
    from geoadjust_db.tools.contours.workflow import Request, draw

    return draw(Request.of(files, output, picture, interval, tolerance, srid, overwrite), progress)


def georeference(
    pass_points: str | os.PathLike[str],
    *,
    model: str = "projective",
    apply: str | os.PathLike[str] | None = None,
    output: str | os.PathLike[str] | None = None,
    srid: int | None = None,
    exclude: Sequence[str] = (),
    mirrored: bool | None = None,
    frame: Sequence[float] | None = None,
    scale: float | None = None,
    unit: str | None = None,
    focal_length: float | None = None,
    resolution: float | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> SheetFit:
    """Fit a sheet or photo to its pass points, by the model helmert, affine or projective.

    `apply` names a point list, a vector file or an image to bring to the map, and `output` the
    file to write. `frame` is the west, south, east and north of a sheet whose corners are the pass
    points. `scale` and `unit`, such as 1000 and "cm", relate x and y to the ground.
    """
    from geoadjust_db.tools.georeference import workflow
    from geoadjust_db.tools.georeference.fitting import FitOptions

    return workflow.georeference(
        Path(pass_points),
        FitOptions(model, exclude, mirrored, frame, srid, scale, unit, focal_length),
        None if apply is None else Path(apply),
        None if output is None else Path(output),
        resolution,
        overwrite,
        progress,
    )
