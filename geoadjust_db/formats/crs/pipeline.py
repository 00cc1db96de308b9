"""A PROJ pipeline that reads no file but its own grid, and so never the network."""

import re
import shutil
import tempfile
import weakref
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from pyproj import Transformer
from pyproj.exceptions import ProjError

from geoadjust_db.arrays import Floats
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.crs.grid import Grid

Step = tuple[str, ...]

_GRID_KEYS = ("grids", "file")
_OTHER_FILE_KEYS = ("init", "datum", "nadgrids", "geoidgrids", "xy_grids", "z_grids", "model")
_OPPOSITE = {"omit_fwd": "omit_inv", "omit_inv": "omit_fwd"}


@dataclass(frozen=True)
class Pipeline:
    steps: tuple[Step, ...]
    grid: Grid | None = None

    @staticmethod
    def parse(text: str, grid: Grid | None = None) -> "Pipeline":
        """Whatever name the text gives its grid, the one that is read is `grid`."""
        words = [word.lstrip("+") for word in re.findall(r'(?:"[^"]*"|[^\s"])+', _tight(text))]
        odd = [word for word in words if not re.fullmatch(r'\w+(=("[^"]*"|[^"#;\0]+))?', word)]
        if odd or not any(word.startswith("proj=") for word in words):
            raise GeoAdjustError(
                f"{(odd or [text])[0]!r:.80} is no part of a PROJ pipeline. One starts with "
                "+proj=, or is the code of a transformation, such as EPSG:1619."
            )
        _check_files(words, grid)
        steps: list[list[str]] = [[]]
        for word in words:
            key = word.partition("=")[0]
            if word == "step":
                steps.append([])
            elif word != "proj=pipeline":
                steps[-1].append(f"{key}={grid.name}" if grid and key in _GRID_KEYS else word)
        # What stands before the first step holds for every step.
        shared = steps.pop(0) if len(steps) > 1 else []
        whole = Pipeline(tuple((*step, *_without_inv(shared)) for step in steps), grid)
        return whole.inverse() if "inv" in shared else whole

    @property
    def text(self) -> str:
        return " +step +".join(["+proj=pipeline", *(" +".join(step) for step in self.steps)])

    def __add__(self, then: "Pipeline") -> "Pipeline":
        steps = tuple(step for step in self.steps + then.steps if step[:1] != ("proj=noop",))
        return Pipeline(steps or self.steps, self.grid or then.grid)

    def inverse(self) -> "Pipeline":
        steps = [[_OPPOSITE.get(word, word) for word in step] for step in reversed(self.steps)]
        turned = (_without_inv(step) if "inv" in step else ("inv", *step) for step in steps)
        return replace(self, steps=tuple(turned))

    def forward(self, xy: Floats) -> Floats:
        """Infinite where the pipeline, or its grid, gives no answer."""
        moved = np.column_stack(self._transformer.transform(xy[:, 0], xy[:, 1]))
        for rank, step in enumerate(self.steps):
            if self.grid and {"proj=hgridshift", "proj=gridshift"} & set(step):
                before = self.steps[: rank + ("inv" in step)]
                degrees = xy[known := np.isfinite(moved).all(axis=1)]
                if before:
                    degrees = np.column_stack(self._compiled(before).transform(*degrees.T))
                moved[np.flatnonzero(known)[self.grid.blank_at(degrees)]] = np.inf
        return moved

    def backward(self, xy: Floats) -> Floats:
        """The places that `forward` takes to these."""

        def undone(moved: Floats) -> Floats:
            east, north = moved.T
            return np.column_stack(self._transformer.transform(east, north, direction="INVERSE"))

        # PROJ's inverse of a Helmert step without heights is off by millimetres.
        guess = undone(xy)
        with np.errstate(invalid="ignore"):
            return guess + (guess - undone(self.forward(guess)))

    @cached_property
    def _transformer(self) -> Transformer:
        return self._compiled(self.steps)

    def _compiled(self, steps: tuple[Step, ...]) -> Transformer:
        text = Pipeline(steps).text
        if self.grid:
            keys = "|".join(_GRID_KEYS)
            text = re.sub(rf"(?<= \+)({keys})=\S+", lambda at: f'{at[1]}="{self._grid_file}"', text)
        try:
            return Transformer.from_pipeline(text)
        except ProjError as error:
            cause = str(error).rpartition("Internal Proj Error: ")[2].rstrip(")")
            files = f" with the grid {self.grid.name}" if self.grid else ""
            raise GeoAdjustError(f"PROJ cannot run the pipeline{files}: {cause}.") from None

    @cached_property
    def _grid_file(self) -> Path:
        """A copy of the very bytes whose checksum is recorded."""
        folder = Path(tempfile.mkdtemp(prefix="geoadjust-grid-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        (folder / "grid").write_bytes(self.grid.content if self.grid else b"")
        return folder / "grid"


def _tight(text: str) -> str:
    return re.sub(r"\s*([=,])\s*", r"\1", text)


def _without_inv(words: list[str]) -> Step:
    return tuple(word for word in words if word != "inv")


def _check_files(words: list[str], grid: Grid | None) -> None:
    named = set()
    for key, _, name in (word.partition("=") for word in words):
        if key in _OTHER_FILE_KEYS or (key in _GRID_KEYS and re.search(r"^\"?@|,|^null$", name)):
            raise GeoAdjustError(
                f"The pipeline has +{key}={name}, which lets PROJ choose a file or do without. "
                "Write the steps out, with at most one grid."
            )
        if key in _GRID_KEYS:
            named.add(name)
    if len(named) > 1:
        raise GeoAdjustError("The pipeline names several grids, but can have only one.")
    if named and grid is None:
        raise GeoAdjustError(f"The pipeline needs the grid {named.pop()}. Give it with --grid.")
    if grid and not named:
        raise GeoAdjustError(f"The pipeline has no step that reads the grid {grid.name}.")
