"""The exceptions that the product raises on purpose, and words for their messages."""

import re
from collections.abc import Sequence

# A connection string may be given where a file's name belongs, and messages quote that name.
_PASSWORD = re.compile(
    r"(?i)(\b(?:password|pwd) ?= ?)(?:'[^']*'|\S+)"
    r"|(\bpostgres[\w+]*:/+[^\s:/]*:)(?!password@)\S+(?=@)"
)


class GeoAdjustError(Exception):
    """A request that cannot be carried out. The message names the cause, and nothing changed."""

    def __init__(self, message: str) -> None:
        super().__init__(_PASSWORD.sub(r"\1\2***", message))


class DatabaseFault(GeoAdjustError):
    """The database failed or went away. The same request may well succeed later."""


def place(east: float, north: float) -> str:
    """A position as it stands in messages."""
    return f"east {east:.3f}, north {north:.3f}"


def listing(names: Sequence[object], limit: int = 5) -> str:
    """The first few names, and how many follow."""
    shown = ", ".join(str(name) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"
