"""The cells of an xlsx, xls or ods workbook, as the text that a CSV file would hold."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from datetime import datetime, time
from pathlib import Path
from typing import Any

from geoadjust_db.errors import GeoAdjustError

Sheets = dict[str, list[list[str]]]

LARGEST_UNPACKED = 256 * 2**20
_WIDEST = 256


def read_workbook(path: Path, data: bytes) -> Sheets | None:
    """The rows of each visible sheet, or None if it is no workbook. A formula gives the result
    that was saved with it."""
    is_zip = data.startswith(b"PK\x03\x04")
    read: Callable[[bytes], Sheets]
    if data.startswith(b"\xd0\xcf\x11\xe0") or (
        is_zip and b"opendocument.spreadsheet" in data[:99]
    ):
        read = _xls_or_ods
    elif is_zip and (b"xl/" in data or path.suffix.lower() == ".xlsx"):
        read = _xlsx
    else:
        return None
    try:
        if not is_zip or _unpacked_size(data) <= LARGEST_UNPACKED:
            return read(data)
    except Exception:  # the libraries pass on whatever a damaged file makes their parts raise
        raise GeoAdjustError(
            f"{path} is damaged, is locked, or is no workbook. Save it as xlsx or CSV."
        ) from None
    raise GeoAdjustError(f"{path} unpacks to more than {LARGEST_UNPACKED >> 20:,} MB.")


def _unpacked_size(data: bytes) -> int:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return sum(member.file_size for member in archive.infolist())


def _xlsx(data: bytes) -> Sheets:
    """Calamine reads these too, but does not tell the number 7 that is shown as 007."""
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # of styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return {one.title: _rows(one) for one in book.worksheets if one.sheet_state == "visible"}


def _xls_or_ods(data: bytes) -> Sheets:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return {
        sheet.name: [
            list(map(_text, row[:_WIDEST]))
            for row in book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
        ]
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible
    }


def _rows(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # some programs state too few rows
    return [
        [_text(cell.value, cell.number_format) for cell in row[:_WIDEST]]
        for row in sheet.iter_rows()
    ]


def _text(value: Any, number_format: str | None = None) -> str:
    if isinstance(value, datetime):
        return (value.date() if value.time() == time() else value).isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    # A spreadsheet keeps 007 as the number 7, shown with three digits.
    if type(value) is int and number_format and re.fullmatch("0+", number_format):
        return str(value).zfill(len(number_format))
    return "" if value is None else str(value)
