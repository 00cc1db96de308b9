"""The state of the map, and the demo, in words."""

import shlex
from collections.abc import Sequence
from datetime import timedelta
from typing import TYPE_CHECKING

from geoadjust_db import results
from geoadjust_db.cli.wording.edits import edit
from geoadjust_db.cli.wording.layout import ROWS_SHOWN, by_layer, table
from geoadjust_db.cli.wording.matching import found_pairs
from geoadjust_db.cli.wording.runs import run
from geoadjust_db.errors import place

if TYPE_CHECKING:
    from geoadjust_db.demo.job import Demo


def ready(state: results.Status) -> str:
    crs = f"The map is in EPSG:{state.srid}." if state.srid else "The first import sets the CRS."
    return f"The database is ready: {state.database}\n{crs}"


def status(state: results.Status) -> str:
    lines = [
        f"Database  {state.database}",
        f"Map       version {state.version_id}, {f'EPSG:{state.srid}' if state.srid else 'no CRS'}",
        f"Graph     {state.nodes:,} nodes, {state.edges:,} edges, {state.faces:,} faces",
        f"Features  {by_layer(state.features) or 'none'}",
    ]
    if state.surveys_without_epoch:
        lines.append(f"Surveys   {state.surveys_without_epoch:,} have no epoch")
    lines.append(f"Workers   {_workers(state)}")
    lines += table(
        ["Attached table", "Layer", "Rows", "Edited since the sync", "Fault"],
        [[t.name, t.layer, t.rows, t.rows_edited, t.fault] for t in state.attached_tables],
    )
    lines += table(
        ["Epoch", "Control points", "Surveys", "Complete", "Frozen by version"],
        [
            [
                e.name,
                e.control_points,
                e.surveys,
                "yes" if e.complete else "",
                e.frozen_by_version_id,
            ]
            for e in state.epochs
        ],
    )
    lines += table(
        ["Run", "To", "State", "Tiles", "Version", "Remark"],
        [
            [
                r.run_id,
                r.target_epoch,
                r.state,
                f"{r.tiles_solved}/{r.tiles}",
                r.version_id,
                f"Out of date: {r.out_of_date}" if r.out_of_date else r.error or r.reason,
            ]
            for r in state.runs
        ],
    )
    lines += table(
        ["Version", "Kind", "Made", "By", "Reason"],
        [
            [v.version_id, v.kind, f"{v.made_at.astimezone():%Y-%m-%d %H:%M}", v.made_by, v.reason]
            for v in state.versions
        ],
    )
    return "\n".join(lines)


def _workers(state: results.Status) -> str:
    alive = [f"{one.login} on {one.host} (process {one.process_id})" for one in state.workers]
    said = ", ".join(alive) or "none alive"
    if state.jobs_waiting:
        wait = timedelta(seconds=round(state.longest_wait or 0))
        said += f". Jobs waiting: {state.jobs_waiting:,}, for up to {wait}"
        said += "" if alive else ". Start one with: geoadjust worker"
    return said


def violations(found: Sequence[results.Violation]) -> str:
    if not found:
        return "The graph is sound, and the history reproduces the current map."
    lines = [f"Broken invariants: {len(found):,}"]
    for one in found[:ROWS_SHOWN]:
        where = (
            "" if one.east is None or one.north is None else f", at {place(one.east, one.north)}"
        )
        lines.append(f"  {one.invariant}: {one.detail}{where}")
    return "\n".join(lines)


def demo(shown: "Demo") -> str:
    return "\n\n".join(
        [
            f"Imported a made-up district. {edit(shown.imported)}",
            f"{run(shown.run)}\n  Solving and publishing took {shown.run_seconds:.1f} s.",
            f"Its report opens in any browser: {shown.report}\n"
            f"Its project opens in QGIS: {shown.project}",
            f"Look at it with: psql {shlex.quote(shown.database)}",
            *(f"-- {question}\n{query}" for question, query in shown.queries.items()),
            "A second job: the same district as an old map, fitted to unnumbered GNSS points.\n"
            f"{found_pairs(shown.old_map.matching)}\n"
            f"The map was {shown.old_map.error_before:.2f} m off its true place, and its draft is "
            f"{shown.old_map.error_after:.2f} m off.\n"
            f"Review the pairs and the draft in QGIS: {shown.old_map.project}\n"
            f"Or look at geoadjust.matches with: psql {shlex.quote(shown.old_map.database)}",
            "The server keeps running until you call: geoadjust server stop",
        ]
    )
