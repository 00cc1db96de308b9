"""Measurements and conditions in words."""

from collections.abc import Sequence

from geoadjust_db.cli.wording.layout import ROWS_SHOWN, counts_by_state, table
from geoadjust_db.results.observations import Condition, LoadedEntries, Measurement, Residuals

_UNITS = {"angle": "gon", "right_angle": "gon", "parallel": "gon", "area": "m²"}


def loaded(noun: str, done: LoadedEntries) -> str:
    return f"{noun}: {done.added:,} added, {done.unchanged:,} there already."


def proposed(count: int) -> str:
    if count == 0:
        return "No further corner is nearly square."
    return (
        f"Right angles proposed: {count:,}\n"
        "  Look at them with: geoadjust conditions list --state proposed\n"
        "  Remove those that are wrong, then call: geoadjust conditions accept --all"
    )


def measurements(found: Sequence[Measurement]) -> str:
    rows = [
        [
            one.measurement_id,
            one.kind,
            one.name,
            one.state,
            f"{one.east:.3f} {one.north:.3f}" if one.value is None else f"{one.value:.4f}",
            f"{one.sigma:g}",
            _amount(one.deviation, one.kind),
        ]
        for one in found
    ]
    header = ["Id", "Kind", "Name", "State", "Measured", "Sigma", "Map is off by"]
    return "\n".join(
        [counts_by_state("Measurements", [one.state for one in found]), *table(header, rows)]
    )


def conditions(found: Sequence[Condition]) -> str:
    rows = [
        [
            one.condition_id,
            one.kind,
            one.name,
            one.state,
            None if one.east is None else f"{one.east:.3f} {one.north:.3f}",
            _amount(one.deviation, one.kind),
        ]
        for one in found
    ]
    header = ["Id", "Kind", "Name", "State", "Place", "Map is off by"]
    return "\n".join(
        [counts_by_state("Conditions", [one.state for one in found]), *table(header, rows)]
    )


def residuals(found: Residuals) -> str:
    suspects = sum(one.suspect for one in found.measurements)
    shown = found.measurements[: suspects + ROWS_SHOWN]
    lines = [
        f"Measurements in run {found.run_id}: {len(found.measurements):,}. Suspects: {suspects:,}"
    ]
    lines += table(
        ["Id", "Kind", "Name", "Residual", "Redundancy", "Normalised", ""],
        [
            [
                one.measurement_id,
                one.kind,
                one.name,
                _amount(one.residual, one.kind),
                f"{one.redundancy:.2f}",
                f"{one.normalised_residual:.1f}",
                "suspect" * one.suspect + ", reweighted" * (one.weight < 1),
            ]
            for one in shown
        ],
    )
    lines += table(
        ["Node", "Number", "Major axis", "Minor axis", "Bearing"],
        [
            [
                one.node_id,
                one.number,
                f"{one.major:.3f} m",
                f"{one.minor:.3f} m",
                f"{one.bearing:.0f} gon",
            ]
            for one in found.ellipses[:ROWS_SHOWN]
        ],
    )
    if len(shown) < len(found.measurements) or len(found.ellipses) > ROWS_SHOWN:
        lines.append("\nThese are the largest. --json gives all.")
    return "\n".join(lines)


def _amount(size: float | None, kind: str) -> str | None:
    return None if size is None else f"{size:+z.4f} {_UNITS.get(kind, 'm')}"
