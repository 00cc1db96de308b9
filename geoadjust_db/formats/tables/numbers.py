"""Numbers and units as people write them."""

import re
from collections.abc import Sequence

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
# A dot or comma counts as a thousands mark only where the other one follows as the decimal mark.
_GROUPED = re.compile(
    r"[+-]?[0-9]{1,3}(?:(['’\s])[0-9]{3}(?:\1[0-9]{3})*(?:[.,][0-9]+)?"
    r"|(\.)[0-9]{3}(?:\.[0-9]{3})*,[0-9]+|(,)[0-9]{3}(?:,[0-9]{3})*\.[0-9]+)"
)
_SPELLINGS = {
    "": "- – text nr no id year jahr",
    "m": "m meter metre meters metres m² m2 qm",
    "gon": "gon g",
    "°": "° deg degree degrees dms",
    "px": "px pixel pixels",
    "ft": "ft feet foot usft ftus",
    **{one: one for one in ("mm", "cm", "dm", "km", "in", "ha", "mgon", "cc", "grad", "rad")},
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


def number_in(text: str) -> float | None:
    """With a decimal point or comma. None if the text is no number."""
    text = text.replace("−", "-")
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1] or grouped[2] or grouped[3], "")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def units_in(cells: Sequence[str]) -> list[set[str]] | None:
    """The units that each cell names, as in [m] or m/gon. None if this is no row of units."""
    words = [re.findall(r"[^/,;|\s()\[\]]+", cell.casefold()) for cell in cells]
    if not all(word in _UNITS for some in words for word in some):
        return None
    return [{_UNITS[word] for word in some} - {""} for some in words]
