"""The folders say what belongs in them."""

import ast

import pytest
from support.paths import CHECKOUT


def has_opening_comment(folder):
    file = folder / "__init__.py"
    return file.exists() and bool(ast.get_docstring(ast.parse(file.read_bytes())))


@pytest.mark.parametrize("modules", ["geoadjust_db/**/*.py", "tests/*/**/*.py"])
def test_each_folder_of_modules_has_an_opening_comment(modules):
    folders = sorted({file.parent for file in CHECKOUT.glob(modules)})
    assert folders and [folder for folder in folders if not has_opening_comment(folder)] == []
