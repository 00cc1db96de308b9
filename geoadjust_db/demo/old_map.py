"""The demo's second job: the district as a distorted old map, fitted to unnumbered points."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoadjust_db.api.database import Database
from geoadjust_db.arrays import Floats, distinct, length, pair_keys, pairs_of
from geoadjust_db.demo.district.accurate_points import SIGMA, accurate_points, corner_nodes
from geoadjust_db.demo.district.distortions import distortion
from geoadjust_db.demo.district.files import write_csv, write_layer
from geoadjust_db.demo.outputs import write_project
from geoadjust_db.formats.vector.reading import read_layers
from geoadjust_db.progress import Progress
from geoadjust_db.results import Matching
from geoadjust_db.store.connection import connect
from geoadjust_db.store.runs.draft_shapes import drafted_nodes
from geoadjust_db.store.scratch import scratch_database
from geoadjust_db.topology.shapes import Shapes

_MEASURED_SHARE = 0.15


@dataclass(frozen=True)
class OldMap:
    database: str
    matching: Matching
    error_before: float
    error_after: float
    """The root mean square over all nodes, against their true places, in metres."""
    project: str
    """The path of the QGIS project."""


def fit_old_map(district: Path, reason: str, progress: Progress) -> OldMap:
    address = scratch_database("geoadjust_demo_old_map", reason)
    database = Database(address, progress)
    progress("Making up an old map of the district", 0, 0)
    with tempfile.TemporaryDirectory() as scratch:
        old, points = Path(scratch, "old.gpkg"), Path(scratch, "gnss.csv")
        truth, drawn = write_old_map(district, old, points)
        nodes = database.import_features(old, reason=reason).nodes_added
        matching = database.match(points, sigma=SIGMA, accept=True, reason=reason)
    run = database.run(reason="Fit to the GNSS points")
    with connect(address) as connection:
        draft = drafted_nodes(connection, run.run_id, np.arange(nodes) + 1)
    apart, vertex = KDTree(drawn).query(draft.old_xy)
    own = apart == 0  # the import adds a node where the distortion has made two edges cross
    errors = (length(xy[own] - truth[vertex[own]]) for xy in (draft.old_xy, draft.xy))
    before, after = (float(np.sqrt(np.mean(one**2))) for one in errors)
    project = write_project(database, "geoadjust-demo-old-map")
    return OldMap(address.describe(), matching, before, after, project)


def write_old_map(district: Path, old: Path, points: Path) -> tuple[Floats, Floats]:
    """The parcels, about 2 m off. Returns each vertex's true place, and where it is drawn."""
    parcels, random = read_layers(district)[0][0], np.random.default_rng(0)
    shapes, xy = Shapes.from_geometries(parcels.geometries())
    truth, vertex = np.unique(xy, axis=0, return_inverse=True)
    drawn = (truth + distortion("smooth", truth, random)).round(3)
    bent = shapely.set_coordinates(parcels.geometries(), drawn[vertex])
    write_layer(old, "parcels", bent, {"number": parcels.columns["number"]})

    corners = corner_nodes(truth, pairs_of(distinct(pair_keys(vertex[shapes.segments()]))))
    measured = random.choice(corners, round(_MEASURED_SHARE * len(corners)), replace=False)
    rows = [(str(east), str(north)) for east, north in accurate_points(truth, measured, random)]
    write_csv(points, [("east", "north"), *rows])
    return truth, drawn
