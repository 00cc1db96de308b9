"""Commands that make drafts and versions."""

import logging
import signal
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from geoadjust_db.cli.console import DryRun, Json, Overwrite, Reason, log_to_stderr, on_the_map
from geoadjust_db.cli.wording import runs as wording
from geoadjust_db.cli.wording.outputs import export
from geoadjust_db.errors import GeoAdjustError

if TYPE_CHECKING:
    from geoadjust_db.api.database import Database

app = typer.Typer()

RunId = Annotated[int, Argument(metavar="RUN", help="The run's id.")]
NoWait = Annotated[bool, Option("--no-wait", help="Only queue it, for the workers.")]


@app.command()
def run(
    to: Annotated[
        str | None, Option(metavar="EPOCH", help="The target epoch; by default the newest.")
    ] = None,
    area: Annotated[
        str | None,
        Option(help="Only surveys with a node in here: west,south,east,north, WKT or a file."),
    ] = None,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="A setting.")
    ] = None,
    settings_file: Annotated[
        Path | None, Option("--settings", metavar="FILE", help="Settings in a TOML file.")
    ] = None,
    preset: Annotated[
        str | None,
        Option(metavar="NAME", help="trafo1, trafo2, trafo3, point_by_point or homogenise."),
    ] = None,
    publish: Annotated[bool, Option("--publish", help="Publish the draft at once.")] = False,
    out: Annotated[
        Path | None, Option("--output", "-o", help="Export the result to this file.")
    ] = None,
    overwrite: Overwrite = False,
    no_wait: NoWait = False,
    workers: Annotated[
        int | None, Option(metavar="N", help="Processes to solve with; by default one per core.")
    ] = None,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Adjust the map to an epoch. The result is a draft until it is published."""
    assignments = [*(settings or []), *([f"preset={preset}"] if preset else [])]
    on_the_map(
        lambda db: db.run(
            to,
            area=area,
            settings=_pairs(assignments),
            settings_file=settings_file,
            reason=reason,
            publish=publish,
            wait=not no_wait,
            workers=workers,
            output=out,
            overwrite=overwrite,
        ),
        lambda made: wording.run(made) + (f"\n{export(made.export)}" if made.export else ""),
        as_json,
    )


@app.command()
def publish(
    run_id: RunId,
    reason: Reason = None,
    override: Annotated[
        bool, Option("--override", help="Publish a draft that breaks a limit. Needs --reason.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Make a run's draft the current map."""
    on_the_map(
        lambda db: db.publish(run_id, reason=reason, override=override), wording.version, as_json
    )


@app.command()
def report(
    run_id: RunId,
    out: Annotated[Path, Option("--output", "-o", help="The file to write.")] = Path("report.html"),
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write a run's verdict, figures and map as one HTML file."""
    on_the_map(
        lambda db: db.report(run_id, out, overwrite=overwrite),
        lambda written: f"Wrote the report of run {written.run_id} to {written.path}.",
        as_json,
    )


@app.command()
def revert(
    version: Annotated[int, Argument(help="The version to go back to.")],
    dry_run: DryRun = False,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Make a new version that equals an earlier one."""
    on_the_map(
        lambda db: db.revert(version, reason=reason, dry_run=dry_run), wording.version, as_json
    )


@app.command()
def undo(
    version: Annotated[int, Argument(help="The version to take back.")],
    dry_run: DryRun = False,
    reason: Reason = None,
    as_json: Json = False,
) -> None:
    """Take back one version alone, unless a later one rests on it."""
    on_the_map(
        lambda db: db.undo(version, reason=reason, dry_run=dry_run), wording.version, as_json
    )


@app.command()
def cancel(run_id: RunId, reason: Reason = None, as_json: Json = False) -> None:
    """Stop a run, or discard its draft."""
    on_the_map(lambda db: db.cancel(run_id, reason=reason), wording.run, as_json)


@app.command()
def retry(run_id: RunId, no_wait: NoWait = False, as_json: Json = False) -> None:
    """Make a new run like a failed, cancelled or outdated one."""
    on_the_map(lambda db: db.retry(run_id, wait=not no_wait), wording.run, as_json)


@app.command()
def prune(as_json: Json = False) -> None:
    """Delete the drafts of cancelled and failed runs, and the replaced drafts of rules."""
    on_the_map(
        lambda db: {"drafts_pruned": db.prune()},
        lambda done: f"Drafts deleted: {done['drafts_pruned']:,}",
        as_json,
    )


@app.command()
def worker(
    until_idle: Annotated[bool, Option("--until-idle", help="Stop when no job is left.")] = False,
    as_json: Json = False,
) -> None:
    """Take jobs from the queue. On SIGTERM or Ctrl-C, finish the one in hand and stop."""
    log_to_stderr(logging.INFO, "%(asctime)s %(message)s")
    stop = threading.Event()
    signals = (signal.SIGTERM, signal.SIGINT)

    def wind_down(*_: object) -> None:
        for number in signals:
            signal.signal(number, signal.SIG_DFL)  # a second one does not wait
        # The interrupted thread may hold the event's lock.
        threading.Thread(target=stop.set).start()

    def work(database: "Database") -> dict[str, str]:
        database.work(until_idle=until_idle, stop=stop)
        return {"stopped": "on request" if stop.is_set() else "idle"}

    for number in signals:
        signal.signal(number, wind_down)
    on_the_map(work, lambda end: f"The worker stopped: {end['stopped']}.", as_json)


def _pairs(assignments: list[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise GeoAdjustError(f"--set {assignment}: write it as KEY=VALUE.")
        if pairs.setdefault(key, value) != value:
            raise GeoAdjustError(f"--set {key} is given twice, as {pairs[key]} and as {value}.")
    return pairs
