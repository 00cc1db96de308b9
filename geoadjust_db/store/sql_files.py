"""The functions, views, triggers and rights of this release, from the files in `sql/`."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

from geoadjust_db import arc_rules
from geoadjust_db.names import LONGEST_NAME
from geoadjust_db.node_flags import NodeFlag
from geoadjust_db.observation_kinds import CONDITION_KINDS, MEASUREMENT_KINDS, Kind
from geoadjust_db.settings import PRESETS, THESIS_SETTINGS, setting_rules
from geoadjust_db.wkb import WkbType

_TEXT = r"'(?:[^']|'')*'"
_TEXT_OR_GAP = re.compile(rf"({_TEXT})|(?:--[^\n]*|/\*.*?\*/|\s+)+", re.DOTALL)
_TEXT_OR_COMMENT_ON = re.compile(rf"({_TEXT})| ?\bCOMMENT ON (?:{_TEXT}|[^';])*;")


def resource(name: str) -> Path:
    """`sql` or `migrations`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


def scripts() -> list[str]:
    """First a function for each rule that Python defines, and then the files."""
    generated = [
        f"CREATE OR REPLACE FUNCTION {name}() RETURNS jsonb LANGUAGE sql IMMUTABLE PARALLEL SAFE "
        f"RETURN $json${json.dumps(rules, sort_keys=True)}$json$::jsonb"
        for name, rules in _rules().items()
    ]
    return [*generated, *_files()]


@cache
def digest() -> str:
    """Changes with what the scripts do, but not with their comments, layout or descriptions."""
    rules = json.loads(json.dumps(_rules()), object_hook=_without_description)
    parts = [json.dumps(rules, sort_keys=True), *map(without_comments, _files())]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def without_comments(script: str) -> str:
    """Also without COMMENT statements, and with one space for each gap."""
    bare = _TEXT_OR_GAP.sub(lambda found: found[1] or " ", script)
    return _TEXT_OR_COMMENT_ON.sub(lambda found: found[1] or "", bare).strip()


def _rules() -> dict[str, Any]:
    return {
        "_setting_rules": setting_rules(),
        "_presets": PRESETS,
        "_longest_name": LONGEST_NAME,
        "_measurement_kinds": _as_rules(MEASUREMENT_KINDS),
        "_condition_kinds": _as_rules(CONDITION_KINDS),
        "_thesis_settings": THESIS_SETTINGS,
        "_node_flags": {flag.name.lower(): flag.value for flag in NodeFlag},
        "_arc_rules": {
            name.lower(): one for name, one in vars(arc_rules).items() if name.isupper()
        },
        "_wkb_types": {kind.name.lower(): kind.value for kind in WkbType},
    }


def _as_rules(kinds: Mapping[str, Kind]) -> dict[str, Any]:
    """JSON in PostgreSQL forgets the order of its keys, so each has its rank."""
    return {name: {"rank": rank, **asdict(kinds[name])} for rank, name in enumerate(kinds)}


def _without_description(rule: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in rule.items() if key != "description"}


@cache
def _files() -> list[str]:
    folder = resource("sql")
    lines = (folder / "order.txt").read_text(encoding="utf-8").splitlines()
    names = [line for line in lines if line and not line.startswith("#")]
    return [(folder / name).read_text(encoding="utf-8") for name in names]
