"""The causes for which pass points give no fit."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from geoadjust_db.arrays import Floats, length
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.crs.map_crs import check_srid, horizontal_crs
from geoadjust_db.tools.georeference.fit import FEWEST_POINTS, Model, collinear, lone_point
from geoadjust_db.tools.georeference.homography import Homography
from geoadjust_db.tools.georeference.pass_points import PassPoints

_STRAY = 100


def srid_of(points: PassPoints, srid: int | None) -> int | None:
    """The CRS that the file names must be the one that is asked for."""
    if srid is not None:
        check_srid(srid)
    crs = horizontal_crs(str(points.path), points.crs)
    if crs is None:
        return srid
    if not crs.is_projected or crs.axis_info[0].unit_conversion_factor != 1:
        raise GeoAdjustError(
            f"{points.path} is in {crs.name}, whose unit is the {crs.axis_info[0].unit_name}. "
            "Name a metric CRS of the same datum with --srid, and the points are projected to it."
        )
    own = crs.to_epsg()
    if own is None and srid is None:
        raise GeoAdjustError(
            f"{points.path} is in {crs.name}, which has no EPSG code. Name the code with --srid."
        )
    if own is not None and srid not in (None, own):
        raise GeoAdjustError(
            f"{points.path} is in {crs.name} (EPSG:{own}), not in EPSG:{srid}. Choose that as the "
            "target CRS in QGIS's georeferencer, and save the points again."
        )
    return srid or own


def require_layout(
    path: Path, model: Model, names: Sequence[str], xy: Floats, target: Floats
) -> None:
    fewest = FEWEST_POINTS[model.name]
    if len(names) < fewest:
        raise GeoAdjustError(
            f"{path}: the {model.name} model needs at least {fewest} pass points, "
            f"but {len(names)} can be used."
        )
    for points, plane in ((xy, "on the sheet"), (target, "on the map")):
        if not model.is_fixed_by(points):
            raise GeoAdjustError(f"{path}: {_flaw(model, names, points, plane)}")
    if np.ptp(target, axis=0).max() < 0.5 < np.abs(target).max() <= 180:
        raise GeoAdjustError(f"{path}: east and north look like degrees. They must be metres.")


def require_sound(
    path: Path,
    to_map: Homography,
    names: Sequence[str],
    xy: Floats,
    suspects: Sequence[str],
    mirrored: bool | None,
) -> None:
    advice = "Check for a typing error, and for two points that were swapped."
    if suspects:
        advice = f"The others fit well without {' and '.join(suspects)}; see --exclude."
    if beyond := [name for name, seen in zip(names, to_map.sees(xy), strict=True) if not seen]:
        raise GeoAdjustError(
            f"{path}: the fit's horizon runs between the pass points, with {listing(beyond)} "
            f"beyond the horizon. No photo of a plane looks so. {advice}"
        )
    along, across = np.linalg.svd(to_map.about(xy.mean(axis=0)).local[:2, :2], compute_uv=False)
    if across <= along * 1e-6 or along * np.ptp(xy) < 1e-6:
        raise GeoAdjustError(f"{path}: the best fit collapses the sheet. {advice}")
    if mirrored not in (None, to_map.mirrored):
        raise GeoAdjustError(
            f"{path}: the pass points show that the sheet is {'not ' if mirrored else ''}mirrored. "
            "Are x and y, or east and north, swapped?"
        )


def _flaw(model: Model, names: Sequence[str], points: Floats, plane: str) -> str:
    distinct, first, group = np.unique(points, axis=0, return_index=True, return_inverse=True)
    if len(distinct) < FEWEST_POINTS[model.name]:
        crowded = np.flatnonzero(group == np.bincount(group).argmax()).tolist()
        return (
            f"the pass points {listing([names[rank] for rank in crowded])} have the same place "
            f"{plane}, which leaves too few for the {model.name} model."
        )
    distances = length(points - np.median(points, axis=0))
    next_farthest, farthest = np.argsort(distances)[-2:].tolist()
    if distances[farthest] > _STRAY * distances[next_farthest]:
        return (
            f"pass point {names[farthest]} lies so far from the others {plane} that they count as "
            "collinear. Is a digit wrong?"
        )
    lone = None if collinear(distinct) else lone_point(distinct)
    on_line = [names[rank] for rank in sorted(first) if group[rank] != lone]
    need = "three points that are not" if model.name == "affine" else "four points with no three"
    return (
        f"the pass points {listing(on_line)} are collinear {plane}. "
        f"The {model.name} model needs {need} on one line."
    )
