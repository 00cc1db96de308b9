"""The office's own tables, adjusted in place."""

from collections.abc import Mapping, Sequence

from geoadjust_db import results
from geoadjust_db.api.base import Connected
from geoadjust_db.store.attached import tables


class AttachedMethods(Connected):
    def attach(
        self,
        table: str,
        *,
        key: str | None = None,
        riding: bool = False,
        layer: str | None = None,
        parcels: bool | None = None,
        fields: Mapping[str, str | Sequence[str]] | None = None,
        district: str | None = None,
        geometry_column: str | None = None,
        join_moved: bool = False,
        reason: str | None = None,
    ) -> results.Sync:
        """Take a table of yours into the map, and write every later move back to it.

        `key` is a column with unique values, by default the primary key. `parcels` says whether
        its polygons are parcels. `fields` and `district` are as for `import_features`.
        """
        from geoadjust_db.workflows.attached.syncing import attach

        options = {
            "riding": riding or None,
            "parcels": parcels,
            "fields": dict(fields) if fields else None,
            "district": district,
        }
        return attach(
            self._address,
            table,
            key,
            geometry_column,
            layer,
            options,
            join_moved,
            reason,
            self._progress,
        )

    def sync(
        self, *, dry_run: bool = False, join_moved: bool = False, reason: str | None = None
    ) -> results.Sync:
        """Take what has changed in the attached tables as one version; none if nothing has."""
        from geoadjust_db.workflows.attached.syncing import sync

        with self._connection() as connection:
            return sync(connection, reason, join_moved, self._progress, dry_run=dry_run)

    def detach(self, table: str) -> list[str]:
        """Leave the table alone from now on. Returns its layers, which stay in the map."""
        with self._connection() as connection:
            return tables.detach(connection, table)
