"""Imports and removals in words."""

from geoadjust_db import results
from geoadjust_db.cli.wording.layout import by_layer
from geoadjust_db.errors import place


def edit(done: results.Edit) -> str:
    lines = _changes(done)
    if done.findings_path:
        lines.append(f"Wrote the findings to {done.findings_path}.")
    return "\n".join(lines)


def _changes(done: results.Edit) -> list[str]:
    if not (done.features_added or done.features_removed or done.position_errors_set):
        said = f"The map has these {done.features_known:,} features already. Nothing changed."
        return [said, *(f"  {note.description}" for note in done.findings)]
    lines = [f"Made version {done.version_id}."]
    if done.dry_run:
        lines = ["Dry run: nothing changed. The import would report:"]
    if done.features_read:
        lines.append(f"  Features read: {done.features_read:,}")
    if done.features_added:
        lines.append(f"  Added features: {by_layer(done.features_added)}")
    if done.features_known:
        lines.append(f"  Features that the map had already: {done.features_known:,}")
    if done.features_removed:
        lines.append(f"  Removed features: {done.features_removed:,}")
    lines.append(
        f"  New in the graph: {done.nodes_added:,} nodes, {done.edges_added:,} edges, "
        f"{done.faces_added:,} faces"
    )
    if done.position_errors_set:
        lines.append(f"  Nodes that got a position error: {done.position_errors_set:,}")
    for finding in done.findings:
        if finding.places:
            first = place(*finding.places[0])
            lines.append(f"  {finding.description}: {finding.count:,}, the first at {first}")
        else:
            lines.append(f"  {finding.description}")
    return lines
