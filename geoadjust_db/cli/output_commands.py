"""Commands that give the map and its shifts back."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from geoadjust_db.cli.console import Json, Overwrite, on_the_map
from geoadjust_db.cli.wording import outputs as wording

app = typer.Typer()

_FORMATS = ".gpkg, .shp, .zip (of shapefiles), .geojson or .dxf"
Run = Annotated[int, Argument(help="The run, published or not.")]
Crs = Annotated[str | None, Option(help="Write in this CRS, such as EPSG:25833.")]


@app.command()
def export(
    out: Annotated[
        Path, Argument(help=f"The file to write: {_FORMATS}; .csv for old and new coordinates.")
    ],
    run: Annotated[int | None, Option(help="This run's draft.")] = None,
    version: Annotated[int | None, Option(help="This version.")] = None,
    crs: Crs = None,
    pipeline: Annotated[
        str | None, Option(help="The PROJ pipeline to that CRS's datum, if none is recorded.")
    ] = None,
    grid: Annotated[Path | None, Option(help="The grid file for that change of datum.")] = None,
    nodes: Annotated[
        bool, Option("--nodes", help="Add a layer of all nodes, with their position errors.")
    ] = False,
    linear: Annotated[
        bool, Option("--linear", help="Write arcs as chords, also where the format has arcs.")
    ] = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write the current map, a version or a draft to a file."""
    on_the_map(
        lambda db: db.export(
            out,
            run_id=run,
            version_id=version,
            overwrite=overwrite,
            crs=crs,
            pipeline=pipeline,
            grid=grid,
            nodes=nodes,
            linear=linear,
        ),
        wording.export,
        as_json,
    )


@app.command()
def apply(
    run: Run,
    file: Annotated[
        Path, Argument(help="Your layers, which fit the map as it was before the run.")
    ],
    out: Annotated[Path, Option("--output", "-o", help=f"The file to write: {_FORMATS}.")],
    max_distance: Annotated[
        float, Option(metavar="METRES", help="Refuse a vertex further outside the map than this.")
    ] = 100.0,
    crs: Crs = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Move your own layers by a run's shifts. What lay on a boundary stays on it."""
    on_the_map(
        lambda db: db.apply(
            run, file, out, max_distance=max_distance, crs=crs, overwrite=overwrite
        ),
        wording.applied,
        as_json,
    )


@app.command()
def tinshift(
    run: Run,
    out: Annotated[Path, Option("--output", "-o", help="The .json file to write.")],
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write a run's shifts as a triangulation for PROJ."""
    on_the_map(lambda db: db.tinshift(run, out, overwrite=overwrite), wording.tinshift, as_json)


@app.command()
def qgis(
    out: Annotated[Path, Option("--output", "-o", help="The .qgz file to write.")],
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write a QGIS project in which to see, edit, run and publish this map."""
    on_the_map(lambda db: db.qgis(out, overwrite=overwrite), wording.qgis_project, as_json)
