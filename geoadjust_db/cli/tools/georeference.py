"""Commands for old sheets and photos."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from geoadjust_db.api.tools import georeference as fit_and_apply
from geoadjust_db.cli.console import Json, Reason, on_the_map, perform
from geoadjust_db.cli.wording import georeference as wording

app = typer.Typer()

_PAPER, _IMPORT = "Paper and rectifier", "Import"


class Model(StrEnum):
    helmert = "helmert"
    affine = "affine"
    projective = "projective"


@app.command()
def georeference(
    pass_points: Annotated[
        Path, Argument(help="A table of point,x,y,east,north, or a QGIS .points file.")
    ],
    model: Annotated[
        Model, Option(metavar="<name>", help="helmert, affine or projective.")
    ] = Model.projective,
    apply: Annotated[
        Path | None, Option(help="A table of point,x,y, a vector file or an image to rectify.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The file to write; .tif for an image.")
    ] = None,
    srid: Annotated[int | None, Option(help="The EPSG code of east and north.")] = None,
    exclude: Annotated[list[str] | None, Option(help="A pass point to leave out.")] = None,
    mirrored: Annotated[
        bool | None, Option(help="Whether y runs downward, if the pass points cannot tell.")
    ] = None,
    resolution: Annotated[float | None, Option(help="The new image's pixel size (metres).")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an existing file.")] = False,
    frame: Annotated[
        str | None,
        Option(
            help="west,south,east,north of a sheet with the pass points SW, SE, NE and NW.",
            rich_help_panel=_PAPER,
        ),
    ] = None,
    scale: Annotated[
        float | None, Option(help="The map's scale: 1000 for 1:1000.", rich_help_panel=_PAPER)
    ] = None,
    unit: Annotated[
        str | None,
        Option(help="Of x and y: mm, cm, m, in, or 400dpi and the like.", rich_help_panel=_PAPER),
    ] = None,
    focal_length: Annotated[
        float | None,
        Option(help="Of a rectifier's lens, in the unit of x and y.", rich_help_panel=_PAPER),
    ] = None,
    into_map: Annotated[
        bool,
        Option(
            "--import", help="Add the features to the map, as graphic.", rich_help_panel=_IMPORT
        ),
    ] = False,
    layer: Annotated[
        str | None, Option(help="The layer's name in the map.", rich_help_panel=_IMPORT)
    ] = None,
    parcel_layer: Annotated[
        list[str] | None, Option(help="A layer that holds parcels.", rich_help_panel=_IMPORT)
    ] = None,
    replace: Annotated[
        bool, Option("--replace", help="As for the command import.", rich_help_panel=_IMPORT)
    ] = False,
    tolerance: Annotated[
        float | None, Option(help="As for the command import.", rich_help_panel=_IMPORT)
    ] = None,
    keep_suspects: Annotated[
        bool,
        Option("--keep-suspects", help="Import despite a suspect.", rich_help_panel=_IMPORT),
    ] = False,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Fit an old sheet or a photo to pass points, and bring what it shows to the map."""
    fit: dict[str, Any] = {
        "model": model.value,
        "srid": srid,
        "exclude": exclude or (),
        "mirrored": mirrored,
        "frame": None if frame is None else _frame(frame),
        "scale": scale,
        "unit": unit,
    }
    for_files = _given(
        output=output, resolution=resolution, overwrite=overwrite, focal_length=focal_length
    )
    for_import = _given(
        layer=layer,
        replace=replace,
        tolerance=tolerance,
        keep_suspects=keep_suspects,
        reason=reason,
    )
    misplaced = for_files if into_map else {**for_import, **_given(parcel_layer=parcel_layer)}
    if misplaced:
        raise typer.BadParameter(
            f"it {'does not go' if into_map else 'goes only'} with --import.",
            param_hint="--" + next(iter(misplaced)).replace("_", "-"),
        )
    if not into_map:
        perform(
            lambda shown: fit_and_apply(
                pass_points, apply=apply, progress=shown, **fit, **for_files
            ),
            wording.sheet_fit,
            as_json,
        )
    elif apply is None:
        raise typer.BadParameter("name the file to import, with --apply.", param_hint="--import")
    else:
        for_import["parcel_layers"] = parcel_layer or None
        on_the_map(
            lambda db: db.import_sheet(pass_points, apply, **fit, **for_import),
            wording.sheet_fit,
            as_json,
        )


def _given(**options: Any) -> dict[str, Any]:
    return {name: one for name, one in options.items() if one is not None and one is not False}


def _frame(text: str) -> list[float]:
    try:
        return [float(side) for side in text.split(",")]
    except ValueError:
        raise typer.BadParameter("it takes west,south,east,north.", param_hint="--frame") from None
