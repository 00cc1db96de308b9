"""Bundles and located points in words."""

from collections.abc import Sequence

from geoadjust_db.cli.wording.layout import ROWS_SHOWN, table
from geoadjust_db.results.tools import AdjustedObservation, Bundle, Location


def bundle(fit: Bundle) -> str:
    lines = [
        f"Direction {fit.direction_gon:.6f} gon, p {fit.p:z.4f} m, scale {fit.scale:.6f}, "
        f"Σv² {fit.sum_vv:.4f} m²."
    ]
    if fit.m0 is not None:
        lines.append(
            f"Redundancy {fit.degrees_of_freedom}. Mean error of a point {fit.m0:.4f} m, "
            f"of the direction {fit.direction_error_gon:.4f} gon."
        )
    lines += table(
        ["Point", "Offset", "East", "North", "Residual"],
        [[p.name, *_metres(p.offset, p.east, p.north), f"{p.residual:+z.4f}"] for p in fit.points],
    )
    lines += table(
        ["Line at", "Adjusted", "From east", "North", "To east", "North"],
        [_metres(line.offset, line.adjusted_offset, *line.start, *line.end) for line in fit.lines],
    )
    return "\n".join(lines + _warnings(fit.warnings))


def location(found: Location) -> str:
    m0 = "" if found.m0 is None else f" m₀ is {found.m0:,.2f}, and {found.m0_apriori:g} a priori."
    basis = "m₀" if found.errors_from == "m0" else "the stated σ"
    lines = [
        f"New points: {len(found.points):,}. Observations: {len(found.observations):,}. "
        f"Redundancy: {found.degrees_of_freedom:,}.{m0}",
        f"The errors rest on {basis}.",
    ]
    lines += table(
        ["Point", "East", "North", "Position error", "Ellipse", "Towards"],
        [
            [
                point.name,
                *_metres(point.east, point.north),
                f"{1000 * point.position_error:,.1f} mm",
                f"{1000 * point.ellipse_major:,.1f} × {1000 * point.ellipse_minor:,.1f} mm",
                f"{point.ellipse_direction_gon:.1f} gon",
            ]
            for point in found.points
        ],
    )
    if found.degrees_of_freedom:
        lines += _residuals(found.observations)
    lines += _warnings(found.warnings)
    done = [f"Drew the error figures in {found.figure}."] if found.figure else []
    if found.epoch:
        done.append(f"Stored the points as control coordinates of epoch {found.epoch}.")
    return "\n".join([*lines, "", *done]).rstrip()


def _residuals(observations: Sequence[AdjustedObservation]) -> list[str]:
    largest = sorted(observations, key=lambda row: -abs(row.normalised_residual or 0))[:ROWS_SHOWN]
    lines = table(
        ["Line", "Kind", "Point", "To", "Residual", "Redundancy", "Normalised", ""],
        [
            [
                row.line,
                row.kind,
                row.point,
                f"{row.to} from {row.backsight}" if row.backsight else row.to,
                f"{1000 * row.residual:+z.1f} mm"
                if row.kind in ("distance", "east", "north")
                else f"{1000 * row.residual:+z.2f} mgon",
                f"{row.redundancy:z.2f}",
                None if row.normalised_residual is None else f"{row.normalised_residual:+z.1f}",
                "suspect" if row.suspect else None,
            ]
            for row in sorted(largest, key=lambda row: row.line)
        ],
    )
    if len(observations) > len(largest):
        lines.append(f"These are the {len(largest)} that fit worst; --json lists all.")
    return lines


def _metres(*values: float) -> list[str]:
    return [f"{value:z.4f}" for value in values]


def _warnings(warnings: Sequence[str]) -> list[str]:
    return ["", *(f"Warning: {warning}" for warning in warnings)] if warnings else []
