"""The tables that the how-tos of `bundle` and `locate` show."""

import re

import pytest
from support.manual import write_examples


@pytest.fixture
def examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return {tool: write_examples(f"{tool}.md", tmp_path) for tool in ("bundle", "locate")}


@pytest.fixture
def edited(examples, tmp_path):
    def edit(name, old, new):
        text, count = re.subn(old, new, (tmp_path / name).read_text())
        assert count
        (tmp_path / "edited.csv").write_text(text)
        return tmp_path / "edited.csv"

    return edit
