"""The manual's lists and links are complete."""

import re

from support.manual import page
from support.paths import CHECKOUT
from typer.main import get_command

from geoadjust_db import Database
from geoadjust_db.cli.main import app
from geoadjust_db.settings import Settings


def test_each_command_and_method_is_listed_and_each_command_takes_json():
    def leaves(name, command):
        for child, below in getattr(command, "commands", {}).items():
            yield from leaves(f"{name} {child}".strip(), below)
        if not hasattr(command, "commands"):
            yield name, command

    for name, command in leaves("", get_command(app)):
        assert f"`{name}" in page("commands.md")
        assert any("--json" in parameter.opts for parameter in command.params)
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
