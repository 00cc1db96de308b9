"""Finding and reviewing the pairs between the map and an accurate layer."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from geoadjust_db.api.base import Connected, FilePath, check_state
from geoadjust_db.results.matching import Match, Matching, UnmatchedPoint
from geoadjust_db.store.connection import audited


class MatchingMethods(Connected):
    def match(
        self,
        *paths: FilePath,
        table: str | None = None,
        sigma: float | None = None,
        max_distance: float = 10.0,
        accept: bool = False,
        only_layers: Sequence[str] = (),
        fields: Mapping[str, str | Sequence[str]] | None = None,
        crs: str | None = None,
        pipeline: str | None = None,
        grid: FilePath | None = None,
        reason: str | None = None,
        columns: Sequence[str] = (),
    ) -> Matching:
        """Pair the map's nodes and boundaries with the points, lines or polygons of accurate data.

        `sigma` is in metres per axis, for the features that state no accuracy. With `accept`, the
        sure pairs become measurements for the next run. `columns` is as for `load_control`, and
        the rest as for `import_features`.
        """
        from geoadjust_db.store.matching.pairs import hold_map
        from geoadjust_db.workflows.matching.reference import Source, read_reference
        from geoadjust_db.workflows.matching.workflow import match

        source = Source(
            paths=list(map(Path, paths)),
            table=table,
            only_layers=only_layers,
            fields=fields or {},
            crs=crs,
            pipeline=pipeline,
            grid=None if grid is None else Path(grid),
            columns=columns,
        )
        sigma, max_distance = None if sigma is None else float(sigma), float(max_distance)
        with self._connection() as connection, audited(connection, reason):
            hold_map(connection, sigma, max_distance)
            reference = read_reference(connection, source, sigma, self._progress)
            return match(connection, reference, max_distance, accept, self._progress)

    def matches(self, *, state: str | None = None) -> list[Match]:
        """All, or those that are proposed, doubtful, accepted or rejected."""
        from geoadjust_db.store.matching import pairs

        check_state(state, "proposed", "doubtful", "accepted", "rejected")
        with self._connection() as connection:
            return pairs.matches(connection, state)

    def unmatched_points(self) -> list[UnmatchedPoint]:
        """The points of accurate layers that have no partner in the map."""
        from geoadjust_db.store.matching import pairs

        with self._connection() as connection:
            return pairs.unmatched_points(connection)

    def accept_matches(self, ids: Sequence[int] | None = None, *, reason: str | None = None) -> int:
        """Turn these pairs, or all sure ones, into measurements. Returns how many."""
        from geoadjust_db.store.matching import pairs

        with self._connection() as connection, audited(connection, reason):
            return pairs.accept(connection, ids)

    def reject_matches(self, ids: Sequence[int], *, reason: str | None = None) -> int:
        """Reject these pairs, so that they are not proposed again. Returns how many."""
        from geoadjust_db.store.matching import pairs

        with self._connection() as connection, audited(connection, reason):
            return pairs.reject(connection, ids)
