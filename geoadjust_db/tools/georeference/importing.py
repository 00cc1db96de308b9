"""Import what was digitised on a sheet or photo, with its fit as the provenance."""

from dataclasses import replace
from pathlib import Path

from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.vector.reading import read_layers
from geoadjust_db.progress import Progress
from geoadjust_db.results.tools import SheetFit
from geoadjust_db.store import schema
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.tools.sheets import record_fit
from geoadjust_db.tools.georeference.features import is_image, rectified_layers
from geoadjust_db.tools.georeference.fitting import FitOptions, fit_sheet, read_points
from geoadjust_db.workflows.importing.options import ImportOptions
from geoadjust_db.workflows.importing.workflow import import_layers


def import_sheet(
    connection: Connection,
    pass_points: Path,
    source: Path,
    fit_options: FitOptions,
    options: ImportOptions,
    keep_suspects: bool,
    progress: Progress,
) -> SheetFit:
    """Needs a transaction."""
    if is_image(source):
        raise GeoAdjustError(f"{source} is an image. Only points and features can be imported.")
    srid = schema.map_srid(connection)
    if srid is not None and fit_options.srid not in (None, srid):
        raise GeoAdjustError(f"The map is in EPSG:{srid}, and the pass points must be too.")
    fit_options = replace(fit_options, srid=srid or fit_options.srid)
    fitted = fit_sheet(read_points(pass_points, fit_options), fit_options)
    if fitted.result.srid is None:
        raise GeoAdjustError("The map has no CRS yet. Name that of the pass points with --srid.")
    if fitted.doubts and not keep_suspects:
        raise GeoAdjustError(
            f"{pass_points}: the residuals show a fault in {' or '.join(fitted.doubts)}. Correct "
            "it, or leave the point out with --exclude. --keep-suspects imports all the same."
        )

    layers, result = rectified_layers(fitted, source, read_layers)
    if options.layer is not None and len(layers) > 1:
        raise GeoAdjustError(
            f"{source} has several layers ({listing([layer.name for layer in layers])}), "
            "so --layer cannot name it."
        )
    notes = [
        f"{layer.source} names surveys. They stay attributes, and its nodes are graphic."
        for layer in layers
        if any(layer.labels("survey"))
    ]
    result = replace(result, notes=result.notes + notes)
    graphic = [
        replace(
            layer,
            name=layer.name if options.layer is None else options.layer,
            meanings={**layer.meanings, "survey": ""},  # no field has that name
        )
        for layer in layers
    ]
    edit = import_layers(connection, graphic, [], options, progress)
    if edit.version_id is not None:
        record_fit(connection, result, pass_points, source)
    return replace(result, imported=edit)
