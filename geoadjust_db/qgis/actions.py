"""Actions. Each carries assets/actions.py with it, and calls one of its functions."""

import textwrap
import uuid
from dataclasses import dataclass
from functools import cache
from importlib import resources
from xml.etree.ElementTree import Element

from geoadjust_db.qgis.elements import element, identifier

_PYTHON = 1


@dataclass(frozen=True)
class Action:
    title: str
    function: str
    key: str = "id"
    """The column of whole numbers that it is about. No text of a user's gets into the code."""

    def xml(self, layer_id: str) -> Element:
        row = f"[% coalesce(to_int({identifier(self.key)}), 'None') %]"
        call = f"perform({self.function}, {self.title!r}, '[% @layer_id %]', {self.key!r}, {row})"
        # Inside a function, so that its names stay out of QGIS's Python console.
        body = textwrap.indent(f"{_script()}\n{call}", "    ")
        return element(
            "actionsetting",
            *(element("actionScope", id=scope) for scope in ("Canvas", "Feature")),
            id=f"{{{uuid.uuid5(uuid.NAMESPACE_OID, f'{layer_id} {self.function}')}}}",
            type=_PYTHON,
            name=self.title,
            shortTitle=self.title,
            action=f"def geoadjust_action():\n{body}\ngeoadjust_action()",
        )


@cache
def _script() -> str:
    return resources.files(__package__).joinpath("assets/actions.py").read_text(encoding="utf-8")
