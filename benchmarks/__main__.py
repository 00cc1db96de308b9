"""The command `python -m benchmarks`."""

import json
import signal
import tempfile
from concurrent.futures import BrokenExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import psycopg
import typer
from rich.console import Console
from typer import Argument, Option

from benchmarks import printing
from benchmarks.cluster import temporary_cluster
from benchmarks.lab import Lab, Options
from benchmarks.machine import describe_machine
from benchmarks.maps import SMALLEST_DISTRICT
from benchmarks.outcome import BenchmarkError, Outcome
from benchmarks.targets import BENCHMARKS, title
from geoadjust_db import GeoAdjustError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

Nodes = Annotated[int, Option(min=SMALLEST_DISTRICT, help="Nodes of that map.")]


@app.command(epilog="\n\n".join(f"{name}: {title(name)}" for name in BENCHMARKS))
def main(
    names: Annotated[list[str] | None, Argument(help="The benchmarks; all if none.")] = None,
    small: Nodes = 100_000,
    medium: Nodes = 1_000_000,
    large: Nodes = 10_000_000,
    versions: Annotated[int, Option(min=1, help="Versions in a node's history.")] = 50,
    samples: Annotated[int, Option(min=1, help="Repeats of the short measurements.")] = 15,
    rounds: Annotated[int, Option(min=1, help="Repeats of the long measurements.")] = 3,
    real_map: Annotated[str, Option(help="Folder in GEOADJUST_SAMPLE_DATA.")] = "franklin",
    copies: Annotated[int, Option(min=1, help="Copies of the real map, side by side.")] = 9,
    workers: Annotated[int | None, Option(min=1, help="Worker processes of a run.")] = None,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="A setting for the runs.")
    ] = None,
    keep: Annotated[
        Path | None, Option(file_okay=False, help="Keep the maps' files here, and reuse them.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Measure the product beside its baselines, on a temporary server of its own.

    The exit code is 1 if a benchmark could not be measured; a missed target is only reported.
    """
    if unknown := sorted(set(names or []) - set(BENCHMARKS)):
        raise typer.BadParameter(f"{', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    pairs = {key: value for key, _, value in (one.partition("=") for one in settings or [])}
    options = Options(
        small, medium, large, versions, samples, rounds, real_map, copies, workers, pairs
    )
    console = Console(quiet=as_json, markup=False, highlight=False, soft_wrap=True)
    outcomes = {}
    with temporary_cluster() as cluster, tempfile.TemporaryDirectory() as scratch:
        machine = describe_machine(cluster)
        printing.print_figures(console, machine)
        lab = Lab(cluster, keep or Path(scratch), options, _say)
        for name in names or BENCHMARKS:
            outcomes[name] = _attempt(name, lab)
            printing.print_outcome(console, f"{name}: {title(name)}", outcomes[name])
    if as_json:
        results = {name: printing.as_json(outcome) for name, outcome in outcomes.items()}
        print(json.dumps({"machine": machine, "options": asdict(options), "benchmarks": results}))
    if any(outcome.errors for outcome in outcomes.values()):
        raise typer.Exit(1)


def _attempt(name: str, lab: Lab) -> Outcome:
    """One failure must not cost the figures of the others."""
    try:
        return BENCHMARKS[name](lab)
    except (BenchmarkError, GeoAdjustError, BrokenExecutor, psycopg.Error) as error:
        return Outcome(errors=[str(error)])


def _say(message: str) -> None:
    typer.echo(f"… {message}", err=True)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop the server, as for Ctrl-C
    app(prog_name="python -m benchmarks")
