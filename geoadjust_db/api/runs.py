"""Drafts and versions."""

import logging
import threading
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from geoadjust_db import results
from geoadjust_db.api.base import FilePath
from geoadjust_db.api.outputs import OutputMethods
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.settings import checked_settings
from geoadjust_db.store import schema
from geoadjust_db.store.runs import run_requests


class RunMethods(OutputMethods):
    def run(
        self,
        target_epoch: str | None = None,
        *,
        area: Any = None,
        settings: Mapping[str, Any] | None = None,
        settings_file: FilePath | None = None,
        reason: str | None = None,
        publish: bool = False,
        wait: bool = True,
        workers: int | None = None,
        output: FilePath | None = None,
        overwrite: bool = False,
    ) -> results.Run:
        """Make a draft; without `wait`, only queue the run. The newest epoch is the default.

        `area` is a shapely polygon, WKT, "west,south,east,north", or a file of polygons.
        `settings` go before those in the TOML `settings_file`. `workers` is the number of
        processes, by default one per core. `output` is a file to export the result to.
        """
        from geoadjust_db.formats.settings_file import read_settings
        from geoadjust_db.workflows.areas import area_wkb

        from_file = {} if settings_file is None else read_settings(Path(settings_file))
        named = {**from_file, **(settings or {})}
        given = checked_settings(named).model_dump(include=set(named))
        if workers is not None and workers < 1:
            raise GeoAdjustError(f"A run needs one worker at least, not {workers}.")
        if not wait and (publish or output):
            what = "published" if publish else "exported"
            raise GeoAdjustError(f"A run that is not waited for cannot be {what} at once.")
        if output is not None:
            from geoadjust_db.workflows.exporting import check_destination

            check_destination(Path(output), overwrite)
        target = None if target_epoch is None else str(target_epoch)
        with self._connection() as connection:
            if publish and not run_requests.may_call(connection, "publish_run"):
                raise GeoAdjustError("Publishing needs the role geoadjust_publisher.")
            wkb = None if area is None else area_wkb(area, schema.map_srid(connection))
            run_id = run_requests.request(connection, target, wkb, given, reason)
        run = self._follow(run_id, wait, workers)
        if publish:
            self.publish(run_id)
            run = self._follow(run_id, wait=False)
        if output is not None:
            run = replace(run, export=self._export_result(run, output, overwrite))
        return run

    def retry(self, run_id: int, *, wait: bool = True) -> results.Run:
        """Make a new run like a failed, cancelled or outdated one."""
        with self._connection() as connection:
            again = run_requests.retry(connection, run_id)
        return self._follow(again, wait)

    def cancel(self, run_id: int, *, reason: str | None = None) -> results.Run:
        """Stop a run, or discard its draft."""
        with self._connection() as connection:
            run_requests.cancel(connection, run_id, reason)
            return run_requests.run(connection, run_id)

    def prune(self) -> int:
        """Delete the drafts of cancelled and failed runs, and rules' replaced ones. Counts them."""
        with self._connection() as connection:
            return run_requests.prune(connection)

    def work(self, *, until_idle: bool = False, stop: threading.Event | None = None) -> None:
        """Take jobs from the queue until `stop` is set, or until none is left."""
        from geoadjust_db.store.queue import is_idle
        from geoadjust_db.worker.loop import work
        from geoadjust_db.workflows.serving import ALL_TASKS

        with self._connection() as connection:
            if not run_requests.may_call(connection, "_begin_run"):
                raise GeoAdjustError("Working the queue needs the role geoadjust_worker.")
        finished = is_idle if until_idle else lambda _: False
        work(self._address, ALL_TASKS, finished, stop or threading.Event())

    def publish(
        self, run_id: int, *, reason: str | None = None, override: bool = False
    ) -> results.Version:
        """Make a draft the current map. `override` passes over its blockers, and needs a reason."""
        self._progress("Publishing", 0, 0)
        with self._connection() as connection:
            return run_requests.publish(connection, run_id, reason, override)

    def revert(
        self, version_id: int, *, reason: str | None = None, dry_run: bool = False
    ) -> results.Version:
        """Make a new version that equals an earlier one."""
        self._progress("Reverting", 0, 0)
        with self._connection() as connection:
            return run_requests.revert(connection, version_id, reason, dry_run)

    def undo(
        self, version_id: int, *, reason: str | None = None, dry_run: bool = False
    ) -> results.Version:
        """Make a new version without what that one did, unless a later one rests on it."""
        self._progress("Undoing", 0, 0)
        with self._connection() as connection:
            return run_requests.undo(connection, version_id, reason, dry_run)

    def report(self, run_id: int, path: FilePath, *, overwrite: bool = False) -> results.Report:
        """Write one HTML file that sets a run beside the point-by-point method."""
        from geoadjust_db.workflows.reporting import report

        with self._connection() as connection:
            return report(connection, run_id, Path(path), overwrite, self._progress)

    def _export_result(self, run: results.Run, path: FilePath, overwrite: bool) -> results.Export:
        try:
            if run.version_id is None:
                return self.export(path, run_id=run.run_id, overwrite=overwrite)
            return self.export(path, version_id=run.version_id, overwrite=overwrite)
        except GeoAdjustError as error:
            raise GeoAdjustError(
                f"Run {run.run_id} is {run.state}, but its export failed. {error} "
                "Try again with `geoadjust export`."
            ) from None

    def _follow(self, run_id: int, wait: bool, workers: int | None = None) -> results.Run:
        with self._connection() as connection:
            run = run_requests.run(connection, run_id)
            needs_others = not (wait and run_requests.may_call(connection, "_begin_run"))
            warning = run_requests.no_worker_warning(connection)
        if warning and needs_others and run.state == "queued":
            logging.getLogger("geoadjust").warning(warning)
        if wait:
            from geoadjust_db.workflows.running import finish_run

            return finish_run(self._address, run_id, workers, self._progress)
        return run
