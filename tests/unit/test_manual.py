"""The manual's lists and links are complete."""

import re

from support.manual import geoadjust, page
from support.paths import CHECKOUT
from typer.main import get_command

from geoadjust_db import Database
from geoadjust_db.cli.main import app
from geoadjust_db.settings import Settings


def commands(name="", command=None):
    command = command or get_command(app)
    for child, below in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {child}".strip(), below)
    if not hasattr(command, "commands"):
        yield name, command


def test_each_command_is_listed():
    for name, _ in commands():
        assert f"`{name}" in page("commands.md")


def test_the_help_lists_each_command_under_a_job():
    shown = geoadjust("--help").output
    assert "Commands" not in shown and shown.index("Bring the map in") < shown.index("Get it back")
    assert set(re.findall(r"^│ (\w+) ", shown, re.MULTILINE)) == get_command(app).commands.keys()


def test_each_command_takes_json_as_the_manual_says():
    for name, command in commands():
        assert any("--json" in parameter.opts for parameter in command.params), name


def test_each_method_is_listed():
    for method in dir(Database):
        assert method.startswith("_") or f"| `{method}` |" in page("commands.md")


def test_the_table_of_settings_has_their_defaults():
    table = page("method.md").split("| Setting |")[1].split("\n\n")[0]
    listed = dict(re.findall(r"^\| `(\w+)` \| ?`?([\w.]*)`? \|", table, re.MULTILINE))
    assert listed.keys() == Settings.model_fields.keys() and Settings(**listed) == Settings()


def test_links_between_the_pages_lead_somewhere():
    for source in [CHECKOUT / "README.md", *CHECKOUT.glob("docs/*.md")]:
        for name, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", source.read_text()):
            target = source.parent / name
            assert target.exists(), f"{source.name} links to {name}"
            if anchor:
                assert f"# {anchor}\n".replace("-", " ") in target.read_text().lower()
