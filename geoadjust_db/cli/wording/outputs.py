"""Written files in words."""

from geoadjust_db.cli.wording.layout import by_layer
from geoadjust_db.results.outputs import Applied, Export, QgisProject, Tinshift


def export(written: Export) -> str:
    what = f"run {written.run_id}" if written.run_id else f"version {written.version_id}"
    said = f"Wrote {what} to {', '.join(written.files)}: {by_layer(written.features)}"
    return "\n".join([said, *written.notes])


def applied(moved: Applied) -> str:
    lines = [
        f"Wrote {', '.join(moved.files)}, moved by run {moved.run_id}: {by_layer(moved.features)}",
        f"Vertices: {moved.vertices:,}, shifted by up to {moved.largest_shift * 1000:,.0f} mm",
    ]
    if moved.vertices_added:
        lines.append(f"  {moved.vertices_added:,} added where a segment passes through a node")
    if moved.vertices_unmoved:
        lines.append(f"  {moved.vertices_unmoved:,} not moved, like the map around them")
    if moved.vertices_outside:
        lines.append(
            f"  {moved.vertices_outside:,} up to {moved.largest_distance:,.3f} m outside the map, "
            "moved like the nearest boundaries"
        )
    return "\n".join([*lines, *moved.notes])


def tinshift(written: Tinshift) -> str:
    lines = [
        f"Wrote run {written.run_id} to {written.path}: {written.nodes:,} nodes, "
        f"{written.triangles:,} triangles",
        f"It gives the run within {written.node_error * 1000:.3f} mm at the nodes, and within "
        f"{written.edge_error * 1000:.3f} mm along the edges.",
        f"Inside the faces it differs from `apply`, by up to {written.face_difference * 1000:.1f} "
        "mm at the places that were tried.",
        f"Use it with east first: {written.pipeline}",
        f"For ogr2ogr -ct: {written.gdal_pipeline}",
    ]
    return "\n".join([*lines, *written.notes])


def qgis_project(written: QgisProject) -> str:
    said = f"Wrote {written.path}. Open it in QGIS 3.22 or later; it needs no plugin."
    return "\n".join([said, *written.notes])
