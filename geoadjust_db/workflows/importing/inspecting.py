"""Look an edit over for what the user should know."""

from collections.abc import Mapping, Sequence

import numpy as np
import shapely

from geoadjust_db.arrays import Mask, Texts, distinct
from geoadjust_db.store.graph.edits import StoredLayer
from geoadjust_db.store.graph.surroundings import StoredFeatures
from geoadjust_db.topology.graph import MeshEdit, NodeEdit
from geoadjust_db.topology.seams import is_thin
from geoadjust_db.topology.validity import is_valid
from geoadjust_db.workflows.importing import findings
from geoadjust_db.workflows.importing.findings import Places
from geoadjust_db.workflows.importing.incoming import Incoming


def inspect_edit(
    incoming: Incoming,
    stored: StoredFeatures,
    removed: Mask,
    edit: NodeEdit,
    mesh: MeshEdit,
    layers: Sequence[StoredLayer],
    tolerance: float,
) -> dict[str, Places]:
    """`removed` marks features in `stored`."""
    parcel_layers = [layer.id for layer in layers if layer.role == "parcel"]
    was_parcel = np.isin(stored.layer_ids, parcel_layers)
    staying, arriving = was_parcel & ~removed, np.isin(incoming.layer_ids, parcel_layers)
    parcels = np.concatenate([stored.geometries[staying], incoming.geometries[arriving]])
    names = np.concatenate([_names(stored, staying, layers), incoming.names(arriving)])
    is_new = np.arange(len(parcels)) >= staying.sum()

    invalid = (shapely.get_dimensions(incoming.geometries) == 2) & ~incoming.riding
    invalid[invalid] = ~is_valid(
        incoming.geometries[invalid], incoming.curves[invalid].astype(bool)
    )
    found = {
        "merged": Places(edit.merged),
        "junction": Places(edit.junctions),
        "crossing": Places(edit.crossings),
        "spike": Places(edit.spikes),
        "collapsed": Places(edit.collapsed, incoming.names(edit.collapsed_features)),
        "invalid": findings.faults_of(incoming.geometries[invalid], incoming.names(invalid)),
        "lone_point": incoming.places(edit.lone_points),
        "adjusted_survey": incoming.places(incoming.in_adjusted_survey),
        **findings.gaps_and_overlaps(
            mesh.face_polygons, mesh.kept_face_polygons, parcels, is_new, names
        ),
    }
    if len(incoming) and removed.any():
        found |= findings.replacements(
            _names(stored, removed, layers),
            stored.geometries[removed],
            (was_parcel & (shapely.get_dimensions(stored.geometries) == 2))[removed],
            parcels,
            tolerance,
        )
    return found


def has_slivers(
    found: Mapping[str, Places],
    staying: StoredFeatures,
    layers: Sequence[StoredLayer],
    tolerance: float,
) -> bool:
    """Whether a gap or an overlap at a parcel that stays is thin enough to be a misfit."""
    areas = [found[kind].polygons for kind in ("gap", "overlap") if kind in found]
    faces = np.concatenate([np.empty(0, object), *(one for one in areas if one is not None)])
    is_parcel = np.isin(staying.layer_ids, [one.id for one in layers if one.role == "parcel"])
    beside, _ = shapely.STRtree(staying.geometries[is_parcel]).query(faces, "dwithin", tolerance)
    return bool(is_thin(faces[distinct(beside)]).any())


def _names(stored: StoredFeatures, chosen: Mask, layers: Sequence[StoredLayer]) -> Texts:
    layer_names = {layer.id: layer.name for layer in layers}
    features = zip(
        stored.numbers[chosen], stored.ids[chosen], stored.layer_ids[chosen], strict=True
    )
    return np.array(
        [f"{number or f'id {key}'} in {layer_names[layer]}" for number, key, layer in features],
        object,
    )
