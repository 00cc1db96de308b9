"""The XML input of GNU Gama's gama-local, as far as it describes a network in the plane."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from geoadjust_db.arrays import GON, Floats
from geoadjust_db.errors import listing
from geoadjust_db.tools.locate.gama_elements import Element, read_elements
from geoadjust_db.tools.locate.network import Kind
from geoadjust_db.tools.locate.network_file import NetworkFile, Observation, sexagesimal

_AXES = ("ne", "sw", "es", "wn", "en", "nw", "se", "ws")
_COMPASS = {"n": (Kind.NORTH, 1), "s": (Kind.NORTH, -1), "e": (Kind.EAST, 1), "w": (Kind.EAST, -1)}
_ROLES = ("", "xy", "XY", "z", "Z", "xyz", "XYZ", "xyZ", "XYz")
_MILLIMETRE, _CC, _SECOND = 1e-3, 1e-4 * GON, math.pi / 180 / 3600

_Reading = tuple[Observation, float]
"""An observation without its σ, and the signed factor from the file's unit of σ to ours."""


def read_gama(path: Path, data: bytes) -> NetworkFile:
    root = read_elements(path, data)
    if len(root.children) != 1:
        raise root.refusal("must hold exactly one <network>.")
    return _Reader(root.children[0]).file


class _Reader:
    def __init__(self, network: Element) -> None:
        self.file = NetworkFile(network.path, m0_apriori=10.0)
        self._axes = [_COMPASS[letter] for letter in network.choice("axes-xy", *_AXES)]
        clockwise = network.choice("angles", "left-handed", "right-handed") == "left-handed"
        self._sense = 1 if clockwise else -1
        self._heights: list[int] = []
        self._declared: dict[str, Element] = {}
        for parameters in network.all("parameters"):
            self._parameters(parameters)
        for section in network.all("points-observations"):
            for element in section.children:
                if element.tag == "point":
                    self._point(element)
                elif element.tag == "coordinates":
                    self._coordinates(element)
                else:
                    self._cluster(element, section)
        self._finish()

    def _parameters(self, element: Element) -> None:
        if "sigma-apr" in element.attributes:
            self.file.m0_apriori = element.number("sigma-apr")
        if "conf-pr" in element.attributes:
            self.file.confidence = element.number("conf-pr")
        if not (self.file.m0_apriori > 0 and 0 < self.file.confidence < 1):
            raise element.refusal("needs sigma-apr above 0, and conf-pr between 0 and 1.")
        if "sigma-act" in element.attributes:
            chosen = element.choice("sigma-act", "aposteriori", "apriori")
            self.file.errors_apriori = chosen == "apriori"
        if unused := sorted({"latitude", "ellipsoid"} & set(element.attributes)):
            self.file.warnings.append(
                f"Not used: {' and '.join(unused)} on line {element.line}. "
                "No observation is reduced to an ellipsoid."
            )

    def _point(self, element: Element, observed: bool = False) -> None:
        name = element.get("id")
        self._declared.setdefault(name, element)
        fix, adj = (element.choice(role, *_ROLES).lower() for role in ("fix", "adj"))
        if "xy" in fix or "xy" in adj:  # fixed takes precedence
            self.file.is_fixed[name] = "xy" in fix or self.file.is_fixed.get(name, False)
        if "z" in adj and "z" not in fix:
            self._heights.append(element.line)
        if not observed and (xy := self._east_and_north(element)):
            self.file.place(name, *xy, element.line)

    def _east_and_north(self, element: Element) -> tuple[float, float] | None:
        if not (element.attributes.get("x") or element.attributes.get("y")):
            return None
        axes = zip("xy", self._axes, strict=True)
        along = {kind: sign * element.number(axis) for axis, (kind, sign) in axes}
        return along[Kind.EAST], along[Kind.NORTH]

    def _coordinates(self, element: Element) -> None:
        readings: list[_Reading | None] = []
        for point in element.all("point"):
            self._point(point, observed=True)
            if self._east_and_north(point):
                for axis, (kind, sign) in zip("xy", self._axes, strict=True):
                    value = sign * point.number(axis)
                    observation = Observation(kind, (point.get("id"),), value, 0, point.line)
                    readings.append((observation, sign * _MILLIMETRE))
            if point.attributes.get("z"):
                self._heights.append(point.line)
                readings.append(None)
        self._observe(element, readings, _covariance(element, len(readings)))

    def _cluster(self, element: Element, section: Element) -> None:
        rows = [child for child in element.children if child.tag != "cov-mat"]
        self._heights += [row.line for row in rows if row.tag == "dh"]
        readings = [None if row.tag == "dh" else self._reading(row, element) for row in rows]
        if element.all("cov-mat"):
            self._observe(element, readings, _covariance(element, len(rows)))
            return
        for row, reading in zip(rows, readings, strict=True):
            if reading:
                sigma = _stdev(row, section, reading[0].value) * abs(reading[1])
                self.file.observe(replace(reading[0], sigma=sigma))

    def _reading(self, row: Element, cluster: Element) -> _Reading:
        kind, station = Kind[row.tag.upper()], row.get("from", cluster.attributes.get("from", ""))
        if kind == Kind.DIRECTION and station != cluster.attributes.get("from", station):
            raise row.refusal("is from another station than its <obs>.")
        ends = (station, *map(row.get, ("fs", "bs") if kind == Kind.ANGLE else ("to",)))
        if kind == Kind.DISTANCE:
            return Observation(kind, ends, row.number("val"), 0, row.line), _MILLIMETRE
        degrees = sexagesimal(row.get("val"))
        value = row.number("val") * GON if degrees is None else math.radians(degrees)
        observation = Observation(kind, ends, self._sense * value, 0, row.line, id(cluster))
        return observation, self._sense * (_CC if degrees is None else _SECOND)

    def _observe(self, cluster: Element, readings: list[_Reading | None], matrix: Floats) -> None:
        """`None` stands for a height."""
        plane = np.array([reading is not None for reading in readings], bool)
        if matrix[plane][:, ~plane].any():
            raise cluster.refusal("has a <cov-mat> that ties heights to the plane.")
        kept = [reading for reading in readings if reading]
        units = np.array([unit for _, unit in kept])
        covariance = matrix[plane][:, plane] * np.outer(units, units)
        sigma, first = np.sqrt(np.diag(covariance)), len(self.file.observations)
        for (observation, _), own in zip(kept, sigma, strict=True):
            self.file.observe(replace(observation, sigma=float(own)))
        if np.triu(covariance, 1).any():
            correlation = covariance / np.outer(sigma, sigma)
            self.file.correlations.append((first + np.arange(len(kept)), correlation))

    def _finish(self) -> None:
        file = self.file
        observed = {(o.ends[0], o.kind): o for o in file.observations if o.kind >= Kind.EAST}
        for name, kind in observed:
            if kind == Kind.EAST and not (file.is_fixed.get(name) and name in file.coordinates):
                east, north = observed[name, Kind.EAST], observed[name, Kind.NORTH]
                file.coordinates.pop(name, None)  # the observed ones are the better start
                file.place(name, east.value, north.value, east.line)
        for name, fixed in file.is_fixed.items():
            if fixed and name not in file.coordinates:
                raise self._declared[name].refusal(f"fixes {name}, but gives it no x and y.")
        for observation in file.observations:
            for name in observation.ends:
                if name not in file.is_fixed:
                    cause = f'no <point> gives {name} either fix="xy" or adj="xy".'
                    raise file.refusal(observation.line, cause)
        if lines := sorted(set(self._heights)):
            file.warnings.append(
                f"Heights are not adjusted. Not used: z and <dh> on line {listing(lines)}."
            )


def _stdev(row: Element, section: Element, value: float) -> float:
    """In millimetres, in cc, or in seconds beside a value in degrees."""
    if row.attributes.get("stdev"):
        return row.number("stdev")
    if not section.attributes.get(default := f"{row.tag}-stdev"):
        raise row.refusal(f"has no stdev, and <{section.tag}> has no {default}.")
    if row.tag != "distance":
        return section.number(default)
    terms = [section.parsed(term, default) for term in section.get(default).split()]
    constant, factor, power = [*terms, *(0.0, 0.0, 1.0)[len(terms) :]][:3]
    if len(terms) > 3 or abs(power) > 10:
        raise section.refusal(f"needs a, b and c of a + b·km^c as {default}.")
    return constant + factor * float(np.clip(value / 1000, 1e-9, 1e9)) ** power


def _covariance(cluster: Element, size: int) -> Floats:
    """The file holds the upper band, row by row."""
    if len(cluster.all("cov-mat")) != 1:
        raise cluster.refusal("needs exactly one <cov-mat>.")
    (element,) = cluster.all("cov-mat")
    if element.number("dim") != size:
        raise element.refusal(f"has dim={element.get('dim')!r} for {size} observations.")
    values = [element.parsed(text, "an entry") for text in "".join(element.text).split()]
    row, column = np.triu_indices(size)
    inside = column - row <= element.number("band")
    if len(values) != inside.sum():
        raise element.refusal(f"holds {len(values)} numbers, and its band has {inside.sum()}.")
    matrix = np.zeros((size, size))
    matrix[row[inside], column[inside]] = matrix[column[inside], row[inside]] = values
    scale = np.sqrt(np.maximum(np.diag(matrix), 1e-100))
    if not size or not np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] > 1e-10:
        raise element.refusal("is not positive definite.")
    return matrix
