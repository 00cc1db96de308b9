"""What a layer is to the map: parcels, other areas, lines, points, or features that ride along."""

import re
from collections.abc import Sequence

from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.workflows.importing.options import ImportOptions

_NOT_PARCELS = re.compile(r"building|land.?(use|cover)|geb(ä|ae)ude|nutzung", re.IGNORECASE)


def check_choices(options: ImportOptions, layers: Sequence[Layer]) -> None:
    names = [layer.name for layer in layers]
    for chosen, purpose in (
        (options.parcel_layers, "to take parcels from"),
        (options.riding_layers, "to ride along"),
    ):
        if unknown := [name for name in chosen or () if not _among(name, names)]:
            raise GeoAdjustError(
                f"There is no layer {unknown[0]} {purpose}. The layers are: {listing(names, 20)}."
            )
    if both := [name for name in options.riding_layers if _among(name, options.parcel_layers)]:
        raise GeoAdjustError(f"Layer {both[0]} cannot both hold parcels and ride along.")


def role_of(
    options: ImportOptions, layer: Layer, dimension: int, old: str, has_features: bool
) -> str:
    """What the user says goes before what a source says, and that before any guess.

    `old` is the role of the map's layer of that name, or "point" if there is none.
    """
    named_parcels = _among(layer.name, options.parcel_layers)
    stated = "parcel" if named_parcels else layer.role
    if _among(layer.name, options.riding_layers):
        stated = "riding"
    if has_features and stated and (stated == "riding") != (old == "riding"):
        how = "rides along" if old == "riding" else "is part of the graph"
        raise GeoAdjustError(
            f"{layer.source}: the map's layer of that name {how}, and cannot change that while "
            "it has features. Remove them first, or import into another layer with --layer."
        )
    if stated == "riding" or (old == "riding" and has_features):
        return "riding"
    old = "point" if old == "riding" else old

    if dimension < 2:
        return "line" if dimension == 1 and old == "point" else old
    if options.parcel_layers is not None:
        # Naming a new parcel layer says nothing against those that the map has.
        stays = old == "parcel" and has_features and len(options.parcel_layers) > 0
        return "parcel" if stays or named_parcels else "area"
    if old in ("parcel", "area") and (has_features or not stated):
        return old
    return stated or (
        "area" if layer.beside_parcels or _NOT_PARCELS.search(layer.name) else "parcel"
    )


def _among(name: str, names: Sequence[str] | None) -> bool:
    return name.lower() in map(str.lower, names or ())
