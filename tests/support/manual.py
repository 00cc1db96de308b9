"""The manual's pages and their examples."""

import json
import os
import re
import subprocess
import sys

from typer.testing import CliRunner

from geoadjust_db.cli.main import app
from support.paths import CHECKOUT, DOCS


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def geoadjust(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def write_examples(name, folder):
    """Saves the page's tables, and returns its commands with what they print."""
    text = page(name)
    for file, table in re.findall(r"`(\w+\.csv)`[^`]*(?:`new`[^`]*)?```csv\n(.*?)```", text, re.S):
        (folder / file).write_text(table)
    return re.findall(r"```console\n\$ geoadjust (.*?)\n(.*?)```", text, re.S)


def json_without_a_driver(*arguments):
    """In a process of its own, because this one has loaded the driver."""
    script = """
import sys
from geoadjust_db.cli.main import app
app(sys.argv[1:], standalone_mode=False)
assert "psycopg" not in sys.modules"""
    command = [sys.executable, "-c", script, *arguments, "--json"]
    path = os.pathsep.join([str(CHECKOUT), *sys.path])
    return json.loads(subprocess.check_output(command, env={"PYTHONPATH": path}))
