"""Results go to standard output; progress, logs and errors go to standard error."""

import json
import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, is_dataclass
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.progress import Progress

if TYPE_CHECKING:
    from geoadjust_db.api.database import Database

Result = TypeVar("Result")
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Reason = Annotated[str | None, typer.Option(help="Why; it is kept in the history.")]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Say what would happen, and change nothing.")
]
Columns = Annotated[
    str | None,
    typer.Option(
        metavar="NAME,...",
        help="A list's columns in their order, such as point,north,east. Write - to skip one.",
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing file.")]

# Names come from users' files, and must not steer the terminal.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")

_COMMANDS = {
    "assign_surveys": "surveys FILE",
    "attach_table": "attach TABLE",
    "cancel_run": "cancel RUN",
    "complete_epoch": "epoch complete NAME",
    "copy_epoch": "epoch copy SOURCE NAME",
    "detach_table": "detach TABLE",
    "load_control": "control FILE",
    "publish_run": "publish RUN",
    "request_import": "import",
    "request_removal": "remove",
    "request_run": "run",
    "request_sync": "sync",
    "retry_run": "retry RUN",
    "revert_to": "revert VERSION",
}
# A name with arguments is part of a query that is shown as such.
_SQL_FUNCTIONS = re.compile(rf"\bgeoadjust\.({'|'.join(_COMMANDS)})\b(?!\()")


def on_the_map(
    action: Callable[["Database"], Result], describe: Callable[[Result], str], as_json: bool
) -> Result:
    from geoadjust_db.api.database import connect

    return perform(lambda progress: action(connect(progress=progress)), describe, as_json)


def perform(
    action: Callable[[Progress], Result], describe: Callable[[Result], str], as_json: bool
) -> Result:
    """Run a command's action and print its result, or its error and exit."""
    try:
        with _shown_progress() as progress:
            result = action(progress)
    except KeyboardInterrupt:
        raise _failure("Interrupted.", as_json, 130) from None
    except GeoAdjustError as error:
        raise _failure(str(error), as_json, 1) from None
    except Exception as error:
        if os.environ.get("GEOADJUST_DEBUG"):
            raise
        cause = f"Unexpected {type(error).__name__}: {error}. GEOADJUST_DEBUG=1 shows where."
        raise _failure(cause, as_json, 1) from None
    if as_json:
        print(json.dumps(result, default=_plain))
    else:
        print(_printable(_with_commands(describe(result))))
    return result


def log_to_stderr(level: int, layout: str = "%(message)s") -> None:
    """Only our own lines. The libraries' hold tracebacks of faults that we report ourselves."""
    logging.basicConfig(handlers=[logging.NullHandler()], force=True)
    logging.captureWarnings(True)
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(layout, "%Y-%m-%d %H:%M:%S"))
    log = logging.getLogger("geoadjust")
    log.handlers = [handler]
    log.setLevel(level)


def _failure(message: str, as_json: bool, code: int) -> typer.Exit:
    message = _with_commands(message)
    print(f"Error: {_printable(message)}", file=sys.stderr)
    if as_json:
        print(json.dumps({"error": message}))
    return typer.Exit(code)


def _with_commands(text: str) -> str:
    """The database's hints name SQL functions."""
    return _SQL_FUNCTIONS.sub(lambda function: f"`geoadjust {_COMMANDS[function[1]]}`", text)


def _printable(text: str) -> str:
    return _CONTROL_CHARACTERS.sub("?", text)


def _plain(value: Any) -> Any:
    return (
        asdict(value) if is_dataclass(value) and not isinstance(value, type) else value.isoformat()
    )


@contextmanager
def _shown_progress() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield _progress_lines()
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (bars.TextColumn("{task.description}"), bars.BarColumn(), bars.TimeElapsedColumn())
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", visible=False, total=None)

        def show(stage: str, done: int, total: int) -> None:
            bar.tasks[0].total = total or None  # update() cannot take a total back
            bar.update(task, description=stage, completed=done, visible=True)

        yield show


def _progress_lines() -> Progress:
    """A line for each stage and each tenth of it, for logs."""
    last = None

    def show(stage: str, done: int, total: int) -> None:
        nonlocal last
        if last != (now := (stage, 10 * done // max(total, 1))):
            last = now
            print(f"{stage}: {done} of {total}" if total > 1 else f"{stage}...", file=sys.stderr)

    return show
