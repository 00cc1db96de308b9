"""Programs that were written against a release keep working."""

import copy
import json

import pytest
from support.site import Site

from geoadjust_db.settings import Settings
from upgrade import PUBLIC_NAMES, RELEASES
from upgrade.compatibility import breaks, lost_imports
from upgrade.public_names import collect


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def released(request):
    return json.loads((request.param / PUBLIC_NAMES).read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def today(server, templates):
    maintenance = Site(server, "postgres")
    maintenance.sql("CREATE DATABASE public_names TEMPLATE village")
    try:
        return collect(Site(server, "public_names"))
    finally:
        maintenance.sql("DROP DATABASE public_names WITH (FORCE)")


def test_the_released_names_still_hold(released, today):
    found = breaks(released, today)
    assert not found, "\n".join(found)


def test_results_can_be_imported_from_their_released_modules(released):
    assert lost_imports(released) == []


def test_python_takes_the_released_settings_as_sql_does(released):
    defaults = Settings().model_dump(mode="json")
    for name, setting in released["settings"].items():
        assert defaults[name] == setting["default"], name
        limits = [setting[limit] for limit in ("minimum", "maximum") if limit in setting]
        for value in [*setting.get("choices", []), *limits]:
            assert getattr(Settings.model_validate({name: value}), name) == value


GONE = object()
REQUIRED = {"name": "extra", "kind": "keyword_only", "type": "text", "required": True}
OPTIONAL = {**REQUIRED, "required": False, "default": None}
POSITIONAL = {**OPTIONAL, "kind": "positional_or_keyword"}


def planted(names, path, value):
    """A copy with one change. In a list, a step is a name, ^ for the start or $ for the end."""
    changed = inside = copy.deepcopy(names)
    *steps, last = path.split("/")

    def key(step):
        return [one["name"] for one in inside].index(step) if isinstance(inside, list) else step

    for step in steps:
        inside = inside[key(step)]
    if last in ("^", "$"):
        inside.insert(0 if last == "^" else len(inside), value)
    elif value is GONE:
        del inside[key(last)]
    else:
        inside[key(last)] = value
    return changed


BREAKS = [
    ("commands/geoadjust epoch copy", GONE, "command geoadjust epoch copy is gone"),
    ("commands/geoadjust run/options/-o", GONE, "geoadjust run: option -o is gone"),
    ("commands/geoadjust run/options/--extra", REQUIRED, "new option --extra is required"),
    ("commands/geoadjust run/options/--set/multiple", False, "--set: no longer takes several"),
    ("commands/geoadjust run/options/--to/required", True, "--to: has become required"),
    ("commands/geoadjust run/options/--to/choices", ["1982"], "--to: now takes only"),
    ("commands/geoadjust import/options/--tolerance/default", 1, "default was 0.001 and is 1"),
    ("commands/geoadjust publish/arguments/$", REQUIRED, "new argument extra is required"),
    ("python/Database.revert", GONE, "Database.revert is gone"),
    ("python/Database.run/parameters/wait", GONE, "Database.run: parameter wait is gone"),
    ("python/Database.run/parameters/$", REQUIRED, "new parameter extra is required"),
    ("python/Database.run/parameters/^", POSITIONAL, "parameter 1 was target_epoch and is extra"),
    ("python/Database.load_control/parameters/^", POSITIONAL, "paths: was var_positional"),
    ("python/connect/parameters/url/kind", "keyword_only", "connect: parameter url is gone"),
    ("python/Database.prune/returns", "None", "returns was 'int' and is 'None'"),
    ("python/GeoAdjustError/bases", ["BaseException"], "no longer a subclass of Exception"),
    ("results/Run/fields/^", OPTIONAL, "result Run: field 1 was run_id and is extra"),
    ("summary/suspects", GONE, "summary key suspects is gone"),
    ("functions/revert_to/arguments/$", REQUIRED, "revert_to: new argument extra is required"),
    ("functions/revert_to/arguments/reason/name", "why", "argument 2 was reason and is why"),
    ("functions/revert_to/overloads", 2, "revert_to: is overloaded"),
    ("functions/revert_to/execute", [], "geoadjust_publisher may no longer execute"),
    ("functions/nodes_at/columns/id/type", "text", "nodes_at: column id: type was 'bigint'"),
    ("views/runs/columns/id/type", "bigint", "view runs: column id: type was 'integer'"),
    ("views/runs/columns/^", OPTIONAL, "view runs: column 1 was id and is extra"),
    ("tables/epoch/columns/$", REQUIRED, "table epoch: new column extra is required"),
    ("tables/epoch/columns/name/update", [], "name: geoadjust_editor may no longer update"),
    ("settings/straights/choices", ["keep", "off"], "straights: choice 'straighten' is gone"),
    ("settings/control_points/minimum", 2, "control_points: minimum was 1"),
    ("settings/control_points/maximum", 2, "control_points: maximum was"),
    ("presets/trafo3/max_shift", 1, "preset trafo3: max_shift was the default and is 1"),
]

ADDITIONS = [
    ("commands/geoadjust extra", {"arguments": [REQUIRED], "options": {}}),
    ("commands/geoadjust run/options/--extra", OPTIONAL),
    ("python/Database.run/parameters/$", OPTIONAL),
    ("python/Database.run/parameters/area/kind", "positional_or_keyword"),
    ("results/Run/fields/$", {"name": "extra", "type": "int"}),
    ("functions/revert_to/arguments/$", OPTIONAL),
    ("views/runs/columns/$", {"name": "extra", "type": "text"}),
    ("settings/straights/choices/$", "extra"),
    ("settings/control_points/minimum", 0),
    ("settings/control_points/maximum", GONE),
    ("presets/homogenise/extra", "new"),
]


@pytest.mark.parametrize(("path", "value", "message"), BREAKS, ids=[one[0] for one in BREAKS])
def test_a_break_is_named(today, path, value, message):
    assert message in "\n".join(breaks(today, planted(today, path, value)))


@pytest.mark.parametrize(("path", "value"), ADDITIONS, ids=[one[0] for one in ADDITIONS])
def test_an_addition_is_no_break(today, path, value):
    assert breaks(today, planted(today, path, value)) == []


@pytest.mark.parametrize("module", ["geoadjust_db.results.gone", "geoadjust_db.settings"])
def test_a_lost_import_is_named(today, module):
    assert lost_imports(planted(today, "results/Run/module", module)) == [f"{module}.Run"]
