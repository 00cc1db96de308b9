"""Collect the public names of the code that is imported, as plain JSON."""

import dataclasses
import enum
import inspect
import json
import re
import types
import typing

import typer
from psycopg.rows import dict_row
from psycopg.types.json import Jsonb

import geoadjust_db
from geoadjust_db import results
from geoadjust_db.cli.main import app

ROLES = ["geoadjust_editor", "geoadjust_publisher", "geoadjust_reader", "geoadjust_worker"]
TABLES = [
    *("audit_log", "condition", "control_coordinate", "control_point", "epoch", "measurement"),
    *("run_rule", "survey"),
]
"""Those under "Tables" in docs/sql.md."""


def collect(village):
    """`village` is a site with a map that is ready for a run to 1982. It is changed."""
    with village.connect(row_factory=dict_row, autocommit=True) as connection:

        def ask(query, *parameters):
            return connection.execute(query, parameters or None).fetchall()

        names = {
            "commands": dict(sorted(_commands(typer.main.get_command(app), "geoadjust"))),
            "python": dict(_python()),
            "results": {name: _result(getattr(results, name)) for name in sorted(results.__all__)},
            "summary": dict(sorted(_keys(village.db.run("1982", workers=1).summary))),
            "functions": _functions(ask),
            "views": _views(ask),
            "tables": _tables(ask),
            "settings": _settings(ask),
        }
        names["presets"] = _presets(ask, names["settings"])
    return json.loads(json.dumps(names, default=str))


def as_text(value, indent=""):
    """JSON with a line for each parameter or column, so that it can be read and searched."""
    inside = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    if not any(_holds_objects(one) for one in inside):
        return json.dumps(value, ensure_ascii=False)
    deeper = indent + "  "
    if isinstance(value, list):
        lines, (start, end) = [as_text(one, deeper) for one in value], "[]"
    else:
        lines = [f"{json.dumps(key)}: {as_text(one, deeper)}" for key, one in value.items()]
        start, end = "{}"
    text = f"{start}\n{deeper}" + f",\n{deeper}".join(lines) + f"\n{indent}{end}"
    return text if indent else text + "\n"


def _holds_objects(value):
    return isinstance(value, dict) or (isinstance(value, list) and any(map(_holds_objects, value)))


def _commands(command, name):
    # Typer's own objects for types differ between its versions, so the annotations are read.
    hints = typing.get_type_hints(inspect.unwrap(command.callback)) if command.callback else {}
    arguments, options = [], {}
    for parameter in command.params:
        facts = {
            **_value_type(hints[parameter.name]),
            "multiple": parameter.multiple or parameter.nargs == -1,
            **_default(parameter.required, parameter.default),
        }
        if parameter.param_type_name == "argument":
            arguments.append({"name": parameter.name, **facts})
        else:
            options |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], facts)
    yield name, {"arguments": arguments, "options": dict(sorted(options.items()))}
    for word, below in getattr(command, "commands", {}).items():
        yield from _commands(below, f"{name} {word}")


def _value_type(hint):
    while typing.get_origin(hint) in (list, types.UnionType, typing.Union):
        (hint,) = (one for one in typing.get_args(hint) if one is not types.NoneType)
    if typing.get_origin(hint) is typing.Literal:
        return {"type": "str", "choices": list(typing.get_args(hint))}
    if isinstance(hint, enum.EnumType):
        return {"type": "str", "choices": [member.value for member in hint]}
    return {"type": _type_name(hint)}


def _default(required, default):
    if required:
        return {"required": True}
    # A function's name is internal.
    return {"required": False, "default": "a function" if callable(default) else default}


def _type_name(hint):
    """Without modules, since those may move."""
    text = hint.__name__ if type(hint) is type else str(hint)
    return re.sub(r"(\w+\.)+(?=\w)|'", "", text)


def _python():
    for name in sorted(geoadjust_db.__all__):
        thing = getattr(geoadjust_db, name)
        if not inspect.isclass(thing):
            yield name, _signature(thing)
            continue
        bases = [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"]
        yield name, {"bases": bases}
        for method, function in inspect.getmembers(thing, inspect.isfunction):
            if not method.startswith("_"):
                yield f"{name}.{method}", _signature(function)


def _signature(function):
    signature = inspect.signature(function)
    parameters = [
        {
            "name": one.name,
            "kind": one.kind.name.lower(),
            **(
                {"required": False}
                if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
                else _default(one.default is one.empty, one.default)
            ),
        }
        for one in signature.parameters.values()
        if one.name != "self"
    ]
    return {"parameters": parameters, "returns": _type_name(signature.return_annotation)}


def _result(result):
    fields = [{"name": f.name, "type": _type_name(f.type)} for f in dataclasses.fields(result)]
    others = {name for name in dir(result) if not name.startswith("_")}
    return {
        "module": result.__module__,
        "fields": fields,
        "attributes": sorted(others - {field["name"] for field in fields}),
    }


def _keys(summary, prefix=""):
    """The keys of an object depend on what the run found, but those of a list's rows do not."""
    kinds = {dict: "object", list: "list", str: "text", bool: "boolean", types.NoneType: "null"}
    for key, value in summary.items():
        yield prefix + key, {"type": kinds.get(type(value), "number")}
        if isinstance(value, list) and value and isinstance(value[0], dict):
            yield from _keys(value[0], f"{key}[].")


def _roles_that(privilege):
    return f"ARRAY(SELECT role FROM unnest(ARRAY{ROLES}) role WHERE {privilege} ORDER BY 1)"


def _functions(ask):
    functions = {}
    for function in ask(f"""
        SELECT oid, proname, count(*) OVER (PARTITION BY proname) AS overloads,
            concat(CASE WHEN proretset THEN 'setof ' END, format_type(prorettype, NULL)) AS returns,
            {_roles_that("has_function_privilege(role, oid, 'EXECUTE')")} AS execute
        FROM pg_proc WHERE pronamespace = 'geoadjust'::regnamespace AND proname !~ '^_'
        ORDER BY proname"""):
        listed = ask(
            """
            SELECT name, format_type(type, NULL) AS type, mode IN ('o', 't') AS is_result,
                pg_get_function_arg_default(oid, rank::integer) AS default
            FROM pg_proc,
                unnest(coalesce(proallargtypes, proargtypes::oid[]), proargnames, proargmodes)
                WITH ORDINALITY AS listed(type, name, mode, rank)
            WHERE oid = %s ORDER BY rank""",
            function.pop("oid"),
        )
        arguments, columns = [], []
        for one in listed:
            is_result, default = one.pop("is_result"), one.pop("default")
            if is_result:
                columns.append(one)
            else:
                arguments.append(one | _default(default is None, default))
        name = function.pop("proname")
        functions[name] = {"arguments": arguments, "columns": columns} | function
    return functions


def _columns(ask, relation, *more):
    facts = ", ".join(["attname AS name", "format_type(atttypid, atttypmod) AS type", *more])
    return ask(
        f"SELECT {facts} FROM pg_attribute "
        "WHERE attrelid = %s AND attnum > 0 AND NOT attisdropped ORDER BY attnum",
        relation,
    )


def _relations(ask, condition, *privileges):
    rights = ", ".join(
        _roles_that(f"has_table_privilege(role, oid, '{one}')") + f' AS "{one}"'
        for one in privileges
    )
    return ask(
        f"SELECT oid, relname, {rights} FROM pg_class "
        f"WHERE relnamespace = 'geoadjust'::regnamespace AND {condition} ORDER BY relname"
    )


def _views(ask):
    found = _relations(
        ask, "relkind = 'v' AND relname !~ '^_'", "select", "insert", "update", "delete"
    )
    return {one.pop("relname"): {"columns": _columns(ask, one.pop("oid"))} | one for one in found}


def _tables(ask):
    more = [
        "attnotnull AND NOT atthasdef AND attidentity = '' AS required",
        *(
            _roles_that(f"has_column_privilege(role, attrelid, attnum, '{one}')") + f' AS "{one}"'
            for one in ("insert", "update")
        ),
    ]
    return {
        one.pop("relname"): {"columns": _columns(ask, one.pop("oid"), *more)} | one
        for one in _relations(ask, f"relname = ANY (ARRAY{TABLES})", "select", "delete")
    }


def _settings(ask):
    found = ask("""
        SELECT name, default_value AS default, choices, minimum, maximum
        FROM geoadjust.settings ORDER BY name""")
    return {
        one.pop("name"): {k: v for k, v in one.items() if v is not None or k == "default"}
        for one in found
    }


def _presets(ask, settings):
    """What each one changes, as the run that asks for it shows."""
    presets = {}
    for preset in sorted(settings["preset"]["choices"]):
        (run,) = ask(
            "SELECT geoadjust.request_run(settings => %s) AS id", Jsonb({"preset": preset})
        )
        (run,) = ask("SELECT settings FROM geoadjust.runs WHERE id = %s", run["id"])
        presets[preset] = {
            name: value
            for name, value in sorted(run["settings"].items())
            if name in settings and name != "preset" and value != settings[name]["default"]
        }
    return presets
