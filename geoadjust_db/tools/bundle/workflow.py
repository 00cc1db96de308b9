"""Fit a bundle of parallel lines to the points of a file."""

from pathlib import Path

import numpy as np
from scipy.special import fdtri

from geoadjust_db.arrays import GON, Floats
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.results.tools import Bundle, BundleLine, BundlePoint
from geoadjust_db.tools.bundle.fit import BundleFit, bundle_minima, lever, scalable_parts
from geoadjust_db.tools.bundle.reading import read_bundle

_ODD_SCALE = 0.05


def fit_file(path: Path, free_scale: bool) -> Bundle:
    table = read_bundle(path, free_scale)
    parts, scales = scalable_parts(table.offsets, table.scalable), table.scalable.any()
    offset, scaled = table.offsets[table.line], parts[table.line]
    try:
        fit, *rivals = bundle_minima(table.xy, offset, scaled if scales or free_scale else None)
    except GeoAdjustError as error:
        raise GeoAdjustError(f"{path}: {error}") from None
    freedom = len(table.xy) - 2 - int(scales)
    m0 = float(np.sqrt(fit.sum_vv / freedom)) if freedom else None
    adjusted = table.offsets + (fit.scale - 1) * parts
    rows = zip(table.names, fit.feet.tolist(), offset.tolist(), fit.residuals.tolist(), strict=True)
    return Bundle(
        direction_gon=fit.direction / GON % 400,
        p=fit.p,
        scale=fit.scale,
        sum_vv=fit.sum_vv,
        degrees_of_freedom=freedom,
        m0=m0,
        direction_error_gon=None if m0 is None else m0 / lever(fit, table.xy, scaled) / GON,
        points=[BundlePoint(name, east, north, d, v) for name, (east, north), d, v in rows],
        lines=_lines(fit, table.offsets, adjusted),
        warnings=_warnings(fit, rivals, freedom),
    )


def _lines(fit: BundleFit, offsets: Floats, adjusted: Floats) -> list[BundleLine]:
    heading = np.array([fit.normal[1], -fit.normal[0]])
    along, middles = fit.feet @ heading, np.outer(fit.p + adjusted, fit.normal)
    starts, ends = ((middles + far * heading).tolist() for far in (along.min(), along.max()))
    rows = zip(offsets.tolist(), adjusted.tolist(), starts, ends, strict=True)
    return [BundleLine(d, fitted, tuple(start), tuple(end)) for d, fitted, start, end in rows]


def _warnings(fit: BundleFit, rivals: list[BundleFit], freedom: int) -> list[str]:
    warnings = [
        f"The direction {rival.direction / GON:.4f} gon fits nearly as well, with Σv² = "
        f"{rival.sum_vv:.4f} m². Measure a second point on one of the lines to decide."
        for rival in rivals
        if freedom and rival.sum_vv < fit.sum_vv * (1 + fdtri(1, freedom, 0.99) / freedom)
    ]
    if not freedom:
        warnings.append("There is no redundancy: a wrong point or offset would not show.")
    if abs(fit.scale - 1) > _ODD_SCALE:
        warnings.append(f"The scale is {fit.scale:.3f}. Check the offsets, and their unit.")
    return warnings
