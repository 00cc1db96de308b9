"""Commands that add features and take them out."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from geoadjust_db.cli.console import DryRun, Json, Reason, on_the_map
from geoadjust_db.cli.wording import edits as wording
from geoadjust_db.errors import GeoAdjustError

app = typer.Typer()

JoinMoved = Annotated[
    bool, Option("--join-moved", help="Put vertices on the nodes that a run has moved away.")
]
District = Annotated[str | None, Option(help="The district of the points' surveys.")]
Fields = Annotated[
    list[str] | None,
    Option(
        metavar="MEANING=NAME",
        help="The field for number, survey, district, legal or position_error.",
    ),
]
OnlyLayers = Annotated[
    list[str] | None, Option(help="A layer to take from the files; the others are left out.")
]
Crs = Annotated[str | None, Option(help="The CRS of layers that name none.")]
Pipeline = Annotated[str | None, Option(help="The PROJ pipeline from another datum to the map's.")]
Grid = Annotated[Path | None, Option(help="A shift grid between the two datums.")]


@app.command("import")
def import_features(
    files: Annotated[list[Path] | None, Argument(help="Vector files, folders or zips.")] = None,
    table: Annotated[list[str] | None, Option(help="A table or view in this database.")] = None,
    query: Annotated[list[str] | None, Option(help="A SELECT in this database.")] = None,
    layer: Annotated[str | None, Option(help="The layer's name in the map.")] = None,
    replace: Annotated[
        bool, Option("--replace", help="Remove the features whose place these take.")
    ] = False,
    join_moved: JoinMoved = False,
    tolerance: Annotated[float, Option(help="Nearer vertices become one node (metres).")] = 0.001,
    district: District = None,
    parcel_layer: Annotated[
        list[str] | None, Option(help="A layer that holds parcels; other new ones do not.")
    ] = None,
    riding_layer: Annotated[
        list[str] | None, Option(help="A layer that moves with the map, and puts no force on it.")
    ] = None,
    only_layer: OnlyLayers = None,
    field: Fields = None,
    position_error: Annotated[
        float | None, Option(metavar="METRES", help="The error of the features that state none.")
    ] = None,
    crs: Crs = None,
    pipeline: Pipeline = None,
    grid: Grid = None,
    dry_run: DryRun = False,
    findings: Annotated[
        Path | None, Option(help="Write each finding with its place to this GeoPackage.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the findings file.")] = False,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Add polygons, lines and points to the map."""
    on_the_map(
        lambda db: db.import_features(
            *files or (),
            tables=table or (),
            query=_one_query(query or []),
            layer=layer,
            replace=replace,
            join_moved=join_moved,
            tolerance=tolerance,
            district=district,
            parcel_layers=parcel_layer or None,
            riding_layers=riding_layer or (),
            only_layers=only_layer or (),
            fields=field_meanings(field or []),
            crs=crs,
            pipeline=pipeline,
            grid=grid,
            dry_run=dry_run,
            findings=findings,
            overwrite=overwrite,
            reason=reason,
            position_error=position_error,
        ),
        wording.edit,
        as_json,
    )


def _one_query(queries: list[str]) -> str | None:
    """Otherwise all but the last would be dropped without a word."""
    if len(queries) > 1:
        raise GeoAdjustError("An import takes one --query. Join them with UNION ALL.")
    return queries[0] if queries else None


def field_meanings(pairs: list[str]) -> dict[str, list[str]]:
    fields: dict[str, list[str]] = {}
    for pair in pairs:
        meaning, _, name = pair.partition("=")
        if not name:
            raise GeoAdjustError(f"--field {pair}: write it as MEANING=NAME, such as number=GNR.")
        fields.setdefault(meaning.strip().lower(), []).append(name)
    return fields


@app.command()
def remove(
    numbers: Annotated[list[str] | None, Argument(help="Values of the field number.")] = None,
    ids: Annotated[list[int] | None, Option("--id", help="An id in current_features.")] = None,
    layer: Annotated[str | None, Option(help="Look for the numbers in this layer only.")] = None,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Take features out of the map."""
    on_the_map(
        lambda db: db.remove_features(*numbers or (), ids=ids or (), layer=layer, reason=reason),
        wording.edit,
        as_json,
    )
