"""Load files of control points, link tables, and files of the surveys' epochs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from geoadjust_db.arrays import length
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.tables.control import Places, SurveyEpoch, read_control, read_surveys
from geoadjust_db.formats.tables.control_cells import age_in
from geoadjust_db.formats.tables.placing import NEAR
from geoadjust_db.formats.tables.table import Row, tidy
from geoadjust_db.results import AssignedSurveys, LoadedControl
from geoadjust_db.store.connection import Connection, audited
from geoadjust_db.store.control import control_points
from geoadjust_db.workflows.control_places import Placer

_DOUBTS_SHOWN = 5


def load_control(
    connection: Connection,
    paths: Sequence[Path],
    reason: str | None,
    *,
    epoch: str | None = None,
    crs: str | None = None,
    pipeline: str | None = None,
    grid: Path | None = None,
    columns: Sequence[str] = (),
) -> LoadedControl:
    if not paths:
        raise GeoAdjustError("Name the files to load.")
    if epoch is not None and not (epoch := tidy(epoch)):
        raise GeoAdjustError("--epoch is empty.")
    files = read_control(paths, epoch, columns)
    if files.links and files.points:
        raise GeoAdjustError(
            f"{files.links[0][0].rows[0].path} is a link table, and {files.points[0].rows[0].path} "
            "a list of control points. Load them one after the other."
        )
    with audited(connection, reason or f"Loaded from {', '.join(path.name for path in paths)}"):
        placer = Placer(connection, crs, pipeline, grid)
        if files.links:
            links = [placer.link(old, new) for old, new in files.links]
            loaded = _store_links(connection, links)
        else:
            loaded = _store_points(connection, placer.points(files.points))
        return replace(loaded, notes=files.notes + placer.finish(loaded.epochs) + loaded.notes)


def store_coordinates(
    connection: Connection, epoch: str, names: Sequence[str], xy: ArrayLike, reason: str | None
) -> LoadedControl:
    """Add or change control points. `xy` is (n, 2), east first and in the map's CRS."""
    easts, norths = np.reshape(np.asarray(xy, float), (len(names), 2)).T.tolist()
    with audited(connection, reason):
        counts = control_points.load_control(
            connection, list(names), [epoch] * len(names), easts, norths
        )
        return LoadedControl(
            **counts, epochs=[epoch], newest_epoch=control_points.newest_epoch(connection)
        )


def assign_surveys(connection: Connection, path: Path, reason: str | None) -> AssignedSurveys:
    rows = read_surveys(path)
    with audited(connection, reason or f"Loaded from {path.name}"):
        counts = control_points.assign_surveys(
            connection,
            [row.survey for row in rows],
            [row.epoch for row in rows],
            [row.district for row in rows],
        )
    return AssignedSurveys(
        without_epoch=control_points.surveys_without_epoch(connection),
        notes=_on_bare_epochs(connection, rows),
        **counts,
    )


def _on_bare_epochs(connection: Connection, rows: Sequence[SurveyEpoch]) -> list[str]:
    """Not a refusal, since the control points may be loaded later."""
    first = {row.epoch: row.where for row in reversed(rows)}
    epochs = control_points.epochs(connection)
    known = [epoch.name for epoch in epochs if epoch.control_points]
    return [
        f"{first[epoch.name]}: epoch {epoch.name} has no control points, so no run can move its "
        f"surveys ({epoch.surveys:,}). Load them, or correct the epoch if it is mistyped."
        + (f" Those with control points are {listing(known)}." if known else "")
        for epoch in epochs
        if epoch.name in first and not epoch.control_points
    ]


def survey_notes(connection: Connection) -> list[str]:
    """What is in doubt about the epochs that surveys have got from their names."""
    doubts = control_points.survey_doubts(connection)
    notes = [f"{doubt}." for doubt in doubts[:_DOUBTS_SHOWN]]
    if len(doubts) > _DOUBTS_SHOWN:
        notes.append(f"The view survey_doubts has {len(doubts) - _DOUBTS_SHOWN:,} more like these.")
    return notes


def _store_points(connection: Connection, groups: list[Places]) -> LoadedControl:
    rows: dict[tuple[str, str], tuple[Row, list[float]]] = {}
    # BEV lists a point near a strip's border in both strips. The first is the one not reprojected.
    for places in groups:
        for name, row, xy in zip(places.names, places.rows, places.xy.tolist(), strict=True):
            earlier, earlier_xy = rows.setdefault((name, places.epoch), (row, xy))
            if earlier is not row and np.hypot(*np.subtract(xy, earlier_xy)) > 0.02:
                raise GeoAdjustError(
                    f"{row.where}: point {name} has other coordinates in epoch {places.epoch} "
                    f"than in {earlier.where}."
                )
    # Epochs with no date count in the order of loading, and `*.csv` names new.csv before old.csv.
    # Among three or more, "new" need not be the last.
    latest = 1 if len({epoch for _, epoch in rows}) == 2 else 0
    rows = {key: rows[key] for key in sorted(rows, key=lambda key: min(age_in(key[1]), latest))}
    points, epochs = map(list, zip(*rows, strict=True))
    easts, norths = np.array([xy for _, xy in rows.values()]).T.tolist()
    before = control_points.inferred_epochs(connection)
    counts = control_points.load_control(connection, points, epochs, easts, norths)
    if leap := control_points.leap(connection, points, epochs, NEAR):
        point, epoch, other, distance = leap
        raise GeoAdjustError(
            f"{rows[point, epoch][0].where}: point {point} lies {distance / 1000:,.0f} km from "
            f"where it is in epoch {other}. Check its axes and its CRS, whether the file is cut "
            "short, and whether two points have that name."
        )

    after, notes = control_points.inferred_epochs(connection), []
    if changed := sum(before[one] != after.get(one) for one in before):
        notes.append(f"Surveys that now fall into another epoch by their year: {changed:,}")
    newest, several = (
        control_points.newest_epoch(connection),
        len(control_points.epochs(connection)) > 1,
    )
    if several and age_in(newest) < 0:
        notes.append(
            f"Despite its name, epoch {newest} counts as the newest, so a run would take the map "
            "back to it. Name the run's target with --to."
        )
    if several and (bare := control_points.names_without_epoch(connection)):
        notes.append(
            f"Surveys whose name does not tell their epoch: {listing(bare)}. Load an older epoch, "
            "or assign them with geoadjust.assign_surveys."
        )
    return LoadedControl(
        **counts,
        epochs=sorted(set(epochs)),
        newest_epoch=newest,
        surveys_inferred=len(after.keys() - before.keys()),
        notes=notes + survey_notes(connection),
    )


def _store_links(connection: Connection, tables: list[tuple[Places, Places]]) -> LoadedControl:
    first: dict[tuple[float, ...], tuple[list[float], Row]] = {}
    for old, new in tables:
        ends = np.column_stack([new.xy, new.sigmas]).tolist()
        for start, end, row in zip(old.xy.tolist(), ends, old.rows, strict=True):
            earlier_end, earlier = first.setdefault(tuple(start), (end, row))
            if earlier_end != end:
                fault = "ends elsewhere" if earlier_end[:2] != end[:2] else "has another sigma"
                raise GeoAdjustError(
                    f"{row.where}: this link starts where that in {earlier.where} does, "
                    f"but {fault}."
                )
    links = np.array([(*start, *end) for start, (end, _) in first.items()])
    stored = control_points.load_links(connection, tables[0][0].epoch, *links.T.tolist())
    notes = []
    if not stored["version_id"] and (
        moved := control_points.links_from(connection, *links.T[:2].tolist())
    ):
        notes.append(
            f"Some links start where those of version {moved} did. These move the map further. "
            f"If they are to correct those, first revert to version {moved - 1}."
        )
    return LoadedControl(
        **stored,
        newest_epoch=control_points.newest_epoch(connection),
        links=len(links),
        longest_link=float(length(links[:, 2:4] - links[:, :2]).max()),
        notes=notes,
    )
