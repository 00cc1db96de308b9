"""How far off a fit may be away from its pass points, which the residuals do not show."""

from dataclasses import replace

import numpy as np

from geoadjust_db.arrays import Floats
from geoadjust_db.results.tools import SheetFit
from geoadjust_db.tools.georeference.fit import Model
from geoadjust_db.tools.georeference.homography import Homography

_WEAK = 5
"""Times σ. With pass points in the four corners, no place between them has over √2."""
_STEPS = 9
_MOST_PLACES = 20_000


def grid_over(points: Floats) -> Floats:
    """Places all over the box around the points."""
    axes = np.linspace(points.min(axis=0), points.max(axis=0), _STEPS).T
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def with_prediction(
    fit: SheetFit, to_map: Homography, xy: Floats, places: Floats, where: str
) -> SheetFit:
    """The fit with the largest error at these places of the sheet too, and a warning if it is weak.

    `xy` are the pass points. A warning is given only for places that are worse than earlier ones.
    """
    places = places[to_map.sees(places)]
    if len(places) == 0:
        return fit
    parts = np.array_split(places, 1 + len(places) // _MOST_PLACES)
    factors = np.concatenate([Model(fit.model).error_factors(to_map, xy, one) for one in parts])
    factor, (x, y) = float(factors.max()), places[factors.argmax()]
    error = None if fit.sigma is None else factor * fit.sigma
    if (
        error is not None
        and fit.predicted_error is not None
        and error <= fit.predicted_error * 1.01
    ):
        return replace(fit, predicted_error=max(error, fit.predicted_error))
    notes = list(fit.notes)
    if factor > _WEAK:
        amount = "" if error is None else f", which is {error:.3f} m"
        simpler = "" if fit.model == "helmert" else ", or choose a simpler --model"
        notes.append(
            f"The pass points fix the fit poorly {where}: at x {x:g}, y {y:g}, expect "
            f"{factor:,.0f} times the error of a pass point{amount}. Add one near there{simpler}."
        )
    return replace(fit, predicted_error=error, notes=notes)
