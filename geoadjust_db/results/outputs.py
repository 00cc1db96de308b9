"""What was written for the user."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Export:
    path: str
    version_id: int
    run_id: int | None
    """The run whose draft was laid over that version."""
    features: dict[str, int]
    """By layer; of a CSV file, the rows."""
    files: list[str]
    """Some formats take a file per layer. Of a shapefile only the .shp is named."""
    notes: list[str]
    """What the format could not hold, and what was done about it."""


@dataclass(frozen=True)
class Applied:
    path: str
    run_id: int
    features: dict[str, int]
    """By layer."""
    vertices: int
    vertices_added: int
    """Where a segment passes through a node."""
    vertices_unmoved: int
    vertices_outside: int
    """In no face of the map, and on no edge or node."""
    largest_distance: float
    """Of those outside, from the map."""
    largest_shift: float
    files: list[str]
    notes: list[str]


@dataclass(frozen=True)
class Tinshift:
    path: str
    run_id: int
    pipeline: str
    """For PROJ, which takes and gives east first."""
    nodes: int
    triangles: int
    node_error: float
    """The most by which PROJ, given the file, missed a node's new place."""
    edge_error: float
    """The most that a point of an edge ends away from its place on the moved edge."""
    notes: list[str]
    face_difference: float = 0.0
    """The largest difference from `apply` inside the faces, at the places that were tried."""
    gdal_pipeline: str = ""
    """For `ogr2ogr -ct`."""


@dataclass(frozen=True)
class QgisProject:
    path: str
    layers: list[str]
    """The imported layers that it shows."""
    notes: list[str]
