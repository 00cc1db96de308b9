"""Adding features to the map, and taking them out."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from geoadjust_db import results
from geoadjust_db.api.base import Connected, FilePath
from geoadjust_db.workflows.importing.options import ImportOptions


class FeatureMethods(Connected):
    def import_features(
        self,
        *paths: FilePath,
        table: str | None = None,
        query: str | None = None,
        layer: str | None = None,
        replace: bool = False,
        join_moved: bool = False,
        tolerance: float = 0.001,
        district: str | None = None,
        parcel_layers: Sequence[str] | None = None,
        riding_layers: Sequence[str] = (),
        only_layers: Sequence[str] = (),
        fields: Mapping[str, str | Sequence[str]] | None = None,
        crs: str | None = None,
        pipeline: str | None = None,
        grid: FilePath | None = None,
        dry_run: bool = False,
        findings: FilePath | None = None,
        overwrite: bool = False,
        reason: str | None = None,
        position_error: float | None = None,
        tables: Sequence[str] = (),
    ) -> results.Edit:
        """Add the features of files, folders and zips, or of a table or query in this database.

        `tables` names several tables, which come in as one version.
        `fields` names the fields that mean "number", "survey", "district", "legal" and
        "position_error". `position_error` is in metres, for the features that state none.
        A database with no schema gets one, unless the import is refused or is a dry run.
        """
        from geoadjust_db.workflows.importing.workflow import import_features

        options = ImportOptions(
            paths=list(map(Path, paths)),
            tables=[*(() if table is None else [table]), *tables],
            query=query,
            layer=layer,
            replace=replace,
            join_moved=join_moved,
            tolerance=tolerance,
            district=district,
            parcel_layers=parcel_layers,
            riding_layers=riding_layers,
            only_layers=only_layers,
            fields=fields or {},
            crs=crs,
            pipeline=pipeline,
            grid=None if grid is None else Path(grid),
            dry_run=dry_run,
            findings=None if findings is None else Path(findings),
            overwrite=overwrite,
            reason=reason,
            position_error=position_error,
        )
        return import_features(self._address, options, self._progress)

    def remove_features(
        self,
        *numbers: str,
        ids: Sequence[int] = (),
        layer: str | None = None,
        reason: str | None = None,
    ) -> results.Edit:
        """Take features out of the map. Each number must fit just one feature."""
        from geoadjust_db.workflows.importing.workflow import remove_features

        with self._connection() as connection:
            return remove_features(connection, numbers, ids, layer, reason, self._progress)
