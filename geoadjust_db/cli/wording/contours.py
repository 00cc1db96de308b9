"""Contours in words."""

from geoadjust_db.cli.wording.layout import ROWS_SHOWN
from geoadjust_db.results.tools import Contours


def contours(drawn: Contours) -> str:
    source = "" if drawn.version_id is None else f" from version {drawn.version_id}"
    places = {"Contours": drawn.path, "Table": drawn.table, "Picture": drawn.picture}
    hidden = len(drawn.notes) - ROWS_SHOWN
    return "\n".join(
        [
            f"Drew {_count(drawn.contours, 'contour', 's')}{source}, every {drawn.interval:g} m "
            f"from {drawn.lowest:.10g} to {drawn.highest:.10g}, "
            f"in {_count(drawn.patches, 'patch', 'es')}.",
            *(f"{name}: {place}" for name, place in places.items() if place),
            *(f"Note: {note}" for note in drawn.notes[:ROWS_SHOWN]),
            *[f"--json shows {hidden} more notes."] * (hidden > 0),
        ]
    )


def _count(number: int, noun: str, plural: str) -> str:
    return f"{number:,} {noun}{plural * (number != 1)}"
