"""What an edit mended or noticed, in words and with every place."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path

import numpy as np
import shapely

from geoadjust_db.arrays import Floats, Geometries, Ints, Mask, Texts
from geoadjust_db.errors import listing
from geoadjust_db.formats.vector.geopackage import Batch, write_layer
from geoadjust_db.results import Finding
from geoadjust_db.wkb import WkbType

_PLACES_KEPT = 100
_RIVALS_NAMED = 10
_DESCRIPTIONS = {
    "replaced": "Features replaced",
    "uncovered": "Remainders that are now in no parcel",
    "stitched": "Nodes moved onto the resurveyed block",
    "inserted": "Vertices of the block put into its neighbours' boundaries",
    "unstitched": "Boundaries not stitched to the block",
    "left_behind": "Points that were on a replaced boundary, and are on none now",
    "merged": "Vertices merged into a node within the tolerance",
    "junction": "T-junctions noded",
    "crossing": "Crossings noded",
    "spike": "Spikes cut off, being narrower than the tolerance",
    "collapsed": "Rings or lines dropped, being smaller than the tolerance",
    "invalid": "Invalid polygons, kept as drawn",
    "gap": "Faces in no parcel",
    "overlap": "Faces in several parcels",
    "lone_point": "Points on no boundary",
    "survey_conflict": "Nodes with points of different surveys, of which the first counts",
    "adjusted_survey": "New points of a survey that a run has moved, taken to be in its new epoch",
    "joined_moved": "Vertices put on nodes that a run has moved, where straights may have bent",
    "former_border": "Boundaries left on the former place of a border, and not joined to it",
    "repeated_number": "New points whose number a point of the map has; both are kept",
}
_NAMING_THEIR_FEATURES = ("replaced", "uncovered")
_FAULT_AND_PLACE = re.compile(r"(.*)\[(\S+) ([^\s\]]+).*")  # as GEOS words it


@dataclass(frozen=True)
class Places:
    """Where one kind of thing was found."""

    xy: Floats
    details: Texts | None = None
    """Such as the features concerned."""
    polygons: Geometries | None = None
    largest: float | None = None
    """The longest of the distances that the details give, in metres."""


def in_order(found: Mapping[str, Places]) -> list[tuple[str, str, Places]]:
    """The kind, the description and the places of each kind that occurs."""
    return [
        (kind, description, found[kind])
        for kind, description in _DESCRIPTIONS.items()
        if kind in found and len(found[kind].xy)
    ]


def summarised(found: Mapping[str, Places]) -> list[Finding]:
    findings = []
    for kind, description, places in in_order(found):
        if kind in _NAMING_THEIR_FEATURES and places.details is not None:
            description += f" ({listing(list(places.details), _PLACES_KEPT)})"
        if places.largest is not None:
            description += f" (by up to {places.largest:.3f} m)"
        first = [(east, north) for east, north in places.xy[:_PLACES_KEPT].tolist()]
        findings.append(Finding(kind, description, len(places.xy), first))
    return findings


def as_findings(notes: Sequence[str]) -> list[Finding]:
    return [Finding("note", note, 1, []) for note in notes]


def replacements(
    names: Texts, replaced: Geometries, were_parcels: Mask, parcels: Geometries, tolerance: float
) -> dict[str, Places]:
    """The replaced features, and what of their ground lies in none of the `parcels`."""
    replaced = shapely.make_valid(replaced)
    left, parcels = replaced[were_parcels], shapely.make_valid(parcels)
    for old, parcel in shapely.STRtree(parcels).query(left).T:
        left[old] = shapely.difference(left[old], parcels[parcel])
    # The new parcels are as drawn, so snapping will close slivers as narrow as the tolerance.
    cores = shapely.buffer(left, -tolerance)
    bare = ~shapely.is_empty(cores)
    parts = [
        f"{area:,.2f} m² of {name}"
        for area, name in zip(shapely.area(left[bare]), names[were_parcels][bare], strict=True)
    ]
    # A repaired polygon may have loose lines, which a buffer of no width sheds.
    remainders = shapely.buffer(left[bare], 0)
    return {
        "replaced": Places(_inner_points(replaced), names),
        "uncovered": Places(_inner_points(cores[bare]), np.array(parts, object), remainders),
    }


def first_vertices(geometries: Geometries) -> Floats:
    xy, owner = shapely.get_coordinates(geometries, return_index=True)
    return xy[np.diff(owner, prepend=-1) != 0]


def faults_of(invalid: Geometries, names: Texts) -> Places:
    """The place and the kind of one fault in each of these polygons."""
    xy, details = first_vertices(invalid), names.copy()
    for rank, reason in enumerate(shapely.is_valid_reason(invalid)):
        if parts := _FAULT_AND_PLACE.fullmatch(reason):
            reason, xy[rank] = parts[1], (float(parts[2]), float(parts[3]))
        details[rank] += f": {reason}"
    return Places(xy, details, invalid)


def gaps_and_overlaps(
    new_faces: Geometries, kept_faces: Geometries, parcels: Geometries, is_new: Mask, names: Texts
) -> dict[str, Places]:
    """The faces that the edit leaves in no parcel, and those that it puts in more than one.

    A parcel that follows the edges of the map makes no new face, but may overlap all the same.
    """
    if len(parcels) == 0:
        return {}
    faces = np.concatenate([new_faces, kept_faces])
    inside = shapely.point_on_surface(faces)
    parcel, face = shapely.STRtree(inside).query(parcels, predicate="contains")
    covers = np.bincount(face, minlength=len(faces))
    changed = np.arange(len(faces)) < len(new_faces)
    changed[face[is_new[parcel]]] = True
    gap, overlap = changed & (covers == 0), changed & (covers > 1)

    order = np.flatnonzero(overlap[face])
    order = order[np.argsort(face[order], kind="stable")]
    rivals = np.split(parcel[order], covers[overlap].cumsum())[:-1]
    details = np.array([_some_of(names, some) for some in rivals], object)
    return {
        "gap": Places(shapely.get_coordinates(inside[gap]), None, faces[gap]),
        "overlap": Places(shapely.get_coordinates(inside[overlap]), details, faces[overlap]),
    }


def _some_of(names: Texts, chosen: Ints) -> str:
    more = len(chosen) - _RIVALS_NAMED
    return "; ".join(names[chosen[:_RIVALS_NAMED]]) + (f" and {more:,} more" if more > 0 else "")


def _inner_points(geometries: Geometries) -> Floats:
    return shapely.get_coordinates(shapely.point_on_surface(geometries))


_FIELDS = {"kind": "text", "description": "text", "detail": "text", "area": "float64"}


def write_findings(
    path: Path, found: Mapping[str, Places], notes: Sequence[str], srid: int
) -> None:
    """Areas are among the points too, because a sliver is too thin to see."""

    def points() -> Iterator[Batch]:
        for kind, description, places in in_order(found):
            yield _rows(kind, description, places, shapely.points(places.xy))
        yield [(None, {"kind": "note", "description": note}) for note in notes]

    def areas() -> Iterator[Batch]:
        for kind, description, places in in_order(found):
            if places.polygons is not None:
                parts, owner = shapely.get_parts(places.polygons, return_index=True)
                polygons = shapely.multipolygons(shapely.force_2d(parts), indices=owner)
                yield _rows(kind, description, places, polygons)

    write_layer(path, "finding_points", _FIELDS, [WkbType.POINT], False, srid, points())
    write_layer(path, "finding_areas", _FIELDS, [WkbType.MULTIPOLYGON], False, srid, areas())


def _rows(kind: str, description: str, places: Places, geometries: Geometries) -> Batch:
    details = repeat(None) if places.details is None else places.details
    areas = repeat(None)
    if places.polygons is not None:
        # The two halves of a bow tie would cancel.
        areas = shapely.area(shapely.make_valid(places.polygons)).tolist()
    return [
        (wkb, {"kind": kind, "description": description, "detail": detail, "area": area})
        for wkb, detail, area in zip(shapely.to_wkb(geometries), details, areas, strict=False)
    ]
