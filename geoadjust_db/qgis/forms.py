"""A layer's fields in its form and its table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from geoadjust_db.qgis.elements import element, option


@dataclass(frozen=True)
class Field:
    """Numbers are typed as text, because QGIS's spin box would round a coordinate."""

    name: str
    title: str = ""
    editable: bool = False
    widget: str = "TextEdit"
    options: Mapping[str, object] = field(default_factory=dict)
    default: str = ""
    """An expression."""
    required: bool = False


def hidden(*names: str) -> list[Field]:
    return [Field(name, widget="Hidden") for name in names]


def choice(name: str, title: str, values: Mapping[str, str], default: str = "") -> Field:
    """`values` has the words for each value."""
    entries = [{words: value} for value, words in values.items()]
    return Field(name, title, True, "ValueMap", {"map": entries}, default)


def form(fields: Sequence[Field]) -> list[Element]:
    """Fields that are not listed keep QGIS's defaults."""
    widgets = [
        element(
            "field",
            element("editWidget", element("config", option(one.options)), type=one.widget),
            name=one.name,
        )
        for one in fields
    ]
    columns = [
        element("column", name=one.name, type="field", hidden=one.widget == "Hidden", width=-1)
        for one in fields
    ]
    defaults = [element("default", field=one.name, expression=one.default) for one in fields]
    # QGIS would insist on a key, which only the database can give.
    constraints = [
        element("constraint", field=one.name, constraints=one.required, notnull_strength=1)
        for one in fields
    ]
    return [
        element("fieldConfiguration", *widgets),
        element("aliases", *(element("alias", field=one.name, name=one.title) for one in fields)),
        element("defaults", *defaults),
        element("constraints", *constraints),
        element("attributetableconfig", element("columns", *columns)),
        element("editable", *(element("field", name=f.name, editable=f.editable) for f in fields)),
    ]
