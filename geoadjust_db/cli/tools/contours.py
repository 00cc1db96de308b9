"""Commands for terrain."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from geoadjust_db.api.tools import contours as contours_of_files
from geoadjust_db.cli.console import Json, on_the_map, perform
from geoadjust_db.cli.wording import contours as wording

app = typer.Typer()


@app.command()
def contours(
    files: Annotated[list[Path] | None, Argument(help="Vector files with the terrain.")] = None,
    table: Annotated[list[str] | None, Option(help="A table or view with terrain.")] = None,
    layer: Annotated[list[str] | None, Option(help="A layer of the map with terrain.")] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The .gpkg, .shp, .geojson or .dxf to write.")
    ] = None,
    output_table: Annotated[str | None, Option(help="The PostGIS table to write.")] = None,
    picture: Annotated[Path | None, Option(help="The .png, .svg or .pdf to draw.")] = None,
    interval: Annotated[float, Option(help="From one contour to the next (metres).")] = 1.0,
    tolerance: Annotated[float, Option(help="An end this near a line meets it (metres).")] = 0.5,
    srid: Annotated[int | None, Option(help="The EPSG code, if the terrain names no CRS.")] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace an existing file or table.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Draw contours from fall lines, break edges, bounding contours and spot heights.

    A feature's field `kind`, or else the name of its layer, says what it is: fall_line, break_edge, contour, spot_height, small_feature or cross_profile. Heights are in Z or in a field `height`.
    """  # noqa: E501 (the help keeps line breaks)
    options: dict[str, Any] = {
        "output": output,
        "picture": picture,
        "interval": interval,
        "tolerance": tolerance,
        "srid": srid,
        "overwrite": overwrite,
    }
    if table or layer or output_table is not None:
        options |= {"tables": table or (), "layers": layer or (), "output_table": output_table}
        on_the_map(lambda db: db.contours(*files or (), **options), wording.contours, as_json)
    else:
        perform(
            lambda progress: contours_of_files(*files or (), **options, progress=progress),
            wording.contours,
            as_json,
        )
