"""The field of a layer that states its features' position errors."""

import math
from typing import Any

from geoadjust_db.formats.tables.table import number_in, tidy

MEANING = "position_error"
FIELD_NAMES = (MEANING, MEANING[:10])  # as a shapefile cuts it
_LARGEST = 1000.0
ALLOWED = f"a number from 0 to {_LARGEST:g} metres"


def is_allowed(error: float) -> bool:
    return 0 <= error <= _LARGEST


def error_in(value: Any) -> float | None:
    """NaN if the value is empty, and None if it is no position error."""
    text = "" if value is None else tidy(str(value))
    if not text:
        return math.nan
    error = number_in(text)
    # To micrometres, as runs do. That also mends a float32's 0.019999999.
    return round(abs(error), 6) if error is not None and is_allowed(error) else None


def raised(value: Any, kind: str, error: float) -> Any:
    """A field's value, or else this error in the field's type if the value states less."""
    stated = error_in(value)
    if stated is None or not stated < error:
        return value
    if kind.startswith("int"):
        return math.ceil(error)
    return error if kind.startswith("float") else str(error)
