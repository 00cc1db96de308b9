"""The smallest delivery of the DKM, and what an import reads from a file or folder."""

from geoadjust_db.progress import silent
from geoadjust_db.workflows.importing.deliveries import file_layers
from geoadjust_db.workflows.importing.options import ImportOptions
from support.dkm import write_shapefile
from support.maps import SRID, box, placed

CRS = f"EPSG:{SRID}"
CORNER = placed("POINT (0 0)")


def read(*paths, only=()):
    layers, notes = file_layers(ImportOptions(paths=paths, only_layers=only), silent)
    return {layer.name: layer for layer in layers}, "\n".join(notes)


def write_delivery(folder):
    write_shapefile(
        folder / "44106GST_V2.shp", [box(0, 0, 9, 9)], CRS, KG=["44106"], GNR=["1"], RSTATUS=["G"]
    )
    write_shapefile(
        folder / "44106SGG_V2.shp", CORNER, CRS, KG=["44106"], PNR=["007"], GFN=["3922/2013"]
    )
    return folder
