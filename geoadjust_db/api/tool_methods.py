"""The side tools, where they read or write the database."""

from collections.abc import Sequence
from pathlib import Path

from geoadjust_db.api.base import Connected, FilePath
from geoadjust_db.results.tools import Contours, SheetFit
from geoadjust_db.store.connection import connect
from geoadjust_db.store.first_use import import_transaction
from geoadjust_db.workflows.importing.options import ImportOptions


class ToolMethods(Connected):
    def import_sheet(
        self,
        pass_points: FilePath,
        path: FilePath,
        *,
        model: str = "projective",
        srid: int | None = None,
        exclude: Sequence[str] = (),
        mirrored: bool | None = None,
        frame: Sequence[float] | None = None,
        scale: float | None = None,
        unit: str | None = None,
        keep_suspects: bool = False,
        layer: str | None = None,
        replace: bool = False,
        tolerance: float = 0.001,
        parcel_layers: Sequence[str] | None = None,
        reason: str | None = None,
    ) -> SheetFit:
        """Import a point list or vector file that was digitised on a sheet or photo.

        The fit is that of `geoadjust_db.georeference`. The new nodes are graphic, and the fit and
        its pass points are kept with the version.
        """
        from geoadjust_db.tools.georeference.fitting import FitOptions
        from geoadjust_db.tools.georeference.importing import import_sheet

        fit_options = FitOptions(model, exclude, mirrored, frame, srid, scale, unit)
        options = ImportOptions(
            layer=layer,
            replace=replace,
            tolerance=tolerance,
            parcel_layers=parcel_layers,
            reason=reason,
        )
        with connect(self._address) as connection, import_transaction(connection, dry_run=False):
            return import_sheet(
                connection,
                Path(pass_points),
                Path(path),
                fit_options,
                options,
                keep_suspects,
                self._progress,
            )

    def contours(
        self,
        *files: FilePath,
        tables: Sequence[str] = (),
        layers: Sequence[str] = (),
        output: FilePath | None = None,
        output_table: str | None = None,
        picture: FilePath | None = None,
        interval: float = 1.0,
        tolerance: float = 0.5,
        srid: int | None = None,
        overwrite: bool = False,
    ) -> Contours:
        """As `geoadjust_db.contours`; also from `tables` and the map's `layers`, and to a table."""
        from geoadjust_db.tools.contours.stored import draw_with_database
        from geoadjust_db.tools.contours.workflow import Request

        request = Request.of(files, output, picture, interval, tolerance, srid, overwrite)
        tables, layers = (
            [names] if isinstance(names, str) else names for names in (tables, layers)
        )
        with connect(self._address) as connection:
            return draw_with_database(
                connection, request, tables, layers, output_table, self._progress
            )
