"""Control points, epochs and surveys."""

from collections.abc import Sequence
from pathlib import Path

from geoadjust_db import results
from geoadjust_db.api.base import Connected, FilePath
from geoadjust_db.settings import checked_settings
from geoadjust_db.store import connection as connections
from geoadjust_db.store.control import control_points


class ControlMethods(Connected):
    def load_control(
        self,
        *paths: FilePath,
        epoch: str | None = None,
        crs: str | None = None,
        pipeline: str | None = None,
        grid: FilePath | None = None,
        reason: str | None = None,
        columns: Sequence[str] = (),
    ) -> results.LoadedControl:
        """Load lists of control points, or link tables.

        `epoch` is for files with no such column, in place of their name. `crs` is that of the
        coordinates; one of another datum needs a PROJ `pipeline` or a `grid`, the first time.
        `columns` names the columns in their order, in place of a header.
        """
        from geoadjust_db.workflows.control import load_control

        with self._connection() as connection:
            return load_control(
                connection,
                list(map(Path, paths)),
                reason,
                epoch=None if epoch is None else str(epoch),
                crs=None if crs is None else str(crs),
                pipeline=pipeline,
                grid=None if grid is None else Path(grid),
                columns=columns,
            )

    def assign_surveys(
        self, path: FilePath, *, reason: str | None = None
    ) -> results.AssignedSurveys:
        """Load a table with the columns survey, epoch and, if needed, district."""
        from geoadjust_db.workflows.control import assign_surveys

        with self._connection() as connection:
            return assign_surveys(connection, Path(path), reason)

    def copy_epoch(self, source: str, name: str, *, reason: str | None = None) -> results.Epoch:
        """Make a new epoch with the same coordinates, to correct a frozen one."""
        with self._connection() as connection, connections.audited(connection, reason):
            return control_points.copy_epoch(connection, source, name)

    def complete_epoch(self, name: str, *, reason: str | None = None) -> results.Epoch:
        """Mark an epoch as complete, which rules may answer with a run."""
        with self._connection() as connection, connections.audited(connection, reason):
            return control_points.complete_epoch(connection, name)

    def screen_control(
        self, target_epoch: str, *, exclude: Sequence[str] = ()
    ) -> list[results.ControlCheck]:
        """Each control point's shift against what its neighbours predict, suspects first."""
        left_out = checked_settings({"exclude_control": exclude}).exclude_control
        with self._connection() as connection:
            return control_points.screen(connection, str(target_epoch), left_out)
