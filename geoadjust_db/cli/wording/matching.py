"""Pairs in words."""

from collections.abc import Sequence

from geoadjust_db.cli.wording.layout import counts_by_state, table
from geoadjust_db.results.matching import Match, Matching, UnmatchedPoint


def matching(done: Matching) -> str:
    lines = [done.message] if done.message else []
    lines.append(f"Points in {done.layer}: {done.points:,}")
    on_boundaries = f", of which {done.on_boundaries:,} on a boundary" * bool(done.on_boundaries)
    counts = {
        "Sure pairs": f"{done.sure:,}{on_boundaries}",
        "Doubtful": f"{done.doubtful:,}"
        + "  (geoadjust matches list --state doubtful)" * bool(done.doubtful),
        "No partner": f"{done.unmatched:,}"
        + "  (geoadjust matches unmatched)" * bool(done.unmatched),
    }
    if done.known:
        counts["Accepted before"] = f"{done.known:,}"
    lines += [f"  {name}: {count}" for name, count in counts.items()]
    if done.map_error is not None:
        lines.append(
            f"At the sure pairs the map is {done.map_error:.2f} m off (root mean square), "
            f"and {done.largest_error:.2f} m at most."
        )
    lines += [f"Note: {note}" for note in done.notes]
    if done.accepted:
        lines.append("The sure pairs are accepted. Fit the map to them with: geoadjust run")
    elif done.sure:
        lines.append("Look at the view matches, then call: geoadjust matches accept --all")
    return "\n".join(lines)


def matches(found: Sequence[Match]) -> str:
    rows = [
        [
            one.match_id,
            one.state,
            _point(one),
            ("node " if one.kind == "node" else "edge ") + "–".join(map(str, one.node_ids)),
            f"{one.distance:.2f} m",
            f"{one.score:.2f}",
            one.reason,
        ]
        for one in found
    ]
    header = ["Id", "State", "Point", "Partner", "Distance", "Score", "Reason"]
    return "\n".join([counts_by_state("Pairs", [one.state for one in found]), *table(header, rows)])


def unmatched(found: Sequence[UnmatchedPoint]) -> str:
    rows = [[one.layer, _point(one), one.reason] for one in found]
    return "\n".join(
        [f"Points with no partner: {len(found):,}", *table(["Layer", "Point", "Reason"], rows)]
    )


def _point(one: Match | UnmatchedPoint) -> str:
    return f"{one.number or ''} {one.east:.3f} {one.north:.3f}".strip()
