"""What the layers and fields of the DKM's shapefiles mean, today and in 2008."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.vector.layer import Layer

ENCODING = "CP1252"


@dataclass(frozen=True)
class Layout:
    role: str | None = None
    meanings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each meaning, the fields that may have it."""


PARCELS = Layout("parcel", {"number": ["GNR"], "legal": ["RSTATUS"]})
POINTS = Layout(None, {"number": ["PNR", "GPLINK"], "survey": ["GFN", "VHW"], "district": ["KG"]})
# Land-use faces ride too. Their lines are in the graph already, and the faces come with slivers
# and duplicates that would pull on the legal boundaries.
_RIDING = Layout("riding")
_LAYOUTS = {
    **dict.fromkeys(["GST", "ngr"], PARCELS),
    **dict.fromkeys(["SGG", "nno", "zno", "GP"], POINTS),
    **dict.fromkeys(["VGG", "NSL", "nli", "zli"], Layout()),
    # Its GFN is no survey of a boundary. As a graphic node it would stay, and hold labels back.
    "FPT": Layout("riding", {"number": ["PNR"]}),
    **dict.fromkeys(["NFL", "GNR", "NSY", "SSB", "nnu", "nfe", "npo", "zpo", "GN"], _RIDING),
}
_NAMES = {name.lower(): name for name in _LAYOUTS}
_DELIVERED = re.compile(r"(\d{5})[\d_]*(?:dkm)?([a-z]{3})(?:_v\d+)?", re.IGNORECASE)
_IN_A_GEOPACKAGE = re.compile(r"(GST|SGG|VGG|NSL|FPT|NFL|GNR|NSY|SSB)_V\d+", re.IGNORECASE)
_NOISE = 0.00001


def delivered_name(name: str) -> str | None:
    """GST for `44106GST_V2`, nli for `63243nli`; None for a name that is not BEV's."""
    match = _DELIVERED.fullmatch(name)
    return _NAMES.get(match[2].lower()) if match else None


def short_name(layer_name: str) -> str | None:
    """As `delivered_name`, but a layer's name may lack the district, as `GST_V2` does."""
    match = _IN_A_GEOPACKAGE.fullmatch(layer_name)
    return match[1].upper() if match else delivered_name(layer_name)


def interpreted(layers: Sequence[Layer], shown: str) -> tuple[list[Layer], list[str]]:
    """The layers of one source. Those of the DKM get their short names, roles and meanings."""
    known = [layer for layer in layers if short_name(layer.name)]
    notes: list[str] = []
    result, rounded = [], 0
    for layer in layers:
        if name := short_name(layer.name):
            systems = {one.crs for one in known if _order(one) == _order(layer)} - {None}
            layer, count = _on_millimetres(_with_meanings(_as_delivered(layer, name)))
            rounded += count
            notes += _missing_fields(layer)
            if layer.crs is None and len(systems) == 1:
                layer = replace(layer, crs=next(iter(systems)))
                notes.append(f"{layer.source} names no CRS, and takes that of its district.")
        result.append(layer)
    if rounded:
        notes.append(
            f"{shown}: {rounded:,} vertices lay within {_NOISE * 1000:g} mm of whole millimetres, "
            "and were put on them."
        )
    if known and not any(POINTS is _layout(layer.name) for layer in result) and len(known) > 1:
        notes.append(f"{shown} has no boundary points, so it gives no node a survey.")
    return result, notes


def recognised_export(layers: Sequence[Layer]) -> tuple[list[Layer], list[str]]:
    """An export has the short names: `GST` in one file, or `out_GST` beside `out_SGG`."""
    result, notes = list(layers), []
    for parcels in layers:
        start, mark, name = parcels.name.rpartition("_")
        if parcels.role or _layout(name) is not PARCELS or not parcels.column_named("KG"):
            continue
        short = {
            rank: replace(layer, name=layer.name.removeprefix(start + mark))
            for rank, layer in enumerate(result)
            if layer.name.startswith(start + mark) and not layer.role and not layer.meanings
        }
        if start and sum(_layout(layer.name) is not None for layer in short.values()) < 2:
            continue
        for rank, layer in short.items():
            result[rank] = _with_meanings(layer) if _layout(layer.name) else layer
        if any("survey" in result[rank].meanings for rank in short):
            notes.append(
                f"{parcels.source} is taken for an export. If a run had moved it and its surveys "
                "are new here, give them their true epoch with `geoadjust surveys`, or they will "
                "be shifted twice."
            )
    return result, notes


def _order(layer: Layer) -> str:
    """The digits before a delivered name. Another district may lie in another meridian strip."""
    return re.split(r"[^\d_]", layer.name)[0]


def _layout(name: str) -> Layout | None:
    return _LAYOUTS.get(_NAMES.get(name.lower(), ""))


def _as_delivered(layer: Layer, name: str) -> Layer:
    if layer.wkb and not layer.fields and _LAYOUTS[name] in (PARCELS, POINTS):
        lost = "legal status" if _LAYOUTS[name] is PARCELS else "surveys"
        raise GeoAdjustError(
            f"{layer.source} has no attributes, so its {lost} would be lost. "
            "Put its .dbf file beside it."
        )
    if name.isupper() or layer.column_named("KG"):
        return replace(layer, name=name)
    # In 2008 only the file's name held the district, and the start of each point's GPLINK.
    districts = [
        link[:5] if link and re.match(r"\d{5}.", link) else layer.name[:5]
        for link in layer.labels("GPLINK")
    ]
    return replace(
        layer,
        name=name,
        fields={**layer.fields, "KG": "text"},
        columns={**layer.columns, "KG": districts},
    )


def _with_meanings(layer: Layer) -> Layer:
    layout = _layout(layer.name) or Layout()
    return replace(layer.meaning(layout.meanings), role=layout.role)


def _missing_fields(layer: Layer) -> Iterator[str]:
    layout = _layout(layer.name) or Layout()
    for meaning, names in layout.meanings.items():
        if layer.wkb and meaning not in layer.meanings:
            yield (
                f"{layer.source} has no field {' or '.join(names)}. If one of "
                f"{listing(list(layer.fields), 20)} takes its place, name it with "
                f"--field {meaning}=NAME."
            )


def _on_millimetres(layer: Layer) -> tuple[Layer, int]:
    """The DKM is kept in millimetres, but its layers come with noise that differs between them."""
    if layer.curved():
        return layer, 0
    wkb = np.array(layer.wkb, object)
    with np.errstate(invalid="ignore", over="ignore"):
        geometries = shapely.from_wkb(wkb, on_invalid="ignore")
        geometries[shapely.has_m(geometries)] = None
        xyz, owner = shapely.get_coordinates(geometries, include_z=True, return_index=True)
        whole = xyz[:, :2].round(3)
        noise = np.abs(xyz[:, :2] - whole).max(axis=1)
    noisy = (noise > 0) & (noise <= _NOISE)
    xyz[noisy, :2] = whole[noisy]
    changed = np.bincount(owner[noisy], minlength=len(wkb)) > 0
    mended = shapely.set_coordinates(geometries[changed], xyz[changed[owner]])
    wkb[changed] = shapely.to_wkb(mended, flavor="iso")
    return replace(layer, wkb=wkb.tolist()), int(noisy.sum())
