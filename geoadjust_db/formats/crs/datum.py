"""The way from another CRS to the map's. PROJ's choice is taken only where it is exact."""

import itertools
import re
import textwrap
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.crs import CoordinateOperation  # type: ignore[attr-defined]
from pyproj.exceptions import ProjError
from pyproj.transformer import TransformerGroup

from geoadjust_db.arrays import Floats, Mask, length
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.crs.grid import Grid
from geoadjust_db.formats.crs.map_crs import horizontal_crs, srid_for
from geoadjust_db.formats.crs.pipeline import Pipeline

_LOCAL = CRS(
    'ENGCRS["local",EDATUM["local"],CS[Cartesian,2],AXIS["east",east],AXIS["north",north],'
    'LENGTHUNIT["metre",1]]'
)
_SWAP = Pipeline.parse("+proj=axisswap +order=2,1")
_ROUND_TRIP = 0.0001
_BETWEEN_ANY_DATUMS = 2000.0


def named_crs(text: str) -> CRS:
    """The value of --crs."""
    text = text.strip()
    try:
        crs = _LOCAL if text.lower() == "local" else horizontal_crs("", text)
    except GeoAdjustError:
        raise GeoAdjustError(f"PROJ does not know the CRS {text:.60}. Write EPSG:N.") from None
    if crs is None or crs.is_geocentric or crs.is_vertical:
        raise GeoAdjustError(f"--crs {text:.60} is no CRS with east and north.")
    return crs.to_2d()


def code_of(crs: CRS) -> str:
    """How it is recorded. `named_crs` reads it back."""
    if crs == _LOCAL:
        return "local"
    code = crs.to_epsg()
    return f"EPSG:{code}" if code else crs.to_wkt()


def is_the_maps(crs: CRS, srid: int | None) -> bool:
    try:
        return srid_for("", crs.to_wkt(), srid) == srid
    except GeoAdjustError:
        return False


def name_of(crs: CRS) -> str:
    code = crs.to_epsg()
    return f"{crs.name} (EPSG:{code})" if code else crs.name


@dataclass(frozen=True)
class Change:
    """Takes east and north in `source` to the map's CRS, and back."""

    source: CRS
    target: CRS
    pipeline: Pipeline

    def forward(self, what: str, xy: Floats) -> Floats:
        moved = self.pipeline.forward(xy)
        self._check(what, xy, moved, xy)
        return moved

    def backward(self, what: str, xy: Floats) -> Floats:
        origins = self.pipeline.backward(xy)
        self._check(what, origins, xy, xy)
        missed = ~(length(self.pipeline.forward(origins) - xy) < _ROUND_TRIP)
        _refuse(what, xy, missed, "cannot be taken backwards through the pipeline")
        return origins

    def fits(self, xy: Floats) -> Mask:
        """Which places the pipeline takes to about where PROJ's rough knowledge puts them."""
        return self._plausible(xy, self.pipeline.forward(xy))

    def oriented(self, xy: Floats) -> "Change":
        """A pipeline may be written for the other direction, or with north first as EPSG has it."""
        ends = [[None, _SWAP] if north_first(crs) else [None] for crs in (self.source, self.target)]
        sample, nearest_miss = xy[:: len(xy) // 100 + 1], None
        for steps in (self.pipeline, self.pipeline.inverse()):
            for before, after in itertools.product(*ends):
                pipeline = before + steps if before else steps
                turned = Change(self.source, self.target, pipeline + after if after else pipeline)
                try:
                    moved = turned.pipeline.forward(sample)
                except GeoAdjustError:
                    if turned.pipeline is self.pipeline:
                        raise
                    continue
                if self._plausible(sample, moved).any():
                    return turned
                if np.isfinite(moved).any():
                    nearest_miss = nearest_miss or turned
        return nearest_miss or self

    def _check(self, what: str, origins: Floats, moved: Floats, shown: Floats) -> None:
        grid = self.pipeline.grid
        fault = f"lies outside the grid {grid.name}" if grid else "cannot be transformed"
        _refuse(
            what,
            shown,
            ~np.isfinite(length(origins) + length(moved)),
            f"{fault}. Check that the other CRS is {name_of(self.source)}, with east first",
        )
        _refuse(
            what,
            shown,
            ~self._plausible(origins, moved),
            "comes out far from where PROJ expects it. The pipeline must lead from "
            f"{name_of(self.source)} to {name_of(self.target)}, with east first",
        )

    def _plausible(self, origins: Floats, moved: Floats) -> Mask:
        known = _known(self.source, self.target)
        if not known:
            return np.isfinite(length(moved))
        # Transformations for a small region may be far off elsewhere, so any one will do.
        plausible = np.zeros(len(origins), bool)
        for rough in known:
            stated = _accuracy(rough)
            limit = max(20.0, 10 * stated) if stated >= 0 else _BETWEEN_ANY_DATUMS
            rest = ~plausible
            with np.errstate(invalid="ignore"):
                off = np.column_stack(rough.transform(*origins[rest].T)) - moved[rest]
                plausible[rest] = length(off) < limit
        return plausible


def exact(source: CRS, target: CRS) -> Pipeline | None:
    """A change of projection or of unit, which leaves nothing to choose."""
    best = next(iter(_known(source, target)), None)
    return Pipeline.parse(best.definition) if best and _accuracy(best) == 0 else None


def roughly_from(source: CRS, target: CRS, xy: Floats) -> Floats:
    """Places to try a pipeline on, and never a result."""
    rough = next(iter(_known(source, target)), None)
    return np.column_stack(rough.transform(*xy.T)) if rough else xy


def chosen(source: CRS, target: CRS, pipeline: str | None, grid: Grid | None) -> Pipeline:
    """From the values of --pipeline and --grid."""
    if pipeline and (code := re.fullmatch(r"\s*(?:EPSG:)?(\d+)\s*", pipeline, re.IGNORECASE)):
        for known in _known(source, target):
            if _codes(known) == [code[1]]:
                return Pipeline.parse(known.definition, grid)
        raise GeoAdjustError(
            f"EPSG:{code[1]} is no transformation without a grid from {name_of(source)} to "
            f"{name_of(target)}. {how_to_choose(source, target)}"
        )
    if pipeline or grid is None:
        return Pipeline.parse(pipeline or "", grid)
    return _through(grid, source, target)


def how_to_choose(source: CRS, target: CRS) -> str:
    offers = [
        f"--pipeline EPSG:{codes[0]} (good to {known.accuracy:g} m in {_region(codes[0])})"
        for known in _known(source, target)
        if len(codes := _codes(known)) == 1 and known.accuracy >= 0
    ]
    known = f" Without a grid, PROJ knows {', '.join(offers[:3])}." if offers else ""
    return f"Give the official grid with --grid FILE, or a PROJ pipeline with --pipeline.{known}"


def _through(grid: Grid, source: CRS, target: CRS) -> Pipeline:
    start, end = source.geodetic_crs, target.geodetic_crs
    if not start or not end or (ahead := grid.leads(start, end)) == grid.leads(end, start):
        raise GeoAdjustError(
            f"{grid.name} does not say that it is a grid between the datums of {name_of(source)} "
            f"and {name_of(target)}. If it is, say how to apply it with --pipeline."
        )
    shift = Pipeline.parse("+proj=hgridshift +grids=grid", grid)
    return (
        _to_radians(source) + (shift if ahead else shift.inverse()) + _to_radians(target).inverse()
    )


def _to_radians(crs: CRS) -> Pipeline:
    steps = Pipeline.parse(Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).definition)
    if steps.steps[-1] == ("proj=unitconvert", "xy_in=rad", "xy_out=deg"):
        return Pipeline(steps.steps[:-1])
    return steps + Pipeline.parse("+proj=unitconvert +xy_in=deg +xy_out=rad")


@lru_cache(maxsize=32)
def _known(source: CRS, target: CRS) -> list[Transformer]:
    """What PROJ can do without a grid, best first."""
    try:
        with warnings.catch_warnings(action="ignore"):  # that a grid would be better
            group = TransformerGroup(source, target, always_xy=True)
    except (ProjError, IndexError):
        return []
    return [one for one in group.transformers if not re.search(r"grids=|file=", one.definition)]


def _steps(transformer: Transformer) -> list[dict[str, Any]]:
    steps = [one.to_json_dict() for one in transformer.operations or ()]
    return steps or [transformer.to_json_dict()]


def _accuracy(transformer: Transformer) -> float:
    """In metres, or -1 if unknown. From PROJ 9.8 on, a mere projection states none."""
    is_exact = all(step["type"] == "Conversion" for step in _steps(transformer))
    return 0.0 if is_exact else transformer.accuracy


def _codes(transformer: Transformer) -> list[str]:
    return [
        str(step["id"]["code"])
        for step in _steps(transformer)
        if step["type"] == "Transformation" and "EPSG" in step.get("id", {}).get("authority", "")
    ]


def _region(code: str) -> str:
    area = CoordinateOperation.from_epsg(code).area_of_use
    return textwrap.shorten(area.name.rstrip("."), 50, placeholder=" ...") if area else "its region"


def north_first(crs: CRS) -> bool:
    return crs.axis_info[0].direction == "north"


def _refuse(what: str, xy: Floats, faulty: Mask, fault: str) -> None:
    if faulty.any():
        east, north = xy[faulty.argmax()]
        others = f" (and {faulty.sum() - 1:,} more)" if faulty.sum() > 1 else ""
        raise GeoAdjustError(
            f"{what}: the point at east {east:.10g}, north {north:.10g}{others} {fault}."
        )
