"""What an import or a removal returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One kind of thing that an import mended or noticed."""

    kind: str
    description: str
    count: int
    places: list[tuple[float, float]]
    """East and north of the first few."""


@dataclass(frozen=True)
class Edit:
    """What an import or a removal did."""

    version_id: int | None
    """None for a dry run, and if there was nothing to do."""
    features_added: dict[str, int]
    """By layer."""
    features_known: int
    """Left out, because the map has them already."""
    features_removed: int
    nodes_added: int
    edges_added: int
    faces_added: int
    findings: list[Finding]
    dry_run: bool = False
    """Whether this is only what would happen."""
    findings_path: str | None = None
    """The GeoPackage with the places of all findings, if one was asked for."""
    position_errors_set: int = 0
    """How many nodes, new or old, got a position error."""
    features_read: int = 0
    """Each was added, or is known, or is counted in a note as a repeat."""
