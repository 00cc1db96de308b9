"""Commands for field measurements and conditions."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from geoadjust_db.cli.console import Json, Reason, on_the_map
from geoadjust_db.cli.wording import observations as wording

app = typer.Typer()
measurements = typer.Typer(help="Field measurements, for the next run.", no_args_is_help=True)
conditions = typer.Typer(help="Conditions that every run keeps.", no_args_is_help=True)
app.add_typer(measurements, name="measurements")
app.add_typer(conditions, name="conditions")

Tolerance = Annotated[
    float, Option(metavar="METRES", help="A position names the node that is this near.")
]
SomeIds = Annotated[list[int] | None, Argument(metavar="[ID]...", help="The conditions' ids.")]


@measurements.command("load")
def load_measurements(
    files: Annotated[
        list[Path], Argument(help="CSV with kind, point, from, to, value, east, north and sigma.")
    ],
    tolerance: Tolerance = 0.05,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Load field measurements, such as coordinates and distances."""
    on_the_map(
        lambda db: db.load_measurements(*files, tolerance=tolerance, reason=reason),
        lambda done: wording.loaded("Measurements", done),
        as_json,
    )


@measurements.command("list")
def list_measurements(
    state: Annotated[str | None, Option(help="Only waiting, used or orphaned ones.")] = None,
    as_json: Json = False,
) -> None:
    """List the measurements, and how far the map is from each."""
    on_the_map(
        lambda db: {"measurements": db.measurements(state=state)},
        lambda found: wording.measurements(found["measurements"]),
        as_json,
    )


@measurements.command("remove")
def remove_measurements(
    ids: Annotated[list[int], Argument(metavar="ID...", help="The measurements' ids.")],
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Remove measurements that no version has used."""
    on_the_map(
        lambda db: {"removed": db.remove_measurements(*ids, reason=reason)},
        lambda done: f"Measurements removed: {done['removed']:,}",
        as_json,
    )


@measurements.command()
def residuals(
    run_id: Annotated[int, Argument(metavar="RUN", help="The run's id.")], as_json: Json = False
) -> None:
    """Show how a run's measurements fit, suspects first, and its error ellipses."""
    on_the_map(lambda db: db.residuals(run_id), wording.residuals, as_json)


@conditions.command("load")
def load_conditions(
    files: Annotated[list[Path], Argument(help="CSV with kind, and the columns of each kind.")],
    tolerance: Tolerance = 0.05,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Load fixed nodes, right angles, parallel edges, prescribed areas and bundles."""
    on_the_map(
        lambda db: db.load_conditions(*files, tolerance=tolerance, reason=reason),
        lambda done: wording.loaded("Conditions", done),
        as_json,
    )


@conditions.command("list")
def list_conditions(
    state: Annotated[str | None, Option(help="Only proposed, active or orphaned ones.")] = None,
    as_json: Json = False,
) -> None:
    """List the conditions, and how far the map is from each."""
    on_the_map(
        lambda db: {"conditions": db.conditions(state=state)},
        lambda found: wording.conditions(found["conditions"]),
        as_json,
    )


@conditions.command()
def propose(
    context: typer.Context,
    layer: Annotated[str | None, Option(help="The layer of the buildings.")] = None,
    area: Annotated[
        str | None, Option(help="Only in here: west,south,east,north, WKT or a file.")
    ] = None,
    max_deviation: Annotated[
        float, Option(metavar="GON", help="How far from square a corner may be.")
    ] = 3.0,
    shapes: Annotated[
        bool, Option("--shapes", help="Straight boundaries and parallel sides of parcels instead.")
    ] = False,
    noise: Annotated[
        float | None,
        Option(metavar="METRES", help="For --shapes: σ of a coordinate. Default: estimated."),
    ] = None,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Propose the right angles of buildings, or shapes. They count once you accept them."""
    if shapes:
        source = context.get_parameter_source("max_deviation")
        if layer is not None or (source and source.name != "DEFAULT"):
            raise typer.BadParameter("--layer and --max-deviation do not go with --shapes.")
        on_the_map(
            lambda db: db.propose_shapes(area=area, noise=noise, reason=reason),
            lambda done: wording.proposed_shapes(done, estimated=noise is None),
            as_json,
        )
        return
    if noise is not None:
        raise typer.BadParameter("--noise needs --shapes.")
    on_the_map(
        lambda db: {
            "proposed": db.propose_right_angles(
                layer=layer, area=area, max_deviation=max_deviation, reason=reason
            )
        },
        lambda done: wording.proposed(done["proposed"]),
        as_json,
    )


@conditions.command()
def accept(
    ids: SomeIds = None,
    everything: Annotated[bool, Option("--all", help="Every proposal.")] = False,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Turn proposals into lasting conditions."""
    if bool(ids) == everything:
        raise typer.BadParameter("Give either ids or --all.")
    on_the_map(
        lambda db: {"accepted": db.accept_conditions(ids or None, reason=reason)},
        lambda done: f"Conditions accepted: {done['accepted']:,}",
        as_json,
    )


@conditions.command("remove")
def remove_conditions(
    ids: SomeIds = None,
    proposed: Annotated[bool, Option("--proposed", help="Every proposal.")] = False,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Remove conditions or proposals. The map stays as it is."""
    if not ids and not proposed:
        raise typer.BadParameter("Give ids or --proposed.")
    on_the_map(
        lambda db: {"removed": db.remove_conditions(*ids or (), proposed=proposed, reason=reason)},
        lambda done: f"Conditions removed: {done['removed']:,}",
        as_json,
    )
