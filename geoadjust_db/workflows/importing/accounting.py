"""See that each feature that an import has read ends up somewhere."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.results import Edit


def on_repeats(repeats: Mapping[str, int]) -> list[str]:
    return [
        f"{source}: features that an earlier source has too were taken once: {count:,}."
        for source, count in repeats.items()
    ]


def accounted(done: Edit, layers: Sequence[Layer], repeats: Mapping[str, int]) -> Edit:
    """Call it before the commit."""
    read = sum(len(layer.wkb) for layer in layers)
    placed = sum(done.features_added.values()) + done.features_known + sum(repeats.values())
    if placed != read:
        raise GeoAdjustError(
            f"{read:,} features were read from {listing([layer.source for layer in layers])}, but "
            f"{placed:,} are accounted for. This is a fault of the program; nothing was imported."
        )
    return replace(done, features_read=read)
