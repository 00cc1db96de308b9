"""Any drawing as plain features: its model space, with each block as one point or exploded."""

import io
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from geoadjust_db.errors import listing
from geoadjust_db.formats.vector.source_table import SourceTable

DEFINITIONS = "blocks"
"""GDAL's layer of the blocks' shapes, which lie around the origin."""

_BLOCK_FIELDS = ("BlockName", "BlockAngle", "BlockScale", "BlockAttributes")
_GDALS_OWN = ("BlockOCSNormal", "BlockOCSCoords", "Block", "AttributeTag")
_PARTS = ("VERTEX", "SEQEND", "ATTRIB")
_ANNOTATIONS = ("DIMENSION", "ARC_DIMENSION", "LEADER", "MLEADER", "MULTILEADER")
_TYPE, _NAME, _HANDLE, _SPACE = 0, 2, 5, 67


@dataclass
class Entity:
    kind: str
    handle: str | None = None
    on_paper: bool = False


def entities(path: Path) -> Iterator[Entity]:
    """Straight from the file's tags, with none of GDAL's understanding."""
    entity, section, before = None, "", ""
    for code, value in _tags(path):
        if code == _TYPE:
            if entity:
                yield entity
            section, before = "" if value == "ENDSEC" else section, value
            entity = Entity(value) if section == "ENTITIES" and value not in _PARTS else None
        elif code == _NAME and before == "SECTION" and not section:
            section = value
        elif entity and code == _HANDLE:
            entity.handle = entity.handle or value.upper()
        elif entity and code == _SPACE:
            entity.on_paper = value == "1"


def _tags(path: Path) -> Iterator[tuple[int, str]]:
    with path.open("rb") as file:
        if file.peek(18).startswith(b"AutoCAD Binary DXF"):
            from ezdxf.lldxf.tagger import binary_tags_loader

            yield from ((tag.code, str(tag.value)) for tag in binary_tags_loader(file.read()))
            return
        lines = io.TextIOWrapper(file, "latin-1")
        for code, value in zip(lines, lines, strict=False):
            if code.strip().isdecimal():
                yield int(code), value.strip()


def configuration(with_symbols: bool) -> dict[str, str]:
    return {"DXF_INLINE_BLOCKS": "TRUE" if with_symbols else "FALSE"}


def settle(table: SourceTable, path: Path, with_symbols: bool) -> None:
    """The strokes of a symbol or a dimension are no boundaries, and would be noded into them."""
    drawn = list(entities(path))
    unwanted = {
        one.handle
        for one in drawn
        if one.handle and (one.on_paper or (one.kind in _ANNOTATIONS and not with_symbols))
    }
    rows = enumerate(zip(table.columns["PaperSpace"], table.columns["EntityHandle"], strict=True))
    table.keep(
        [at for at, (paper, key) in rows if not paper and (key or "").upper() not in unwanted]
    )
    if on_paper := sum(one.on_paper for one in drawn):
        table.notes.append(f"{table.source}: entities in paper space were left out: {on_paper:,}.")
    blocks = Counter(filter(None, table.columns.get("BlockName", ())))
    for name in (*_GDALS_OWN, *(() if blocks else _BLOCK_FIELDS)):
        table.drop(name)
    if blocks:
        table.notes.append(
            f"{table.source}: blocks became points, and what they draw was left out: "
            f"{blocks.total():,} ({listing(list(blocks))}). Explode a block that holds boundaries."
        )
    table.notes += _unread(table, [one for one in drawn if not one.on_paper])


def _unread(table: SourceTable, drawn: list[Entity]) -> Iterator[str]:
    """GDAL passes over the entities that it does not know, and says nothing."""
    read = {handle.upper() for handle in table.columns["EntityHandle"] if handle}
    if all(one.handle for one in drawn):
        for kind, count in Counter(one.kind for one in drawn if one.handle not in read).items():
            yield f"{table.source}: {count:,} of type {kind} were left out."
    elif table.count < len(drawn):
        yield f"{table.source}: only {table.count:,} of its {len(drawn):,} entities can be read."
