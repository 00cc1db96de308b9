"""Field measurements and conditions."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from geoadjust_db.api.base import Connected, FilePath, check_state
from geoadjust_db.results.observations import Condition, LoadedEntries, Measurement, Residuals
from geoadjust_db.store import schema
from geoadjust_db.store.connection import audited
from geoadjust_db.store.observations import observation_entries


class ObservationMethods(Connected):
    def load_measurements(
        self, *paths: FilePath, tolerance: float = 0.05, reason: str | None = None
    ) -> LoadedEntries:
        """Load CSV files of field measurements, for the next run to use.

        A position names the node within `tolerance` metres of it.
        """
        from geoadjust_db.formats.tables.observations import read_measurements

        entries = [entry for path in _each_once(paths) for entry in read_measurements(path)]
        with self._connection() as connection, audited(connection, reason or _loaded_from(paths)):
            return observation_entries.load(connection, "measurement", entries, float(tolerance))

    def measurements(self, *, state: str | None = None) -> list[Measurement]:
        """All, or those that are waiting, used or orphaned."""
        check_state(state, "waiting", "used", "orphaned")
        with self._connection() as connection:
            return observation_entries.measurements(connection, state)

    def remove_measurements(self, *ids: int, reason: str | None = None) -> int:
        """Remove measurements that no version has used. Returns how many."""
        with self._connection() as connection, audited(connection, reason):
            return observation_entries.remove(connection, "measurement", ids)

    def residuals(self, run_id: int) -> Residuals:
        """How a run's measurements fit, and the error ellipses that it was asked for."""
        with self._connection() as connection:
            return observation_entries.residuals(connection, run_id)

    def load_conditions(
        self, *paths: FilePath, tolerance: float = 0.05, reason: str | None = None
    ) -> LoadedEntries:
        """Load CSV files of fixed nodes, right angles, parallel edges, areas and bundles."""
        from geoadjust_db.formats.tables.observations import read_conditions

        entries = [entry for path in _each_once(paths) for entry in read_conditions(path)]
        with self._connection() as connection, audited(connection, reason or _loaded_from(paths)):
            return observation_entries.load(connection, "condition", entries, float(tolerance))

    def conditions(self, *, state: str | None = None) -> list[Condition]:
        """All, or those that are proposed, active or orphaned."""
        check_state(state, "proposed", "active", "orphaned")
        with self._connection() as connection:
            return observation_entries.conditions(connection, state)

    def remove_conditions(
        self, *ids: int, proposed: bool = False, reason: str | None = None
    ) -> int:
        """Remove these, and with `proposed` all that were not accepted. Returns how many."""
        with self._connection() as connection, audited(connection, reason):
            removed = observation_entries.remove(connection, "condition", ids)
            return removed + (observation_entries.remove_proposals(connection) if proposed else 0)

    def propose_right_angles(
        self,
        *,
        layer: str | None = None,
        area: Any = None,
        max_deviation: float = 3.0,
        reason: str | None = None,
    ) -> int:
        """Propose each corner of a building within `max_deviation` gon of square. Returns how many.

        Proposals count for nothing until they are accepted. `area` is as for `run`.
        """
        from geoadjust_db.workflows.areas import area_wkb

        with self._connection() as connection, audited(connection, reason):
            wkb = None if area is None else area_wkb(area, schema.map_srid(connection))
            return observation_entries.propose(connection, layer, wkb, max_deviation)

    def accept_conditions(
        self, ids: Sequence[int] | None = None, *, reason: str | None = None
    ) -> int:
        """Turn these proposals, or all, into lasting conditions. Returns how many."""
        with self._connection() as connection, audited(connection, reason):
            return observation_entries.accept(connection, ids)


def _each_once(paths: Sequence[FilePath]) -> list[Path]:
    """A file that is named twice was not measured twice."""
    return list({Path(path).resolve(): Path(path) for path in paths}.values())


def _loaded_from(paths: Sequence[FilePath]) -> str:
    return f"Loaded from {', '.join(Path(path).name for path in paths)}"
