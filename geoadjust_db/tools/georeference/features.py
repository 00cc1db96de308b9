"""Bring the points or the features that were digitised on a sheet or photo to the map."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from geoadjust_db.arrays import Floats, Ints
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.crs.map_crs import LARGEST_COORDINATE
from geoadjust_db.formats.tables.table import ENDINGS
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.results.tools import SheetFit, SheetPoint
from geoadjust_db.tools.georeference.fitting import Fitted
from geoadjust_db.tools.georeference.pass_points import read_point_list
from geoadjust_db.tools.georeference.prediction import with_prediction

_Reader = Callable[[Path], tuple[list[Layer], list[str]]]

_IMAGES = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".jp2", ".bmp", ".gif", ".webp")
_FAR_OUTSIDE = 0.1
"""As a part of the pass points' extent."""


def is_image(path: Path) -> bool:
    return path.suffix.lower() in _IMAGES


def rectified_layers(fitted: Fitted, source: Path, read: _Reader) -> tuple[list[Layer], SheetFit]:
    """Whatever CRS the file names is ignored: its coordinates are the sheet's."""
    crs = f"EPSG:{fitted.result.srid}" if fitted.result.srid else None
    if source.suffix.lower() in ENDINGS:
        return _from_point_list(fitted, source, crs)
    layers, notes = read(source)
    moved, drawn = [], [np.empty((0, 2))]
    for layer in layers:
        geometries = layer.geometries()
        xyz, owner = shapely.get_coordinates(geometries, include_z=True, return_index=True)
        drawn.append(xyz[:, :2].copy())
        xyz[:, :2] = _on_the_map(fitted, xyz[:, :2], partial(_vertex, layer.source, owner))
        wkb = shapely.to_wkb(shapely.set_coordinates(geometries, xyz), flavor="iso")
        moved.append(replace(layer, wkb=wkb.tolist(), crs=crs))
        notes += [*layer.losses(), *_extrapolation(fitted, xyz[:, :2], layer.source)]
    result = _predicted_for(fitted, np.vstack(drawn), source)
    notes = list(dict.fromkeys(result.notes + notes))
    features = {layer.name: len(layer.wkb) for layer in moved}
    return moved, replace(result, features=features, notes=notes)


def _predicted_for(fitted: Fitted, places: Floats, source: Path) -> SheetFit:
    return with_prediction(fitted.result, fitted.to_map, fitted.xy, places, f"for {source}")


def _vertex(source: str, owner: Ints, rank: int) -> str:
    return f"{source}: a vertex of feature {owner[rank] + 1}"


def _from_point_list(fitted: Fitted, source: Path, crs: str | None) -> tuple[list[Layer], SheetFit]:
    listed = read_point_list(source)
    places = _on_the_map(
        fitted, listed.xy, lambda rank: f"{listed.places[rank]}: point {listed.names[rank]}"
    )
    columns = {"number": listed.names, **listed.extras}
    wkb = shapely.to_wkb(shapely.points(places)).tolist()
    fields = {name: "float64" if name == "height" else "text" for name in columns}
    layer = Layer(source.stem, str(source), crs, wkb, fields, columns)
    result = _predicted_for(fitted, listed.xy, source)
    return [layer], replace(
        result,
        points=[
            SheetPoint(name, *at) for name, at in zip(listed.names, places.tolist(), strict=True)
        ],
        notes=result.notes + _extrapolation(fitted, places, str(source)),
    )


def _on_the_map(fitted: Fitted, xy: Floats, name: Callable[[int], str]) -> Floats:
    """A line whose ends lie before the horizon stays straight, and needs no more vertices."""

    def refusal(rank: int, fault: str) -> GeoAdjustError:
        return GeoAdjustError(f"{name(rank)}, at x {xy[rank, 0]:g}, y {xy[rank, 1]:g}, {fault}.")

    if not (seen := fitted.to_map.sees(xy)).all():
        raise refusal(int(seen.argmin()), "lies beyond the horizon, so it has no place on the map")
    low, high = fitted.xy.min(axis=0), fitted.xy.max(axis=0)
    among, flipped = (((low <= one) & (one <= high)).all(axis=1) for one in (xy, xy * [1, -1]))
    if len(xy) > 2 and not among.any() and flipped.mean() > 0.5:
        raise refusal(
            int(flipped.argmax()),
            "fits the pass points only with the other sign of y, as do most others. QGIS counts an "
            "image's rows as negative; count them the same way for the pass points",
        )
    places = fitted.to_map(xy)
    if not (near := (np.abs(places) < LARGEST_COORDINATE).all(axis=1)).all():
        raise refusal(int(near.argmin()), "would lie farther away than any map reaches")
    return places


def _extrapolation(fitted: Fitted, places: Floats, source: str) -> list[str]:
    hull = shapely.multipoints(fitted.target).convex_hull
    around = hull.buffer(_FAR_OUTSIDE * np.ptp(fitted.target, axis=0).max())
    outside = places[~shapely.intersects_xy(around, places)]
    if len(outside) == 0:
        return []
    farthest = shapely.distance(hull, shapely.points(outside)).max()
    return [
        f"{source}: {len(outside):,} of {len(places):,} positions lie far outside the pass points, "
        f"by up to {farthest:,.0f} m. The residuals say little about them."
    ]
