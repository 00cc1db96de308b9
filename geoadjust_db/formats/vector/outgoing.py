"""A layer on its way into a file, and what the writers share."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from geoadjust_db.arc_rules import CHORD_TOLERANCE
from geoadjust_db.arrays import Geometries
from geoadjust_db.formats.vector.attributes import Fields

AS_CHORDS = f"so its arcs became chords that stay within {CHORD_TOLERANCE * 1000:g} mm of them"


class Feature(NamedTuple):
    wkb: bytes | None
    attributes: dict[str, Any]
    """As the map stores them, in JSON's types."""
    number: str | None


@dataclass(frozen=True)
class OutLayer:
    name: str
    fields: Fields
    crs: str
    geometry_types: Sequence[int]
    """The WKB codes that occur."""
    has_heights: bool
    batches: Iterable[Sequence[Feature]]
    """They can be read once."""


@dataclass
class Written:
    """What a writer made, and what its format could not hold."""

    files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def note(self, layer: OutLayer, said: str) -> None:
        if (note := f"Layer {layer.name}: {said}.") not in self.notes:
            self.notes.append(note)

    def new_file(self, beside: Path, start: str, words: Sequence[str], suffix: str) -> Path:
        """A file that no file system takes for one that is written.

        `start` is the user's own choice, and stays as it is. The words lose what Windows forbids.
        """
        wanted = "_".join(words)
        fitting = re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", wanted)
        start += "_" * bool(start and words)
        taken = {Path(name).stem.removeprefix(start).casefold() for name in self.files}
        room = max(200 - len(os.fsencode(start)), 20)
        self.files.append(start + unused_name(fitting, taken, room) + suffix)
        if Path(self.files[-1]).stem != start + wanted:
            self.notes.append(f"The file for {wanted} is named {self.files[-1]}.")
        return beside.with_name(self.files[-1])


Writer = Callable[[Path, Sequence[OutLayer]], Written]


def not_whole(fault: str) -> OSError:
    """For a file that does not read back as it was written. `new_file` words the rest."""
    return OSError(f"it does not read back whole, as on a full disk: {fault}")


def geometries_of(wkb: Sequence[bytes | None]) -> Geometries:
    """None for an empty one."""
    geometries = shapely.from_wkb(np.array(wkb, object))
    geometries[shapely.is_empty(geometries)] = None
    return geometries


def members(geometry: shapely.Geometry) -> Iterator[shapely.Geometry]:
    """The geometry itself, or else all that is in a collection."""
    if isinstance(geometry, shapely.GeometryCollection):
        for member in geometry.geoms:
            yield from members(member)
    elif not geometry.is_empty:
        yield geometry


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def cut(text: str, size: int) -> str:
    """To this many bytes of UTF-8, between two characters."""
    return text.encode()[:size].decode(errors="ignore")


def unused_name(wanted: str, taken: set[str], size: int) -> str:
    """A name of at most this many bytes that is not taken in any letter case. It then is."""
    name, rank = cut(wanted, size), 1
    while name.casefold() in taken:
        rank += 1
        name = f"{cut(wanted, size - len(str(rank)) - 1)}_{rank}"
    taken.add(name.casefold())
    return name
