"""Pairs between the map and an accurate layer."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Matching:
    """Each point is sure, doubtful, unmatched or known."""

    matching_id: int
    layer: str
    verdict: str
    """fits, unsure, ambiguous, too_far or unrelated."""
    message: str | None
    """Why the layer does not simply fit."""
    points: int
    """Its points and vertices."""
    sure: int
    on_boundaries: int
    """Those of the sure ones that lie at no node."""
    doubtful: int
    unmatched: int
    known: int
    """They had an accepted pair already."""
    accepted: int
    map_error: float | None
    """The root mean square of the sure pairs' lengths, in metres."""
    largest_error: float | None
    notes: list[str]


@dataclass(frozen=True)
class Match:
    match_id: int
    state: str
    """proposed, doubtful, accepted or rejected."""
    kind: str
    """node or boundary."""
    layer: str
    number: str | None
    node_ids: list[int]
    east: float
    north: float
    """Of the accurate point."""
    distance: float
    score: float
    """The probability that the pair is right."""
    reason: str
    measurement_id: int | None


@dataclass(frozen=True)
class UnmatchedPoint:
    layer: str
    number: str | None
    east: float
    north: float
    reason: str
