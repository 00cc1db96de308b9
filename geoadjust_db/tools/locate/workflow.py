"""Locate the new points of a network file, and judge the result."""

import codecs
from pathlib import Path

import numpy as np
from scipy.special import chdtri, ndtri

from geoadjust_db.arrays import GON
from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.tables.text import bytes_of
from geoadjust_db.results.tools import AdjustedObservation, LocatedPoint, Location
from geoadjust_db.tools.locate.error_figure import error_lines
from geoadjust_db.tools.locate.gama import read_gama
from geoadjust_db.tools.locate.location import Located, locate_points
from geoadjust_db.tools.locate.network import Kind, Network
from geoadjust_db.tools.locate.network_file import NetworkFile
from geoadjust_db.tools.locate.network_table import read_network_table
from geoadjust_db.tools.locate.picture import Panel, error_figure
from geoadjust_db.tools.locate.solver import ellipse

_SUSPECT = 3.29
"""Baarda's limit for a normalised residual: one good observation in a thousand exceeds it."""


def locate_network(file: NetworkFile, figure: Path | None) -> Location:
    network = file.network()
    try:
        located = locate_points(network)
    except GeoAdjustError as error:
        raise GeoAdjustError(f"{file.path}: {error}") from None
    freedom = located.degrees_of_freedom
    ratio = float(np.sqrt(located.misfit / freedom)) if freedom else None
    factor = 1.0 if ratio is None or file.errors_apriori else ratio
    observations = _observations(file, located)
    location = Location(
        points=[_point(network, located, i, factor) for i in network.new_points],
        degrees_of_freedom=freedom,
        m0=None if ratio is None else ratio * file.m0_apriori,
        m0_apriori=file.m0_apriori,
        errors_from="m0_apriori" if ratio is None or file.errors_apriori else "m0",
        observations=observations,
        warnings=[
            *file.warnings,
            *located.warnings,
            *_verdict(file, network, located, observations),
        ],
    )
    if figure:
        figure.write_bytes(error_figure(_panels(network, located, location)))
    return location


def read_network(path: Path, degrees: bool) -> NetworkFile:
    """The content tells XML from a table, since Gama's files go by several suffixes."""
    data = bytes_of(path)
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    data = data if wide or b"\0" in data[:2] else data.removeprefix(codecs.BOM_UTF8)
    if not data[2 * wide :].lstrip(b"\0 \t\r\n").startswith(b"<"):
        return read_network_table(path, degrees)
    if degrees:
        raise GeoAdjustError(
            f"{path}: --degrees is for tables. In Gama's XML, degrees are written as 57-32-28.4."
        )
    return read_gama(path, data)


def _point(network: Network, located: Located, point: int, factor: float) -> LocatedPoint:
    covariance = located.precision.covariance[point]
    major, minor, bearing = ellipse(covariance)
    east, north = located.xy[point].tolist()
    east_error, north_error = (factor * np.sqrt(np.diag(covariance))).tolist()
    return LocatedPoint(
        name=network.names[point],
        east=east,
        north=north,
        position_error=float(np.hypot(east_error, north_error)),
        east_error=east_error,
        north_error=north_error,
        ellipse_major=factor * major,
        ellipse_minor=factor * minor,
        ellipse_direction_gon=bearing / GON,
    )


def _observations(file: NetworkFile, located: Located) -> list[AdjustedObservation]:
    found = located.precision
    # Among many observations the limit rises, so that 19 good networks in 20 have no suspect.
    limit = max(_SUSPECT, -ndtri(0.025 / len(file.observations)))
    adjusted = []
    for row, observation in enumerate(file.observations):
        angular, normalised = observation.kind <= Kind.AZIMUTH, float(found.normalised[row])
        unit = GON if angular else 1.0
        _, target, backsight = (*observation.ends, None, None)[:3]
        adjusted.append(
            AdjustedObservation(
                line=observation.line,
                kind=observation.kind.word,
                point=observation.ends[0],
                to=target,
                backsight=backsight,
                value=round(observation.value / GON % 400, 10) if angular else observation.value,
                sigma=round(observation.sigma / unit, 12),
                residual=float(found.residuals[row] / unit),
                redundancy=round(float(found.redundancy[row]), 9) + 0.0,
                normalised_residual=None if np.isnan(normalised) else normalised,
                suspect=bool(abs(normalised) > limit),
            )
        )
    return adjusted


def _verdict(
    file: NetworkFile, network: Network, located: Located, rows: list[AdjustedObservation]
) -> list[str]:
    if not (freedom := located.degrees_of_freedom):
        return ["There is no redundancy: a wrong observation would not show."]
    warnings = []
    ratio, tail = np.sqrt(located.misfit / freedom), (1 - file.confidence) / 2
    if located.misfit > chdtri(freedom, tail):
        warnings.append(f"The residuals are {ratio:,.1f} times as large as the stated σ allow.")
    if located.misfit < chdtri(freedom, 1 - tail) and not file.errors_apriori:
        warnings.append(
            f"The residuals are only {ratio:.2f} times what the stated σ would give, so the "
            "errors may be too small."
        )
    if any(row.suspect for row in rows):
        size = np.nan_to_num(abs(located.precision.normalised))
        worst = np.flatnonzero(size > 0.999 * size.max())
        named = f"the {network.describe(worst[0])} on line {rows[worst[0]].line}"
        warnings.append(
            f"The top suspect is {named}."
            if len(worst) == 1
            else f"{len(worst)} observations are equally suspect, the first being {named}."
        )
    unchecked = np.isnan(located.precision.normalised)
    if loose := [
        network.names[point]
        for point in network.new_points
        if unchecked[error_lines(network, located.xy, point)[1]].any()
    ]:
        warnings.append(f"Nothing checks some of the observations that fix {listing(loose)}.")
    return warnings


def _panels(network: Network, located: Located, location: Location) -> list[Panel]:
    panels = []
    for index, point in zip(network.new_points, location.points, strict=True):
        lines, rows = error_lines(network, located.xy, index)
        panels.append(Panel(point, lines, [network.describe(row) for row in rows]))
    return panels
