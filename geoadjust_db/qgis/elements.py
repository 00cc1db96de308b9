"""The building blocks of a project's XML, and users' text in its expressions and data sources."""

import re
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

_OPTION_TYPES = {bool: "bool", int: "int", float: "double", str: "QString"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def element(tag: str, /, *content: Element | str, **attributes: object) -> Element:
    """Text or children, and attributes. Those that are None are left out, and truth is 1 or 0."""
    made = Element(tag)
    for name, value in attributes.items():
        if value is not None:
            made.set(name, _storable(str(int(value) if isinstance(value, bool) else value)))
    for part in content:
        if isinstance(part, str):
            made.text = _storable(part)
        else:
            made.append(part)
    return made


def option(value: object, name: str | None = None) -> Element:
    """A value of any depth, as QGIS stores a QVariant."""
    if isinstance(value, Mapping):
        return element("Option", *(option(value[key], key) for key in value), type="Map", name=name)
    if isinstance(value, Sequence) and not isinstance(value, str):
        return element("Option", *map(option, value), type="List", name=name)
    text = str(value).lower() if isinstance(value, bool) else value
    return element("Option", type=_OPTION_TYPES[type(value)], name=name, value=text)


def computed(tag: str, expressions: Mapping[str, str]) -> Element:
    """Properties that an expression gives for each feature."""
    properties = {
        name: {"active": True, "type": 3, "expression": expression}
        for name, expression in expressions.items()
    }
    return element(tag, option({"type": "collection", "properties": properties}))


def identifier(name: str) -> str:
    """A name in an expression, in SQL or in a data source."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Text in an expression or in a data source."""
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def is_storable(text: str) -> bool:
    return not _NOT_IN_XML.search(text)


def _storable(text: str) -> str:
    return _NOT_IN_XML.sub("\ufffd", text)
