"""Commands that set the map up and check it."""

from typing import Annotated

import typer
from typer import Option

from geoadjust_db.cli.console import Json, on_the_map
from geoadjust_db.cli.wording import status as wording

app = typer.Typer()


@app.command()
def init(
    srid: Annotated[int | None, Option(help="The EPSG code of the map's CRS.")] = None,
    as_json: Json = False,
) -> None:
    """Create the schema, or upgrade it."""
    on_the_map(lambda db: db.init(srid=srid), wording.ready, as_json)


@app.command()
def status(as_json: Json = False) -> None:
    """Show the map, its tables, epochs and workers, and the newest runs and versions."""
    on_the_map(lambda db: db.status(), wording.status, as_json)


@app.command()
def verify(as_json: Json = False) -> None:
    """Check the graph, that the history reproduces it, and that attached tables agree."""
    found = on_the_map(
        lambda db: {"violations": db.verify()},
        lambda found: wording.violations(found["violations"]),
        as_json,
    )
    raise typer.Exit(1 if found["violations"] else 0)
