"""Commands that find pairs with an accurate layer, and review them."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from geoadjust_db.cli.console import Columns, Json, Reason, on_the_map
from geoadjust_db.cli.feature_commands import Crs, Grid, OnlyLayers, Pipeline, field_meanings
from geoadjust_db.cli.wording import matching as wording

app = typer.Typer()
matches = typer.Typer(help="Review the pairs that match has found.", no_args_is_help=True)
app.add_typer(matches, name="matches")


@app.command()
def match(
    files: Annotated[
        list[Path] | None, Argument(help="Vector files, or lists with east and north.")
    ] = None,
    table: Annotated[list[str] | None, Option(help="A table or view in this database.")] = None,
    sigma: Annotated[
        float | None,
        Option(metavar="METRES", help="Of the points that state none; by default 0.02."),
    ] = None,
    max_distance: Annotated[
        float, Option(metavar="METRES", help="The most that the map may be off.")
    ] = 10.0,
    accept: Annotated[bool, Option("--accept", help="Accept the sure pairs.")] = False,
    only_layer: OnlyLayers = None,
    field: Annotated[
        list[str] | None,
        Option(metavar="MEANING=NAME", help="The field for number or position_error."),
    ] = None,
    columns: Columns = None,
    crs: Crs = None,
    pipeline: Pipeline = None,
    grid: Grid = None,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Find the pairs between the map and accurate points, lines or polygons."""
    if table and len(table) > 1:
        raise typer.BadParameter("Give one --table. Match the others after it.")
    on_the_map(
        lambda db: db.match(
            *files or (),
            table=table[0] if table else None,
            sigma=sigma,
            max_distance=max_distance,
            accept=accept,
            only_layers=only_layer or (),
            fields=field_meanings(field or []),
            columns=columns.split(",") if columns else (),
            crs=crs,
            pipeline=pipeline,
            grid=grid,
            reason=reason,
        ),
        wording.matching,
        as_json,
    )


@matches.command("list")
def list_matches(
    state: Annotated[
        str | None, Option(help="Only proposed, doubtful, accepted or rejected ones.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List the pairs, each with its score and its reason."""
    on_the_map(
        lambda db: {"matches": db.matches(state=state)},
        lambda found: wording.matches(found["matches"]),
        as_json,
    )


@matches.command()
def unmatched(as_json: Json = False) -> None:
    """List the accurate points that have no partner in the map."""
    on_the_map(
        lambda db: {"unmatched_points": db.unmatched_points()},
        lambda found: wording.unmatched(found["unmatched_points"]),
        as_json,
    )


@matches.command()
def accept(
    ids: Annotated[list[int] | None, Argument(metavar="[ID]...", help="The pairs' ids.")] = None,
    everything: Annotated[bool, Option("--all", help="Every sure pair; no doubtful one.")] = False,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Turn pairs into measurements for the next run."""
    if bool(ids) == everything:
        raise typer.BadParameter("Give either ids or --all.")
    on_the_map(
        lambda db: {"accepted": db.accept_matches(ids or None, reason=reason)},
        lambda done: f"Pairs accepted: {done['accepted']:,}",
        as_json,
    )


@matches.command()
def reject(
    ids: Annotated[list[int], Argument(metavar="ID...", help="The pairs' ids.")],
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Reject pairs, so that they are not proposed again."""
    on_the_map(
        lambda db: {"rejected": db.reject_matches(ids, reason=reason)},
        lambda done: f"Pairs rejected: {done['rejected']:,}",
        as_json,
    )
