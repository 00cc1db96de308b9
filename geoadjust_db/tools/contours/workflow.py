"""Contours from layers to a file, a table and a picture. Nothing here needs a database."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import shapely

from geoadjust_db.arrays import Floats, Geometries
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.destination import new_file
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.formats.vector.outgoing import Feature, OutLayer
from geoadjust_db.formats.vector.reading import read_layers
from geoadjust_db.formats.vector.writing import new_map_file, write_layers
from geoadjust_db.progress import Progress
from geoadjust_db.results.tools import Contours
from geoadjust_db.tools.contours.crs import common_crs
from geoadjust_db.tools.contours.reading import read_skeleton
from geoadjust_db.tools.contours.terrain.ground import contour_lines, model_ground

TableWriter = Callable[[Geometries, Floats, int | None], str]
"""Takes the lines, their heights and their SRID, and gives the table's name."""

_FilePath = str | os.PathLike[str]
_PICTURES = (".png", ".svg", ".pdf")
_LINE_STRING = 2
_NO_CRS = 'LOCAL_CS["Undefined Cartesian SRS",UNIT["metre",1]]'


@dataclass(frozen=True)
class Request:
    files: Sequence[Path]
    output: Path | None
    picture: Path | None
    interval: float
    tolerance: float
    srid: int | None
    overwrite: bool

    @staticmethod
    def of(
        files: Sequence[_FilePath],
        output: _FilePath | None,
        picture: _FilePath | None,
        interval: float,
        tolerance: float,
        srid: int | None,
        overwrite: bool,
    ) -> "Request":
        output, picture = (None if path is None else Path(path) for path in (output, picture))
        paths = list(map(Path, files))
        return Request(paths, output, picture, float(interval), tolerance, srid, overwrite)


def draw(
    request: Request,
    progress: Progress,
    stored: Sequence[Layer] = (),
    write_table: TableWriter | None = None,
) -> Contours:
    """`stored` are layers from a database. The files appear only once everything is written."""
    _check(request, bool(stored), write_table is not None)
    layers, notes = list(stored), []
    for path in request.files:
        found, said = read_layers(path)
        layers += found
        notes += said
    skeleton, used, left_out = read_skeleton(layers)
    crs, srid, assumed = common_crs(used, request.srid)
    if request.output and request.output.suffix.lower() == ".dxf" and crs is None:
        raise GeoAdjustError("The terrain names no CRS. To write a DXF, name it with --srid N.")

    with ExitStack() as stack:
        output, picture = request.output, request.picture
        in_folders = [file for path in request.files for file in path.glob("*.[sS][hH][pP]")]
        inputs = [*request.files, *in_folders]
        if output:
            output = stack.enter_context(new_map_file(output, request.overwrite, inputs=inputs))
        if picture:
            picture = stack.enter_context(new_file(picture, request.overwrite, inputs=inputs))
        ground = model_ground(skeleton, request.tolerance, progress)
        progress("Drawing the contours", 0, 0)
        drawn = contour_lines(ground, request.interval)
        notes += left_out + assumed + ground.notes + drawn.notes
        lines = shapely.force_3d(drawn.lines, drawn.heights)
        if output:
            notes += write_layers(output, [_layer(lines, drawn.heights, crs or _NO_CRS)]).notes
        if picture:
            from geoadjust_db.tools.contours.picture import draw_contours

            draw_contours(picture, ground, drawn, request.interval)
        table = write_table(lines, drawn.heights, srid) if write_table else None
    return Contours(
        contours=len(lines),
        interval=request.interval,
        lowest=float(drawn.heights.min()),
        highest=float(drawn.heights.max()),
        patches=ground.patches,
        cross_profiles=len(ground.profiles),
        srid=srid,
        version_id=None,
        path=str(request.output) if request.output else None,
        table=table,
        picture=str(request.picture) if request.picture else None,
        notes=list(dict.fromkeys(notes)),
    )


def _check(request: Request, has_stored: bool, has_table: bool) -> None:
    if not request.files and not has_stored:
        raise GeoAdjustError("Name the terrain: a file, a --table or a --layer of the map.")
    if not (request.output or request.picture or has_table):
        raise GeoAdjustError("Say where the contours go: -o FILE, --output-table or --picture.")
    for name, metres in (("interval", request.interval), ("tolerance", request.tolerance)):
        if not 0.001 <= metres < math.inf:
            raise GeoAdjustError(f"The {name} is {metres:g}, but must be at least 0.001 m.")
    if request.picture and request.picture.suffix.lower() not in _PICTURES:
        raise GeoAdjustError(
            f"Cannot write {request.picture}: the name of a picture ends in {', '.join(_PICTURES)}."
        )


def _layer(lines: Geometries, heights: Floats, crs: str) -> OutLayer:
    features = [
        Feature(wkb, {"height": height}, None)
        for wkb, height in zip(shapely.to_wkb(lines, flavor="iso"), heights.tolist(), strict=True)
    ]

    return OutLayer("contours", {"height": "float64"}, crs, [_LINE_STRING], True, [features])
