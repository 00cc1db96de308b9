"""Giving the map and its shifts back."""

from pathlib import Path

from geoadjust_db.api.base import Connected, FilePath
from geoadjust_db.results.outputs import Applied, Export, QgisProject, Tinshift


class OutputMethods(Connected):
    def export(
        self,
        path: FilePath,
        *,
        run_id: int | None = None,
        version_id: int | None = None,
        overwrite: bool = False,
        crs: str | None = None,
        pipeline: str | None = None,
        grid: FilePath | None = None,
        nodes: bool = False,
        linear: bool = False,
    ) -> Export:
        """Write the current map, a version or a draft, in the format that the suffix names.

        That is .gpkg, .shp, .zip (of shapefiles), .geojson, .dxf, or .csv for old and new
        coordinates. Another datum's `crs` takes the recorded pipeline, or `pipeline` or `grid`.
        `nodes` adds a layer of the graph's nodes, with their position errors. GeoPackage and DXF
        keep arcs, unless `linear` asks for chords.
        """
        from geoadjust_db.workflows.exporting import ExportOptions, export

        grid_path = None if grid is None else Path(grid)
        options = ExportOptions(
            version_id, run_id, overwrite, crs, pipeline, grid_path, nodes, linear
        )
        with self._connection() as connection:
            return export(connection, Path(path), options, self._progress)

    def apply(
        self,
        run_id: int,
        source: FilePath,
        path: FilePath,
        *,
        max_distance: float = 100.0,
        crs: str | None = None,
        overwrite: bool = False,
    ) -> Applied:
        """Move the layers of `source` by a run's shifts, and write them to `path`.

        A vertex more than `max_distance` metres outside the map is refused. The layers keep
        their CRS, unless `crs` names another.
        """
        from geoadjust_db.workflows.applying import apply

        with self._connection() as connection:
            return apply(
                connection,
                run_id,
                Path(source),
                Path(path),
                crs=crs,
                max_distance=max_distance,
                overwrite=overwrite,
                progress=self._progress,
            )

    def tinshift(self, run_id: int, path: FilePath, *, overwrite: bool = False) -> Tinshift:
        """Write a run's shifts as a JSON file for PROJ's tinshift operation."""
        from geoadjust_db.workflows.tinshift import tinshift

        with self._connection() as connection:
            return tinshift(connection, run_id, Path(path), overwrite, self._progress)

    def qgis(self, path: FilePath, *, overwrite: bool = False) -> QgisProject:
        """Write a QGIS project (.qgz or .qgs) for this database. It holds no password."""
        from geoadjust_db.workflows.qgis_project import write_project

        with self._connection() as connection:
            return write_project(connection, self._address, Path(path), overwrite)
