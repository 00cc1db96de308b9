"""The DKM's DXF sheets as the layers of one map."""

import math
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from geoadjust_db.arrays import Geometries
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.dkm import layouts, seams
from geoadjust_db.formats.dkm.drawing import TILTED, Drawing, Mark, Stroke
from geoadjust_db.formats.dkm.parcels import NUMBER_BLOCK, Parcel, numbered
from geoadjust_db.formats.dkm.tags import read_tag
from geoadjust_db.formats.vector.bulges import Polyline
from geoadjust_db.formats.vector.layer import Layer

_BOUNDARIES = {"GG", "KG", "PG", "BG", "VG", "LG", "RG"}
_LINES = _BOUNDARIES | {"HG", "HL", "NG", "SG"}
_POINT_BLOCKS = {"FIG020", "FIG024", "FIG025", "FIG124"}
_TYPES = {"BOGEN_ID": "int64", "RADIUS": "float64", "ANGLE": "float64"}

_Feature = tuple[bytes, dict[str, Any]]


def sheets_among(drawings: Sequence[Drawing]) -> list[bool]:
    """A sheet in the middle of a forest may have lines only. It is known by its company."""
    sure = [
        any(_is_number_block(mark) or mark.block in _POINT_BLOCKS for mark in drawing.marks)
        or (any(map(_is_number, drawing.marks)) and any(s.layer == "GG" for s in drawing.strokes))
        for drawing in drawings
    ]
    return [
        known
        or (any(sure) and any(one.layer in _LINES for one in drawing.strokes))
        or any(mark.block == "MBNR" for mark in drawing.marks)  # the sheet's own number
        for known, drawing in zip(sure, drawings, strict=True)
    ]


def sheet_layers(
    sheets: Sequence[Drawing], enclose: Callable[[list[bytes]], tuple[Geometries, list[bytes]]]
) -> tuple[list[Layer], list[str]]:
    """`enclose` gives the faces that lines enclose, with chords and as WKB with arcs."""
    more = f" and {len(sheets) - 1} more" if len(sheets) > 1 else ""
    shown = sheets[0].shown + more
    notes = [note for sheet in sheets for note in _losses(sheet)]
    marks = list(dict.fromkeys(mark for sheet in sheets for mark in sheet.marks))
    points = [mark for mark in marks if _is_point(mark)]
    lines = seams.joined(
        [sheet.strokes for sheet in sheets], np.array([one.xy for one in points]).reshape(-1, 2)
    )
    features: dict[str, list[_Feature]] = defaultdict(list)
    for stroke in lines.strokes:
        features[_layer_of(stroke)].append(_line(stroke))
    for mark in marks:
        features[_layer_of(mark)].append(_point(mark) if _is_point(mark) else _symbol(mark))

    boundaries = [line for name in sorted(_BOUNDARIES) for line, _ in features.get(name, ())]
    figures, outlines = enclose(boundaries)
    numbers = list(filter(_is_number, marks))
    parcels, faults = numbered(figures, numbers)
    if texts := sum(mark.block is None for mark in numbers):
        faults.append(f"Parcel numbers that are plain text, and tell no legal status: {texts:,}.")
    if parcels:
        features["GST"] = [(outlines[one.figure], _parcel(one)) for one in parcels]

    repeats = lines.repeats + sum(len(sheet.marks) for sheet in sheets) - len(marks)
    said = [*_changes(lines, repeats), *_unknown_tags(points), *faults]
    layers = [_layer(name, shown, features[name]) for name in sorted(features)]
    return layers, notes + [f"{shown}: {note}" for note in said]


def _is_point(mark: Mark) -> bool:
    is_text = mark.block is None and mark.text is not None
    return mark.block in _POINT_BLOCKS or (mark.layer == "GP" and not is_text)


def _is_number_block(mark: Mark) -> bool:
    return bool(NUMBER_BLOCK.fullmatch(mark.block or ""))


def _is_number(mark: Mark) -> bool:
    """A CAD program may have exploded the block into a text."""
    is_text = mark.layer == "GN" and mark.block is None
    return _is_number_block(mark) or (is_text and any(map(str.isdigit, mark.text or "")))


def _layer_of(one: Stroke | Mark) -> str:
    """What is drawn on a layer of the graph, but is not of its kind, rides in a layer apart."""
    if isinstance(one, Mark) and _is_point(one):
        return "GP"
    if isinstance(one, Stroke) and one.layer in _LINES:
        return one.layer
    return f"{one.layer}_symbols" if one.layer in (*_LINES, "GP", "GST") else one.layer or "0"


def _line(stroke: Stroke) -> _Feature:
    if not stroke.bulge:
        return shapely.linestrings(stroke.xy).wkb, {"BOGEN_ID": None, "RADIUS": None}
    # From its place, so that an arc has the same id whichever sheets come with it.
    arc_id = 1 + zlib.crc32(stroke.points().round(3).tobytes())
    radius = math.dist(*stroke.xy) * (1 / abs(stroke.bulge) + abs(stroke.bulge)) / 4
    arc = Polyline(stroke.xy, np.array([stroke.bulge]))
    return arc.wkb(), {"BOGEN_ID": arc_id, "RADIUS": round(radius, 3)}


def _point(mark: Mark) -> _Feature:
    tag = read_tag(mark.tag)
    return shapely.Point(mark.xy).wkb, {
        "PNR": mark.text,
        "KG": tag.district,
        "IND": tag.indicator,
        "GFN": tag.survey,
        "BLOCK": mark.block,
        "TAG": mark.tag,
    }


def _symbol(mark: Mark) -> _Feature:
    values = {"TEXT": mark.text, "BLOCK": mark.block, "TAG": mark.tag, "ANGLE": float(mark.angle)}
    return shapely.Point(mark.xy).wkb, values


def _parcel(parcel: Parcel) -> dict[str, Any]:
    status = "G" if parcel.legal else "E"
    return {"KG": parcel.district, "GNR": parcel.number, "RSTATUS": status}


def _layer(name: str, shown: str, features: Sequence[_Feature]) -> Layer:
    fields = {field: _TYPES.get(field, "text") for _, values in features for field in values}
    layer = Layer(
        name=name,
        source=f"{shown}, layer {name}",
        crs=None,
        wkb=[wkb for wkb, _ in features],
        fields=fields,
        columns={field: [values.get(field) for _, values in features] for field in fields},
    )
    if layout := {"GST": layouts.PARCELS, "GP": layouts.POINTS}.get(name):
        return replace(layer.meaning(layout.meanings), role=layout.role)
    return layer if name in _LINES else replace(layer, role="riding")


def _losses(sheet: Drawing) -> Iterator[str]:
    for (layer, kind), count in sheet.unread.items():
        if layer in _BOUNDARIES and kind in ("SPLINE", "ELLIPSE", "POLYLINE", "MLINE", TILTED):
            raise GeoAdjustError(
                f"{sheet.shown}: boundary layer {layer} has a {kind} that is not made of "
                "straight lines and arcs. Redraw it, or move it to another layer."
            )
        yield f"{sheet.shown}: {count:,} of type {kind} on layer {layer} were left out."
    if sheet.has_heights:
        yield f"{sheet.shown} has heights, which were left out: a DKM sheet is flat."


def _changes(lines: seams.Joined, repeats: int) -> Iterator[str]:
    if lines.cuts:
        yield f"Lines were joined where a sheet's border had cut them: {lines.cuts:,}."
    if repeats:
        yield f"Lines and symbols that are drawn more than once were taken once: {repeats:,}."


def _unknown_tags(points: Sequence[Mark]) -> Iterator[str]:
    tags = [(point.tag, read_tag(point.tag)) for point in points]
    if unknown := [written for written, tag in tags if not tag.understood and not tag.survey]:
        yield (
            f"Boundary points whose tag is no VHW are graphic nodes: {len(unknown):,}, "
            f"with the tags {listing(list(dict.fromkeys(unknown)))}."
        )
