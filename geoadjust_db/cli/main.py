"""The `geoadjust` command."""

import io
import json
import logging
import os
import signal
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from geoadjust_db.cli import (
    attached_commands,
    control_commands,
    feature_commands,
    map_commands,
    matching_commands,
    observation_commands,
    output_commands,
    run_commands,
    server_commands,
)
from geoadjust_db.cli.console import Json, log_to_stderr, perform
from geoadjust_db.cli.tools import bundle_and_locate, contours, georeference
from geoadjust_db.cli.wording import status as wording
from geoadjust_db.threads import ONE_THREAD

_JOBS = {
    "Try it": "demo",
    "Bring the map in": "import attach sync detach remove",
    "Say where it must go": "control surveys epoch screen match matches measurements conditions",
    "Adjust, check and publish": "run report qgis publish cancel retry revert undo",
    "Get it back": "export apply tinshift",
    "Compute field work": "bundle locate georeference contours",
    "Look after the database": "status verify worker prune init server",
}


class _ByJob(TyperGroup):
    """Lists the commands under their jobs, in the order of the work."""

    def list_commands(self, ctx: Any) -> list[str]:
        jobs = {name: job for job, names in _JOBS.items() for name in names.split()}
        for name, command in self.commands.items():
            vars(command)["rich_help_panel"] = jobs[name]
        return list(jobs)


app = typer.Typer(
    cls=_ByJob,
    help="Move a cadastral map in PostGIS to new control point coordinates.\n\n"
    "GEOADJUST_DATABASE_URL names the database. Without it, a private server starts by itself.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they would show local variables, passwords among them
)
app.add_typer(map_commands.app)
app.add_typer(feature_commands.app)
app.add_typer(attached_commands.app)
app.add_typer(control_commands.app)
app.add_typer(matching_commands.app)
app.add_typer(observation_commands.app)
app.add_typer(run_commands.app)
app.add_typer(output_commands.app)
app.add_typer(bundle_and_locate.app)
app.add_typer(georeference.app)
app.add_typer(contours.app)
app.add_typer(server_commands.app, name="server")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"geoadjust {version('geoadjust-db')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    log_to_stderr(logging.WARNING)


@app.command()
def demo(as_json: Json = False) -> None:
    """Run the whole job on a made-up district, in a database of its own."""
    from geoadjust_db.demo.job import run_demo

    perform(run_demo, wording.demo, as_json)


def main() -> None:
    os.environ.update({**ONE_THREAD, **os.environ})
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as for Ctrl-C
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="geoadjust")
    except SystemExit as end:
        # Typer prints a usage error itself, and exits while handling it.
        message = getattr(end.__context__, "format_message", None)
        if message and "--json" in sys.argv[1:]:
            print(json.dumps({"error": message()}))
        raise
