"""What the cadastres of other countries call their parcels and their CRSs."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from geoadjust_db.formats.vector.layer import Layer

_PARCEL_NUMBERS = {
    "ax_flurstueck": ["flurstueckskennzeichen"],  # ALKIS
    "flurstueck": ["flstkennz"],  # its simplified form
    "cadastralparcel": ["nationalCadastralReference", "label"],  # INSPIRE
    "parcelle_id": ["IDU"],  # EDIGEO
    "egb_dzialkaewidencyjna": ["idDzialki"],  # EGiB
}
_ADV_CRS = re.compile(r"urn:adv:crs:(?:ETRS89_UTM(3[23])|DE_DHDN_3GK([2-5]))(?![0-9])")


def with_parcels_known(layers: Sequence[Layer]) -> list[Layer]:
    """Beside its parcels, such a delivery has districts, communes and buildings."""
    if not any(layer.name.lower() in _PARCEL_NUMBERS for layer in layers):
        return list(layers)
    return [
        layer.meaning({"number": numbers})
        if (numbers := _PARCEL_NUMBERS.get(layer.name.lower()))
        else replace(layer, beside_parcels=True)
        for layer in layers
    ]


def epsg_of_adv(name: str) -> str | None:
    """For the names that German files give their CRSs."""
    if not (found := _ADV_CRS.match(name)):
        return None
    return f"EPSG:{25800 + int(found[1]) if found[1] else 31464 + int(found[2])}"


def how_to_convert(path: Path) -> str | None:
    """For the formats that the GDAL which comes with pyogrio cannot read."""
    if not path.is_file() or not os.access(path, os.R_OK):
        return None
    with path.open("rb") as file:
        head = file.read(4096)
    if path.suffix.lower() in (".itf", ".xtf") or b"www.interlis.ch" in head:
        return (
            "it is INTERLIS, which is not read. "
            "Convert it with ili2gpkg, or with ogr2ogr and its model"
        )
    if b"<LandXML" in head:
        return (
            "it is LandXML, which is not read. "
            "Open it in your CAD program, and save the parcels as DXF or shapefile"
        )
    return None
