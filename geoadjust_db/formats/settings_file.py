"""A run's settings, from a TOML file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.tables.table import text_of
from geoadjust_db.settings import checked_settings


def read_settings(path: Path) -> dict[str, Any]:
    lines = text_of(path).replace("\N{NO-BREAK SPACE}", " ").splitlines()
    if not any(map(str.strip, lines)):
        raise GeoAdjustError(f"{path} is empty.")
    try:
        given = tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        raise GeoAdjustError(
            f'{path} is not valid TOML: {error}. Write lines such as straights = "keep" '
            "and rounding = 0.01."
        ) from None
    for key, value in given.items():
        try:
            checked_settings({key: value})
        except GeoAdjustError as error:
            start = re.compile(rf"""\s*\[*["']?{re.escape(key)}\b""")
            line = next((rank for rank, text in enumerate(lines, 1) if start.match(text)), 1)
            raise GeoAdjustError(f"{path}, line {line}: {error}") from None
    return given
