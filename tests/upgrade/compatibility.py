"""What would break a program that was written against a release's public names."""

from importlib import import_module

from geoadjust_db import results

_PRIVILEGES = ("select", "insert", "update", "delete", "execute")


def breaks(released, today):
    """One sentence for each. Both arguments are what `public_names.collect` gives."""
    checks = {
        "commands": ("command", _command),
        "python": ("Python name", _python),
        "results": ("result", _result),
        "summary": ("summary key", _facts),
        "functions": ("SQL function", _function),
        "views": ("view", _relation),
        "tables": ("table", _relation),
        "settings": ("setting", _facts),
        "presets": ("preset", lambda old, new: _preset(old, new, released["settings"])),
    }
    return [
        fault
        for section, (what, check) in checks.items()
        for fault in _by_name(what, released[section], today[section], check)
    ]


def lost_imports(released):
    """A result class may move, if the module that the release had it in still gives it."""
    lost = []
    for name, result in released["results"].items():
        try:
            kept = getattr(import_module(result["module"]), name) is getattr(results, name)
        except (ImportError, AttributeError):
            kept = False
        if not kept:
            lost.append(f"{result['module']}.{name}")
    return lost


def _facts(old, new):
    """Of one parameter, column, setting or the like."""
    for fact in ("type", "returns", "default"):
        if fact in old and fact in new and old[fact] != new[fact]:
            yield f"{fact} was {old[fact]!r} and is {new[fact]!r}"
    if new.get("required") and not old.get("required"):
        yield "has become required"
    if old.get("multiple") and not new["multiple"]:
        yield "no longer takes several values"
    if "choices" in new:
        if "choices" not in old:
            yield f"now takes only {new['choices']}"
        yield from (f"choice {one!r} is gone" for one in _lost("choices", old, new))
    for limit, wider in (("minimum", min), ("maximum", max)):
        if limit in new and (limit not in old or wider(old[limit], new[limit]) != new[limit]):
            yield f"{limit} was {old.get(limit)} and is {new[limit]}"
    for privilege in _PRIVILEGES:
        yield from (f"{role} may no longer {privilege}" for role in _lost(privilege, old, new))


def _lost(fact, old, new):
    return [one for one in old.get(fact, []) if one not in new.get(fact, [])]


def _by_name(what, old, new, check=_facts):
    for name in old:
        if name not in new:
            yield f"{what} {name} is gone"
        else:
            yield from (f"{what} {name}: {fault}" for fault in check(old[name], new[name]))


def _by_position(what, old, new, check=_facts, named=lambda _: True):
    for rank, one in enumerate(old):
        if rank >= len(new):
            yield f"{what} {one['name']} is gone"
        elif named(one) and new[rank]["name"] != one["name"]:
            yield f"{what} {rank + 1} was {one['name']} and is {new[rank]['name']}"
        else:
            yield from (f"{what} {one['name']}: {fault}" for fault in check(one, new[rank]))
    yield from _required(what, _named(new[len(old) :]))


def _required(what, added, but=()):
    for name, one in added.items():
        if one.get("required") and name not in but:
            yield f"new {what} {name} is required"


def _named(listed):
    return {one["name"]: one for one in listed}


def _command(old, new):
    yield from _by_position("argument", old["arguments"], new["arguments"], named=lambda _: False)
    yield from _by_name("option", old["options"], new["options"])
    yield from _required("option", new["options"], but=old["options"])


def _python(old, new):
    yield from _facts(old, new)
    yield from (f"is no longer a subclass of {base}" for base in _lost("bases", old, new))
    before, now = old.get("parameters", []), new.get("parameters", [])
    positional = [one for one in before if "positional" in one["kind"]]
    yield from _by_position(
        "parameter",
        positional,
        [one for one in now if "positional" in one["kind"]][: len(positional)],
        _parameter,
        named=lambda one: one["kind"] == "positional_or_keyword",
    )
    # No call can tell the order of those that are given by keyword only.
    by_keyword = _named(one for one in before if one not in positional)
    yield from _by_name("parameter", by_keyword, _named(now), _parameter)
    yield from _required("parameter", _named(now), but=_named(before))


def _parameter(old, new):
    freed = old["kind"].endswith("_only") and new["kind"] == "positional_or_keyword"
    if old["kind"] != new["kind"] and not freed:
        yield f"was {old['kind']} and is {new['kind']}"
    yield from _facts(old, new)


def _result(old, new):
    yield from _by_position("field", old["fields"], new["fields"])
    gone = set(_lost("attributes", old, new)) - set(_named(new["fields"]))
    yield from (f"attribute {name} is gone" for name in sorted(gone))


def _function(old, new):
    if new["overloads"] > old["overloads"]:
        yield "is overloaded, so that calls may not be unique"
    yield from _by_position("argument", old["arguments"], new["arguments"])
    yield from _relation(old, new)


def _relation(old, new):
    yield from _facts(old, new)
    yield from _by_position("column", old["columns"], new["columns"])


def _preset(old, new, released_settings):
    """It may set what the release did not know."""
    for name in released_settings:
        before, now = old.get(name, "the default"), new.get(name, "the default")
        if before != now:
            yield f"{name} was {before} and is {now}"
