"""Put the page together."""

import base64
import hashlib
from dataclasses import dataclass
from importlib import metadata, resources
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from geoadjust_db.progress import Progress, silent
from geoadjust_db.report.accuracy import error_figures, why_no_errors
from geoadjust_db.report.comparison import comparison, counted
from geoadjust_db.report.content import LISTED_LINKS, Content
from geoadjust_db.report.figures import of_baseline, of_run, rescaled
from geoadjust_db.report.histograms import histograms
from geoadjust_db.report.map_data import BYTE_BUDGET, map_data
from geoadjust_db.report.verdict import listings, moment, verdict
from geoadjust_db.settings import Settings, checked_settings

_SCRIPTS = ("unpack.js", "parcels.js", "symbols.js", "accuracy.js", "view.js", "map.js")


@dataclass(frozen=True)
class _Setting:
    name: str
    value: str
    default: str | None
    """None if the value is the default."""
    meaning: str


def render(content: Content, progress: Progress = silent, map_bytes: int = BYTE_BUDGET) -> str:
    moved = int(content.map.shift.any(axis=1).sum())
    script = "\n".join(map(_asset, _SCRIPTS))
    environment = Environment(
        loader=PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(counted=counted, moment=moment, metres=_metres)
    return environment.get_template("page.html").render(
        run=content.run,
        moved=moved,
        verdict=verdict(content),
        listings=listings(content),
        accuracy=content.accuracy,
        listed_links=content.accuracy.links[:LISTED_LINKS],
        errors=error_figures(content),
        why_no_errors=why_no_errors(content),
        observations=content.observations,
        settings=_settings(content.run.settings),
        software=metadata.version("geoadjust-db"),
        style=_asset("page.css") + _asset("print.css"),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        **(_evaluation(content, progress, map_bytes) if moved else {}),
    )


def _evaluation(content: Content, progress: Progress, map_bytes: int) -> dict[str, Any]:
    draft, baseline = content.map, content.point_by_point
    progress("Measuring the run", 0, 0)
    methods = [of_run(draft, content.run.settings)]
    if not isinstance(baseline, str):
        progress("Measuring the point-by-point method", 0, 0)
        methods.append(of_baseline(draft, baseline, content.run.settings))
    progress("Drawing the report", 0, 0)
    groups = comparison(content, methods)
    winners = [row.better for group in groups for row in group.rows]
    return {
        "groups": groups,
        "wins": winners.count(0),
        "losses": winners.count(1),
        "rescales": rescaled(draft, content.run.settings).any(),
        "no_baseline": baseline if isinstance(baseline, str) else None,
        "histograms": histograms(methods),
        "map": map_data(content, methods[0].parcel_changes, map_bytes),
    }


def _settings(used: dict[str, Any]) -> list[_Setting]:
    """A run keeps the settings of its day, which need not be today's."""
    defaults = checked_settings({}).model_dump(mode="json")
    rows = []
    for name in [name for name in defaults | used if name in used]:
        default = defaults.get(name, used[name])
        field = Settings.model_fields.get(name)
        rows.append(
            _Setting(
                name,
                _setting_text(used[name]),
                None if used[name] == default else _setting_text(default),
                (field.description or "") if field else "",
            )
        )
    return rows


def _setting_text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    if isinstance(value, float):
        return f"{value:.10f}".rstrip("0").rstrip(".")
    return "none" if value is None else str(value)


def _metres(size: float) -> str:
    return f"{size:,.3f} m"


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath("assets", name).read_text("utf-8")
