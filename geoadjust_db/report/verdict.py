"""What the page says first, and the places that it sends the reader to."""

from dataclasses import dataclass
from datetime import UTC, datetime

from geoadjust_db.report.comparison import counted
from geoadjust_db.report.content import Content, Place, RunRecord

_TITLES = {  # the gravest first
    "broken": "Broken topology",
    "legal_area": "Grenzkataster areas",
    "parcel_area": "Areas of parcels",
    "large_shift": "Shifts over the limit",
    "bent": "Bent straights and joints",
    "unmet": "Conditions that are not met",
    "missed_link": "Missed links",
    "missed_measurement": "Missed measurements",
    "displaced": "Accurate nodes that gave way",
    "suspect_measurement": "Suspect measurements",
    "left_out": "Left out of the run",
    "off_grid": "Conditions that rounding misses",
    "suspect_control": "Suspect control points",
    "doubtful_epoch": "Surveys whose epoch is in doubt",
    "dragged": "Dragged nodes",
    "tied": "Tied nodes",
    "far_from_control": "Far from the control points",
    "extrapolated": "Outside the control points",
}
_TITLES_WITH_LINKS = _TITLES | {
    "suspect_control": "Suspect links",
    "far_from_control": "Far from the links",
    "extrapolated": "Outside the control points that the links give",
}


@dataclass(frozen=True)
class Verdict:
    tone: str
    """good, caution or stop."""
    headline: str
    explanation: str
    cautions: list[str]
    """What is amiss, though it does not block the run."""


@dataclass(frozen=True)
class Listing:
    """The findings of one kind. Places are numbered through all kinds."""

    title: str
    count: int
    places: dict[int, Place]
    reviewed: int


def verdict(content: Content) -> Verdict:
    run, cautions = content.run, _cautions(content)
    if run.published_at is not None:
        return _published(run, run.published_at, cautions)
    if run.stale:
        explanation = f"It cannot be published: since it was planned, {run.stale}. Run it again."
        return Verdict("stop", "This draft is out of date", explanation, cautions)
    if run.blockers:
        explanation = "It can be published only with an override, whose reason goes on record."
        return Verdict("stop", "This run is blocked", explanation, cautions)
    if cautions:
        headline = "This run may be published, but check it first"
        return Verdict("caution", headline, "No limit blocks it, but:", cautions)
    return Verdict("good", "This run may be published", "It is within all limits.", [])


def listings(content: Content) -> list[Listing]:
    titles = _TITLES_WITH_LINKS if content.run.link_table else _TITLES
    rank = {kind: position for position, kind in enumerate(titles)}
    listed: list[Listing] = []
    first = 1
    for found in sorted(content.findings, key=lambda found: rank.get(found.kind, len(rank))):
        places = dict(enumerate(found.largest, first))
        title = titles.get(found.kind, found.kind)
        listed.append(Listing(title, found.count, places, found.reviewed))
        first += len(places)
    return listed


def moment(time: datetime) -> str:
    return time.astimezone(UTC).strftime("%Y-%m-%d %H:%M UTC")


def _published(run: RunRecord, published_at: datetime, cautions: list[str]) -> Verdict:
    headline = f"Published as version {run.version_id}"
    limits = "It was within all limits."
    if run.blockers:
        headline, limits = f"{headline}, with an override", "It went over these limits:"
    elif cautions:
        headline, limits = f"{headline}, with warnings", "No limit blocked it, but:"
    headline += ", and taken back" * run.taken_back
    tone = "caution" if run.blockers or run.taken_back or cautions else "good"
    explanation = f"By {run.published_by}, {moment(published_at)}. {limits}"
    return Verdict(tone, headline, explanation, cautions)


def _cautions(content: Content) -> list[str]:
    run, links = content.run, content.accuracy.links
    findings = {found.kind: found for found in content.findings}
    said = []
    if run.link_table and not content.accuracy.recorded:
        said.append(
            "It may have missed its links. It was made by an earlier release, which did not check."
        )
    if misses := [link.residual or 0 for link in links if link.missed]:
        asked = sum(link.residual is not None and not link.excluded for link in links)
        said.append(f"It misses {len(misses):,} of {counted(asked, 'link')}, {_by(max(misses))}.")
    if missed := findings.get("missed_measurement"):
        said.append(
            f"It misses {counted(missed.count, 'measurement')}, {_by(missed.largest[0].size)}."
        )
    if moved := findings.get("displaced"):
        said.append(
            f"It moves {counted(moved.count, 'accurate node')}, {_by(moved.largest[0].size)}."
        )
    if left_out := findings.get("left_out"):
        said.append(f"It leaves out {left_out.count:,} of the measurements and conditions.")
    if errors := [link.leave_one_out_error or 0 for link in links if link.suspect]:
        how = "is suspect: it differs" if len(errors) == 1 else "are suspect: they differ"
        said.append(
            f"{counted(len(errors), 'link')} {how} from what the others predict, "
            f"{_by(max(errors))}."
        )
    if suspects := content.observations.suspect_count:
        said.append(
            f"{counted(suspects, 'measurement')} {'are' if suspects > 1 else 'is'} suspect."
        )
    # Otherwise bent straights block the run, and are named among its blockers.
    may_bend = run.settings.get("rounding") or run.settings.get("priority") == "links"
    if may_bend and (bent := findings.get("bent")):
        what = counted(bent.count, "straight")
        if len(content.map.arcs):
            what += " or joint" if bent.count == 1 else " or joints"
        said.append(f"It bends {what}, {_by(bent.largest[0].size)}.")
    return said


def _by(largest: float | None) -> str:
    return f"by up to {largest or 0:,.3f} m"
