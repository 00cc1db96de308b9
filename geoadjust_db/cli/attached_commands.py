"""Commands on the office's own tables."""

from typing import Annotated

import typer
from typer import Argument, Option

from geoadjust_db.cli.console import DryRun, Json, Reason, on_the_map
from geoadjust_db.cli.feature_commands import District, Fields, JoinMoved, field_meanings
from geoadjust_db.cli.wording import edits as wording

app = typer.Typer()

Table = Annotated[str, Argument(help="A table in this database, named as in SQL.")]


@app.command()
def attach(
    table: Table,
    key: Annotated[
        str | None, Option(metavar="COLUMN", help="A unique column; by default the primary key.")
    ] = None,
    riding: Annotated[
        bool, Option("--riding", help="It moves with the map, and puts no force on it.")
    ] = False,
    layer: Annotated[str | None, Option(help="The layer's name in the map.")] = None,
    parcels: Annotated[
        bool | None, Option("--parcels/--no-parcels", help="Whether its polygons are parcels.")
    ] = None,
    field: Fields = None,
    district: District = None,
    geometry: Annotated[
        str | None, Option(metavar="COLUMN", help="Which geometry, if it has several.")
    ] = None,
    join_moved: JoinMoved = False,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Take a table of yours into the map, and write every later move back to it."""
    on_the_map(
        lambda db: db.attach(
            table,
            key=key,
            riding=riding,
            layer=layer,
            parcels=parcels,
            fields=field_meanings(field or []),
            district=district,
            geometry_column=geometry,
            join_moved=join_moved,
            reason=reason,
        ),
        wording.attached,
        as_json,
    )


@app.command()
def sync(
    dry_run: DryRun = False,
    join_moved: JoinMoved = False,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Take what has changed in the attached tables into the map."""
    on_the_map(
        lambda db: db.sync(dry_run=dry_run, join_moved=join_moved, reason=reason),
        wording.sync,
        as_json,
    )


@app.command()
def detach(table: Table, as_json: Json = False) -> None:
    """Take our triggers off a table, and write to it no more."""
    on_the_map(
        lambda db: {"layers": db.detach(table)},
        lambda done: f"Detached {table}. The map keeps the layer {', '.join(done['layers'])}.",
        as_json,
    )
