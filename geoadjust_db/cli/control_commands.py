"""Commands for control points, epochs and surveys."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from geoadjust_db.cli.console import Columns, Json, Reason, on_the_map
from geoadjust_db.cli.wording import control as wording

app = typer.Typer()
epoch = typer.Typer(help="Copy an epoch, or mark it as complete.", no_args_is_help=True)
app.add_typer(epoch, name="epoch")


@app.command()
def control(
    files: Annotated[
        list[Path],
        Argument(
            help="Lists with point, east, north and maybe epoch; link tables with old_east, "
            "old_north, new_east and new_north; or layers of points or of links."
        ),
    ],
    epoch: Annotated[
        str | None,
        Option(metavar="NAME", help="For files with no such column. Default: from their name."),
    ] = None,
    crs: Annotated[
        str | None, Option(metavar="EPSG:N", help="The files' CRS, if it is not the map's.")
    ] = None,
    pipeline: Annotated[
        str | None,
        Option(metavar="PROJ", help="The PROJ pipeline from another datum, or its EPSG code."),
    ] = None,
    grid: Annotated[
        Path | None, Option(metavar="FILE", help="The shift grid between the two datums.")
    ] = None,
    columns: Columns = None,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Load control points, or links from old to new coordinates."""
    on_the_map(
        lambda db: db.load_control(
            *files,
            epoch=epoch,
            crs=crs,
            pipeline=pipeline,
            grid=grid,
            reason=reason,
            columns=columns.split(",") if columns else (),
        ),
        wording.control,
        as_json,
    )


@app.command()
def surveys(
    file: Annotated[Path, Argument(help="A table with survey and epoch, and maybe district.")],
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Say which epoch each survey's coordinates are in, where its year does not tell."""
    on_the_map(lambda db: db.assign_surveys(file, reason=reason), wording.surveys, as_json)


@app.command()
def screen(
    to: Annotated[str, Option(metavar="EPOCH", help="The target epoch.")],
    exclude: Annotated[
        list[str] | None, Option(metavar="POINT", help="A control point to leave out.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Check each control point's shift against what its neighbours predict."""
    on_the_map(
        lambda db: {"points": db.screen_control(to, exclude=exclude or ())},
        lambda found: wording.screening(found["points"]),
        as_json,
    )


@epoch.command()
def copy(source: str, name: str, reason: Reason = None, as_json: Json = False) -> None:
    """Make a new epoch with the coordinates of another."""
    on_the_map(
        lambda db: db.copy_epoch(source, name, reason=reason),
        lambda made: f"Made epoch {made.name}, with {made.control_points:,} control points.",
        as_json,
    )


@epoch.command()
def complete(name: str, reason: Reason = None, as_json: Json = False) -> None:
    """Mark an epoch as complete. A rule may answer with a run."""
    on_the_map(
        lambda db: db.complete_epoch(name, reason=reason),
        lambda marked: f"Epoch {marked.name} is complete.",
        as_json,
    )
