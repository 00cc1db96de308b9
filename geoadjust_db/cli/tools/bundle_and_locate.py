"""The commands `bundle` and `locate`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from geoadjust_db.api import tools
from geoadjust_db.cli.console import Json, Reason, perform
from geoadjust_db.cli.wording import bundle_and_locate as wording

app = typer.Typer()


@app.command()
def bundle(
    file: Annotated[Path, Argument(help="CSV with the columns point, east, north and offset.")],
    free_scale: Annotated[
        bool,
        Option(
            "--free-scale", help="Scale the offsets too, except where the column gap says fixed."
        ),
    ] = False,
    as_json: Json = False,
) -> None:
    """Fit parallel lines at prescribed offsets to measured points. Needs no database."""
    perform(lambda _: tools.fit_bundle(file, free_scale=free_scale), wording.bundle, as_json)


@app.command()
def locate(
    file: Annotated[
        Path,
        Argument(
            help="GNU Gama's local XML, or CSV with the columns kind, point, to, value, sigma, "
            "east and north, and if needed backsight and set. The kinds are fixed, new, "
            "direction, angle, azimuth and distance. Values and sigmas are in gon and metres."
        ),
    ],
    degrees: Annotated[
        bool, Option("--degrees", help="The CSV file's angles and their sigmas are in degrees.")
    ] = False,
    figure: Annotated[
        Path | None, Option("--figure", "-o", help="Draw the error figures into this SVG file.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an existing figure.")] = False,
    epoch: Annotated[
        str | None,
        Option(help="Store the new points in the database, as control coordinates of this epoch."),
    ] = None,
    override: Annotated[
        bool, Option("--override", help="Store them even though a check has failed.")
    ] = False,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Locate new points from directions, angles, azimuths and distances. Needs no database."""
    perform(
        lambda _: tools.locate(
            file,
            degrees=degrees,
            figure=figure,
            overwrite=overwrite,
            epoch=epoch,
            override=override,
            reason=reason,
        ),
        wording.location,
        as_json,
    )
