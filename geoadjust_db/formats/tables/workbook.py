"""The cells of an xlsx workbook, as the text that a CSV file would hold."""

import io
import re
import warnings
import zipfile
from datetime import datetime, time
from pathlib import Path
from typing import Any

from geoadjust_db.errors import GeoAdjustError

LARGEST_UNPACKED = 256 * 2**20
_WIDEST = 256


def read_workbook(path: Path, data: bytes) -> dict[str, list[list[str]]]:
    """The rows of each visible sheet. A formula gives the result that was saved with it."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= LARGEST_UNPACKED:
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
                visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
                return {sheet.title: _rows(sheet) for sheet in visible}
    except Exception:  # openpyxl passes on whatever a damaged file makes its parts raise
        raise GeoAdjustError(
            f"{path} is damaged, or is no xlsx workbook. Save it as xlsx or CSV."
        ) from None
    raise GeoAdjustError(f"{path} unpacks to more than {LARGEST_UNPACKED >> 20:,} MB.")


def _rows(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # some programs state too few rows
    return [[_text(cell) for cell in row[:_WIDEST]] for row in sheet.iter_rows()]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        return (value.date() if value.time() == time() else value).isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    # A spreadsheet keeps 007 as the number 7, shown with three digits.
    if type(value) is int and re.fullmatch("0+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value)
