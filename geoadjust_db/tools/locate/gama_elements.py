"""The elements of a GNU Gama file, with their lines, checked against what the format allows."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.tables.table import tidy

_SIGHT = "from to val stdev from_dh to_dh extern"
_GRAMMAR = {
    "gama-local": ("version", "network"),
    "network": ("axes-xy angles epoch", "description parameters points-observations"),
    "description": ("", ""),
    "parameters": (
        "sigma-apr sigma-act conf-pr tol-abs update-constrained-coordinates algorithm language "
        "encoding angles angular latitude ellipsoid cov-band",
        "",
    ),
    "points-observations": (
        "distance-stdev direction-stdev angle-stdev azimuth-stdev zenith-angle-stdev",
        "point obs coordinates height-differences",
    ),
    "point": ("id x y z fix adj", ""),
    "obs": ("from orientation from_dh", "direction distance angle azimuth dh cov-mat"),
    "direction": (_SIGHT, ""),
    "distance": (_SIGHT, ""),
    "azimuth": (_SIGHT, ""),
    "angle": ("from bs fs val stdev from_dh bs_dh fs_dh extern", ""),
    "coordinates": ("extern", "point cov-mat"),
    "height-differences": ("", "dh cov-mat"),
    "dh": ("from to val stdev dist extern", ""),
    "cov-mat": ("dim band", ""),
}
"""Each element's attributes and children."""
_IN_SPACE = {
    "s-distance": "Reduce slope distances to the horizontal, and give them as <distance>.",
    "z-angle": "Reduce slope distances to the horizontal, and remove the zenith angles.",
    "vectors": "Give each vector as a <distance> and an <azimuth>.",
}
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


@dataclass
class Element:
    path: Path
    line: int
    tag: str
    attributes: dict[str, str]
    children: list["Element"] = field(default_factory=list)
    text: list[str] = field(default_factory=list)

    def refusal(self, cause: str) -> GeoAdjustError:
        return GeoAdjustError(f"{self.path}, line {self.line}: <{self.tag}> {cause}")

    def all(self, *tags: str) -> list["Element"]:
        return [child for child in self.children if child.tag in tags]

    def get(self, name: str, default: str = "") -> str:
        if not (value := self.attributes.get(name) or default):
            raise self.refusal(f"lacks the attribute {name}.")
        return value

    def choice(self, name: str, *allowed: str) -> str:
        """The first is the default."""
        if (value := self.attributes.get(name) or allowed[0]) not in allowed:
            raise self.refusal(
                f"has {name}={value!r}, not one of {', '.join(allowed).strip(', ')}."
            )
        return value

    def number(self, name: str) -> float:
        return self.parsed(self.get(name), name)

    def parsed(self, text: str, what: str) -> float:
        if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise self.refusal(f"has {text!r} as {what}, which is not a number.")
        return float(text)


class _Tree(ContentHandler):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.parser = create_parser(forbid_external=False)  # old files name a DTD; it is not read
        self.parser.setFeature("http://xml.org/sax/features/external-general-entities", False)
        self.parser.setContentHandler(self)
        self.open = [Element(path, 0, "", {})]

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        parent = self.open[-1]
        attributes = {
            key: tidy(value) for key, value in attrs.items() if not re.match("xmlns|xsi:", key)
        }
        element = Element(parent.path, self.parser.getLineNumber(), name.split(":")[-1], attributes)
        _check(element, parent)
        parent.children.append(element)
        self.open.append(element)

    def endElement(self, name: str) -> None:
        self.open.pop()

    def characters(self, content: str) -> None:
        if content.strip() and self.open[-1].tag not in ("description", "cov-mat"):
            raise GeoAdjustError(
                f"{self.open[0].path}, line {self.parser.getLineNumber()}: the text "
                f"{content.strip()[:40]!r} stands outside any tag. Is a < missing?"
            )
        self.open[-1].text.append(content)


def read_elements(path: Path, data: bytes) -> Element:
    """The <gama-local> element."""
    tree = _Tree(path)
    try:
        tree.parser.feed(data)
        tree.parser.close()
    except SAXParseException as error:
        raise GeoAdjustError(
            f"{path}, line {error.getLineNumber()}: this is not valid XML: {error.getMessage()}."
        ) from None
    except DefusedXmlException:
        raise GeoAdjustError(f"{path} declares XML entities, which are not allowed.") from None
    except (LookupError, ValueError) as error:
        raise GeoAdjustError(f"{path} cannot be decoded: {error}. Save it as UTF-8.") from None
    return tree.open[0].children[0]


def _check(element: Element, parent: Element) -> None:
    if not parent.tag:
        if element.tag != "gama-local":
            raise element.refusal("does not start an input file of GNU Gama; <gama-local> does.")
    elif element.tag in _IN_SPACE:
        raise element.refusal(f"needs an adjustment in space. {_IN_SPACE[element.tag]}")
    elif element.tag not in _GRAMMAR[parent.tag][1].split():
        raise element.refusal(f"cannot stand inside <{parent.tag}>.")
    if unknown := sorted(set(element.attributes) - set(_GRAMMAR[element.tag][0].split())):
        raise element.refusal(f"has the unknown attribute {unknown[0]}.")
