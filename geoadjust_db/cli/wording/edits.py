"""Imports, removals and syncs in words."""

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
    return lines + _findings(done.findings)


def attached(done: results.Sync) -> str:
    (table,) = done.tables
    return f"Attached {table.table} as the layer {table.layer}.\n{sync(done)}"


def sync(done: results.Sync) -> str:
    lines = []
    for table in done.tables:
        counts = {
            "inserted": table.inserted,
            "redrawn": table.redrawn,
            "with other attributes": table.attributes_changed,
            "deleted": table.deleted,
        }
        if said := ", ".join(f"{count:,} {what}" for what, count in counts.items() if count):
            lines.append(f"  Rows of {table.table}: {said}")
    if not lines:
        return "No row has changed, so no version was made."
    head = f"Made version {done.version_id}."
    if done.dry_run:
        head = "Dry run: nothing changed. The sync would report:"
    return "\n".join(
        [head, *lines, f"  New nodes: {done.nodes_added:,}", *_findings(done.findings)]
    )


def _findings(findings: list[results.Finding]) -> list[str]:
    lines = []
    for finding in findings:
        if finding.places:
            first = place(*finding.places[0])
            lines.append(f"  {finding.description}: {finding.count:,}, the first at {first}")
        else:
            lines.append(f"  {finding.description}")
    return lines
