"""The DKM's DXF has no faces: a parcel is a closed figure around a number."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from geoadjust_db.arrays import Geometries
from geoadjust_db.errors import listing, place
from geoadjust_db.formats.dkm.drawing import Mark
from geoadjust_db.formats.dkm.tags import read_tag

NUMBER_BLOCK = re.compile(r"GN\dG?")


@dataclass(frozen=True)
class Parcel:
    figure: int
    """Its rank among the figures."""
    district: str | None
    number: str | None
    legal: bool


def numbered(figures: Geometries, labels: Sequence[Mark]) -> tuple[list[Parcel], list[str]]:
    """The parcels, and notes on each figure and number that does not make exactly one."""
    spots = shapely.points(np.array([label.xy for label in labels]).reshape(-1, 2))
    inside: dict[int, list[Mark]] = defaultdict(list)
    figure, label = shapely.STRtree(spots).query(figures, predicate="contains")
    for one, other in zip(figure.tolist(), label.tolist(), strict=True):
        inside[one].append(labels[other])

    parcels, crowded = [], []
    for one, marks in inside.items():
        numbers = sorted({mark.text for mark in marks if mark.text})
        districts = sorted(filter(None, {read_tag(mark.tag).district for mark in marks}))
        legal = any((mark.block or "").endswith("G") for mark in marks)
        parcels.append(Parcel(one, ", ".join(districts) or None, ", ".join(numbers) or None, legal))
        if len(numbers) > 1 or len(districts) > 1:
            crowded.append(f"{listing(numbers)} at {place(*marks[0].xy)}")

    bare = shapely.get_coordinates(shapely.point_on_surface(np.delete(figures, figure)))
    stray = [labels[one] for one in np.setdiff1d(np.arange(len(labels)), label)]
    faults = {
        "Closed figures with several numbers, each taken as one parcel": crowded,
        "Closed figures with no number, which are no parcels": [place(*xy) for xy in bare],
        "Parcel numbers in no closed figure, so a sheet or a line is missing": [
            f"{mark.text} at {place(*mark.xy)}" for mark in stray
        ],
    }
    return parcels, [
        f"{fault}: {len(places):,} ({'; '.join(places[:10])}{'; ...' * (len(places) > 10)})."
        for fault, places in faults.items()
        if places
    ]
