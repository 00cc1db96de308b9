"""Write a run's shifts as a triangulation for PROJ."""

from pathlib import Path

import numpy as np

from geoadjust_db.arc_rules import CHORD_TOLERANCE
from geoadjust_db.arrays import length
from geoadjust_db.errors import GeoAdjustError, place
from geoadjust_db.formats.destination import check_suffix, new_file
from geoadjust_db.formats.tinshift import (
    errors_in_proj,
    gdal_pipeline_for,
    notes_on_name,
    pipeline_for,
    write_tinshift,
)
from geoadjust_db.progress import Progress
from geoadjust_db.results.outputs import Tinshift
from geoadjust_db.store import schema
from geoadjust_db.store.connection import Connection, snapshot
from geoadjust_db.store.runs import shifts
from geoadjust_db.topology.triangles import Triangles, along_chords, apart_from_graph, triangulate

_MARGIN = 100.0
_TOLERANCE = 0.001
_PLACES_COMPARED = 1000
_OLD_PROJ_BYTES = 10 * 2**20


def tinshift(
    connection: Connection, run_id: int, path: Path, overwrite: bool, progress: Progress
) -> Tinshift:
    check_suffix(path, "a tinshift file", ".json")
    with new_file(path, overwrite) as temporary_path:
        progress("Reading the run", 0, 0)
        with snapshot(connection):
            shifts.require_draft(connection, run_id)
            graph = shifts.shifted_graph(connection, run_id, _MARGIN)
            riders, rider_shift = shifts.shifted_riders(connection, run_id)
            srid = schema.map_srid(connection)
        if graph is None or srid is None:
            raise GeoAdjustError(f"Run {run_id} moves no node, so it has no shifts to write.")
        progress("Triangulating", 0, 0)
        drawn, drawn_shift, edges = along_chords(
            graph.xy, graph.shift, graph.edges, graph.half_angles
        )
        # A label on a boundary must not bend it.
        reach = _TOLERANCE + CHORD_TOLERANCE * graph.half_angles.any()
        apart = apart_from_graph(riders, drawn, edges, reach)
        net = triangulate(
            np.vstack([drawn, riders[apart]]),
            np.vstack([drawn_shift, rider_shift[apart]]),
            edges,
            _MARGIN,
        )
        xy, shift = np.vstack([graph.xy, riders]), np.vstack([graph.shift, rider_shift])
        name = f"GeoAdjust DB, run {run_id}"
        write_tinshift(temporary_path, name, srid, net.xy, net.xy + net.shift, net.corners)

        progress("Checking the file with PROJ", 0, 0)
        errors = errors_in_proj(temporary_path, xy, xy + shift)
        missed = ~(errors <= _TOLERANCE)
        if missed[: len(graph.xy)].any():
            raise GeoAdjustError(
                f"PROJ would miss the node at {place(*xy[missed.argmax()])} by "
                f"{errors[missed.argmax()]:.3f} m, so nothing was written. Use `geoadjust apply`."
            )
        face_difference = _difference_from_apply(connection, run_id, net)
        notes = notes_on_name(path)
        if missed.any():
            notes.append(
                f"Of the riding features' vertices, {missed.sum():,} share their place with a "
                "boundary or a node that the run moves otherwise. The file follows that."
            )
        if temporary_path.stat().st_size > _OLD_PROJ_BYTES:
            notes.append("The file is over 10 MB, which older versions of PROJ refuse.")
    return Tinshift(
        path=str(path),
        run_id=run_id,
        pipeline=pipeline_for(path),
        nodes=len(xy),
        triangles=len(net.corners),
        node_error=float(errors.max()),
        edge_error=net.edge_error,
        notes=notes,
        face_difference=face_difference,
        gdal_pipeline=gdal_pipeline_for(path, srid),
    )


def _difference_from_apply(connection: Connection, run_id: int, net: Triangles) -> float:
    """At the middles of the triangles whose corners disagree most, where these lie in the map."""
    corners = net.shift[net.corners]
    chosen = np.argsort(length(np.ptp(corners, axis=1)))[-_PLACES_COMPARED:]
    middles = net.xy[net.corners[chosen]].mean(axis=1)
    applied = shifts.shifts_at(connection, run_id, middles, _TOLERANCE)
    return float(np.nan_to_num(length(applied - corners[chosen].mean(axis=1))).max())
