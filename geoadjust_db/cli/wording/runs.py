"""Runs and versions in words."""

from collections.abc import Mapping
from typing import Any

from geoadjust_db import results
from geoadjust_db.cli.wording.layout import table
from geoadjust_db.errors import listing


def run(made: results.Run) -> str:
    target = "" if made.target_epoch is None else f" to {made.target_epoch}"
    head = f"Run {made.run_id}{target} is {made.state}"
    if made.state == "published":
        return "\n".join([f"{head} as version {made.version_id}.", *_figures(made)])
    if made.state == "solved":
        advice = f"The map is unchanged until you call: geoadjust publish {made.run_id}"
        if made.blockers:
            advice = "\n  ".join(["Publishing is blocked:", *made.blockers])
            advice += f"\nLook at it with: geoadjust report {made.run_id} -o report.html"
        return "\n".join([f"{head}.", *_figures(made), advice])
    return f"{head}."


def version(made: results.Version) -> str:
    staying = made.summary.get("not_taken_back", [])
    head = f"Published run {made.run_id} as version {made.version_id}"
    if made.kind != "run":
        head = "Dry run: nothing changed. It would make" if made.dry_run else "Made"
        head += f" version {made.version_id}"
    if made.kind == "revert":
        head += f", which equals version {made.reverted_to}" + " but for what stays" * bool(staying)
    return "\n  ".join(
        [
            f"{head}.",
            *(f"Takes back {one['description']}" for one in made.summary.get("taken_back", [])),
            *(f"Cannot take back {one['description']}" for one in staying),
            *(f"Rows written to {name}: {rows:,}" for name, rows in made.rows_written.items()),
        ]
    )


def _figures(made: results.Run) -> list[str]:
    summary = made.summary or {}
    if not summary["tiles"]:
        cause = "The map is there already"
        if made.target_epoch is None:
            cause = "No measurement or condition asks for a change"
        return [f"  {cause}, so nothing moves.", *_places(summary)]
    surveys, bow = summary["surveys_moved"], ""
    if summary.get("largest_bow"):
        bow = f", and whole lines by up to {1000 * summary['largest_bow']:.3f} mm"
    lines = [
        *([f"  Surveys that change epoch: {surveys:,}"] if surveys else []),
        f"  Nodes moved: {summary['nodes_moved']:,}, by up to {summary['largest_shift']:.3f} m",
        f"  Straights kept: {summary['straights_kept']:,} of {summary['straights']:,}; "
        f"offsets changed by up to {1000 * summary['largest_offset_change']:.3f} mm{bow}",
        *_arcs(summary),
        f"  Largest change of a face's area: {summary['largest_area_change']:.2f} m²",
    ]
    if summary["riders_moved"]:
        lines.append(f"  Vertices of riding features moved: {summary['riders_moved']:,}")
    if summary["legal_parcels"]:
        lines.append(
            f"  Grenzkataster parcels: {summary['legal_parcels']:,}, whose areas changed by up to "
            f"{summary['largest_legal_area_change']:.3f} m²"
        )
    if summary["suspects"]:
        noun = "links" if summary.get("links") else "control points"
        lines.append(f"  Suspect {noun}: {listing(summary['suspects'])}")
    if summary["measurements"]:
        suspects = listing(summary["suspect_measurements"]) or "none"
        lines.append(f"  Measurements: {summary['measurements']:,}. Suspects: {suspects}")
    if summary["conditions"]:
        lines.append(
            f"  Conditions met: {summary['conditions_met']:,} of {summary['conditions']:,}"
        )
    lines += _accuracy(summary) + _places(summary)
    if summary["tiles"] > 1:
        gap = 1000 * summary["largest_seam_gap"]
        lines.append(f"  Tiles: {summary['tiles']:,}, which agree within {gap:.3f} mm")
    return lines + _links(summary)


def _arcs(summary: Mapping[str, Any]) -> list[str]:
    if not summary.get("arcs"):
        return []
    return [
        f"  Arcs: {summary['arcs']:,}. Joints kept: {summary['joints_kept']:,} of "
        f"{summary['joints']:,}; changed by up to {1000 * summary['largest_joint_change']:.3f} mm"
    ]


def _accuracy(summary: Mapping[str, Any]) -> list[str]:
    """A run of 0.1.0 has none of these figures."""
    lines = []
    if summary.get("links"):
        lines.append(
            f"  Links: {summary['links']:,}. Missed: {summary['links_missed'] or 'none'}; "
            f"the largest residual is {summary['largest_link_residual']:.3f} m"
        )
    if (field := summary.get("shift_field")) and field.get("accurate_nodes"):
        count = field["accurate_nodes"]
        lines.append(
            f"  The whole map moves, with its {count:,} accurate nodes. "
            "To hold those: --set accurate_nodes=stay"
            if field["accurate_nodes_move"]
            else f"  Accurate nodes that stay: {count:,}. To move them: --set accurate_nodes=move"
        )
    if (error := summary.get("cross_validated_error")) is not None:
        lines.append(f"  Cross-validated error: {error:.3f} m")
    if (error := summary.get("largest_position_error")) is not None:
        unknown = summary.get("nodes_without_error")
        rest = f"; it is unknown for {unknown:,} of the moved nodes" if unknown else ""
        lines.append(f"  Largest position error: {error:.3f} m{rest}")
    if advice := summary.get("advice"):
        lines.append(f"  {advice}")
    return lines


def _links(summary: Mapping[str, Any]) -> list[str]:
    worst = summary.get("worst_links", [])
    rows = [
        [
            link["link"],
            f"{link['residual']:.3f} m",
            None if (error := link["leave_one_out_error"]) is None else f"{error:.3f} m",
            ", ".join(word for word in ("missed", "suspect") if link[word]),
        ]
        for link in worst
    ]
    lines = table(["Link", "Residual", "Leave-one-out error", ""], rows)
    if len(worst) < summary.get("links", 0):
        lines.append("These fit worst. The view run_links has all.")
    return [*lines, ""] if lines else []


def _places(summary: Mapping[str, Any]) -> list[str]:
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in sorted(summary["places"].items()))
    return [f"  Places to look at, in run_findings: {kinds}"] if kinds else []
