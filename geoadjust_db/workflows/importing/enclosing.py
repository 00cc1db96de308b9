"""The faces that loose lines enclose, with the snapping and noding that the map itself has."""

from collections.abc import Sequence

import numpy as np
import shapely

from geoadjust_db.arrays import Geometries, offsets_of
from geoadjust_db.formats.vector.bulges import Polyline, bulges_of, polygon_wkb
from geoadjust_db.formats.vector.curves import chords_of
from geoadjust_db.topology.arc_faces import faces_of
from geoadjust_db.topology.edge_keys import edge_keys, edges_of
from geoadjust_db.topology.edit import noded_alone


def enclosed_faces(lines: Sequence[bytes], tolerance: float) -> tuple[Geometries, list[bytes]]:
    """Each face as a polygon with chords, and as WKB with its arcs."""
    if not lines:
        return np.empty(0, object), []
    chords, curves = chords_of(lines)
    shapes, xy = noded_alone(shapely.from_wkb(np.array(chords, object)), tolerance, curves)
    keys, edges = edges_of(shapes, edge_keys([shapes], xy)[0])
    faces = faces_of(edges, xy, np.ones((len(keys), 2), bool))

    wkb, rings = shapely.to_wkb(faces.polygons).tolist(), faces.shapes
    bulges, bounds = bulges_of(rings.arcs, len(rings.node)), offsets_of(rings.size)
    for face in np.unique(rings.vertex_owners()[rings.arcs.ends]):
        own = range(*np.searchsorted(rings.owner, [face, face + 1]))
        spans = [slice(bounds[ring], bounds[ring + 1]) for ring in own]
        wkb[face] = polygon_wkb([Polyline(xy[rings.node[at]], bulges[at][:-1]) for at in spans])
    return faces.polygons, wkb
