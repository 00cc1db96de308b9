"""The kinds of measurement and of condition. Files, the solver and SQL all read them here.

A new kind of measurement needs an entry here, its equation in
`adjustment/observations/measurements.py`, and its deviation in `sql/observations/views.sql`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    nodes: tuple[str, ...]
    """The columns of a file that name its nodes, in their order."""
    columns: tuple[str, ...]
    """Its other columns."""


@dataclass(frozen=True)
class MeasurementKind(Kind):
    unit: str = "m"
    """Of the value and its σ."""
    value_range: str | None = None
    """The values that it may have, as PostgreSQL writes a range."""
    value_refusal: str | None = None


MEASUREMENT_KINDS = {
    "coordinates": MeasurementKind(("point",), ("east", "north", "epoch")),
    "distance": MeasurementKind(
        ("from", "to"),
        ("value",),
        value_range="(0, 100000)",
        value_refusal="A distance needs a value above 0 and under 100000 m.",
    ),
    "angle": MeasurementKind(
        ("from", "point", "to"),
        ("value",),
        unit="gon",
        value_range="[0, 400]",
        value_refusal="An angle needs a value from 0 to 400 gon.",
    ),
    "offset": MeasurementKind(
        ("from", "point", "to"),
        ("value",),
        value_range="(-100000, 100000)",
        value_refusal="An offset needs a value under 100000 m.",
    ),
    "boundary": MeasurementKind(("from", "to"), ("east", "north", "epoch")),
}

CONDITION_KINDS = {
    "fixed": Kind(("point",), ()),
    "right_angle": Kind(("from", "point", "to"), ()),
    "parallel": Kind(("from", "to", "from2", "to2"), ()),
    "area": Kind((), ("parcel", "value")),
    "bundle": Kind(("from", "to"), ("gap", "scalable")),  # for each of its lines
}
