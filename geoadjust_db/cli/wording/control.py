"""Control points and surveys in words."""

import shlex
from collections.abc import Sequence

from geoadjust_db import results
from geoadjust_db.cli.wording.layout import ROWS_SHOWN, table


def control(loaded: results.LoadedControl) -> str:
    if loaded.version_id is not None:
        return f"Version {loaded.version_id} has moved the map by these links already."
    notes = [f"  {note}" for note in loaded.notes]
    if loaded.longest_link is not None:
        target = loaded.epochs[-1]
        to = "" if target == loaded.newest_epoch else f" --to {shlex.quote(target)}"
        return "\n".join(
            [
                f"Links loaded: {loaded.links:,}. The longest is {loaded.longest_link:.3f} m.",
                *notes,
                f"To move the map by them: geoadjust run{to} --publish -o out.gpkg",
            ]
        )
    lines = [
        f"Control coordinates in the epoch{'s' * (len(loaded.epochs) > 1)} "
        f"{', '.join(loaded.epochs)}: {loaded.added:,} added, {loaded.changed:,} changed, "
        f"{loaded.unchanged:,} unchanged.",
        f"  The newest epoch, where a run goes by default: {loaded.newest_epoch}",
    ]
    if loaded.surveys_inferred:
        lines.append(f"  Surveys that got their epoch from their year: {loaded.surveys_inferred:,}")
    return "\n".join(lines + notes)


def surveys(given: results.AssignedSurveys) -> str:
    remarks = {
        "Not in the map, and kept for a later import": given.not_in_map,
        "Left alone, because a run has moved them on": given.moved_on,
        "Surveys of the map that still have no epoch": given.without_epoch,
    }
    return "\n".join(
        [f"Surveys: {given.assigned:,} given their epoch, {given.unchanged:,} unchanged."]
        + [f"  {remark}: {count:,}" for remark, count in remarks.items() if count]
        + [f"  {note}" for note in given.notes]
    )


def screening(checks: Sequence[results.ControlCheck]) -> str:
    if not checks:
        return "No other epoch shares a control point with that one."
    suspects = [check for check in checks if check.suspect]
    lines = [f"Checked {len(checks):,} shifts of control points. Suspects: {len(suspects):,}"]
    lines += table(
        ["Point", "From epoch", "Shift east", "Shift north", "Off by", ""],
        [
            [
                check.point,
                check.epoch,
                f"{check.shift_east:+.3f}",
                f"{check.shift_north:+.3f}",
                None if check.residual is None else f"{check.residual:.3f}",
                "suspect" if check.suspect else None,
            ]
            for check in checks[: min(len(suspects) + 3, ROWS_SHOWN)]
        ],
    )
    if suspects:
        setting = shlex.quote(f"exclude_control={suspects[0].point}")
        lines.append(f"\nCorrect a suspect, or leave it out of a run: --set {setting}")
    return "\n".join(lines)
