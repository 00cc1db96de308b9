"""Text files in the encodings that people's programs save them in."""

import codecs
import re
from pathlib import Path
from unicodedata import normalize

from geoadjust_db.errors import GeoAdjustError

LARGEST_FILE = 64 * 2**20
"""Split into cells, a table takes up to 30 times its size."""

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
# Western text has few accented letters in a row, and none of UTF-8's.
_OTHER_ENCODING = re.compile(rb"[\x80-\xff]{4}|[\xc3-\xc5][\x80-\xbf]|[\x81\x83\x8d\x8f\x90\x9d]")


def tidy(text: str) -> str:
    """Names that look the same are the same."""
    return normalize("NFC", text.translate(_INVISIBLE).replace("\xa0", " ")).strip()


def text_of(path: Path) -> str:
    return decoded(path, bytes_of(path))


def bytes_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise GeoAdjustError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > LARGEST_FILE:
        raise GeoAdjustError(f"{path} is larger than {LARGEST_FILE >> 20} MB. Split it.")
    return data


def decoded(path: Path, data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data[:2]:
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    else:
        encodings = [] if b"\0" in data else ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252" and (odd := _OTHER_ENCODING.search(data)):
            line = data.count(b"\n", 0, odd.start()) + 1
            raise GeoAdjustError(
                f"{path}, line {line}: this is neither UTF-8 nor Windows-1252. Save it as UTF-8."
            )
        if "\0" not in text:
            return text.removeprefix("\ufeff")
    raise GeoAdjustError(f"{path} is not a text file that can be read. Save it as text in UTF-8.")
