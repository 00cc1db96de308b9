"""Find the solutions of a network without start values.

Points are placed one by one where their loci cross, the best determined first. Where loci cross in
several places, each is followed up. Where no point has two loci, as in a traverse without
orientation or in Hansen's problem, one is tried all along its locus, and least squares pulls the
figure shut when it reaches known points. Figures that fit far worse than the best are dropped.
Pulling a large figure round is slow and may fail, so a mesh is first built in a frame of its own.
"""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.arrays import Floats, Mask, length
from geoadjust_db.tools.locate import loci as curves
from geoadjust_db.tools.locate.equations import Equations
from geoadjust_db.tools.locate.loci import Circle, Locus, Places
from geoadjust_db.tools.locate.network import Network
from geoadjust_db.tools.locate.parts import in_own_frame, laid_onto
from geoadjust_db.tools.locate.sides import sides_of
from geoadjust_db.tools.locate.solver import Solution, descend

_FIGURES = 96
"""So many are followed up at once."""
_FINISHED = 6
"""So many are adjusted to the end even if that is slow."""
_GUESSES = 24
_GOOD_CUT = 0.02
_FAR_WORSE = 1000
"""A ratio of misfits. It is generous, since figures are judged before they are adjusted."""


@dataclass(frozen=True)
class _Figure:
    xy: Floats
    misfit: float
    adjusted_misfit: float
    """What was left when it was last adjusted."""


class Search:
    def __init__(self, network: Network, seed: int = 0) -> None:
        self._network, self._sides = network, sides_of(network)
        self._random = np.random.default_rng(seed)
        known = network.xy[network.anchored & np.isin(range(len(network.xy)), network.ends)]
        spans = [*np.ptp(known, axis=0), *self._sides.distance]
        self._extent = float(np.nanmax(spans)) or 1.0
        self._in_a_part = np.zeros(len(network.xy), bool)
        self.guessed = False
        """Whether a point had to be tried along its locus, so that another seed may find more."""
        self.crowded = False
        """Whether figures were dropped only because there were too many."""

    def solutions(self) -> list[Solution]:
        """The distinct local minima that were found, the best first."""
        network, placed = self._network, self._network.anchored
        figures = [_Figure(np.where(placed[:, None], network.xy, 0), 0, 0)]
        while not placed.all():
            figures = self._with_a_part(figures, placed) or self._with_a_point(figures, placed)
        starts = [figure.xy for figure in figures[: _effort(placed)]]
        if not np.isnan(network.xy[~network.fixed]).all():
            starts.append(np.where(np.isnan(network.xy), starts[0], network.xy))
        equations = Equations(network)
        found = distinct(equations, [descend(equations, xy, roughly=True) for xy in starts])
        hopeful = [one for one in found if one.misfit < _FAR_WORSE * (found[0].misfit + 10)]
        finished = [descend(equations, one.xy) for one in hopeful[:_FINISHED] if not one.settled]
        return distinct(equations, finished + [one for one in hopeful if one.settled])

    def _with_a_point(self, figures: list[_Figure], placed: Mask) -> list[_Figure]:
        """The figures grown by one point, which is marked in `placed`."""
        point = self._next_point(placed, figures[0].xy)
        grown = [
            (_with(figure.xy, point, place), figure)
            for figure in figures
            for place in self._places(point, placed, figure.xy)[0]
        ]
        placed[point] = True
        return self._survivors(grown, placed)

    def _with_a_part(self, figures: list[_Figure], placed: Mask) -> list[_Figure]:
        """Likewise by a whole part, if no point can be placed alone. Empty if there is none."""
        while not self._can_grow(placed) and (
            frame := in_own_frame(self._network, self._sides, ~placed & ~self._in_a_part)
        ):
            search, built = Search(frame, int(self._random.integers(2**31))), frame.anchored
            parts = [_Figure(np.nan_to_num(frame.xy), 0, 0)]
            while (built & placed).sum() < 2 and search._can_grow(built):
                parts = search._with_a_point(parts, built)
            self._in_a_part |= built
            if (shared := built & placed).sum() >= 2:
                self.crowded |= search.crowded
                new = (built & ~placed)[:, None]
                grown = [
                    (np.where(new, laid_onto(part.xy, figure.xy, shared), figure.xy), figure)
                    for figure in figures
                    for part in parts
                ]
                placed |= built
                return self._survivors(grown, placed)
        return []

    def _can_grow(self, placed: Mask) -> bool:
        return bool((self._sides.loci_counts(placed)[~placed] >= 2).any())

    def _next_point(self, placed: Mask, xy: Floats) -> int:
        """One with a single clear place if there is any, so that choices are put off."""
        counts = np.where(placed, -2, self._sides.loci_counts(placed))
        order = np.lexsort([self._random.random(len(counts)), -counts])
        doubts: list[tuple[bool, int, int, int]] = []
        for point in order[counts[order] >= 2][:20]:
            places, clear = self._places(point, placed, xy)
            if clear and len(places) == 1:
                return int(point)
            doubts.append((not clear, len(places), len(doubts), point))
        return int(min(doubts)[-1] if doubts else order[0])

    def _places(self, point: int, placed: Mask, xy: Floats) -> tuple[Places, bool]:
        """Where the point may be in this figure, and whether its loci cut clearly there."""
        known = xy[:, 1] + 1j * xy[:, 0]
        loci = self._sides.loci(point, placed, known)
        neighbours = known[self._sides.neighbours(point, placed)]
        if len(loci) < 2:
            self.guessed = True
            return self._guesses(point, loci, neighbours), False
        places = curves.crossings(loci)
        # Arcs also cross in the known points that they pass through.
        places = places[abs(places[:, None] - neighbours).min(axis=1) > 1e-7 * self._extent]
        if not len(places) or curves.misfit(loci, places).min() > 1e6:
            places = np.append(places, loci[0].samples(self._fractions(), self._extent))
        places = _one_per_hollow(loci, places)
        if curves.best_cut(loci, places[0]) < _GOOD_CUT:
            guesses = self._guesses(point, loci, neighbours)
            return np.append(places, guesses[curves.misfit(loci, guesses) < 1e4]), False
        return places, True

    def _guesses(self, point: int, loci: list[Locus], neighbours: Places) -> Places:
        around = (Circle(neighbours[0], self._extent * share, 1) for share in (0.1, 0.4, 1.5))
        tried = [locus.samples(self._fractions(), self._extent) for locus in loci[:1] or around]
        east, north = self._network.xy[point]
        return np.concatenate([[] if np.isnan(east) else [complex(north, east)], *tried])

    def _fractions(self) -> Floats:
        return (np.arange(_GUESSES) + self._random.uniform(0.2, 0.8)) / _GUESSES

    def _survivors(self, grown: list[tuple[Floats, _Figure]], placed: Mask) -> list[_Figure]:
        equations = Equations(self._network.among(placed))
        usual = len(equations.network.kind) + 10
        figures = [_Figure(xy, equations.misfit(xy), old.adjusted_misfit) for xy, old in grown]
        figures.sort(key=lambda figure: figure.misfit)
        strained = [f for f in figures if f.misfit > 100 * (f.adjusted_misfit + usual)]
        figures = [f for f in figures if f.misfit <= 100 * (f.adjusted_misfit + usual)]
        adjusted = [
            descend(equations, figure.xy, roughly=True) for figure in strained[: _effort(placed)]
        ]
        figures += [_Figure(s.xy, s.misfit, s.misfit) for s in distinct(equations, adjusted)]

        fair = min(figure.misfit for figure in figures) + usual
        figures = [figure for figure in figures if figure.misfit < _FAR_WORSE * fair]
        self.crowded |= len(figures) > _FIGURES
        # Of those that fit alike, the nearest to the stated rough places, and else any.
        luck = self._random.random(len(figures))
        astray = [np.nansum(length(f.xy - self._network.xy)[placed]) for f in figures]
        order = np.lexsort(np.array([luck, astray, [max(f.misfit, 10 * fair) for f in figures]]))
        return [figures[index] for index in order[:_FIGURES]]


def distinct(equations: Equations, solutions: list[Solution]) -> list[Solution]:
    """The best of each hollow of the misfit, the best first."""

    def same(kept: Solution, other: Solution) -> bool:
        if abs(kept.xy - other.xy).max() < 1e-3:
            return True
        return equations.misfit((kept.xy + other.xy) / 2) <= other.misfit

    kept: list[Solution] = []
    for solution in sorted(solutions, key=lambda solution: solution.misfit):
        if not any(same(better, solution) for better in kept):
            kept.append(solution)
    return kept


def _one_per_hollow(loci: list[Locus], places: Places) -> Places:
    """Two places lie in one hollow if the misfit does not rise between them."""
    misfit = curves.misfit(loci, places)
    order = np.argsort(misfit)
    order = order[misfit[order] < _FAR_WORSE * (misfit[order[0]] + 10)]
    kept: list[complex] = []
    while len(order) and len(kept) < 4:
        kept.append(places[order[0]])
        order = order[curves.misfit(loci, (places[order] + kept[-1]) / 2) > misfit[order] + 1e-3]
    return np.array(kept)


def _with(xy: Floats, point: int, place: complex) -> Floats:
    xy = xy.copy()
    xy[point] = place.imag, place.real
    return xy


def _effort(placed: Mask) -> int:
    """How many figures of this size to adjust."""
    return int(np.clip(1000 // placed.sum(), 6, _FIGURES))
