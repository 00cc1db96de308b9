"""From a file of pass points to a checked fit."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf, sqrt
from pathlib import Path

import numpy as np

from geoadjust_db.arrays import Floats, Mask
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.crs.map_crs import LARGEST_COORDINATE
from geoadjust_db.results.tools import PassPoint, SheetFit
from geoadjust_db.tools.georeference import checks
from geoadjust_db.tools.georeference.fit import FEWEST_POINTS, Model, is_mirrored
from geoadjust_db.tools.georeference.homography import Homography
from geoadjust_db.tools.georeference.pass_points import (
    PassPoints,
    projected,
    read_corners,
    read_pass_points,
)
from geoadjust_db.tools.georeference.prediction import grid_over, with_prediction
from geoadjust_db.tools.georeference.rectifier import rectifier_settings
from geoadjust_db.tools.georeference.shrinkage import sheet_sides
from geoadjust_db.tools.georeference.suspects import Suspicion, can_name_a_suspect, find_suspects

_METRES = {"mm": 0.001, "cm": 0.01, "m": 1.0, "in": 0.0254}


@dataclass(frozen=True)
class FitOptions:
    model: str
    exclude: Sequence[str]
    mirrored: bool | None
    frame: Sequence[float] | None
    srid: int | None = None
    scale: float | None = None
    unit: str | None = None
    focal_length: float | None = None

    def __post_init__(self) -> None:
        if self.model not in FEWEST_POINTS:
            raise GeoAdjustError(
                f"There is no model {self.model!r}. Choose from {', '.join(FEWEST_POINTS)}."
            )
        for name, value in (("scale", self.scale), ("focal length", self.focal_length)):
            if value is not None and not 0 < value < inf:
                raise GeoAdjustError(f"The {name} is {value:g}; it must be a number above 0.")
        if (self.scale is None) != (self.unit is None):
            raise GeoAdjustError("--scale and --unit go together, as in --scale 1000 --unit cm.")
        self.ground_unit()
        if self.frame is not None and not (
            len(self.frame) == 4
            and all(
                -LARGEST_COORDINATE < low < high < LARGEST_COORDINATE
                for low, high in zip(self.frame[:2], self.frame[2:], strict=True)
            )
        ):
            raise GeoAdjustError(
                "The frame must be west,south,east,north, with west under east "
                "and south under north."
            )

    def ground_unit(self) -> float | None:
        """The metres on the ground that one unit of x and y stands for."""
        if self.scale is None or self.unit is None:
            return None
        if dots := re.fullmatch(r"([1-9]\d{0,5}(?:\.\d+)?) ?dpi", self.unit.lower()):
            return self.scale * _METRES["in"] / float(dots[1])
        if self.unit.lower() not in _METRES:
            raise GeoAdjustError(
                f"There is no unit {self.unit!r}. Choose from {', '.join(_METRES)}, "
                "or give a scan's resolution, such as 400dpi."
            )
        return self.scale * _METRES[self.unit.lower()]


@dataclass(frozen=True)
class Fitted:
    to_map: Homography
    xy: Floats
    """The pass points that were used."""
    target: Floats
    doubts: list[str]
    """The suspects, and the points among which a fault cannot be placed."""
    result: SheetFit


def read_points(path: Path, options: FitOptions) -> PassPoints:
    if options.frame is not None:
        return read_corners(path, options.frame)
    return projected(read_pass_points(path), options.srid)


def fit_sheet(points: PassPoints, options: FitOptions, y_down: bool | None = None) -> Fitted:
    """`y_down` is known only where there is an image."""
    srid = checks.srid_of(points, options.srid)
    used = used_points(points, options.exclude)
    names = [name for name, chosen in zip(points.names, used, strict=True) if chosen]
    xy, target = points.xy[used], points.target[used]
    checks.require_layout(points.path, Model(options.model), names, xy, target)

    mirrored, notes = options.mirrored, []
    if options.model == "helmert" and mirrored is None:
        mirrored = is_mirrored(xy, target)
        mirrored = y_down if mirrored is None else mirrored
        if mirrored is None:
            notes.append(
                "Points along one line cannot tell whether the sheet is mirrored. y was taken to "
                "run upward; if it runs downward, as an image's rows do, pass --mirrored."
            )
    model = Model(options.model, bool(mirrored))
    to_map, suspicion = model.fit(xy, target), find_suspects(model, xy, target)
    suspects = [names[rank] for rank in suspicion.suspects]
    checks.require_sound(points.path, to_map, names, xy, suspects, options.mirrored)

    notes += _notes_on(model, names, suspicion)
    if to_map.mirrored and options.mirrored is None and y_down is None:
        notes.append(
            "The fit mirrors the sheet. That is right if y runs downward, as an image's rows do. "
            "Otherwise x and y, or east and north, are swapped."
        )
    unit, rectifier = options.ground_unit(), None
    if options.focal_length is not None and to_map.horizon() is None:
        notes.append(
            "The fit is affine and has no horizon, so there are no settings for a rectifier."
        )
    elif options.focal_length is not None:
        rectifier = rectifier_settings(to_map, xy[0], unit or 1, options.focal_length)
        if unit is None:
            notes.append(
                "The rectifier's settings take east and north to be in the unit of x and y. For a "
                "map that is drawn to scale, pass --scale and --unit, as in --scale 1000 --unit cm."
            )
    redundancy = model.redundancy(len(xy))
    result = SheetFit(
        model=model.name,
        matrix=to_map.matrix().tolist(),
        mirrored=to_map.mirrored,
        horizon=to_map.horizon(),
        srid=srid,
        redundancy=redundancy,
        sigma=sqrt(np.square(to_map(xy) - target).sum() / redundancy) if redundancy else None,
        pass_points=list(_with_residuals(points, used, to_map)),
        suspects=suspects,
        sides=sheet_sides(names, xy, target, unit) if unit else [],
        rectifier=rectifier,
        notes=notes,
    )
    result = with_prediction(result, to_map, xy, grid_over(xy), "in the box around them")
    doubts = suspects + [names[rank] for rank in suspicion.rivals]
    return Fitted(to_map, xy, target, doubts, result)


def used_points(points: PassPoints, exclude: Sequence[str]) -> Mask:
    exclude = [exclude] if isinstance(exclude, str) else [str(name) for name in exclude]
    if unknown := [name for name in exclude if name not in points.names]:
        raise GeoAdjustError(
            f"{points.path} has no point {unknown[0]!r} to exclude. "
            f"Its points are {listing(points.names, 20)}."
        )
    return points.enabled & np.array([name not in exclude for name in points.names])


def _notes_on(model: Model, names: Sequence[str], suspicion: Suspicion) -> Iterator[str]:
    if model.redundancy(len(names)) == 0:
        yield "With so few pass points the fit is exact, and a fault in one would not show."
    elif not can_name_a_suspect(model, len(names)):
        yield "The residuals would show a fault, but it takes one more pass point to name it."
    if suspicion.rivals:
        rivals = listing([names[rank] for rank in suspicion.rivals], 20)
        yield f"There is a fault among the pass points {rivals}. Their layout cannot tell where."


def _with_residuals(points: PassPoints, used: Mask, to_map: Homography) -> Iterator[PassPoint]:
    residuals, seen = (to_map(points.xy) - points.target).tolist(), to_map.sees(points.xy)
    for rank, name in enumerate(points.names):
        (x, y), (east, north) = points.xy[rank].tolist(), points.target[rank].tolist()
        off_east, off_north = residuals[rank] if seen[rank] else (None, None)
        yield PassPoint(name, x, y, east, north, bool(used[rank]), off_east, off_north)
