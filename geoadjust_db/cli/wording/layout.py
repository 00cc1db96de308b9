"""Lists and tables for the terminal."""

from collections import Counter
from collections.abc import Mapping, Sequence

ROWS_SHOWN = 20


def by_layer(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} in {layer}" for layer, count in counts.items())


def counts_by_state(noun: str, states: Sequence[str]) -> str:
    counts = ", ".join(f"{count:,} {state}" for state, count in Counter(states).items())
    return f"{noun}: {counts or 'none'}"


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> list[str]:
    if not rows:
        return []
    cells = [["" if cell is None else str(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)]
